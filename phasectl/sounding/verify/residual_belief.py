"""What some readings of scrambled beams say about the residual, and about the receiver's background.

Each scrambled beam has a level of its own, which is exponentially distributed about the residual and stays the same
when the beam is read again. The background is the same for every beam. It is noise, averaged noise or a steady floor,
and scatters accordingly. Every power here is in units of the way from a flawless link to one that is 3 dB short.
"""

import math
from collections.abc import Hashable
from functools import cache

import numpy as np

from phasectl.model.maths import Reals

_SOUND = np.array([0.02, 0.1, 0.3])
_EXCESSES = np.append(_SOUND, np.geomspace(0.7, 3000, 24))
_LEVELS = np.geomspace(0.003, 20000, 72)
_BACKGROUNDS = np.geomspace(0.01, 3000, 50)
_AVERAGES, _CHANCE_OF_AVERAGES = np.array([1.0, 4.0, 1000.0]), np.array([0.8, 0.1, 0.1])
_JITTER = 0.03  # as a relative variance; it also covers the steps of these grids
_WILD = 1e-3  # the share of readings that may have any level
_LEAST_VISIBLE = 5.0  # A residual under this many backgrounds would take too many probes to tell from none.
_PRIOR_WIDTHS = {0.5: 0.9, 1.3: 0.1}  # of the log of the noise that the receiver's model gives, with their chances


class ResidualBelief:
    """The chance of each excess over what a flawless link leaves unused, and of each background."""

    def __init__(
        self, flawless: float, is_real: bool, noise: tuple[Reals, Reals], lowest: float, readings: int
    ) -> None:
        """`noise` has the possible noise powers with their chances, and `lowest` is the least of so many `readings`.

        `is_real` says that the scrambling only changes signs, so that a beam's level is the square of one real number.
        """
        shape, ratios = (0.5 if is_real else 1.0), _LEVELS / (flawless + _EXCESSES[:, None])
        weights = ratios**shape * np.exp(-shape * ratios)
        weights[:, 0] /= 1 - (_LEVELS[0] / _LEVELS[1]) ** shape  # It stands for every lower level too.
        self._chance_of_levels = weights / weights.sum(axis=1, keepdims=True)
        self._of_beam: dict[Hashable, tuple[Reals, Reals]] = {}
        """The likelihood of each beam's readings as [level, case], and its log as [excess, case]."""
        self._logs = np.tile(np.log(_prior(noise, lowest, readings)), (len(_EXCESSES), 1))

    def add(self, beam: Hashable, power: float) -> None:
        constant, shape, rate = _gamma_distributions()
        power = max(power, 1e-6)
        likelihood = np.exp(constant + shape * math.log(power) - rate * power) + _WILD / 10
        earlier, earlier_logs = self._of_beam.get(beam, (1.0, 0.0))
        likelihood *= earlier
        logs = np.log(self._chance_of_levels @ likelihood)
        self._logs += logs - earlier_logs
        self._of_beam[beam] = likelihood, logs

    def background(self) -> float:
        chances = self._chances().sum(axis=0)
        return float(np.exp(np.average(np.log(_BACKGROUNDS), weights=chances)))

    def odds_of_sound(self) -> float:
        """Return the odds against the least shortfall that matters and can be seen."""
        chances, least = self._chances(), np.maximum(1, _LEAST_VISIBLE * _BACKGROUNDS)
        places = np.abs(np.log(_EXCESSES[:, None] / least)).argmin(axis=0)
        barely_short = chances[places, np.arange(len(_BACKGROUNDS))].sum()
        return float(chances[: len(_SOUND)].sum() / len(_SOUND) / (barely_short + 1e-30))

    def odds_of_short(self) -> float:
        """Return the odds against the worst link that is still sound."""
        chances = self._chances().sum(axis=1)
        return float(chances[len(_SOUND) :].mean() / (chances[len(_SOUND) - 1] + 1e-30))

    def _chances(self) -> Reals:
        """Return them as [excess, background], up to a factor."""
        chances = np.exp(self._logs - self._logs.max())
        return np.asarray(chances.reshape(len(_EXCESSES), len(_AVERAGES), -1).sum(axis=1))


@cache
def _gamma_distributions() -> tuple[Reals, Reals, Reals]:
    """Return the terms of the density of a reading's log, as [level, case]. A case is an averaging and a background."""
    levels, backgrounds = _LEVELS[:, None], np.tile(_BACKGROUNDS, len(_AVERAGES))
    means = levels + backgrounds
    from_noise = backgrounds * (means + levels) / np.repeat(_AVERAGES, len(_BACKGROUNDS))
    shape = means**2 / (from_noise + _JITTER * means**2)
    rate = shape / means
    return shape * np.log(rate) - np.vectorize(math.lgamma)(shape), shape, rate


def _prior(noise: tuple[Reals, Reals], lowest: float, readings: int) -> Reals:
    """Return the chance of each case, from how the search's readings have scattered and how low they have been."""
    noise_power, chance = noise
    rows = []
    for averages, share in zip(_AVERAGES.tolist(), _CHANCE_OF_AVERAGES.tolist(), strict=True):
        row: Reals = np.ones(len(_BACKGROUNDS))
        if averages < _AVERAGES[-1]:  # A steady floor has nothing to do with the scatter.
            likeliest = np.clip(averages * noise_power, _BACKGROUNDS[0], _BACKGROUNDS[-1])
            distances = np.log(likeliest[:, None] / _BACKGROUNDS)
            row = np.full(len(_BACKGROUNDS), 1e-7)
            for width, weight in _PRIOR_WIDTHS.items():
                nearness: Reals = np.exp(-0.5 * np.square(distances / width))
                row += weight / width * (chance @ nearness)
        # This is Chernoff's bound on the chance that the background alone would ever have read so low.
        shape, ratios = 1 / (1 / averages + _JITTER), np.clip(lowest / _BACKGROUNDS, 1e-9, 1)
        reaches_lowest = np.minimum(readings * (ratios * np.exp(1 - ratios)) ** shape, 1) if averages > 1 else 1.0
        rows.append(share * row / row.sum() * reaches_lowest + 1e-30)
    return np.concatenate(rows)
