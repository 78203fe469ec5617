"""How noisy a sweep's readings are, and how likely noise alone is to give its peak.

Readings are linear powers, as [cycle, beam], with NaN where there is none.
"""

import math
from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Reals
from phasectl.model.receiver import mean_from_lowest

_COARSEST_STEP = 10 ** (1 / 20) - 1  # of an amplitude: the coarsest meters read in steps of 1 dB


class Scatter(NamedTuple):
    """The standard deviation of one reading's amplitude, and how many repeated readings it rests on."""

    amplitude: float
    repeats: int


def mean_of_each_beam(readings: Reals) -> Reals:
    """Return each beam's mean, or NaN for a beam without a valid reading."""
    valid = ~np.isnan(readings)
    counts = valid.sum(axis=0)
    return np.asarray(np.sum(readings, axis=0, where=valid) / np.where(counts, counts, np.nan))


def scatter_of_repeats(readings: Reals) -> Scatter:
    """Measure the noise from the differences between readings of the same beam."""
    amplitudes = np.sqrt(readings)
    counts = (~np.isnan(readings)).sum(axis=0)
    repeats = int(np.maximum(counts - 1, 0).sum())
    variance = np.nansum((amplitudes - mean_of_each_beam(amplitudes)) ** 2) / max(repeats, 1)
    # A meter that rounds can repeat itself exactly, and is still uncertain by its step.
    levels = np.sort(amplitudes[~np.isnan(amplitudes)])
    steps = np.diff(levels)
    step = min(steps[steps > 0].min(initial=np.inf), _COARSEST_STEP * levels[-1])
    return Scatter(max(math.sqrt(variance), step / 2, 1e-150), repeats)


def chance_from_thermal_noise(readings: Reals, winner: int) -> float:
    """Return how often thermal noise, as strong as the weaker half of the readings, would give any beam this peak."""
    own = readings[:, winner][~np.isnan(readings[:, winner])]
    ordered = np.sort(readings[~np.isnan(readings)])
    weaker = max(1, (len(ordered) - len(own) + 1) // 2)
    # Exponential values differ by their mean, on average. Spiky noise shows here, and not in the weaker half.
    changes = np.abs(np.diff(np.delete(readings[:2], winner, axis=1), axis=0))
    changes = changes[~np.isnan(changes)]
    noise_power = max(mean_from_lowest(ordered, weaker), changes.mean() if changes.size else 0.0)
    share = own.sum() / (own.sum() + weaker * noise_power + 1e-300)
    # Both sums are of exponential values, so the chance is the tail of a negative binomial distribution.
    terms = (
        math.lgamma(weaker + count) - math.lgamma(weaker) - math.lgamma(count + 1) + count * math.log(share + 1e-300)
        for count in range(len(own))
    )
    chance = sum(math.exp(term + weaker * math.log(1 - share + 1e-300)) for term in terms)
    return float(readings.shape[1] * chance)


def chance_from_scatter(sigmas: float, repeats: int) -> float:
    """Return how often noise would reach so many standard deviations. This bounds the tail of Student's t."""
    if sigmas <= 0 or not repeats:
        return 1.0
    return float(0.5 * (1 + min(sigmas, 1e100) ** 2 / repeats) ** (-repeats / 2))
