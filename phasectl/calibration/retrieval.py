"""Phase retrieval: find the shifters' complex responses x from the amplitudes |A x| read at random settings A.

In each function, `is_used` says which of the plan's readings the fit may see.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasectl.model.maths import Complexes, Reals

from .probe_plans import ProbePlan

_MOST_STARTS = 24
_RANDOM_START_VALUES = 512
_POWER_STEPS = 60
_MOST_STEPS = 300
_SETTLED = 1e-6
_MOMENTUM = 0.6


def retrieve(plan: ProbePlan, amplitudes: Reals, is_used: NDArray[np.bool_], rng: np.random.Generator) -> Complexes:
    """Return the responses that fit the amplitudes best.

    The first start is a spectral estimate. A small array's fit has false minima, so it gets random starts too.
    """
    count = plan.shape[1]
    start_count = min(_MOST_STARTS, 1 + _RANDOM_START_VALUES // count)
    starts = rng.standard_normal((count, 2 * start_count)).astype(np.float32).view(np.complex64)
    starts[:, :1] = _spectral_start(plan, amplitudes, is_used, starts[:, :1])
    starts *= np.sqrt(np.mean(amplitudes[is_used] ** 2)) / np.linalg.norm(starts, axis=0)
    return descend(plan, amplitudes, is_used, starts)


def descend(plan: ProbePlan, amplitudes: Reals, is_used: NDArray[np.bool_], starts: NDArray[Any]) -> Complexes:
    """Run gradient descent on the amplitudes' squared error from each column of `starts`, and return the best fit."""
    readings, used = int(is_used.sum()), is_used[:, None]
    wanted = np.where(is_used, amplitudes, 0).astype(np.float32)[:, None]
    least_change = 1e-12 * np.mean(amplitudes[is_used] ** 2)
    # Random settings are nearly orthogonal, so this is about one over the largest curvature.
    step = np.float32(1.5 / (np.sqrt(readings) + np.sqrt(plan.shape[1])) ** 2)
    point = starts.astype(np.complex64)
    velocity = np.zeros_like(point)
    last_loss: Any = np.full(point.shape[1], np.inf)
    for _ in range(_MOST_STEPS):
        fields = plan.fields(point) * used
        sizes = np.abs(fields)
        loss = np.sum(np.square(sizes - wanted), axis=0, dtype=np.float64) / readings
        if np.all(np.abs(last_loss - loss) <= _SETTLED * loss + least_change):
            break
        last_loss = loss
        gradient = plan.adjoint(fields * (1 - wanted / np.maximum(sizes, 1e-20)))
        velocity = _MOMENTUM * velocity - step * gradient
        point = point + velocity
    return np.asarray(point[:, loss.argmin()], np.complex128)


def _spectral_start(
    plan: ProbePlan, amplitudes: Reals, is_used: NDArray[np.bool_], vector: NDArray[Any]
) -> NDArray[Any]:
    """Return the direction that strong readings favour and weak ones avoid, found by power iteration."""
    readings = int(is_used.sum())
    level = amplitudes**2 / np.mean(amplitudes[is_used] ** 2)
    readings_per_unknown = max(readings / plan.shape[1], 2)
    weights = np.where(is_used, (level - 1) / (level + np.sqrt(readings_per_unknown) - 1), 0).astype(np.float32)
    # Power iteration finds the eigenvalue of largest size. The shift keeps a negative one from being that.
    shift = np.float32(0.25 * readings * -weights.min(initial=0))
    for _ in range(_POWER_STEPS):
        following = shift * vector + plan.adjoint(weights[:, None] * plan.fields(vector))
        if following.any():
            vector = following / np.linalg.norm(following)
    return vector
