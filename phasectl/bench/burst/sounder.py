"""Measure a list of beams in bursts, and decide whether each burst can be trusted."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phasectl.bench.results import Burst
from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, Measure, Pair
from phasectl.sounding.burst.alignment import Alignment, align
from phasectl.sounding.burst.cut import EDGE_SHARE, cut
from phasectl.sounding.burst.order import FEW_BEAMS, visiting_order
from phasectl.sounding.burst.timeline import Schedule

from .capture import Capture, Spoiled
from .stepping import step_by_bridge, step_by_host

if TYPE_CHECKING:
    from phasectl.bench.runner import ProbeRunner

log = logging.getLogger("phasectl.burst")

_MOST_BEAMS = 64  # in one burst, so that a retry is cheap and the order fits a small bridge
_BEAMS_TO_LEARN_FROM = 32
_LEAST_PASSES = 2
_PASSES_BY_BRIDGE = 3  # With its clock in doubt, one time between visits cannot tell a beam.
_ATTEMPTS = 3
_SHORTEST_HOST_DWELL_S = 0.001
_QUICK_DWELL_S = 0.004  # At any longer dwell, the host keeps up over a serial line, and needs a pass less.
_SAME_LATENCY = 0.4  # periods
_SLOW_RATIO = 1.5

_NOTHING_HEARD = (
    "no change of beam showed in the stream within receiver.timeout_s; check that the receiver hears the array, raise "
    "the signal or sounding.dwell_s, or raise receiver.timeout_s if the SDR's latency is longer"
)
_DISAGREE = (
    "the visits of one beam read differently, so samples were lost, a step came late, or the signal is not steady; "
    "raise sounding.dwell_s, check receiver.sample_rate_hz, and keep the source on"
)
_AMBIGUOUS = "the stream fits it at more than one delay; raise the signal or sounding.average"
_NOT_CONFIRMED = "its strongest beam was not strong when measured again; check the stream for lost samples"
_NO_TIMER = (
    "needs one phasectl bridge with firmware that can play its table, room there for the codebook and the order, and "
    "one RF chain; use clock host"
)
_UNALIGNED = CodedWarning(
    "burst_unaligned",
    "the beams of a burst read too much alike to align it, so it was cut at the latency of an earlier burst",
)


class _Taken(NamedTuple):
    """A burst's readings, and the latency at which it was cut."""

    power: Reals
    latency_s: float
    needs_confirming: bool


class BurstSounder:
    """Takes one operation's readings.

    Lost samples or a wrong clock can make the stream fit another beam perfectly, if only one is heard. So the first
    long burst, and any burst at a new latency, must be confirmed by a short one of its strongest and weakest beams.
    """

    def __init__(self, runner: "ProbeRunner") -> None:
        self._runner, self._receiver, self._settings = runner, runner.receiver, runner.config.sounding
        self._host_dwell_s = max(self._settings.dwell_s, _SHORTEST_HOST_DWELL_S)
        is_quick = self._settings.dwell_s < _QUICK_DWELL_S
        self._prefers_bridge = is_quick if self._settings.clock == "auto" else self._settings.clock != "host"
        self._passes = max(_LEAST_PASSES, self._settings.average)
        self._most_beams = 0
        self._has_confirmed = False
        self._just_confirmed: dict[Choice, float] = {}
        self.report = Burst()

    def measure(self, request: Measure) -> Iterator[tuple[list[Choice], Reals]]:
        """Yield the beams of each burst, with their powers."""
        beams = list(request.beams)
        fresh, self._just_confirmed = self._just_confirmed, {}
        if request.stage == "confirm" and all(beam in fresh for beam in beams):
            yield beams, np.array([fresh[beam] for beam in beams])  # These have just been measured again.
            return
        if self._receiver.latency_s is None and len(set(beams)) < FEW_BEAMS:
            self._learn_latency(beams)
        for places in np.array_split(np.arange(len(beams)), math.ceil(len(beams) / _MOST_BEAMS)):
            part = [beams[place] for place in places.tolist()]
            yield part, self._measure_with_retries(part)
        self.report.latency_s = self._receiver.latency_s

    def _learn_latency(self, wanted: list[Choice]) -> None:
        """A few beams may all read alike, so the first burst is made of beams from all over the codebook."""
        runner = self._runner
        context = runner.search_context() if isinstance(wanted[0], Pair) else runner.beams.book.sweep_context
        places = np.unique(np.linspace(0, context.beams - 1, _BEAMS_TO_LEARN_FROM).astype(np.int64))
        if len(places) > len(set(wanted)):
            self._measure_with_retries(context.numbered_choices(places.tolist()))
            self._just_confirmed = {}

    def _measure_with_retries(self, beams: list[Choice]) -> Reals:
        for attempt in range(_ATTEMPTS):
            try:
                if len(set(beams)) == 1:
                    return self._read_held_beam(beams[0], len(beams))
                taken = self._burst(beams, attempt)
                if taken.needs_confirming:
                    self._confirm(beams, taken, attempt)
                return taken.power
            except Spoiled as spoiled:
                reason = str(spoiled)
                log.info("a burst failed because %s", reason)
                self.report.retries += 1
        raise BenchError(f"{_ATTEMPTS} bursts in a row failed, the last because {reason}")

    def _confirm(self, beams: list[Choice], taken: _Taken, attempt: int) -> None:
        places = [int(taken.power.argmax()), int(taken.power.argmin())]
        self._receiver.latency_s = None  # It may have changed, so this burst must align by itself.
        again = self._burst([beams[place] for place in places], attempt)
        before, after = np.sqrt(taken.power[places]), np.sqrt(again.power)
        if np.any(np.abs(after - before) > 0.3 * (before[0] - before[1])):
            raise Spoiled(_NOT_CONFIRMED)
        self._receiver.latency_s = again.latency_s
        self._has_confirmed = True
        self._just_confirmed = {beams[place]: power for place, power in zip(places, again.power.tolist(), strict=True)}

    def _burst(self, beams: list[Choice], attempt: int) -> _Taken:
        """Each attempt visits the beams more often, and the last is timed by the host at twice the dwell."""
        self.report.bursts += 1
        passes, is_last = self._passes + attempt, attempt == _ATTEMPTS - 1
        numbers = [beam for beam in beams if isinstance(beam, int)]
        if self._prefers_bridge and len(numbers) == len(beams) >= FEW_BEAMS and not is_last:
            taken = self._burst_by_bridge(numbers, max(passes, _PASSES_BY_BRIDGE))
            if taken is not None:
                return taken
        dwell_s = 2 * self._host_dwell_s if is_last else self._host_dwell_s
        with Capture(self._runner, dwell_s) as capture:
            order = visiting_order(len(beams), passes, self._seed)
            schedule = step_by_host(self._runner, capture, beams, order, dwell_s)
            taken = self._find_and_cut(capture, schedule, self._receiver.latency_s)
        if self._is_largest(beams):
            self.report.clock, self.report.dwell_s = "host", schedule.period_s
        if len(beams) >= FEW_BEAMS and schedule.period_s > _SLOW_RATIO * self._settings.dwell_s:
            cause = "two quicker bursts had failed" if is_last else "the host and the board can step no faster"
            text = f"each beam took {1e3 * schedule.period_s:.3g} ms instead of sounding.dwell_s, because {cause}"
            self._runner.log.warn(CodedWarning("burst_slow", text))
        return taken

    def _burst_by_bridge(self, numbers: list[int], passes: int) -> _Taken | None:
        clock, dwell_s = self._settings.clock, self._settings.dwell_s
        with Capture(self._runner, dwell_s) as capture:
            order = visiting_order(len(numbers), passes, self._seed)
            schedule = step_by_bridge(self._runner, capture, numbers, order, dwell_s, clock == "trigger")
            if schedule is None and clock != "auto":
                raise InputError(f"sounding.clock: {clock} {_NO_TIMER}")
            if schedule is None:
                return None
            # The host knows only roughly when the bridge began, so the latency of earlier bursts says nothing here.
            taken = self._find_and_cut(capture, schedule, None)
        if self._is_largest(numbers):
            self.report.clock, self.report.dwell_s = "trigger" if clock == "trigger" else "bridge", schedule.period_s
        return taken

    def _find_and_cut(self, capture: Capture, schedule: Schedule, known_s: float | None) -> _Taken:
        """Follow the stream until the burst has shown in it, or should have."""
        fit: Alignment | None = None
        taken: _Taken | None = None
        is_few = schedule.order.shape[1] < FEW_BEAMS

        def has_shown() -> bool:
            nonlocal fit, taken
            fit = align(capture.trace, schedule)
            if fit is None or not (fit.is_clear and fit.is_consistent):
                return False
            is_as_before = known_s is not None and abs(fit.delay_s - known_s) < _SAME_LATENCY * schedule.period_s
            if fit.is_unique or is_as_before:
                power = cut(capture.trace, schedule.moved(fit.delay_s, fit.stretch))
                is_trusted = is_as_before and (is_few or self._has_confirmed)
                taken = None if power is None else _Taken(power, fit.delay_s, needs_confirming=not is_trusted)
            return taken is not None

        longest_s = self._runner.config.receiver.timeout_s
        if known_s is not None and is_few:  # A few beams often read alike, and waiting longer would show nothing.
            longest_s = min(longest_s, 2 * max(known_s, 0))
        capture.follow(schedule.to_s[-1] + longest_s + 2 * schedule.period_s, has_shown)
        if taken is not None:
            return taken
        if fit is None or fit.is_clear:
            raise Spoiled(_AMBIGUOUS if fit and fit.is_consistent and not fit.is_unique else _DISAGREE)
        if known_s is None:
            raise Spoiled(_NOTHING_HEARD if fit.is_consistent else _DISAGREE)
        power = cut(capture.trace, schedule.moved(known_s))
        if power is None:
            raise Spoiled(_DISAGREE)
        if not is_few:
            self._runner.log.warn(_UNALIGNED)
        return _Taken(power, known_s, needs_confirming=False)

    def _read_held_beam(self, beam: Choice, count: int) -> Reals:
        """One beam has no edges to align by, so wait out the latency. Each reading is as long as one of a burst."""
        known_s, dwell_s = self._receiver.latency_s, self._host_dwell_s
        wait_s = self._runner.config.receiver.timeout_s if known_s is None else 1.1 * max(known_s, 0) + dwell_s
        reading_s = self._passes * (1 - 2 * EDGE_SHARE) * dwell_s
        with Capture(self._runner, dwell_s) as capture:
            self._runner.latch(beam)
            from_s = capture.since_start_s() + wait_s + reading_s * np.arange(count)
            self._receiver.observe_simulation()
            capture.follow(from_s[-1] + reading_s)
        first, after = capture.trace.bins_between(from_s, from_s + reading_s)
        return np.array([capture.trace.power[start:stop].mean() for start, stop in zip(first, after, strict=True)])

    @property
    def _seed(self) -> int:
        """Bursts in a row get different orders, so that one which is still in the stream cannot pass for the next."""
        return self.report.bursts % 4

    def _is_largest(self, beams: Sequence[Choice]) -> bool:
        self._most_beams = max(self._most_beams, len(beams))
        return len(beams) == self._most_beams
