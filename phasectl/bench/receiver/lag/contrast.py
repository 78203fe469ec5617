"""Find a weak beam and a strong one through a receiver whose lag is not known yet.

A slot is one turn of one beam: its latch, a wait and one reading. Under lag, a reading belongs to an earlier slot.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasectl.bench.receiver.sampler import StepSampler
from phasectl.model.maths import Integers, Reals
from phasectl.model.probes import Choice

STAGE = "lag"
_LEAST_SLOTS = 32
_PASS_S = 0.33
_PASSES = 4
_LONGEST_DELAY_S = 0.55
_MOST_LATE_READINGS = 16
_SPARE_READINGS = 2  # added to the delay that fits best, since that is only a first estimate
_CLEAR_PEAK = 9.0  # a power over the mean of the rest, which noise reaches once in some thousands of readings
_SMOOTH = 0.4  # the correlation of each reading with the next, which 64 readings of noise reach once in thousands
_GOOD_FIT = 0.65  # the share of the variance that may be left


class Contrast(NamedTuple):
    """Two beams that seem to read apart, and the time and the readings within which a change begins to show."""

    beams: tuple[Choice, Choice]
    within_s: float
    within_readings: int


class _Fit(NamedTuple):
    """The slot that each reading is credited to, each beam's mean, and the share of the variance that is left."""

    slots: Integers
    means: Reals
    unexplained: float


def read_amplitude(stepper: StepSampler) -> float:
    return float(10 ** (stepper.read(STAGE).power_db / 20))


def find_contrast(stepper: StepSampler, beams: Sequence[Choice], is_thorough: bool) -> Contrast | None:
    """Go through the beams slowly, in random orders, and find the delay at which each one's readings agree."""
    one_pass = np.resize(np.arange(len(beams)), max(len(beams), _LEAST_SLOTS))
    rng, slots = np.random.default_rng(0), []
    for passes in range(1, _PASSES + 1):
        for place in rng.permutation(one_pass).tolist():
            stepper.latch(beams[place])
            latched_s = stepper.now_s()
            stepper.settle(_PASS_S / len(one_pass))
            slots.append((place, latched_s, stepper.now_s(), read_amplitude(stepper)))
        places, latches_s, reads_s, amplitudes = np.array(slots).T
        if passes == 2 and not is_thorough and not _holds_signal(amplitudes):
            return None

    dwell_s = float(np.median(np.diff(latches_s)))
    in_order = np.arange(len(slots))
    delayed = [in_order - count for count in range(_MOST_LATE_READINGS + 1)]
    delayed += [
        np.searchsorted(latches_s, reads_s - delay_s) - 1 for delay_s in np.arange(0, _LONGEST_DELAY_S, dwell_s / 3)
    ]
    # A meter that averages mixes many beams in each reading, but it moves fastest as a strong one comes or goes.
    slopes = [np.append(np.nan, np.diff(levels) / np.diff(reads_s)) for levels in (amplitudes**2, np.log(amplitudes))]
    fits = [_fit(places.astype(np.int64), each, values) for values in (amplitudes, *slopes) for each in delayed]
    best = min(fits, key=_misfit)
    if not best.unexplained < _GOOD_FIT:
        return None
    is_credited = best.slots >= 0
    within_s = float(np.median((reads_s - latches_s[best.slots])[is_credited])) + dwell_s
    within_readings = min(int(np.median((in_order - best.slots)[is_credited])) + _SPARE_READINGS, _MOST_LATE_READINGS)
    weak, strong = int(np.nanargmin(best.means)), int(np.nanargmax(best.means))
    return Contrast((beams[weak], beams[strong]), within_s, within_readings)


def _holds_signal(amplitudes: Reals) -> bool:
    """Return whether some readings stand out from the noise, or follow each other as a slow meter's do."""
    valid = amplitudes[~np.isnan(amplitudes)]
    if len(valid) < _LEAST_SLOTS:
        return False
    low, median, peak = np.quantile(valid**2, [0.16, 0.5, 1])
    if peak - median > _CLEAR_PEAK * 2 * (median - low) or median > 30 * low:
        return True
    deviations = valid - valid.mean()
    return bool(peak > low and deviations[1:] @ deviations[:-1] > _SMOOTH * deviations @ deviations)


def _fit(places: Integers, slots: Integers, values: Reals) -> _Fit:
    """Credit each value to the beam of its slot, and see how well each beam's values then agree."""
    is_used = (slots >= 0) & ~np.isnan(values)
    beams, used = places[slots[is_used]], values[is_used]
    counts = np.bincount(beams, minlength=places.max() + 1)
    divisors = np.where(counts > 1, counts, np.nan)
    means = np.bincount(beams, used, len(counts)) / divisors
    freedom = int(np.maximum(counts - 1, 0).sum())
    if freedom < len(values) // 4 or not used.var() > 0:
        return _Fit(slots, means, math.inf)
    return _Fit(slots, means, float(np.nansum((used - means[beams]) ** 2) / freedom / used.var()))


def _misfit(fit: _Fit) -> float:
    """Count the readings that a delay leaves out as unexplained, or else a long one would often win by chance."""
    credited = float(np.mean(fit.slots >= 0))
    return credited * fit.unexplained + (1 - credited) if credited else math.inf
