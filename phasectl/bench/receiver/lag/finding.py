"""The one test of whether a receiver lags, the one measurement of by how much, and the words for the result."""

from collections.abc import Callable, Sequence

import numpy as np

from phasectl.bench.receiver.sampler import StepSampler
from phasectl.bench.results import Lag
from phasectl.model.probes import Choice, Measure, Readings

from .contrast import STAGE, find_contrast
from .steps import WAIT_MARGIN, time_steps

# Each entry of a test is a reading of the strong beam (True) or of the weak one. No delayed copy matches these
# sequences, so lag cannot pass the test.
_SHORT_TEST, _TEST, _SECOND_TEST = (True, False), (True, False, True), (False, False, True, False, True)
STEP_TEST_PROBES = len(_TEST)
_TOLERANCE = 0.45  # as a share of the step in amplitude


def shows_steps(
    measure: Callable[[Measure], Readings], weak: tuple[float, Choice], strong: tuple[float, Choice], is_short: bool
) -> bool:
    """Read two beams in turn, each given with its power, and return whether they read about as they did before.

    A failure may be noise, so it counts only if a longer test fails too.
    """
    low, high = weak[0] ** 0.5, strong[0] ** 0.5

    def passes(is_strong: tuple[bool, ...]) -> bool:
        beams = [strong[1] if each else weak[1] for each in is_strong]
        amplitudes = np.sqrt(measure(Measure(beams, STAGE)).power)
        return bool(np.all(np.abs(amplitudes - np.where(is_strong, high, low)) < _TOLERANCE * (high - low)))

    return passes(_SHORT_TEST if is_short else _TEST) or passes(_SECOND_TEST)


def measure_lag(stepper: StepSampler, beams: Sequence[Choice], is_thorough: bool = False) -> Lag | None:
    """Return the lag, which may be `NO_LAG`, or None if no two of these beams read far enough apart to show it.

    Unless it `is_thorough`, it gives up halfway if it has heard what may be only noise.
    """
    contrast = find_contrast(stepper, beams, is_thorough)
    return time_steps(stepper, contrast) if contrast else None


def is_covered(lag: Lag, discard: int, settle_s: float) -> bool:
    """Return whether these settings are enough for a lag as it was measured, without its margin."""
    return discard >= lag.readings and settle_s >= lag.settle_s / WAIT_MARGIN


def describe_lag(lag: Lag) -> str:
    late = [f"{lag.readings} reading{'s' * (lag.readings > 1)}"] if lag.readings else []
    if lag.settle_s:
        late.append(f"about {1e3 * lag.settle_s / WAIT_MARGIN:.3g} ms")
    return f"the receiver lags, by {' and '.join(late)}"


def settings_for(lag: Lag) -> str:
    settings = [f"sounding.discard: {lag.readings}"] if lag.readings else []
    if lag.settle_s:
        settings.append(f"sounding.settle_s: {lag.settle_s:g}")
    return " and ".join(settings)
