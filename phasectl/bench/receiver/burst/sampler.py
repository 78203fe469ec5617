"""Measure a list of beams in bursts, and decide whether each burst can be trusted."""

import logging
import math
from collections.abc import Callable, Iterator

import numpy as np

from phasectl.bench.clock import OperationClock
from phasectl.bench.ends.latcher import LinkLatcher
from phasectl.bench.receiver.conversation import Conversation
from phasectl.bench.results import Burst
from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.receivers.meter import Sample, as_readings, valid_db
from phasectl.model.maths import Integers, Reals, decibels
from phasectl.model.probes import Choice, Measure, Readings
from phasectl.sounding.burst.cut import EDGE_SHARE
from phasectl.sounding.burst.order import FEW_BEAMS, visiting_order
from phasectl.sounding.settings import SoundingSettings
from phasectl.warning_codes import WarningCode

from .capture import Capture, Spoiled
from .search import DISAGREE, CutBurst, find_burst
from .stepping import BurstStepper

log = logging.getLogger("phasectl.burst")

_MOST_BEAMS = 64  # in one burst, so that a retry is cheap and the order fits a small bridge
_BEAMS_TO_LEARN_FROM = 32
_LEAST_PASSES, _MOST_PASSES = 2, 8
# A beam is recognized by the gaps between its visits. Two passes give only one gap, which an error in the bridge's
# clock could make look like another beam's.
_PASSES_BY_BRIDGE = 3
_ATTEMPTS = 3
_SHORTEST_HOST_DWELL_S = 0.001
# From this dwell up, the host can keep pace over a serial line. It is preferred there, because it can do with two
# passes where the bridge needs three.
_QUICK_DWELL_S = 0.004
_SLOW_RATIO = 1.5
_CONFIRM_TOLERANCE = 0.3  # as a share of the difference in amplitude between the strongest and the weakest beam

_NOT_CONFIRMED = "its strongest beam was not strong when measured again; check the stream for lost samples"
_NO_TIMER = (
    "needs one phasectl bridge with firmware that can play its table, room there for the codebook and the order, and "
    "one RF chain; use clock host"
)
_UNALIGNED = CodedWarning(
    WarningCode.BURST_UNALIGNED,
    "the beams of a burst read too much alike to align it, so it was cut at the latency of an earlier burst",
)


class BurstSampler:
    """A `Sampler` that changes beams at a fixed dwell while the receiver streams, and then finds them in the stream.

    Lost samples or a wrong clock can make the stream fit another beam perfectly, if only one is heard. So the first
    long burst, and any burst at a new latency, must be confirmed by a short one of its strongest and weakest beams.
    """

    def __init__(
        self,
        latcher: LinkLatcher,
        receiver: Conversation,
        clock: OperationClock,
        settings: SoundingSettings,
        beams_like: Callable[[Choice, int], list[Choice]],
    ) -> None:
        """`beams_like` returns so many beams from all over the codebook, which are pairs if the given one is."""
        self._latcher, self._receiver, self._clock, self._settings = latcher, receiver, clock, settings
        self._log, self._lag, self._beams_of_codebook = receiver.log, receiver.link.lag, beams_like
        self._stepper = BurstStepper(latcher, clock, receiver.link.observe_simulation)
        self._host_dwell_s = max(self._settings.dwell_s, _SHORTEST_HOST_DWELL_S)
        is_quick = self._settings.dwell_s < _QUICK_DWELL_S
        self._prefers_bridge = is_quick if self._settings.clock == "auto" else self._settings.clock != "host"
        self._repeats = math.ceil(self._settings.average / _MOST_PASSES)
        self._passes = max(_LEAST_PASSES, math.ceil(self._settings.average / self._repeats))
        self._longest_latency_s = receiver.link.settings.timeout_s
        self._most_beams = 0  # The report describes the largest burst.
        self._has_sought_latency = self._has_confirmed = False
        self._just_confirmed: dict[Choice, float] = {}
        self._report = self._log.burst = Burst()

    def measure(self, request: Measure) -> Readings:
        samples = []
        for beams, powers in self._bursts(request):
            ended_s = self._clock.now_s()
            for choice, power_db in zip(beams, decibels(powers).tolist(), strict=True):
                samples.append(Sample(valid_db(power_db)))
                self._log.probes += 1
                self._receiver.add(samples[-1], ended_s, request.stage, *self._latcher.settings_for(choice))
        return as_readings(samples, coherent=False)

    def _bursts(self, request: Measure) -> Iterator[tuple[list[Choice], Reals]]:
        """Yield the beams of each burst, with their powers."""
        beams = list(request.beams)
        fresh, self._just_confirmed = self._just_confirmed, {}
        if request.stage == "confirm" and all(beam in fresh for beam in beams):
            yield beams, np.array([fresh[beam] for beam in beams])  # These have just been measured again.
            return
        least_to_align = FEW_BEAMS if self._lag.stream_latency_s is None else 2
        if not self._has_sought_latency and len(set(beams)) < least_to_align:
            self._learn_latency(beams)
        for places in np.array_split(np.arange(len(beams)), math.ceil(len(beams) / _MOST_BEAMS)):
            part = [beams[place] for place in places.tolist()]
            padded = part + self._dark_companions(part)
            yield part, np.mean([self._measure_with_retries(padded) for _ in range(self._repeats)], axis=0)[: len(part)]
        self._report.latency_s = self._lag.stream_latency_s

    def _learn_latency(self, wanted: list[Choice]) -> None:
        """A few beams may all read alike, so the first burst is made of beams from all over the codebook."""
        spread = self._beams_of_codebook(wanted[0], _BEAMS_TO_LEARN_FROM)
        if len(spread) > len(set(wanted)):
            self._measure_with_retries(spread)
            self._just_confirmed = {}

    def _dark_companions(self, beams: list[Choice]) -> list[Choice]:
        """Return a beam that is likely to be weak, if these are so few that they may give no edges to align by."""
        if not 1 < len(set(beams)) < FEW_BEAMS - 1:
            return []
        weakest = self._log.weakest
        return [weakest[1]] if weakest else self._beams_of_codebook(beams[0], 1)

    def _measure_with_retries(self, beams: list[Choice]) -> Reals:
        for attempt in range(_ATTEMPTS):
            try:
                if len(set(beams)) == 1:
                    return self._read_held_beam(beams[0], len(beams))
                return self._measure_once(beams, attempt)
            except Spoiled as spoiled:
                reason = str(spoiled)
                log.info("a burst failed because %s", reason)
                self._report.retries += 1
        raise BenchError(f"{_ATTEMPTS} bursts in a row failed, the last because {reason}")

    def _measure_once(self, beams: list[Choice], attempt: int) -> Reals:
        """Each attempt visits the beams more often, and the last is timed by the host at twice the dwell."""
        self._most_beams = max(self._most_beams, len(beams))
        found, is_few = None, len(beams) < FEW_BEAMS
        numbers = [beam for beam in beams if isinstance(beam, int)]
        if self._prefers_bridge and len(numbers) == len(beams) and not is_few and attempt < _ATTEMPTS - 1:
            found = self._burst_by_bridge(numbers, max(self._passes + attempt, _PASSES_BY_BRIDGE))
        found = found or self._burst_by_host(beams, attempt)
        is_whole = not np.isnan(found.power).any()
        if not found.is_aligned and not is_whole:
            raise Spoiled(DISAGREE)
        if not found.is_aligned and not is_few:
            self._log.warn(_UNALIGNED)
        is_trusted = found.is_as_before and is_whole and (is_few or self._has_confirmed or not found.is_aligned)
        power = found.power if is_trusted else self._confirmed(beams, found.power, attempt)
        self._has_sought_latency = True
        return power

    def _confirmed(self, beams: list[Choice], power: Reals, attempt: int) -> Reals:
        """Measure the strongest and the weakest beam again, and with them any beam whose visits disagreed."""
        ends, missing = [int(np.nanargmax(power)), int(np.nanargmin(power))], np.flatnonzero(np.isnan(power)).tolist()
        known_s, self._lag.stream_latency_s = self._lag.stream_latency_s, None  # This burst must align by itself.
        try:
            again = self._burst_by_host([beams[place] for place in ends + missing], attempt)
        finally:
            self._lag.stream_latency_s = known_s
        before, after = np.sqrt(power[ends]), np.sqrt(again.power[:2])
        if np.isnan(again.power).any():
            raise Spoiled(DISAGREE)
        if np.any(np.abs(after - before) > _CONFIRM_TOLERANCE * (before[0] - before[1])):
            raise Spoiled(_NOT_CONFIRMED)
        self._lag.stream_latency_s, self._has_confirmed = again.latency_s, True
        self._just_confirmed = {beams[place]: float(again.power[index]) for index, place in enumerate(ends)}
        power[missing] = again.power[2:]
        return power

    def _burst_by_host(self, beams: list[Choice], attempt: int) -> CutBurst:
        is_last = attempt == _ATTEMPTS - 1
        dwell_s = 2 * self._host_dwell_s if is_last else self._host_dwell_s
        with self._capture(dwell_s) as capture:
            order = self._next_order(len(beams), self._passes + attempt)
            schedule = self._stepper.by_host(capture, beams, order, dwell_s)
            found = find_burst(capture, schedule, self._lag.stream_latency_s, self._longest_latency_s)
        if len(beams) >= self._most_beams:
            self._report.clock, self._report.dwell_s = "host", schedule.period_s
            if len(beams) >= FEW_BEAMS and schedule.period_s > _SLOW_RATIO * self._settings.dwell_s:
                cause = "two quicker bursts had failed" if is_last else "the host and the board can step no faster"
                text = f"each beam took {1e3 * schedule.period_s:.3g} ms instead of sounding.dwell_s, because {cause}"
                self._log.warn(CodedWarning(WarningCode.BURST_SLOW, text))
        return found

    def _burst_by_bridge(self, numbers: list[int], passes: int) -> CutBurst | None:
        clock, dwell_s = self._settings.clock, self._settings.dwell_s
        with self._capture(dwell_s) as capture:
            order = self._next_order(len(numbers), passes)
            schedule = self._stepper.by_bridge(capture, numbers, order, dwell_s, clock == "trigger")
            if schedule is None and clock != "auto":
                raise InputError(f"sounding.clock: {clock} {_NO_TIMER}")
            if schedule is None:
                self._report.bursts -= 1  # The order was counted, but the bridge could not play it.
                self._prefers_bridge = False
                return None
            # The host knows only roughly when the bridge began, so the latency of earlier bursts says nothing here.
            found = find_burst(capture, schedule, None, self._longest_latency_s)
        if len(numbers) >= self._most_beams:
            self._report.clock, self._report.dwell_s = "trigger" if clock == "trigger" else "bridge", schedule.period_s
        return found

    def _read_held_beam(self, beam: Choice, count: int) -> Reals:
        """One beam has no edges to align by, so wait out the latency. Each reading is as long as one of a burst."""
        known_s, dwell_s = self._lag.stream_latency_s, self._host_dwell_s
        wait_s = self._longest_latency_s if known_s is None else 1.1 * max(known_s, 0) + dwell_s
        reading_s = self._passes * (1 - 2 * EDGE_SHARE) * dwell_s
        with self._capture(dwell_s) as capture:
            self._latcher.latch(beam)
            from_s = capture.since_start_s() + capture.slack_s + wait_s + reading_s * np.arange(count)
            self._receiver.link.observe_simulation()
            capture.follow(from_s[-1] + reading_s)
        first, after = capture.trace.bins_between(from_s, from_s + reading_s)
        return np.array([capture.trace.power[start:stop].mean() for start, stop in zip(first, after, strict=True)])

    def _capture(self, dwell_s: float) -> Capture:
        return Capture(self._receiver, self._clock, dwell_s, self._latcher.keep_alive)

    def _next_order(self, beams: int, passes: int) -> Integers:
        """Bursts in a row get different orders, so that one which is still in the stream cannot pass for the next."""
        self._report.bursts += 1
        return visiting_order(beams, passes, self._report.bursts % 4)
