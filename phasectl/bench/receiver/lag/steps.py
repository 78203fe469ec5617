"""Time how long a receiver takes to show a step between a weak beam and a strong one.

Every step starts from a settled reading and is judged against settled levels. Otherwise a meter that is still on its
way would seem to have arrived, and a receiver that is a whole period late would seem prompt.
"""

import math
from typing import NamedTuple

import numpy as np

from phasectl.bench.receiver.sampler import StepSampler
from phasectl.bench.results import Lag
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice

from .contrast import Contrast, read_amplitude

WAIT_MARGIN = 1.25
"""The wait that is advised, over the time that a step took."""
_LONGEST_WAIT_S = 1.5
_READINGS_A_LEVEL = 4
_CLEAR_SIGMAS = 3.0
_SETTLED, _SHOWN = 0.05, 0.15  # the shares of the step that may be still to come
_FIRST_LOOK_S, _LOOKS = 3e-4, 24
_STEPS_EACH_WAY = 3
_WEAK, _STRONG = 0, 1


class _Step(NamedTuple):
    """Two beams, their settled amplitudes, the noise of a reading, and how long each takes to settle."""

    beams: tuple[Choice, Choice]
    amplitudes: tuple[float, float]
    scatter: float
    hold_s: float


class _Hold(NamedTuple):
    """A beam's mean amplitude by `early_s` after its latch and at twice that time, and the variance of a reading."""

    beam: Choice
    early: float
    early_s: float
    late: float
    variance: float


def time_steps(stepper: StepSampler, contrast: Contrast) -> Lag | None:
    """Return the lag, which may be none, or None if the readings do not show it."""
    step = _settled_step(stepper, contrast)
    if step is None:
        return None

    # Readings that are still old after a long wait are late by their number, and not by time.
    waits_s = [step.hold_s] * (contrast.within_readings + 1)
    if _readings_until_shown(stepper, step, _WEAK, waits_s) is None:
        return None
    counts = []
    for side in (_STRONG, _WEAK, _STRONG):
        times_s = _readings_until_shown(stepper, step, side, waits_s)
        if times_s is None:
            return None
        counts.append(len(times_s))
    late_readings = sorted(counts)[1] - 1

    waits_s = [0.0, *np.geomspace(_FIRST_LOOK_S, step.hold_s, _LOOKS), *[step.hold_s] * late_readings]
    shown_s: dict[int, list[float]] = {_WEAK: [], _STRONG: []}
    for side in (_WEAK, _STRONG) * _STEPS_EACH_WAY:
        times_s = _readings_until_shown(stepper, step, side, waits_s)
        if times_s is None:
            return None
        shown_s[side].append(times_s[-1 - late_readings] if len(times_s) > 1 + late_readings else 0.0)
    # A meter may fall more slowly than it rises. One odd step may be noise, or a pause of this computer's.
    slower_s = max(np.median(times_s) for times_s in shown_s.values())
    return Lag(late_readings, float(f"{WAIT_MARGIN * slower_s:.2g}"))


def _settled_step(stepper: StepSampler, contrast: Contrast) -> _Step | None:
    """Hold each beam for ever longer, until holding it twice as long changes nothing."""
    wait_s = WAIT_MARGIN * contrast.within_s
    longest_s = max(wait_s, _LONGEST_WAIT_S)  # An instrument may take longer than that over its readings alone.
    while wait_s <= longest_s:
        holds = [_hold(stepper, beam, wait_s, contrast.within_readings) for beam in contrast.beams]
        if np.isnan([(hold.early, hold.late) for hold in holds]).any():
            return None
        weak, strong = sorted(holds, key=lambda hold: hold.late)
        size, scatter = strong.late - weak.late, math.sqrt((weak.variance + strong.variance) / 2)
        drift = max(abs(hold.late - hold.early) for hold in holds)
        if drift <= max(_SETTLED * size, _CLEAR_SIGMAS * scatter * math.sqrt(2 / _READINGS_A_LEVEL)):
            if not size > _CLEAR_SIGMAS * scatter:
                return None
            return _Step((weak.beam, strong.beam), (weak.late, strong.late), scatter, max(weak.early_s, strong.early_s))
        wait_s *= 2
    return None


def _hold(stepper: StepSampler, beam: Choice, wait_s: float, stale_readings: int) -> _Hold:
    """Latch a beam and read its level after the wait, and again once it has been held for twice as long."""

    def fresh_amplitudes() -> Reals:
        return np.array([read_amplitude(stepper) for _ in range(stale_readings + _READINGS_A_LEVEL)])[stale_readings:]

    stepper.latch(beam)
    latched_s = stepper.now_s()
    stepper.settle(wait_s)
    early = fresh_amplitudes()
    early_s = stepper.now_s() - latched_s
    stepper.settle(2 * early_s)
    late = fresh_amplitudes()
    variance = (early.var(ddof=1) + late.var(ddof=1)) / 2
    return _Hold(beam, float(early.mean()), early_s, float(late.mean()), float(variance))


def _readings_until_shown(stepper: StepSampler, step: _Step, side: int, waits_s: list[float]) -> list[float] | None:
    """Latch one of the two beams, and read after each wait until it shows. Return when each reading ended."""
    size = step.amplitudes[_STRONG] - step.amplitudes[_WEAK]
    tolerance = min(max(_SHOWN * size, _CLEAR_SIGMAS * step.scatter), 0.5 * size)
    stepper.latch(step.beams[side])
    latched_s, times_s = stepper.now_s(), []
    for wait_s in waits_s:
        stepper.settle(wait_s)
        beyond = read_amplitude(stepper) - step.amplitudes[side]
        times_s.append(stepper.now_s() - latched_s)
        still_to_go = -beyond if side == _STRONG else beyond
        if still_to_go < tolerance:
            stepper.settle(step.hold_s)
            return times_s
    return None
