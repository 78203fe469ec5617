"""What an operation is, and the ending that most operations share."""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

from msgspec import Meta, field

from phasectl.bench.config import Config
from phasectl.bench.requests import Request
from phasectl.bench.results import Report, Result
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning, warning_fields
from phasectl.model.beam import pairs
from phasectl.model.probes import Outcome, Probe
from phasectl.sounding.track import Tracker
from phasectl.sounding.warnings import grating_lobe, unmeasured
from phasectl_drivers.features import Feature

Label = Annotated[str, Meta(max_length=1000)]


class Completed(NamedTuple):
    """What an operation hands back to the bench."""

    report: Report
    """It is recorded, published and returned. After any report but a `Result`, the earlier beam is latched again."""
    calibration: Calibration | None = None
    """A calibration that the operation has made. The bench uses it from now on, and returns it to the caller."""
    tracker: Tracker | None = None
    """The next operation gets this as `runner.tracker`."""


class Operation(Request, kw_only=True):
    """A request that drives the board and is recorded. A subclass holds both the request's fields and its work.

    The bench calls `needs` and `validate` before anything moves or is recorded, and then `run`. If that raises, the
    bench brings the array to a known state, so an operation has nothing to clean up.
    """

    label: Label | None = None
    sounding: dict[str, Any] = field(default_factory=dict)
    calibration: Calibration | None = None

    uses_codebook: ClassVar[bool] = False
    """Whether the run's record keeps a copy of the codebook."""

    def needs(self, config: Config) -> Feature:
        return Feature.WORDS

    def describe(self, config: Config) -> str:
        """Name the operation for a message that refuses it."""
        return self.op

    def calibration_to_use(self, of_bench: Calibration | None) -> Calibration | None:
        return self.calibration or of_bench

    def validate(self, runner: ProbeRunner) -> None:
        """Raise an InputError if the request does not suit this bench."""

    def run(self, runner: ProbeRunner) -> Completed:
        raise NotImplementedError(f"the operation {self.op} has no run method")


def latch_and_report(runner: ProbeRunner, outcome: Outcome) -> Result:
    """Latch the beam that was chosen, see that the board still answers, and describe the beam."""
    probe = runner.latch_final(outcome.choice)
    runner.devices.board.verify()
    has_used_codebook = probe.number is not None or outcome.cycles > 0
    codebook = runner.beams.book.beam_set if has_used_codebook else None
    beam_power_db = []
    if outcome.beam_power is not None:
        beam_power_db = [_decibels_or_none(power) for power in outcome.beam_power.tolist()]
    warnings = warning_fields([*outcome.warnings, *_bench_warnings(runner, probe)])
    return Result(
        beam=probe.number,
        az_deg=probe.az_deg,
        el_deg=probe.el_deg,
        power_db=_decibels_or_none(outcome.power),
        margin_db=_decibels_or_none(outcome.margin),
        runner_up=outcome.runner_up,
        confidence=outcome.confidence.chance if outcome.confidence else None,
        lag=runner.devices.lag.found,
        probes=runner.probes,
        cycles=outcome.cycles,
        elapsed_s=runner.elapsed_s,
        timing=runner.timing,
        words=None if probe.beam is None else runner.config.array.listed(probe.beam.words),
        baseband=None if probe.beam is None else pairs(probe.beam.baseband),
        readings=runner.readings,
        beam_power_db=beam_power_db,
        beam_directions_deg=runner.beams.book.directions_deg if beam_power_db else [],
        grid=codebook.grid if codebook else None,
        codebook=codebook.digest if codebook else None,
        calibration=runner.beams.calibration_digest,
        simulated=runner.devices.world is not None,
        warnings=warnings["warnings"],
        warning_codes=warnings["warning_codes"],
    )


def _bench_warnings(runner: ProbeRunner, probe: Probe) -> list[CodedWarning]:
    """Return the warnings that do not come from the strategy: of the receiver, the files and the beam itself."""
    warnings = [*runner.receiver_warnings.values(), *runner.devices.warnings, *runner.beams.warnings]
    if probe.number is not None:
        warnings += runner.beams.book.warnings
    if probe.beam is not None and probe.az_deg is not None and probe.el_deg is not None:
        warnings += grating_lobe(runner.config.array, runner.config.codebook.sector, probe.az_deg, probe.el_deg)
        warnings += unmeasured(runner.config.array, probe.az_deg, probe.el_deg)
    return warnings


def _decibels_or_none(ratio: float | None) -> float | None:
    if ratio is None or math.isnan(ratio):
        return None
    return 10 * math.log10(max(ratio, 1e-100))
