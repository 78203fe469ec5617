"""The operations that search for the user: one sweep, and one update of tracking."""

from typing import ClassVar, Literal

from phasectl.bench.config import Config
from phasectl.bench.receiver.lag.finding import STEP_TEST_PROBES
from phasectl.bench.results import Result, Truth, add_warning
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import codes_of
from phasectl.hardware.simulated.link import LinkWorld
from phasectl.model.probes import Outcome, Strategy
from phasectl.sounding.registry import needs_of
from phasectl.sounding.settings import OWN_RUNS
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature
lazy from phasectl.bench.libraries import library_for
lazy from phasectl.model.sweep_table import SweepTable
lazy from phasectl.sounding.trackers import new_tracker

from .allow_for_lag import search_allowing_for_lag
from .operation import Completed, Operation, latch_and_report
from .verify import search_and_verify


class Sweep(Operation, kw_only=True, tag="sweep"):
    """Sound the beams with the config's strategy, latch the winner, and tell the receiver."""

    other_end: ClassVar[Literal["searched"]] = "searched"
    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        needs = needs_of(config.sounding.strategy)
        return needs & ~Feature.WORDS if config.rx else needs  # An end with stored beams is swept instead.

    def describe(self, config: Config) -> str:
        return f"strategy {config.sounding.strategy}"

    def validate(self, runner: ProbeRunner) -> None:
        runner.search_context().check(runner.config.sounding)
        _use_library(runner)

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        _announce_sweep(runner)
        context = runner.search_context()

        def start() -> Strategy:
            may_test_lag = runner.config.sounding.timing == "step" and not runner.receiver.lag.is_verified
            context.probes_set_aside = STEP_TEST_PROBES if may_test_lag else 0
            return context.start(runner.config.sounding)

        if runner.config.sounding.verify:
            return Completed(_conclude(runner, search_and_verify(runner, start)))
        return Completed(_conclude(runner, search_allowing_for_lag(runner, start(), start)))


class Track(Operation, kw_only=True, tag="track"):
    """Follow the user for one update. The first update, or one after any other operation, searches for them."""

    restart: bool = False

    other_end: ClassVar[Literal["searched"]] = "searched"
    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.POWERS

    def validate(self, runner: ProbeRunner) -> None:
        runner.search_context().check_tracking(runner.config.sounding)
        _use_library(runner)

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        tracker = runner.tracker

        def start_anew() -> Strategy:
            nonlocal tracker
            tracker = new_tracker(runner.search_context())
            return tracker.update(runner.config.sounding)

        if tracker is None or self.restart:
            _announce_sweep(runner)
            update = start_anew()
        else:
            runner.notify_receiver("update")
            update = tracker.update(runner.config.sounding)
        result = _conclude(runner, search_allowing_for_lag(runner, update, start_anew))
        return Completed(result, tracker=tracker)


def _use_library(runner: ProbeRunner) -> None:
    context, config = runner.beams.radiated.sweep_context, runner.config
    context.library = None
    if config.sounding.library is not None:
        context.library = library_for(context, config.sounding, config.runs.file)


def _add_to_library(runner: ProbeRunner, outcome: Outcome) -> None:
    """A library of the bench's own runs was read from the database once, so it is told of each later sweep."""
    context = runner.beams.radiated.sweep_context
    library = context.libraries.get(OWN_RUNS)
    is_spoiled = codes_of(outcome.warnings) & {WarningCode.LAG, WarningCode.INTERMITTENT}
    if library is not None and runner.other is None and outcome.beam_power is not None and not is_spoiled:
        library.learn(outcome.beam_power[list(context.beam_set.numbers)])


def _announce_sweep(runner: ProbeRunner) -> None:
    """Send the selection rule's settings, which a receiver needs if it is to name the winner itself."""
    sounding = runner.config.sounding
    rule = {key: getattr(sounding, key) for key in ("feedback", "resound_ratio", "discard", "average", "confirm")}
    numbers = range(runner.search_context().beams) if runner.other else runner.beams.book.beam_set.numbers
    if numbers[-1] != len(numbers) - 1:
        rule["numbers"] = list(numbers)
    runner.notify_receiver("begin", beams=len(numbers), coherent=runner.config.receiver.coherent, **rule)


def _conclude(runner: ProbeRunner, outcome: Outcome) -> Result:
    result = latch_and_report(runner, outcome)
    _add_to_library(runner, outcome)
    runner.notify_receiver("winner", beam=result.beam, **({"rx": {"beam": result.rx.beam}} if result.rx else {}))
    if playback := runner.receiver.playback:
        result.truth = _recorded_truth(playback.table, playback.sweep, result.beam)
        for warning in playback.lap_warnings:
            add_warning(result, warning)
    else:
        result.truth = _simulated_truth(runner, has_swept=result.cycles > 0 or result.confidence is not None)
    return result


def _recorded_truth(table: SweepTable, sweep: int, latched: int | None) -> Truth:
    az_deg, el_deg = (None, None) if table.receiver_deg is None else table.receiver_deg[sweep].tolist()
    best_beam, loss_db = table.best_and_loss_db(sweep, latched)
    return Truth(az_deg=az_deg, el_deg=el_deg, best_beam=best_beam, loss_db=loss_db, loss_to_ideal_db=None)


def _simulated_truth(runner: ProbeRunner, has_swept: bool) -> Truth | None:
    """Ask the simulation where the user really is. The beam is latched by now, so no strategy can profit from this."""
    if not runner.receiver.hears_simulation:
        return None
    world = runner.receiver.world
    if not world.scene.paths.in_front().any():
        return None
    az_deg, el_deg = world.scene.direction_deg
    truth = Truth(az_deg=az_deg, el_deg=el_deg, loss_to_ideal_db=world.loss_to_ideal_db())
    if isinstance(world, LinkWorld):
        truth.rx_az_deg, truth.rx_el_deg = world.scene.rx_direction_deg
        return truth
    if has_swept:
        truth.best_beam, truth.loss_db = world.loss_to_best_db(runner.beams.book.beam_set)
    return truth
