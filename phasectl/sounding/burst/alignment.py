"""Find the delay at which a receiver's trace fits a burst's schedule.

No beam's level is known beforehand. But every beam is visited more than once, so at the right delay the visits of each
beam agree while the beams differ. The score of a delay is the scatter between beams less what the scatter between
visits would give by chance, in units of the noise. It is near zero at every wrong delay.
"""

import math
from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Reals

from .timeline import SCATTER_OF_MEDIAN_STEP, Schedule, Trace

_COARSE_STEP, _FINE_STEP = 1 / 3, 1 / 12  # of a period
_SAME_PEAK = 1.25  # periods
_MOST_CANDIDATES = 2000
_RIVAL_SHARE = 0.62  # An equal peak shows at least 0.69 of its height on the coarse grid.
_TOP_OF_PEAK = 0.9
_CLEAR_SIGMAS, _CLEAR_MARGIN = 6.0, 20.0  # The margin covers the long tail that a few beams give the score.
_FADING_SHARE = 0.1  # of the scatter between beams, which a signal that wavers may add between visits
_LEAST_NOISE = 0.005  # of the mean amplitude; no real level is steadier than this


class Alignment(NamedTuple):
    """The best fit, and how far it can be trusted."""

    delay_s: float
    stretch: float
    is_clear: bool
    """Whether the beams differ by more than noise could make them."""
    is_unique: bool
    """Whether every other delay fits much worse."""
    is_consistent: bool
    """Whether the visits of each beam agree, on the whole."""


def align(trace: Trace, schedule: Schedule) -> Alignment | None:
    """Return the best fit so far, or None while the trace is too short to show the whole of its peak."""
    period_s = schedule.period_s
    earliest_s, latest_s = trace.start_s - schedule.from_s[0], trace.end_s - schedule.to_s[-1]
    if latest_s < earliest_s + period_s:
        return None
    scorer = _Scorer(trace, schedule)
    delays_s = scorer.liveliest(np.arange(earliest_s, latest_s, _COARSE_STEP * period_s))
    coarse = np.max([scorer.scores(delays_s, stretch) for stretch in _stretches(schedule, _COARSE_STEP)], axis=0)
    peak_s = delays_s[coarse.argmax()]

    near_s = peak_s + period_s * np.arange(-1, 1 + _FINE_STEP / 2, _FINE_STEP)
    stretches = _stretches(schedule, _FINE_STEP)
    fine = np.array([scorer.scores(near_s, stretch) for stretch in stretches])
    row = int(fine.max(axis=1).argmax())
    best, stretch = float(fine.max()), float(stretches[row])
    # The peak is flat on top for as long as the board takes to change its beam, and its middle is the safest cut.
    delay_s = float(near_s[fine[row] >= min(best, _TOP_OF_PEAK * best)].mean())
    passes, beams = schedule.order.shape
    is_clear = best > _CLEAR_SIGMAS * math.sqrt(2 * (beams - 1) * passes / (passes - 1)) + _CLEAR_MARGIN
    if is_clear and delay_s > latest_s - period_s / 2:
        return None
    rival = coarse[np.abs(delays_s - delay_s) > _SAME_PEAK * period_s].max(initial=0)
    is_unique = bool(rival < _RIVAL_SHARE * best)
    return Alignment(delay_s, stretch, is_clear, is_unique, scorer.is_consistent(delay_s, stretch))


def _stretches(schedule: Schedule, step: float) -> Reals:
    """Return the clock errors to try. From one to the next, each end of the burst moves by `step` periods."""
    count = math.ceil(schedule.clock_error * schedule.order.size / 2 / step)
    return np.linspace(-schedule.clock_error, schedule.clock_error, 2 * count + 1)


class _Scorer:
    """Scores delays. It works on amplitudes, because thermal noise scatters strong and weak ones alike."""

    def __init__(self, trace: Trace, schedule: Schedule) -> None:
        self._trace, self._schedule, self._visits = trace, schedule, schedule.visits
        amplitudes = np.sqrt(trace.power)
        self._sums = np.concatenate([[0], np.cumsum(amplitudes)])
        bins_a_visit = max(float(np.min(schedule.to_s - schedule.from_s)) / trace.bin_s, 1)
        bin_noise = SCATTER_OF_MEDIAN_STEP * float(np.median(np.abs(np.diff(amplitudes))))
        self._noise = max(bin_noise / math.sqrt(bins_a_visit), _LEAST_NOISE * float(amplitudes.mean()), 1e-100)

    def scores(self, delays_s: Reals, stretch: float) -> Reals:
        between, within = self._scatters(delays_s, stretch)
        return between - within / (len(self._visits) - 1)

    def is_consistent(self, delay_s: float, stretch: float) -> bool:
        between, within = self._scatters(np.array([delay_s]), stretch)
        freedom = self._visits.size - self._visits.shape[1]
        return bool(within[0] < 1.5 * freedom + _CLEAR_SIGMAS * math.sqrt(2 * freedom) + _FADING_SHARE * between[0])

    def liveliest(self, delays_s: Reals) -> Reals:
        """A short dwell gives too many delays to score, so keep those at which the level varies most."""
        if len(delays_s) <= _MOST_CANDIDATES:
            return delays_s
        trace, schedule = self._trace, self._schedule
        width = max(round(schedule.period_s / trace.bin_s), 1)
        window_sums = self._sums[width:] - self._sums[:-width]
        smoothed = np.pad(window_sums, (0, width - 1), "edge")
        sums, squares = (np.concatenate([[0], np.cumsum(values)]) for values in (smoothed, smoothed**2))
        first, after = trace.bins_between(schedule.from_s[0] + delays_s, schedule.to_s[-1] + delays_s)
        variation = squares[after] - squares[first] - (sums[after] - sums[first]) ** 2 / (after - first)
        return delays_s[np.sort(np.argsort(variation)[-_MOST_CANDIDATES:])]

    def _scatters(self, delays_s: Reals, stretch: float) -> tuple[Reals, Reals]:
        """Return, for each delay, the sums of squares between the beams and between the visits of each."""
        schedule, shifts_s = self._schedule.moved(0.0, stretch), delays_s[:, None, None]
        first, after = self._trace.bins_between(
            schedule.from_s[self._visits] + shifts_s, schedule.to_s[self._visits] + shifts_s
        )
        levels = (self._sums[after] - self._sums[first]) / ((after - first) * self._noise)
        between = levels.mean(axis=1).var(axis=1) * self._visits.size
        return between, levels.var(axis=1).mean(axis=1) * self._visits.size
