"""Step the board through a burst's beams, and say when each one was on the air."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from phasectl.model.maths import Integers
from phasectl.model.probes import Choice
from phasectl.sounding.burst.timeline import Schedule

from .capture import Capture

if TYPE_CHECKING:
    from phasectl.bench.runner import ProbeRunner

_LEAST_STEADY_SHARE = 0.6  # of the dwell
_RESONATOR_ERROR = 0.01  # An Arduino's ceramic resonator is good to about half of this.
_LONGEST_SLEEP_S = 0.02


def step_by_host(
    runner: "ProbeRunner", capture: Capture, beams: Sequence[Choice], order: Integers, dwell_s: float
) -> Schedule:
    """Latch each beam in turn. The times are measured, so a late or slow step only makes the burst longer."""
    began_s, latched_s = [], []
    next_s = capture.since_start_s() + dwell_s
    for place in order.ravel().tolist():
        _sleep_until(runner, capture, next_s)
        began_s.append(capture.since_start_s())
        runner.latch(beams[place])
        latched_s.append(capture.since_start_s())
        runner.receiver.observe_simulation()
        runner.keep_alive()
        next_s = max(began_s[-1] + dwell_s, latched_s[-1] + _LEAST_STEADY_SHARE * dwell_s)
    return Schedule(order, np.array(latched_s), np.array([*began_s[1:], next_s]))


def step_by_bridge(
    runner: "ProbeRunner", capture: Capture, numbers: Sequence[int], order: Integers, dwell_s: float, on_trigger: bool
) -> Schedule | None:
    """Have the bridge play these beams of its table. Return None if it cannot."""
    steps = [numbers[place] for place in order.ravel().tolist()]
    runner.latch(steps[0])  # This also sends the chain's weight, which the bridge cannot.
    runner.receiver.observe_simulation()
    started_s = time.perf_counter()
    played = runner.own.play_in_order(steps, dwell_s, on_trigger, lambda: runner.wait(0))
    if played is None:
        return None
    runner.timing.write_s += time.perf_counter() - started_s
    from_s = capture.since_start_s(played.started_s) + played.dwell_s * np.arange(order.size)
    return Schedule(order, from_s, from_s + played.dwell_s, _RESONATOR_ERROR)


def _sleep_until(runner: "ProbeRunner", capture: Capture, moment_s: float) -> None:
    while (left_s := moment_s - capture.since_start_s()) > 0:
        time.sleep(min(left_s, _LONGEST_SLEEP_S))  # On Windows, a wait on the abort event is good to only 15 ms.
        runner.wait(0)
