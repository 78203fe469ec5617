"""The one model of a receiver: how its readings scatter, and between which levels they can be believed.

A reading's amplitude scatters for two reasons. Noise moves every amplitude alike, and jitter and rounding move every
level alike in dB. A few repeats cannot say how much there is of each, so the fit weighs a grid of possible receivers,
and every chance is an average over that grid. The chances are therefore cautious at first, and sharpen with repeats.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .maths import Reals, decibels

FALSE_ALARM = 0.002
"""What noise would do more rarely than this is taken to be real."""
LEAST_CHANGE_DB = 1.0
"""A smaller change of level cannot cost a beam much, however clearly it is measured."""

_AMPLITUDE_PER_DB = math.log(10) / 20
_RAYLEIGH_NARROWING = math.pi / 2 - 1
_STEPS_DB = np.array([1, 0.5, 0.25, 0.1, 0.01])
_WIDEST_PILE_DB = 0.3  # readings against a limit still jitter a little

# What is believed before any repeat. The weak readings hold noise and sidelobes, so the noise is either about as strong
# as they are or anywhere below. Most meters jitter by well under 1 dB, and a few readings in a hundred may be wild.
_NOISE_OVER_BOUND = 10 ** (np.r_[12:-13:-2, -15:-61:-5] / 10)
_NOISE_PRIOR = np.where(_NOISE_OVER_BOUND > 0.3, 3.0, 1.0)
_JITTERS_DB = np.array([0.005, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 2.0])
_JITTER_PRIOR = np.array([0.2, 0.15, 0.15, 0.15, 0.15, 0.1, 0.07, 0.02, 0.008, 0.002])
_OUTLIER_PRIOR = 0.03
_LIT_OVER_BOUND = 6.0


class _Candidates(NamedTuple):
    """Receivers that could have given the readings, each with its probability."""

    noise_power: Reals
    jitter_db: Reals
    weight: Reals


@dataclass(frozen=True)
class ReceiverModel:
    """What is known of a receiver. Powers are linear. A model that is made by hand is taken to be exact."""

    noise_power: float
    """The noise that scatters the readings. An averaging meter has less of it than its floor suggests."""
    jitter_db: float = 0.0
    step_db: float = 0.0
    """The step to which the readings are rounded, or 0."""
    floor: float = 0.0
    """The steady or clamped level below which nothing reads, or 0."""
    ceiling: float | None = None
    """The level at which the readings of different beams pile up, because the receiver clips."""
    outlier_share: float = 0.0
    """The share of the repeats that neither noise nor jitter explains."""
    repeats: int = 0
    """How many repeated readings the noise and the jitter rest on."""
    _candidates: _Candidates | None = field(default=None, repr=False, compare=False)

    @classmethod
    def fit(cls, powers: Iterable[Sequence[float] | Reals]) -> ReceiverModel:
        """Fit the readings of each different beam, of which most may have just one. NaN is left out.

        Leave out a reading that is itself in question, or it will partly explain itself.
        """
        valid = (sorted(float(each) for each in beam if math.isfinite(each)) for beam in powers)
        beams = [beam for beam in valid if beam]
        if not beams:
            return cls(0.0)
        readings = np.array([each for beam in beams for each in beam])
        levels = np.sort([beam[len(beam) // 2] for beam in beams])
        step_db = _rounding_step_db(readings)
        clipped = count_piled_up(levels[::-1], step_db)
        clamped = count_piled_up(levels, step_db)

        # A reading against a limit hides the noise.
        lowest = levels[clamped - 1] if clamped and levels[0] == levels[clamped - 1] and not step_db else -1.0
        highest = levels[-clipped] if clipped else math.inf
        repeated = [beam for beam in beams if len(beam) > 1 and lowest < beam[len(beam) // 2] < highest]
        candidates, outliers = _weigh_candidates(readings, repeated, step_db)
        repeats = sum(len(beam) - 1 for beam in repeated)
        return cls(
            noise_power=float(candidates.weight @ candidates.noise_power),
            jitter_db=float(candidates.weight @ candidates.jitter_db),
            step_db=step_db,
            floor=float(levels[clamped // 2]) if clamped else steady_floor(readings),
            ceiling=float(levels[-1 - clipped // 2]) if clipped else None,
            outlier_share=outliers / max(repeats, 1),
            repeats=repeats,
            _candidates=candidates,
        )

    def spread(self, power: float) -> float:
        """Return the standard deviation of the amplitude of one reading of this power."""
        return math.sqrt(_variance(power, self.noise_power, self.jitter_db, self.step_db))

    def spread_db(self, power: float) -> float:
        """Return the standard deviation in dB of one reading of this power, which should be above the noise."""
        return self.spread(power) / (_AMPLITUDE_PER_DB * math.sqrt(max(power, 1e-300)))

    def chance_of_difference(self, one: float, other: float, counts: tuple[int, int] = (1, 1)) -> float:
        """Return how often one unchanged beam would read this far apart. Each power may be a mean of `counts`."""
        if math.isnan(one + other):
            return 1.0
        noise_power, jitter_db, weight = self._possible()
        middle = (math.sqrt(one) + math.sqrt(other)) / 2
        # Rounding can part two readings by one whole step, and by no more. Repeats do not average it away.
        gap = abs(math.sqrt(one) - math.sqrt(other)) - _AMPLITUDE_PER_DB * self.step_db * middle
        if gap <= 0:
            return 1.0
        variance = _variance(middle**2, noise_power, jitter_db, 0.0) * (1 / counts[0] + 1 / counts[1])
        return float(weight @ _both_tails(gap / np.sqrt(variance)))

    def agree(self, one: float, other: float) -> bool:
        """Return whether these could be two readings of one unchanged beam. An invalid reading contradicts nothing."""
        return self.chance_of_difference(one, other) > FALSE_ALARM

    def has_changed(self, one: float, other: float, counts: tuple[int, int] = (1, 1), among: int = 1) -> bool:
        """Return whether a beam's level has really changed, by enough to matter. It is the worst `among` so many."""
        is_notable = max(one, other) > min(one, other) * 10 ** (LEAST_CHANGE_DB / 10)
        return is_notable and among * self.chance_of_difference(one, other, counts) < FALSE_ALARM

    def chance_of_lead(self, strong: Reals, weak: Reals, among: int = 1) -> float:
        """Return how often, if all beams were alike, the best `among` so many would read this far above others."""
        high, low = (float(np.sqrt(powers).mean() ** 2) for powers in (strong, weak))
        # Both tails are counted, because real scatter has a longer upper tail than a normal one.
        chance = self.chance_of_difference(high, low, (len(strong), len(weak)))
        return min(1.0, among * chance) if high > low else 1.0

    def chance_from_noise(self, power: float, among: int = 1) -> float:
        """Return how often the strongest `among` so many readings would reach this power with no signal at all."""
        if not power > self.floor:
            return 1.0
        noise_power, _, weight = self._possible()
        chance = float(weight @ np.exp(-np.minimum(power / np.maximum(noise_power, 1e-200), 700)))
        if self.floor:
            chance = max(chance, self.chance_of_difference(power, self.floor) / 2)
        return min(1.0, among * chance)

    def possible_noise(self) -> tuple[Reals, Reals]:
        """Return the noise powers that the readings allow, and the chance of each."""
        possible = self._possible()
        noise_power, places = np.unique(possible.noise_power, return_inverse=True)
        return noise_power, np.asarray(np.bincount(places, possible.weight), np.float64)

    def is_clipped(self, power: float) -> bool:
        """Return whether this reading is against the ceiling, so that the beam may be any amount stronger."""
        return self.ceiling is not None and power >= self.ceiling * 10 ** (-_WIDEST_PILE_DB / 10)

    def count_clipped(self, powers: Reals) -> int:
        return sum(map(self.is_clipped, powers.tolist()))

    def describe_ceiling(self) -> str:
        assert self.ceiling is not None
        return (
            f"the receiver saturates near {decibels(self.ceiling):.1f} dB; lower its gain or the transmitted power by "
            "10 dB or more, or add an attenuator"
        )

    def _possible(self) -> _Candidates:
        return self._candidates or _Candidates(np.array([self.noise_power]), np.array([self.jitter_db]), np.ones(1))


def noise_bound(readings: Reals) -> float:
    """Return the noise power, or more: the weakest quarter of the readings hold only noise and sidelobes."""
    ordered = np.sort(readings[~np.isnan(readings)])
    count = max(1, len(ordered) // 4)
    # This is the likeliest mean of exponential values, of which only the lowest are trusted.
    return float((ordered[:count].sum() + (len(ordered) - count) * ordered[count - 1]) / count)


def steady_floor(readings: Reals) -> float:
    """Return the level of the weaker readings if they are far more alike than thermal noise would be, or else 0."""
    ordered = np.sort(readings)
    low, middle = ordered[(len(ordered) - 1) // 10], ordered[(len(ordered) - 1) // 2]
    return float(ordered[len(ordered) // 4]) if len(ordered) >= 8 and low > 0.5 * middle else 0.0


def count_piled_up(levels: Reals, step_db: float) -> int:
    """Return how many beams lie against a limit, or 0. Their `levels` are sorted, starting from that limit.

    Without a limit, the first few levels are about as far apart as the next few. The chance that they crowd into a
    small share of the distance to a later level is that share, to the power of their number.
    """
    depths_db = np.abs(decibels(levels) - decibels(levels[0])).tolist()
    best_count, least_log_chance = 0, math.log(FALSE_ALARM / 2)
    for count in range(2, len(levels)):
        if depths_db[count - 1] > _WIDEST_PILE_DB:
            break
        width_db = max(depths_db[count - 1] + step_db, 1e-9)
        # Four beams of a grid tie if the user is midway along both axes, which is only two coincidences.
        coincidences = count - 1 if count != 4 else 2.5
        for beyond in range(min(3, len(levels) - count)):
            distance_db = depths_db[count + beyond]
            if distance_db > max(width_db, _WIDEST_PILE_DB):
                ways = math.comb(count - 1 + beyond, beyond)
                log_chance = math.log(ways) + coincidences * math.log(width_db / distance_db)
                if log_chance < least_log_chance:
                    best_count, least_log_chance = count, log_chance
    return 0 if not best_count or _is_symmetry(levels, best_count, step_db) else best_count


def _is_symmetry(levels: Reals, count: int, step_db: float) -> bool:
    """Return whether the next beams tie as the first `count` do, as all do when the user is on an axis of symmetry."""
    following = np.sqrt(levels[count : count + max(2, count // 2)])
    if count % 2 or len(following) < 2:
        return False
    amplitude = math.sqrt(levels[0])
    width = abs(amplitude - math.sqrt(levels[count - 1])) + amplitude * _AMPLITUDE_PER_DB * (step_db + 1e-9)
    return bool(np.ptp(following) <= 2 * width)


def _rounding_step_db(readings: Reals) -> float:
    levels_db = np.unique(decibels(readings[readings > 0]))
    if len(levels_db) > 3:  # with so many levels, a lattice shows even if an offset has been added
        levels_db = levels_db - levels_db[0]
    steps = levels_db / _STEPS_DB[:, None]
    fitting = _STEPS_DB[np.abs(steps - np.round(steps)).max(axis=1, initial=0) < 1e-3]
    return float(fitting[0]) if len(fitting) else 0.0


def _variance(power: Reals | float, noise_power: Reals | float, jitter_db: Reals | float, step_db: float) -> Reals:
    """Return the variance of a reading's amplitude."""
    # An amplitude cannot be negative, so noise scatters a weak one less than a strong one (the Rice distribution).
    from_noise = noise_power / 2 * (1 - _RAYLEIGH_NARROWING * noise_power / np.maximum(power, noise_power + 1e-200))
    return np.asarray(from_noise + power * _AMPLITUDE_PER_DB**2 * (jitter_db**2 + step_db**2 / 12) + 1e-200)


def _both_tails(sigmas: Reals) -> Reals:
    """Return the chance that a normal value is this far from its mean, to within 6% of that chance."""
    sigmas = np.minimum(sigmas, 35)
    return np.asarray(np.exp(-(sigmas**2) / 2) * math.sqrt(8 / math.pi) / (sigmas + np.sqrt(sigmas**2 + 8 / math.pi)))


def _weigh_candidates(readings: Reals, repeated: list[list[float]], step_db: float) -> tuple[_Candidates, float]:
    """Weigh each noise and jitter by the weak readings and by the sorted repeats. Also count the outliers."""
    bound = max(noise_bound(readings), 1e-12 * readings.max(), 1e-100)
    excess = np.maximum(_NOISE_OVER_BOUND, 1)
    log_noise = np.log(_NOISE_PRIOR) - max(1, len(readings) // 4) * (np.log(excess) + 1 / excess - 1)
    log_weight = (log_noise[:, None] + np.log(_JITTER_PRIOR)).ravel()
    noise_power = np.repeat(bound * _NOISE_OVER_BOUND, len(_JITTERS_DB))
    jitter_db = np.tile(_JITTERS_DB, len(_NOISE_OVER_BOUND))

    # Each repeat is compared with its beam's median, which a few outliers do not move.
    rows = []
    for beam in repeated:
        middle = len(beam) // 2
        widening = 1 + 1 / (len(beam) - 1) ** 2  # the median scatters too
        rows += [(beam[middle], each, widening) for each in beam[:middle] + beam[middle + 1 :]]
    medians, others, widenings = np.array(rows).reshape(-1, 3).T[..., None]
    gaps = (np.sqrt(others) - np.sqrt(medians)) ** 2
    # Of two readings of mere noise, the stronger is further from the other, which must not be taken for jitter.
    # Noise alone would part them by about half its power, so the repeats bound it too, as on a steady floor.
    is_lit = medians > _LIT_OVER_BOUND * min(bound, 3 * gaps.sum() / max(len(gaps), 1))
    variance = widenings * _variance((medians + others) / 2, noise_power, jitter_db * is_lit, step_db)
    squares = np.minimum(gaps / variance, 1000)
    ordinary = (1 - _OUTLIER_PRIOR) * np.exp(-squares / 2) / np.sqrt(2 * np.pi * variance)
    wild = _OUTLIER_PRIOR / (2 * math.sqrt(max(readings.max(), bound)))  # an outlier may have any amplitude
    log_weight += np.log(ordinary + wild).sum(axis=0)

    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    outliers = float(np.count_nonzero((wild / (ordinary + wild)) @ weight > 0.5))
    return _Candidates(noise_power, jitter_db, weight), outliers
