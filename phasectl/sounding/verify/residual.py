"""Decide from a few scrambled beams whether a beam leaves much of the link's power unused.

The power of a scrambled beam is exponentially distributed. Its mean is the residual, which is what the beam leaves
unused over the number of elements, plus the receiver's background of noise and floor. Readings of the darkest beam
show that background. The readings go on until one hypothesis is far likelier than the other.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, Procedure
from phasectl.model.receiver import ReceiverModel

from .listener import Listener

ODDS_TO_PASS = 30.0
_ODDS_TO_DOUBT, _ODDS_TO_DOUBT_AT_LAST = 100.0, 20.0
_MOST_SCRAMBLED, _MOST_DARK = 20, 10
_LEAST_TO_DOUBT = 12  # Naming a cause needs the size of the shortfall, and these give it to about 1.3 dB.

# These are shares of the way from what a flawless link leaves unused to what one that is 3 dB short does.
_SOUND = np.array([0.02, 0.1, 0.3])
_SHORT = np.geomspace(0.7, 3000, 20)
_BACKGROUNDS = np.geomspace(0.01, 3000, 30)
_LEAST_VISIBLE = 4.0  # A residual under this many backgrounds would take too many probes to tell from none.
_AS_DARK = 1.6
_LEAK = 0.15  # Even the darkest beam hears this share of a residual that is spread over every direction.
_STRAY_SHARE, _STRAY = 0.1, 10.0  # It may also have been dark only by chance.
_PRIOR_WIDTHS = {0.5: 0.9, 1.3: 0.1}  # of the log of a background that the receiver's model gives, with their chances

Verdict = Literal["sound", "short", "untold"]


class Residual(NamedTuple):
    """A scrambled beam's mean power without the background, that background, and what they say of the beam."""

    power: float
    background: float
    verdict: Verdict
    is_steady: bool
    """Whether different scrambled beams all read alike, which only a floor or a ceiling makes them do."""


def measure_residual(
    listener: Listener,
    receiver: ReceiverModel,
    scrambled: Callable[[], Choice],
    sound: float,
    short: float,
    is_real: bool,
    odds: float,
) -> Procedure[Residual]:
    """Tell a residual near `sound` from one of `short` or more. The first must become `odds` times the likelier.

    `is_real` says that the scrambling only changes signs, so that each reading tells half as much.
    """
    unit, weight = short - sound, 0.5 if is_real else 1.0
    powers: list[float] = []
    dark: list[float] = []
    prior = _prior_of_backgrounds(receiver, listener.lowest_power(), unit)
    for taken in range(listener.batch, _MOST_SCRAMBLED + 1, listener.batch):
        powers += _valid((yield from listener.read([scrambled() for _ in range(listener.batch)])))
        # Low readings speak for themselves. High ones may be the receiver's own.
        if taken > 1 and len(dark) < _MOST_DARK and sum(powers) > len(powers) * (sound + 0.6 * unit):
            dark += _valid((yield from listener.read([listener.darkest()] * listener.batch)))
            receiver = listener.receiver()
            prior = _prior_of_backgrounds(receiver, listener.lowest_power(), unit)
        test = _Test(np.array(powers) / unit, np.array(dark) / unit, prior, sound / unit, weight)
        has_enough = taken >= _LEAST_TO_DOUBT or listener.probes_left < 2 * listener.batch
        if test.odds_of_sound() > odds or (has_enough and test.odds_of_short() > _ODDS_TO_DOUBT):
            break
        if test.background() > 1 and test.odds_of_short() < 1 and _is_only_background(powers, dark, receiver):
            break  # The link is too weak for more readings to tell.
    mean = float(np.mean(powers)) if powers else 0.0
    background = min(test.background() * unit, mean)

    verdict: Verdict = "untold"
    if test.odds_of_short() > _ODDS_TO_DOUBT_AT_LAST:
        verdict = "short"
    elif powers and 2 * background < unit:
        verdict = "sound" if test.odds_of_sound() > 1 else "short"
    is_steady = len(powers) > 2 and max(powers) < 1.1 * min(powers)
    return Residual(mean - background, background, verdict, is_steady)


def _is_only_background(powers: list[float], dark: list[float], receiver: ReceiverModel) -> bool:
    """Return whether scrambled beams read as the dark one does, and the receiver's noise or floor is as strong."""
    if len(dark) < 3 or np.mean(powers) > _AS_DARK * min(np.mean(dark), np.median(dark) / np.log(2)):
        return False
    return bool(_LEAST_VISIBLE * (receiver.noise_power + receiver.floor) > np.mean(powers))


def _prior_of_backgrounds(receiver: ReceiverModel, lowest: float, unit: float) -> Reals:
    """The background is the noise that repeated readings show, and a floor that no reading has been below."""
    noise_power, chance = receiver.possible_noise()
    prior = np.full(len(_BACKGROUNDS), 1e-7)
    for floor in (0.0, lowest):
        distance = np.log(np.clip((noise_power[:, None] + floor) / unit, *_BACKGROUNDS[[0, -1]]) / _BACKGROUNDS)
        for width, share in _PRIOR_WIDTHS.items():
            near = np.exp(-0.5 * (distance / width) ** 2)
            prior += share / 2 * chance @ (near / near.sum(axis=1, keepdims=True))
    return prior


class _Test:
    """The likelihoods of the readings so far, with the unknown background summed out."""

    def __init__(self, scrambled: Reals, dark: Reals, prior: Reals, sound: float, weight: float) -> None:
        self._count, self._total = weight * len(scrambled), weight * scrambled.sum()
        self._dark, self._log_prior, self._sound = dark, np.log(prior), sound
        self._of_sound, self._of_short = self._logs(_SOUND[:, None]), self._logs(_SHORT[:, None])

    def background(self) -> float:
        logs = np.vstack([self._of_sound, self._of_short])
        return float(np.exp(np.average(np.log(_BACKGROUNDS), weights=np.exp(logs - logs.max()).sum(axis=0))))

    def odds_of_sound(self) -> float:
        """Return the odds against the least shortfall that matters and can be seen."""
        barely_short = np.maximum(1, _LEAST_VISIBLE * _BACKGROUNDS)[None]
        return _odds(self._of_sound, self._logs(barely_short))

    def odds_of_short(self) -> float:
        """Return the odds against the worst link that is still sound."""
        return _odds(self._of_short, self._of_sound[-1])

    def _logs(self, excess: Reals) -> Reals:
        """Return the log of each prior times its likelihood, as [excess, background]."""
        means, dark_means = self._sound + excess + _BACKGROUNDS, _LEAK * excess + _BACKGROUNDS
        ratios = self._dark[:, None, None] / dark_means
        density = (1 - _STRAY_SHARE) * np.exp(-ratios) + _STRAY_SHARE / _STRAY * np.exp(-ratios / _STRAY)
        of_dark = np.log(density / dark_means + 1e-300).sum(axis=0)
        return np.asarray(self._log_prior + of_dark - self._count * np.log(means) - self._total / means)


def _odds(logs_for: Reals, logs_against: Reals) -> float:
    """Return the ratio of two mean likelihoods, from their logs."""
    log_for, log_against = (logs.max() + np.log(np.exp(logs - logs.max()).mean()) for logs in (logs_for, logs_against))
    return float(np.exp(min(log_for - log_against, 50)))


def _valid(powers: Reals) -> list[float]:
    valid: list[float] = powers[~np.isnan(powers)].tolist()
    return valid
