"""The calibration and its file: versioned JSON."""

import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Self

import msgspec
import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType, field
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError, expect, warning_fields
from phasectl.files.document import read_document
from phasectl.files.text import PathLike, write_atomically
from phasectl.model.array import DRIFT_TOLERANCE, Array, Azimuth, Elevation, describe_lists
from phasectl.model.readable import Overview, Readable, direction_text
from phasectl.model.reversal import Reversal
from phasectl.readers.state_folder import Decibels, Degrees, State
from phasectl.version import __version__
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import BoardSettings

FORMAT = "phasectl-calibration"
VERSION = 2
"""Version 2 is written only where a release that knows only version 1 would misread the file."""

_SAME_FREQUENCY = 1e-4


class Errors(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Each shifter's error, as [chain][element], and how it was measured. Phases are lags.

    A lab's own table has no direction and no fit, so those fields are None.
    """

    gain_db: list[list[Decibels]]
    phase_deg: list[list[Degrees]]
    dead: list[tuple[int, int]]
    stuck: list[tuple[int, int]] = []
    """Those of the `dead` that still radiate. Their gain and phase are those of that fixed field."""
    az_deg: Azimuth | None
    el_deg: Elevation | None
    probes: int
    explained: float | None
    phase_error_deg: float | None


class ShifterStates(Struct, frozen=True, kw_only=True):
    """What each shifter does when its chip holds each of the `words`, as [chain][element][word]. Phases are lags."""

    words: Annotated[list[Annotated[int, Meta(ge=0, le=65535)]], Meta(min_length=2)]
    gain_db: list[list[list[Decibels]]]
    phase_deg: list[list[list[Degrees]]]


class Orientation(Struct, frozen=True, kw_only=True):
    """How a second direction showed the array to differ from its config, and what was measured there."""

    mirrored_azimuth: bool
    mirrored_elevation: bool
    reversed_sense: bool
    finding: str
    az_deg: Azimuth
    el_deg: Elevation
    probes: int
    shortfall_db: float


class Calibration(Readable, Struct, frozen=True, kw_only=True):
    """What is known about an array's flaws: each shifter's measured `errors`, the chip's `states`, or both.

    Errors belong to one board and its wiring. A table of states alone suits any board with that chip.
    """

    format: str = FORMAT
    version: int = 1
    created_utc: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    software: str = __version__
    board: str | None
    wiring: str | None
    signal_path: str | None = None
    phase_sense: str
    array: Array
    errors: Errors | None
    states: Annotated[list[State], Meta(min_length=2)] | None
    shifter_states: ShifterStates | UnsetType = UNSET
    """A table for each shifter, in place of the one in `states` that they all share."""
    orientation: Orientation | UnsetType = UNSET
    trim_gain: bool | UnsetType = UNSET
    """It is False if the board has refused the gains that would even these errors out."""
    warnings: list[str] = []
    warning_codes: list[str] | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.format != FORMAT or self.version not in range(1, VERSION + 1):
            raise InputError(f"this release reads {FORMAT} up to version {VERSION}; upgrade phasectl")
        msgspec.structs.force_setattr(self, "array", self.array.without_responses())
        has_new_errors = self.errors is not None and (self.errors.stuck or self.is_from_table)
        if self.array.layout is not UNSET or has_new_errors or self._newer_corrections():
            msgspec.structs.force_setattr(self, "version", 2)
        if self.states and len({state.word for state in self.states}) < len(self.states):
            raise InputError("the calibration's states repeat a word")
        if self.shifter_states:
            self._check_shifter_states(self.shifter_states)
        if self.errors is not None:
            self._check_errors(self.errors)
        elif self.orientation:
            raise InputError("the calibration has an orientation, but not the errors that it belongs to")

    def _check_shifter_states(self, tables: ShifterStates) -> None:
        if self.states:
            raise InputError("the calibration has both states and shifter_states; keep one")
        if tables.words != sorted(set(tables.words)):
            raise InputError("the words of the calibration's shifter_states must rise, with none repeated")
        for chains in (tables.gain_db, tables.phase_deg):
            lengths = {len(shifter) for chain in chains for shifter in chain}
            if [len(chain) for chain in chains] != list(self.array.chain_sizes) or lengths != {len(tables.words)}:
                raise InputError(
                    f"the calibration's shifter_states must hold {describe_lists(self.array)} tables, each with "
                    f"{len(tables.words)} values"
                )

    def _check_errors(self, errors: Errors) -> None:
        for rows in (errors.gain_db, errors.phase_deg):
            if [len(row) for row in rows] != list(self.array.chain_sizes):
                raise InputError(f"the calibration's gain_db and phase_deg must be {describe_lists(self.array)}")
        dead, feeds = set(errors.dead), self.array.feeds
        are_in_array = all(
            0 <= chain < len(feeds) and element >= 0 and element in feeds[chain] for chain, element in dead
        )
        if not are_in_array or len(dead) == self.array.shifters:
            raise InputError("the calibration's dead must be some of the array's [chain, element] pairs")
        if not dead.issuperset(errors.stuck):
            raise InputError("the calibration's stuck must all be among its dead")
        if (self.board is None or self.wiring is None) and not self.is_from_table:
            raise InputError("the calibration has errors but does not say which board and wiring they belong to")

    def _newer_corrections(self) -> dict[str, object]:
        """Return what changes the beams, beyond the errors and the states that version 1 has."""
        corrections: dict[str, object] = {}
        if self.shifter_states:
            corrections["shifter_states"] = self.shifter_states
        if any(self.reversal):
            corrections["reversal"] = self.reversal
        if self.trim_gain is False:
            corrections["trim_gain"] = False
        return corrections

    @property
    def is_from_table(self) -> bool:
        """Whether the errors are a lab's own, and were not measured against a receiver."""
        return self.errors is not None and self.errors.az_deg is None

    @property
    def has_states(self) -> bool:
        """Whether there are measured states, either for all the shifters or for each."""
        return bool(self.states or self.shifter_states)

    @property
    def reversal(self) -> Reversal:
        """How the array differs from its config. Until a second direction has shown that, it is taken not to."""
        found = self.orientation
        return Reversal(found.mirrored_azimuth, found.mirrored_elevation, found.reversed_sense) if found else Reversal()

    @property
    def is_live(self) -> NDArray[np.bool_]:
        """Which slots, as [chain, slot], hold a shifter that works."""
        return self.array.is_wired & ~self._slots_of(self.errors.dead if self.errors else [])

    @property
    def is_stuck(self) -> NDArray[np.bool_]:
        """Which slots, as [chain, slot], radiate a known field whatever their word."""
        return self._slots_of(self.errors.stuck if self.errors else [])

    def _slots_of(self, shifters: list[tuple[int, int]]) -> NDArray[np.bool_]:
        is_listed = np.zeros(self.array.feeds.shape, np.bool_)
        for chain, element in shifters:
            is_listed[chain] |= self.array.feeds[chain] == element
        return is_listed

    @property
    def coded_warnings(self) -> list[CodedWarning]:
        """The warnings with their codes. One that was stored without a code gets the code `calibration`."""
        codes = [*(self.warning_codes or ()), *[WarningCode.CALIBRATION] * len(self.warnings)]
        return [CodedWarning(code, text) for code, text in zip(codes, self.warnings, strict=False)]

    def with_warnings(self, warnings: Iterable[CodedWarning]) -> Self:
        """Return the calibration with these warnings in place of its own."""
        return msgspec.structs.replace(self, **warning_fields(warnings))

    @property
    def digest(self) -> str:
        """A short hash of all that corrects the beams. It does not depend on when that was measured."""
        parts = [self.errors, self.states, *self._newer_corrections().items()]
        return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:16]

    def overview(self) -> Overview:
        facts, errors = [str(self.array)], self.errors
        if errors is not None:
            if errors.az_deg is None or errors.el_deg is None:
                facts.append("errors from a table")
            else:
                facts.append(f"measured at {direction_text(errors.az_deg, errors.el_deg)} with {errors.probes} probes")
            if errors.phase_error_deg is not None:
                facts.append(f"phases known to {errors.phase_error_deg:.1f} deg")
            facts.append(f"{len(errors.dead)} of {self.array.shifters} shifters dead")
        if self.has_states:
            facts.append("measured states")
        if self.orientation:
            facts.append(f"second direction: {self.orientation.finding}")
        return Overview([*facts, f"made {self.created_utc}", f"digest {self.digest}"], self.warnings)


def table_alone(calibration: Calibration | None) -> Calibration | None:
    """Return the calibration with only its measured states, or None if it has none."""
    if calibration is None or not calibration.has_states:
        return None
    return msgspec.structs.replace(
        calibration,
        errors=None,
        orientation=UNSET,
        trim_gain=UNSET,
        board=None,
        # The wiring says which shifter each of their own tables belongs to.
        wiring=calibration.wiring if calibration.shifter_states else None,
        signal_path=None,
    )


def check_bench(calibration: Calibration, array: Array, board: BoardSettings, wiring: str) -> list[CodedWarning]:
    """Refuse a calibration that was made for another bench, and warn if the frequency has drifted a little since."""
    measured = calibration.array
    drift = abs(measured.frequency_hz / array.frequency_hz - 1)
    if (calibration.errors or calibration.shifter_states) and (difference := measured.first_difference(array)):
        _refuse(f"array.{difference.key}", difference.own, difference.other)
    if drift > DRIFT_TOLERANCE:
        _require_same("array.frequency_hz", f"{measured.frequency_hz:g}", f"{array.frequency_hz:g}")
    if calibration.has_states or calibration.board is not None:  # A lab's errors hold whichever way the words turn.
        _require_same("board.phase_sense", calibration.phase_sense, board.phase_sense)
    _require_same("the chip", calibration.signal_path or board.signal_path, board.signal_path)
    if calibration.wiring not in (None, wiring):
        remedy = "calibrate again" if calibration.errors else "number its table for this wiring, and import it again"
        raise InputError(f"the calibration was made with another board.map or other flips; {remedy}")
    if drift <= _SAME_FREQUENCY:
        return []
    text = (
        f"the calibration was made at {measured.frequency_hz / 1e9:.7g} GHz, {drift:.3%} from array.frequency_hz; that "
        f"turns an element by {3600 * drift:.1f} degrees for each 10 wavelengths by which its feed is longer"
    )
    return [CodedWarning(WarningCode.FREQUENCY_DRIFT, text)]


def _require_same(key: str, calibrated: object, current: object) -> None:
    if calibrated != current:
        _refuse(key, calibrated, current)


def _refuse(key: str, calibrated: object, current: object) -> None:
    raise InputError(f"the calibration is for {key} {calibrated} but the bench has {current}; calibrate again")


def check_board(calibration: Calibration, identity: str) -> None:
    if calibration.board not in (None, identity):
        raise InputError(
            f"the calibration is for the board {calibration.board!r}, not {identity!r}; calibrate this one"
        )


def load_calibration(path: PathLike) -> Calibration:
    """Read a calibration file."""
    return read_document(path, Calibration, FORMAT, VERSION)


def save_calibration(calibration: Calibration, path: PathLike) -> None:
    """Write a calibration as JSON, atomically."""
    expect(calibration, Calibration, "save_calibration takes a Calibration, and then the file's name")
    write_atomically(path, msgspec.json.format(msgspec.json.encode(calibration), indent=1) + b"\n")
