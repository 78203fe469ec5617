"""Aim between the points of a belief's grid, by a least-squares fit of one path to the readings that it lit."""

from collections.abc import Sequence

import numpy as np

from phasectl.model.array import beamwidths_psi, steering
from phasectl.model.maths import Reals

from .one_path import Path, PathBelief, PathEstimate

_MOST_READINGS = 16
_OFFSETS = np.linspace(-0.28, 0.28, 9)  # in beamwidths
_PRIOR_SPREAD = 0.14
_OTHER_PATHS = 0.01  # of the path's power


def fine_aim(belief: PathBelief, path: Path, others: Sequence[Path], seen: Sequence[PathEstimate]) -> Reals:
    """Return the psi to aim at. The better the readings fit one path, the further it may be from the path's own."""
    grid, noise_power = belief.grid, belief.noise_power
    heard = path.heard_in(seen)[0]
    variance = noise_power + _OTHER_PATHS * path.amplitude**2 * np.array([each.lit_gain for each in seen])
    for other in others:
        variance += other.heard_in(seen)[0] ** 2
    used = np.argsort(-(heard**2) / variance)[:_MOST_READINGS].tolist()
    trust = 1 / variance[used]
    powers = np.array([seen[index].amplitude for index in used]) ** 2
    amplitudes = np.sqrt(np.maximum(powers - belief.floor - noise_power / 2, 0))

    offsets = np.array(np.meshgrid(*(_OFFSETS if can else [0.0] for can in grid.is_steerable))).reshape(2, -1)
    psi = path.psi[:, None] + offsets * beamwidths_psi(grid.array)[:, None]
    patterns = np.abs(np.array([seen[index].weights for index in used]).conj() @ steering(grid.array, *psi).T)
    left = trust @ amplitudes**2 - (trust * amplitudes @ patterns) ** 2 / (trust @ patterns**2 + 1e-300)
    # The size of the errors is judged from the fit itself, which gives Student's distribution.
    log_odds = -len(used) / 2 * np.log(np.maximum(left, 0) + 0.3) - np.sum(offsets**2, axis=0) / (2 * _PRIOR_SPREAD**2)
    return np.asarray(np.average(psi, axis=1, weights=np.exp(log_odds - log_odds.max())))
