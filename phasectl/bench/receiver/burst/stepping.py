"""Step the board through a burst's beams, and say when each one was on the air."""

from collections.abc import Callable, Sequence

import numpy as np

from phasectl.bench.clock import OperationClock
from phasectl.bench.ends.latcher import LinkLatcher
from phasectl.model.maths import Integers
from phasectl.model.probes import Choice
from phasectl.sounding.burst.timeline import Schedule

from .capture import Capture

_LEAST_STEADY_SHARE = 0.6  # of the dwell
_RESONATOR_ERROR = 0.01  # An Arduino's ceramic resonator is good to about half of this.


class BurstStepper:
    """`on_change` is called after each beam that the host latches."""

    def __init__(self, latcher: LinkLatcher, clock: OperationClock, on_change: Callable[[], None]) -> None:
        self._latcher, self._clock, self._on_change = latcher, clock, on_change

    def by_host(self, capture: Capture, beams: Sequence[Choice], order: Integers, dwell_s: float) -> Schedule:
        """Latch each beam in turn. The times are measured, so a late or slow step only makes the burst longer."""
        clock, began_s, latched_s = self._clock, [], []
        next_s = clock.now_s() + dwell_s
        for place in order.ravel().tolist():
            clock.wait_exactly_until(next_s)
            began_s.append(clock.now_s())
            self._latcher.latch(beams[place])
            latched_s.append(clock.now_s())
            self._on_change()
            self._latcher.keep_alive()
            next_s = max(began_s[-1] + dwell_s, latched_s[-1] + _LEAST_STEADY_SHARE * dwell_s)
        offset_s = capture.since_start_s(0.0)
        return Schedule(order, offset_s + np.array(latched_s), offset_s + np.array([*began_s[1:], next_s]))

    def by_bridge(
        self, capture: Capture, numbers: Sequence[int], order: Integers, dwell_s: float, on_trigger: bool
    ) -> Schedule | None:
        """Have the bridge play these beams of its table. Return None if it cannot."""
        steps = [numbers[place] for place in order.ravel().tolist()]
        self._latcher.latch(steps[0])  # This also sends the chain's weight, which the bridge cannot.
        self._on_change()
        played = self._latcher.play_in_order(steps, dwell_s, on_trigger)
        if played is None:
            return None
        from_s = capture.since_start_s(played.started_s) + played.dwell_s * np.arange(order.size)
        return Schedule(order, from_s, from_s + played.dwell_s, _RESONATOR_ERROR)
