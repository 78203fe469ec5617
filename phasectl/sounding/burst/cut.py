"""Cut an aligned trace into one reading for each beam."""

import numpy as np

from phasectl.model.maths import Reals

from .timeline import SCATTER_OF_MEDIAN_STEP, Schedule, Trace

EDGE_SHARE = 0.2
"""The share of each visit that is dropped at either end, where the beams are switching."""

# How far an amplitude may lie from its beam's level: for noise, for a wavering signal, and for a strong beam's tail.
_SIGMAS, _SHARE_OF_LEVEL, _SHARE_OF_PEAK = 4.0, 0.1, 0.003
_MOST_SPOILED_VISITS = 0.1


def cut(trace: Trace, schedule: Schedule) -> Reals | None:
    """Return each beam's mean power, or None if the visits of some beam disagree and no majority settles it."""
    edge_s = EDGE_SHARE * np.minimum(schedule.to_s - schedule.from_s, schedule.period_s)
    first, after = trace.bins_between(schedule.from_s + edge_s, schedule.to_s - edge_s)
    amplitudes = np.sqrt(trace.power)
    steps = [amplitudes[start:stop] for start, stop in zip(first.tolist(), after.tolist(), strict=True)]
    visits = schedule.visits.T
    visit_levels = np.array([_median(step) for step in steps])[visits]
    levels = np.median(visit_levels, axis=1)
    floor = SCATTER_OF_MEDIAN_STEP * _median(np.abs(np.diff(amplitudes[first[0] : after[-1]])))

    powers, spoiled = np.zeros(len(levels)), 0
    for beam, own in enumerate(visits.tolist()):
        # A modulated signal scatters more where it is strong.
        own_noise = SCATTER_OF_MEDIAN_STEP * _median(np.abs(np.concatenate([np.diff(steps[step]) for step in own])))
        tolerance = _SIGMAS * max(floor, own_noise) + _SHARE_OF_LEVEL * levels[beam] + _SHARE_OF_PEAK * levels.max()
        agrees = np.abs(visit_levels[beam] - levels[beam]) <= tolerance
        if agrees.sum() <= len(own) / 2:
            return None
        spoiled += len(own) - int(agrees.sum())
        bins = np.concatenate([steps[step] for step in np.array(own)[agrees]])
        powers[beam] = np.mean(bins[np.abs(bins - levels[beam]) <= tolerance] ** 2)
    return powers if spoiled <= _MOST_SPOILED_VISITS * visits.size else None


def _median(values: Reals) -> float:
    """Return the lower median, which is one of the values. On so few, it is far quicker than NumPy's."""
    return float(sorted(values.tolist())[(len(values) - 1) // 2]) if len(values) else 0.0
