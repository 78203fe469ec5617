"""The two operations of a pattern scan: its plan, and the readings at one angle. `bench/scan` strings them together."""

import hashlib
import math
from typing import Annotated, Any, ClassVar

from msgspec import Meta, Struct

from phasectl.bench.config import Config
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.file import Calibration, table_alone
from phasectl.calibration.survey import LEAST_READINGS, check_size, survey
from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.positioners.positioner import ManualPositioner, SimulatedPositioner
from phasectl.hardware.positioners.turntable import Direction, Turntable
from phasectl.model.array import Array
from phasectl.model.beam import pairs
from phasectl.model.maths import decibels
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import Index, StoredBeam
from phasectl_drivers.features import Feature

from .allow_for_lag import read_allowing_for_lag
from .calibrate import SURVEY_SEED
from .operation import Completed, Operation

ScanAzimuth = Annotated[float, Meta(ge=-180, le=180)]
ScanElevation = Annotated[float, Meta(ge=-90, le=90)]

_READINGS_A_SHIFTER = 10
_MOST_ERROR_DEG = 15.0


class Plan(Struct, kw_only=True):
    """What a scan needs to know of the bench. `fingerprint` changes with anything that would change its readings."""

    fingerprint: str
    beams: list[StoredBeam]
    array: Array
    codebook: dict[str, Any] | None
    direction_deg: tuple[float, float]
    signs: tuple[int, int]
    zeros_deg: tuple[float, float]
    is_manual: bool
    knows_its_zero: bool
    notes: list[CodedWarning]
    has_motor: bool = False
    backlash_deg: tuple[float, float] = (0.0, 0.0)
    sense_key: str = "phase_sense"
    run: int | None = None


class Point(Struct, kw_only=True):
    """The readings at one angle: each beam's power, or each element's response, which is None if its fit failed.

    `az_deg` and `el_deg` were asked for. `reached_deg` is where the table stood, if that was elsewhere.
    """

    az_deg: float
    el_deg: float
    powers_db: list[float | None] = []
    responses: list[tuple[float, float]] | None = None
    notes: list[CodedWarning] = []
    reached_deg: tuple[ScanAzimuth, ScanElevation] | None = None
    run: int | None = None

    @property
    def asked_deg(self) -> Direction:
        return self.az_deg, self.el_deg

    @property
    def direction_deg(self) -> Direction:
        return self.reached_deg or self.asked_deg


class _ScanOperation(Operation, kw_only=True):
    beams: Annotated[list[Index], Meta(min_length=1)] | None = None
    elements: bool = False

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.POWERS | (Feature.WORDS if self.elements else Feature.NONE)

    def describe(self, config: Config) -> str:
        return "a scan of the elements" if self.elements else "a pattern scan"

    def calibration_to_use(self, of_bench: Calibration | None) -> Calibration | None:
        """An element's response includes its errors, so they must not be corrected while it is measured."""
        calibration = self.calibration or of_bench
        return table_alone(calibration) if self.elements else calibration

    def validate(self, runner: ProbeRunner) -> None:
        _turntable(runner)
        if self.elements:
            check_size(runner.config.array)
            if self.beams or runner.config.array.phase_bits < 2:
                raise InputError("a scan of the elements measures no beams, and needs phase shifters of 2 bits or more")
        elif unknown := set(self.beams or ()) - set(runner.beams.book.beam_set.numbers):
            raise InputError(f"beams: there is no beam {min(unknown)}")

    def _numbers(self, runner: ProbeRunner) -> list[int]:
        return [] if self.elements else sorted(set(self.beams or runner.beams.book.beam_set.numbers))

    def _fingerprint(self, runner: ProbeRunner) -> str:
        settings = _turntable(runner).settings
        facts: tuple[object, ...] = (
            runner.config.array.fingerprint if self.elements else runner.beams.book.beam_set.digest,
            runner.beams.calibration_digest,
            runner.own.end.board.identity,
            (settings.az_sign, settings.az_zero_deg, settings.el_sign, settings.el_zero_deg),
            self._numbers(runner),
        )
        if any(settings.backlash_deg):  # It changes the side from which the table comes. Older journals lack it.
            facts += (settings.backlash_deg,)
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class PlanScan(_ScanOperation, kw_only=True, tag="plan_scan"):
    """Refuse a scan that would leave the positioner's limits, and describe the bench. Nothing turns, except to home."""

    az_range_deg: tuple[ScanAzimuth, ScanAzimuth]
    el_range_deg: tuple[ScanElevation, ScanElevation]

    def validate(self, runner: ProbeRunner) -> None:
        super().validate(runner)
        for corner in self._corners():
            _turntable(runner).target_for(*corner)

    def _corners(self) -> list[Direction]:
        return list(zip(self.az_range_deg, self.el_range_deg, strict=True))

    def run(self, runner: ProbeRunner) -> Completed:
        turntable = _turntable(runner)
        direction_deg = turntable.begin_scan(runner.clock.wait)
        runner.prepare()
        book, numbers = runner.beams.book, self._numbers(runner)
        settings, notes = turntable.settings, [*runner.own.end.board.warnings, *runner.beams.warnings]
        notes += turntable.cramped_run_ups(self._corners())
        if isinstance(settings, SimulatedPositioner) and not runner.receiver.hears_simulation:
            text = "the positioner is simulated and the receiver is not, so nothing real has turned"
            notes.append(CodedWarning(WarningCode.SIMULATED_POSITIONER, text))
        plan = Plan(
            fingerprint=self._fingerprint(runner),
            beams=[beam for beam in book.labelled if beam.number in numbers],
            array=runner.config.array,
            codebook=None if self.elements else book.document,
            direction_deg=direction_deg,
            signs=(settings.az_sign, settings.el_sign),
            zeros_deg=(settings.az_zero_deg, settings.el_zero_deg),
            is_manual=isinstance(settings, ManualPositioner),
            knows_its_zero=settings.knows_its_zero,
            notes=notes,
            has_motor=turntable.has_motor,
            backlash_deg=settings.backlash_deg,
            sense_key=runner.own.end.board.settings.sense_key,
        )
        return Completed(plan)


class ScanPoint(_ScanOperation, kw_only=True, tag="scan_point"):
    """Turn to one angle, and measure there. With a manual positioner, the caller has had the array turned already."""

    az_deg: ScanAzimuth
    el_deg: ScanElevation = 0.0
    fingerprint: str | None = None

    def run(self, runner: ProbeRunner) -> Completed:
        turntable = _turntable(runner)
        reached_deg = turntable.go_to(self.az_deg, self.el_deg, runner.clock.wait)
        runner.prepare()
        if self.fingerprint not in (None, self._fingerprint(runner)):
            raise BenchError("the bench's codebook, calibration, board or positioner has changed since the scan began")
        runner.begin_towards(*reached_deg, has_turned=True)
        point = Point(az_deg=self.az_deg, el_deg=self.el_deg)
        if reached_deg != point.asked_deg:
            point.reached_deg = reached_deg
        if self.elements:
            self._survey(runner, point)
        else:
            self._read_beams(runner, point)
        for latcher in runner.latchers.values():
            latcher.verify()
        turntable.check_still_there(runner.clock.wait)
        point.notes += [*runner.log.warnings.values(), *turntable.warnings]
        return Completed(point)

    def _read_beams(self, runner: ProbeRunner, point: Point) -> None:
        numbers = self._numbers(runner)
        powers = read_allowing_for_lag(runner, numbers, "pattern")
        point.powers_db = [None if math.isnan(power) else float(decibels(power)) for power in powers.tolist()]

    def _survey(self, runner: ProbeRunner, point: Point) -> None:
        from phasectl.measurement.elements import element_responses

        array = runner.config.array
        readings = max(LEAST_READINGS, _READINGS_A_SHIFTER * array.shifters)
        found = runner.run_strategy(survey(array, runner.beams.states, readings, SURVEY_SEED))
        if doubt := found.doubt(_MOST_ERROR_DEG):
            point.notes = [
                CodedWarning(WarningCode.GAP, f"az {self.az_deg:g}, el {self.el_deg:g} is left out, because {doubt}")
            ]
            return
        responses, share = element_responses(array, found.amplitude * found.response)
        point.responses = pairs(responses)
        if share < 0.9:
            text = "the chains of one element differ, and the file holds only what they share; calibrate after using it"
            point.notes = [CodedWarning(WarningCode.CHAINS_DIFFER, text)]


def _turntable(runner: ProbeRunner) -> Turntable:
    turntable = runner.turntable()
    if runner.config.simulation.emulate and not runner.receiver.hears_simulation:
        raise InputError("simulation.emulate turns no positioner, so a real receiver would hear every angle alike")
    if runner.config.positioner is None and not runner.receiver.hears_simulation:
        raise InputError("a scan needs a positioner; set positioner.type to rotctld, grbl, python or manual")
    return turntable
