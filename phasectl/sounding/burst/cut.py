"""Cut an aligned trace into one reading for each beam."""

import numpy as np

from phasectl.model.maths import Reals

from .timeline import SCATTER_OF_MEDIAN_STEP, Schedule, Trace

EDGE_SHARE = 0.2
"""The share of each visit that is dropped at either end, where the beams are switching."""

# How far an amplitude may lie from its beam's level: for noise, for a strong beam's tail, and for a wavering signal.
_SIGMAS, _SHARE_OF_PEAK = 4.0, 0.003
_LEAST_WAVERING, _MOST_WAVERING = 0.04, 0.15
_MOST_SPOILED_VISITS = 0.25


def cut(trace: Trace, schedule: Schedule) -> Reals | None:
    """Return each beam's mean power, with NaN where its visits disagree. Return None if too many of them do."""
    edge_s = EDGE_SHARE * np.minimum(schedule.to_s - schedule.from_s, schedule.period_s)
    first, after = trace.bins_between(schedule.from_s + edge_s, schedule.to_s - edge_s)
    amplitudes = np.sqrt(trace.power)
    steps = [amplitudes[start:stop] for start, stop in zip(first.tolist(), after.tolist(), strict=True)]
    visits = schedule.visits.T
    visit_levels = np.array([_median(step) for step in steps])[visits]
    levels = np.median(visit_levels, axis=1)
    during = amplitudes[first[0] : after[-1]]
    changes = np.diff(during)
    floor = SCATTER_OF_MEDIAN_STEP * _median(np.abs(changes))

    wavering = _wavering(visit_levels, levels, floor)

    powers, spoiled = np.full(len(levels), np.nan), 0
    for beam, own in enumerate(visits.tolist()):
        # A modulated signal scatters more where it is strong.
        own_noise = SCATTER_OF_MEDIAN_STEP * _median(np.abs(np.concatenate([np.diff(steps[step]) for step in own])))
        tolerance = _SIGMAS * max(floor, own_noise) + wavering * levels[beam] + _SHARE_OF_PEAK * levels.max()
        agrees = np.abs(visit_levels[beam] - levels[beam]) <= tolerance
        spoiled += len(own) - int(agrees.sum())
        if agrees.sum() > len(own) / 2:
            bins = np.concatenate([steps[step] for step in np.array(own)[agrees]])
            powers[beam] = np.mean(bins[np.abs(bins - levels[beam]) <= tolerance] ** 2)
    return powers if spoiled <= _MOST_SPOILED_VISITS * visits.size else None


def _wavering(visit_levels: Reals, levels: Reals, noise: float) -> float:
    """Return the share of its level by which a sound visit may differ, as the beams well above the noise show it."""
    is_strong = levels > 10 * noise
    shares = np.abs(visit_levels[is_strong] / levels[is_strong, None] - 1)
    return float(np.clip(3 * np.quantile(shares, 0.7) if shares.size else 0, _LEAST_WAVERING, _MOST_WAVERING))


def _median(values: Reals) -> float:
    """Return the lower median, which is one of the values. On so few, it is far quicker than NumPy's."""
    return float(sorted(values.tolist())[(len(values) - 1) // 2]) if len(values) else 0.0
