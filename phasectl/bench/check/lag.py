"""Measure how long a receiver takes to show a change of beam."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasectl.bench.receiver.lag.contrast import read_amplitude
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.states import States
from phasectl.model.beam import Beam
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice

_WINDOWS_S = (0.15, 1.0)
_LEAST_READINGS = 12
_CONTRAST_DB = 8.0
_CLEAR_SIGMAS = 15.0
_LEAST_STEP = 0.06  # of an amplitude: half a dB
_RANDOM_BEAMS = 4
_SWITCHES = 4
_SAFETY = 1.5


class Lag(NamedTuple):
    """By when, and after how many readings, the receiver shows a new beam."""

    seconds: float
    readings: int
    waiting_helps: bool

    @property
    def settle_s(self) -> float:
        return float(f"{_SAFETY * self.seconds:.2g}")


def contrasting_beams(states: States, towards: Beam) -> list[Choice]:
    """Return a beam at the receiver and one with a null there. On an uncalibrated array, random ones may do better."""
    elements, rng = towards.words.shape[1], np.random.default_rng(0)
    halved = states.nearest(states.outputs(towards.words) * np.where(np.arange(elements) < elements // 2, -1, 1))
    tries = [towards.words, halved, *rng.choice(states.words, (_RANDOM_BEAMS, *towards.words.shape))]
    return [Beam(words, towards.baseband, is_raw=True) for words in tries]


def measure_lag(runner: ProbeRunner, beams: Sequence[Choice]) -> Lag | None:
    """Switch between a strong and a weak one of these beams, and time the receiver's readings.

    Return None where no two beams differ enough, or the lag is longer than the longest window.
    """
    for window_s in _WINDOWS_S:
        levels: list[tuple[float, Choice]] = []
        scatter = 0.0
        for beam in beams:
            amplitudes = _watch(runner, beam, window_s)[1]
            scatter = max(scatter, float(np.std(amplitudes[-len(amplitudes) // 3 :])))
            levels = sorted([*levels, (_level(amplitudes), beam)], key=lambda level: level[0])
            weakest, strongest = levels[0][0], levels[-1][0]
            # Over a steady floor, a small step is as clear as a large one is in thermal noise.
            is_clear_step = strongest - weakest > max(_CLEAR_SIGMAS * scatter, _LEAST_STEP * weakest)
            if is_clear_step or strongest > 10 ** (_CONTRAST_DB / 20) * weakest:
                if lag := _switch(runner, levels[-1], levels[0], window_s):
                    return lag
                break
    return None


def _switch(
    runner: ProbeRunner, strong: tuple[float, Choice], weak: tuple[float, Choice], window_s: float
) -> Lag | None:
    step = strong[0] - weak[0]
    _watch(runner, weak[1], window_s)
    shown = []
    for level, beam in (strong, weak) * (_SWITCHES // 2):
        times_s, amplitudes = _watch(runner, beam, window_s)
        if not abs(_level(amplitudes) - level) < step / 4:
            return None
        tolerance = max(0.1 * step, 3 * float(np.std(amplitudes[-len(amplitudes) // 3 :])))
        if tolerance > 0.7 * step:
            return None
        first = int(np.argmax(np.abs(amplitudes - _level(amplitudes)) <= tolerance))
        shown.append((first, float(times_s[first])))
    readings, seconds = (sorted(values)[-2] for values in zip(*shown, strict=True))  # One late switch may be noise.
    lag = Lag(seconds, readings, True)
    # A receiver that hands back its previous reading stays late however long the wait.
    runner.stepper.latch(strong[1])
    runner.stepper.settle(lag.settle_s)
    shows_new_beam = read_amplitude(runner.stepper) > weak[0] + step / 2
    return lag._replace(waiting_helps=bool(shows_new_beam or not readings))


def _watch(runner: ProbeRunner, beam: Choice, window_s: float) -> tuple[Reals, Reals]:
    """Latch a beam and keep reading. Return when each reading began after the latch, and its amplitude."""
    runner.stepper.latch(beam)
    latched_s = runner.clock.now_s()
    times_s, amplitudes = [0.0], [read_amplitude(runner.stepper)]
    while times_s[-1] < window_s or len(times_s) < _LEAST_READINGS:
        times_s.append(runner.clock.now_s() - latched_s)
        amplitudes.append(read_amplitude(runner.stepper))
    return np.array(times_s), np.array(amplitudes)


def _level(amplitudes: Reals) -> float:
    """Return the level at which the readings have settled."""
    return float(np.median(amplitudes[-len(amplitudes) // 3 :]))
