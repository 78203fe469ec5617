"""The operations that search for the user: one sweep, and one update of tracking."""

from collections.abc import Callable
from typing import ClassVar

from phasectl.bench.config import Config
from phasectl.bench.receiver_lag import STEP_TEST_PROBES, search_allowing_for_lag
from phasectl.bench.results import Result, Truth
from phasectl.bench.runner import ProbeRunner
from phasectl.model.probes import Strategy
from phasectl.sounding.registry import needs_of
from phasectl.sounding.track import Tracker
from phasectl_drivers.features import Feature

from .operation import Completed, Operation, latch_and_report


class Sweep(Operation, kw_only=True, tag="sweep"):
    """Sound the beams with the config's strategy, latch the winner, and tell the receiver."""

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return needs_of(config.sounding.strategy)

    def describe(self, config: Config) -> str:
        return f"strategy {config.sounding.strategy}"

    def validate(self, runner: ProbeRunner) -> None:
        _check_number_of_readings(runner)

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        _announce_sweep(runner)
        context = runner.beams.book.sweep_context

        def start() -> Strategy:
            context.probes_set_aside = 0 if runner.devices.lag.is_verified else STEP_TEST_PROBES
            return context.start(runner.config.sounding)

        return Completed(_search(runner, start(), start))


class Track(Operation, kw_only=True, tag="track"):
    """Follow the user for one update. The first update, or one after any other operation, searches for them."""

    restart: bool = False

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.POWERS

    def validate(self, runner: ProbeRunner) -> None:
        _check_number_of_readings(runner)

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        tracker = runner.tracker

        def start_anew() -> Strategy:
            nonlocal tracker
            tracker = _new_tracker(runner)
            return tracker.update(runner.config.sounding)

        if tracker is None or self.restart:
            _announce_sweep(runner)
            update = start_anew()
        else:
            runner.notify_receiver("update")
            update = tracker.update(runner.config.sounding)
        result = _search(runner, update, start_anew)
        return Completed(result, tracker=tracker)


def _new_tracker(runner: ProbeRunner) -> Tracker:
    from phasectl.sounding.track_neighbours import NeighbourTracker  # A sweep need not wait for these.
    from phasectl.sounding.track_paths import PathTracker

    context, stored = runner.beams.book.sweep_context, runner.beams.book.stored
    return NeighbourTracker(context, stored) if stored else PathTracker(context)


def _check_number_of_readings(runner: ProbeRunner) -> None:
    runner.config.sounding.check_count(2 * len(runner.beams.book.beam_set))  # a close result sounds every beam twice


def _announce_sweep(runner: ProbeRunner) -> None:
    """Send the selection rule's settings, which a receiver needs if it is to name the winner itself."""
    sounding = runner.config.sounding
    rule = {key: getattr(sounding, key) for key in ("feedback", "resound_ratio", "discard", "average", "confirm")}
    numbers = runner.beams.book.beam_set.numbers
    if numbers[-1] != len(numbers) - 1:
        rule["numbers"] = list(numbers)
    runner.notify_receiver("begin", beams=len(numbers), coherent=runner.config.receiver.coherent, **rule)


def _search(runner: ProbeRunner, strategy: Strategy, again: Callable[[], Strategy]) -> Result:
    result = latch_and_report(runner, search_allowing_for_lag(runner, strategy, again))
    runner.notify_receiver("winner", beam=result.beam)
    result.truth = _simulated_truth(runner, has_swept=result.cycles > 0 or result.confidence is not None)
    return result


def _simulated_truth(runner: ProbeRunner, has_swept: bool) -> Truth | None:
    """Ask the simulation where the user really is. The beam is latched by now, so no strategy can profit from this."""
    world = runner.devices.world
    if world is None or not runner.devices.hears_simulation or not world.scene.channel.any():
        return None
    az_deg, el_deg = world.scene.direction_deg
    truth = Truth(az_deg=az_deg, el_deg=el_deg, loss_to_ideal_db=world.loss_to_ideal_db())
    if has_swept:
        truth.best_beam, truth.loss_db = world.loss_to_best_db(runner.beams.book.beam_set)
    return truth
