"""How sure the winner among some beams is, from their readings alone. It needs no model of the array.

Each beam has an unknown true amplitude. Most of them are taken to share a level and a spread, which are unknown too,
and a few to lie anywhere. The receiver's noise is unknown as well. All of these are summed over on coarse grids.
"""

from collections.abc import Sequence

import numpy as np

from phasectl.model.maths import Reals
from phasectl.sounding.belief.rice import rice_density

_LEVELS_DB = np.arange(-37.0, 4)  # of a beam's true amplitude, against the strongest beam's mean reading
_AMPLITUDES = (10 ** (_LEVELS_DB / 20)).astype(np.float32)
_NOISE_POWERS = (10 ** (np.arange(-1.0, -36, -3) / 10)).astype(np.float32)
_ROUNDING = 0.01  # the variance, relative to a level's power, that covers its step and a meter's jitter
_FREE_SHARE = 0.12
_CONTENDERS, _GROUPS = 12, 10
_MOST_READINGS = 6
_CASES_KEPT = 12


def _priors() -> Reals:
    """Return the chance of each level, as [level, kind of sweep]."""
    centres_db, spreads_db = np.meshgrid(np.append(np.arange(-34.0, -5, 4), [-4, -2.5, -1]), [1.0, 3.5, 7.0])
    bulk = np.exp(-0.5 * ((_LEVELS_DB[:, None] - centres_db.ravel()) / spreads_db.ravel()) ** 2)
    return np.asarray((1 - _FREE_SHARE) * bulk / bulk.sum(axis=0) + _FREE_SHARE / len(_LEVELS_DB))


_PRIORS = _priors()
_VARIANCES = _NOISE_POWERS[:, None] + _ROUNDING * _AMPLITUDES**2


def chance_of_winner(powers: Sequence[Sequence[float]], winner: int) -> tuple[float, int | None]:
    """Return the chance that the winner is within 3 dB of the best beam, and its likeliest rival.

    `powers` holds each beam's valid readings. A beam with none may have any level.
    """
    if len(powers) == 1:
        return 1.0, None
    means = np.array([sum(own) / len(own) if own else -1.0 for own in powers])
    order = np.argsort(-means, kind="stable")
    rivals = order[(order != winner) & (means[order] >= 0)]
    unread = np.flatnonzero(means < 0)
    unread = unread[unread != winner]

    # The weaker beams are much alike, so the middle one of each group stands for all of it.
    groups = [group for group in np.array_split(rivals[_CONTENDERS:], _GROUPS) if len(group)]
    beams = [winner, *rivals[:_CONTENDERS], *(group[len(group) // 2] for group in groups), *unread[:1]]
    counts = np.array(
        [1] * (1 + len(rivals[:_CONTENDERS])) + list(map(len, groups)) + [len(unread)] * bool(len(unread))
    )
    likelihoods = _likelihoods([powers[int(beam)][-_MOST_READINGS:] for beam in beams], max(means.max(), 1e-300))

    log_odds = np.tensordot(counts, np.log(likelihoods @ _PRIORS + 1e-300), 1)
    cases = np.argsort(-log_odds, axis=None)[:_CASES_KEPT]
    odds = np.exp(log_odds.flat[cases] - log_odds.max())
    noise, kind = np.unravel_index(cases, log_odds.shape)
    chances = likelihoods[:, noise] * _PRIORS.T[kind] + 1e-300
    chances /= chances.sum(axis=2, keepdims=True)

    # A level three steps above the winner's is on the line, and counts by half.
    below = np.cumsum(chances[1:], axis=2) - chances[1:] / 2
    within = np.concatenate([below[..., 3:], np.ones((*below.shape[:2], 3))], axis=2) ** counts[1:, None, None]
    weights = chances[0] * (odds / odds.sum())[:, None]
    rival = beams[1 + int(np.sum(within * weights, axis=(1, 2)).argmin())]
    return float(np.clip(np.sum(within.prod(axis=0) * weights), 0, 1)), int(rival)


def _likelihoods(powers: Sequence[Sequence[float]], unit: float) -> Reals:
    """Return the likelihood of each beam's readings, as [beam, noise, level]."""
    amplitudes = np.sqrt(np.array([power for own in powers for power in own]) / unit).astype(np.float32)
    densities = rice_density(amplitudes[:, None, None], _AMPLITUDES, _VARIANCES) + 1e-6
    likelihoods = np.ones((len(powers), *_VARIANCES.shape))
    for beam, density in zip(np.repeat(np.arange(len(powers)), list(map(len, powers))), densities, strict=True):
        likelihoods[beam] *= density
    return likelihoods
