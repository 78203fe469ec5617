"""What an operation is, and the ending that most operations share."""

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType, field

from phasectl.bench.config import Config
from phasectl.bench.ends.latcher import Latcher
from phasectl.bench.requests import EndRequest
from phasectl.bench.results import Burst, EndBeam, Report, Result
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning, InputError, warning_fields
from phasectl.model.array import Azimuth, Elevation
from phasectl.model.beam import pairs
from phasectl.model.maths import Reals
from phasectl.model.probes import EndChoice, Outcome, Pair, Probe, Towards
from phasectl.sounding.tracking.tracker import Tracker
from phasectl.sounding.trust.warnings import grating_lobe, twin_direction, unmeasured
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


class Operation(EndRequest, kw_only=True):
    """A request that drives the board and is recorded. A subclass holds both the request's fields and its work.

    The bench calls `needs` and `validate` before anything moves or is recorded, and then `run`. If that raises, the
    bench brings the array to a known state, so an operation has nothing to clean up.
    """

    label: Label | None = None
    sounding: dict[str, Any] = field(default_factory=dict)
    calibration: Calibration | None = None
    hold: int | tuple[Azimuth, Elevation] | UnsetType = UNSET
    """The beam, or the direction, that the other end holds."""
    stops_seen: int | UnsetType = UNSET
    """The status's `stops` as the sender last saw it. The request is refused if there has been another stop since."""

    other_end: ClassVar[Literal["untouched", "held", "searched"]] = "held"
    """What becomes of the other end of a link."""
    uses_codebook: ClassVar[bool] = False
    """Whether the run's record keeps a copy of the codebook."""

    def needs(self, config: Config) -> Feature:
        return Feature.WORDS

    def describe(self, config: Config) -> str:
        """Name the operation for a message that refuses it."""
        return self.op

    def calibration_to_use(self, of_bench: Calibration | None) -> Calibration | None:
        return self.calibration or of_bench

    def beam_to_hold(self, other: Latcher) -> EndChoice | Probe:
        """Return the beam that was asked for, or else the one that the other end has, or else one at broadside."""
        beams, latched = other.beams.book, other.end.state.latched
        if isinstance(self.hold, int):
            if self.hold not in beams.beam_set.numbers:
                raise InputError(f"hold: {other.end.name} has no beam {self.hold}")
            return self.hold
        if self.hold is UNSET and latched is not None:
            return latched
        aim = Towards(*self.hold or (0.0, 0.0))
        return beams.choice_towards(aim, asker="hold", instead="give a beam's number with --hold")

    def validate(self, runner: ProbeRunner) -> None:
        """Raise an InputError if the request does not suit this bench."""

    def run(self, runner: ProbeRunner) -> Completed:
        raise NotImplementedError(f"the operation {self.op} has no run method")


def latch_and_report(runner: ProbeRunner, outcome: Outcome) -> Result:
    """Latch the beam that was chosen, see that the board still answers, and describe the beam."""
    elapsed_s = runner.latch_final(outcome.choice)
    beam_powers, pair_power_db = {runner.own.end.name: outcome.beam_power}, None
    if outcome.pair_power is not None and isinstance(outcome.choice, Pair):
        pair_power = _by_numbers(runner, outcome.pair_power)
        tx_number, rx_number, _ = outcome.choice
        assert isinstance(tx_number, int) and isinstance(rx_number, int)
        beam_powers = {"tx": pair_power[:, rx_number], "rx": pair_power[tx_number]}
        pair_power_db = [list(map(_decibels_or_none, row)) for row in pair_power.tolist()]
    parts = {
        name: describe_end(latcher, beam_powers.get(name), outcome.cycles > 0)
        for name, latcher in runner.latchers.items()
    }
    warnings = warning_fields([*outcome.warnings, *_bench_warnings(runner)])
    return Result(
        **msgspec.structs.asdict(parts.get("tx") or EndBeam()),
        power_db=_decibels_or_none(outcome.power),
        margin_db=_decibels_or_none(outcome.margin),
        runner_up=outcome.runner_up,
        confidence=outcome.confidence.chance if outcome.confidence else None,
        shortfall_db=_decibels_or_none(outcome.shortfall),
        lag=runner.receiver.lag.found,
        burst=runner.log.burst or (Burst() if runner.config.sounding.timing == "burst" else None),
        utc_s=runner.clock.epoch_s + runner.clock.now_s(),
        probes=runner.log.probes,
        cycles=outcome.cycles,
        elapsed_s=elapsed_s,
        timing=runner.log.timing,
        readings=runner.log.readings,
        simulated=any(latcher.end.simulated is not None for latcher in runner.latchers.values()),
        rx=parts.get("rx"),
        pair_power_db=pair_power_db,
        warnings=warnings["warnings"],
        warning_codes=warnings["warning_codes"],
    )


def describe_end(latcher: Latcher, beam_power: Reals | None = None, has_swept: bool = False) -> EndBeam:
    """Return the fields of a result that belong to one end."""
    probe, book = latcher.probe, latcher.beams.book
    assert probe is not None
    codebook = book.beam_set if probe.number is not None or has_swept else None
    return EndBeam(
        beam=probe.number,
        az_deg=probe.az_deg,
        el_deg=probe.el_deg,
        words=None if probe.beam is None else latcher.end.config.array.listed(probe.beam.words),
        baseband=None if probe.beam is None else pairs(probe.beam.baseband),
        beam_power_db=[] if beam_power is None else list(map(_decibels_or_none, beam_power.tolist())),
        beam_directions_deg=[] if beam_power is None else latcher.beams.radiated.directions_deg,
        grid=codebook.grid if codebook else None,
        codebook=codebook.digest if codebook else None,
        calibration=latcher.beams.calibration_digest,
    )


def _by_numbers(runner: ProbeRunner, pair_power: Reals) -> Reals:
    """Spread the powers out so that each end's own beam numbers index them."""
    tx, rx = (list(runner.latchers[name].beams.book.beam_set.numbers) for name in ("tx", "rx"))
    spread = np.full((tx[-1] + 1, rx[-1] + 1), np.nan)
    spread[np.ix_(tx, rx)] = pair_power
    return spread


def _bench_warnings(runner: ProbeRunner) -> list[CodedWarning]:
    """Return the warnings that do not come from the strategy: of the receiver, the files and the beams themselves."""
    warnings = list(runner.log.warnings.values())
    for name, latcher in runner.latchers.items():
        prefix = f"{name}: " if latcher.end.is_one_of_two else ""
        warnings += [each._replace(text=prefix + each.text) for each in _end_warnings(latcher)]
    if runner.other is not None and runner.receiver.hears_simulation:
        known = runner.latchers["tx"].end.board.warnings
        warnings += [each for each in runner.receiver.world.scene.warnings if each not in known]
    return warnings


def _end_warnings(latcher: Latcher) -> list[CodedWarning]:
    probe, config = latcher.probe, latcher.end.config
    assert probe is not None
    warnings = [*latcher.end.board.warnings, *latcher.beams.warnings]
    if probe.number is not None:
        warnings += latcher.beams.book.warnings
    if probe.beam is not None and probe.az_deg is not None and probe.el_deg is not None:
        warnings += grating_lobe(config.array, config.codebook.sector, probe.az_deg, probe.el_deg)
        if config.array.phase_bits == 1:
            radiated = config.array.combine(latcher.beams.outputs(probe.beam.words), probe.beam.baseband)
            warnings += twin_direction(config.array, config.codebook.sector, radiated, probe.az_deg, probe.el_deg)
        warnings += unmeasured(config.array, probe.az_deg, probe.el_deg)
    return warnings


def _decibels_or_none(ratio: float | None) -> float | None:
    if ratio is None or math.isnan(ratio):
        return None
    return 10 * math.log10(max(ratio, 1e-100))
