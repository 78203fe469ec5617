"""The calibration and its file: versioned JSON."""

import hashlib
from datetime import UTC, datetime
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct, field
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError, expect
from phasectl.files.document import read_document
from phasectl.files.text import PathLike, write_atomically
from phasectl.model.array import DRIFT_TOLERANCE, Array, Azimuth, Elevation, describe_lists
from phasectl.model.state_folder import Decibels, Degrees, State
from phasectl.version import __version__
from phasectl_drivers.board import BoardSettings

FORMAT = "phasectl-calibration"
VERSION = 2
"""Version 2 is written only where version 1 would be misread: for an array with a layout."""

_SAME_FREQUENCY = 1e-4


class Errors(Struct, frozen=True, kw_only=True):
    """Each shifter's error, as [chain][element], and how it was measured. Phases are lags."""

    gain_db: list[list[Decibels]]
    phase_deg: list[list[Degrees]]
    dead: list[tuple[int, int]]
    az_deg: Azimuth
    el_deg: Elevation
    probes: int
    explained: float
    phase_error_deg: float


class Calibration(Struct, frozen=True, kw_only=True):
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
    warnings: list[str] = []

    def __post_init__(self) -> None:
        if self.format != FORMAT or self.version not in range(1, VERSION + 1):
            raise InputError(f"this release reads {FORMAT} up to version {VERSION}; upgrade phasectl")
        msgspec.structs.force_setattr(self, "array", self.array.without_responses())
        if self.array.layout is not msgspec.UNSET:
            msgspec.structs.force_setattr(self, "version", 2)
        if self.states and len({state.word for state in self.states}) < len(self.states):
            raise InputError("the calibration's states repeat a word")
        if self.errors is None:
            return
        for rows in (self.errors.gain_db, self.errors.phase_deg):
            if [len(row) for row in rows] != list(self.array.chain_sizes):
                raise InputError(f"the calibration's gain_db and phase_deg must be {describe_lists(self.array)}")
        dead, feeds = set(self.errors.dead), self.array.feeds
        are_in_array = all(
            0 <= chain < len(feeds) and element >= 0 and element in feeds[chain] for chain, element in dead
        )
        if not are_in_array or len(dead) == self.array.shifters:
            raise InputError("the calibration's dead must be some of the array's [chain, element] pairs")
        if self.board is None or self.wiring is None:
            raise InputError("the calibration has errors but does not say which board and wiring they belong to")

    @property
    def is_live(self) -> NDArray[np.bool_]:
        """Which slots, as [chain, slot], hold a shifter that works."""
        is_live = self.array.is_wired.copy()
        for chain, element in self.errors.dead if self.errors else ():
            is_live[chain] &= self.array.feeds[chain] != element
        return is_live

    @property
    def digest(self) -> str:
        """A short hash of the errors and the states. It does not depend on when they were measured."""
        return hashlib.sha256(msgspec.json.encode([self.errors, self.states])).hexdigest()[:16]


def table_alone(calibration: Calibration | None) -> Calibration | None:
    """Return the calibration with only its table of states, or None if it has no table."""
    if calibration is None or not calibration.states:
        return None
    return msgspec.structs.replace(calibration, errors=None, board=None, wiring=None, signal_path=None)


def check_bench(calibration: Calibration, array: Array, board: BoardSettings, wiring: str) -> list[CodedWarning]:
    """Refuse a calibration that was made for another bench, and warn if the frequency has drifted a little since."""
    measured = calibration.array
    drift = abs(measured.frequency_hz / array.frequency_hz - 1)
    if calibration.errors and (difference := measured.first_difference(array)):
        _refuse(f"array.{difference.key}", difference.own, difference.other)
    if drift > DRIFT_TOLERANCE:
        _require_same("array.frequency_hz", f"{measured.frequency_hz:g}", f"{array.frequency_hz:g}")
    _require_same("board.phase_sense", calibration.phase_sense, board.phase_sense)
    _require_same("the chip", calibration.signal_path or board.signal_path, board.signal_path)
    if calibration.wiring not in (None, wiring):
        raise InputError("the calibration was made with another board.map or other flips; calibrate again")
    if drift <= _SAME_FREQUENCY:
        return []
    text = (
        f"the calibration was made at {measured.frequency_hz / 1e9:.7g} GHz, {drift:.3%} from array.frequency_hz; that "
        f"turns an element by {3600 * drift:.1f} degrees for each 10 wavelengths by which its feed is longer"
    )
    return [CodedWarning("frequency_drift", text)]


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
