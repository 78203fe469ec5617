"""Phase retrieval: x from the amplitudes |A x| of random settings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complexes, Reals

Matrix = NDArray[np.complex64]

_POWER_STEPS = 60
_MOST_STEPS = 300
_SETTLED = 1e-6
_MOMENTUM = 0.6


def retrieve(settings: Matrix, amplitudes: Reals, rng: np.random.Generator) -> Complexes:
    """The best fit from a spectral start and, for a small array, whose fit has false minima, from random ones."""
    count = settings.shape[1]
    starts = rng.standard_normal((count, 2 * min(24, 1 + 512 // count))).astype(np.float32).view(np.complex64)
    starts[:, 0] = _spectral_start(settings, amplitudes, starts[:, 0])
    starts *= np.sqrt(np.mean(amplitudes**2)) / np.linalg.norm(starts, axis=0)
    return refine(settings, amplitudes, starts)


def refine(settings: Matrix, amplitudes: Reals, starts: NDArray[Any]) -> Complexes:
    """Gradient descent on the amplitudes' squared error, from each column of `starts`; the best one's result."""
    wanted = amplitudes.astype(np.float32)[:, None]
    # Random settings are nearly orthogonal, so this is about one over the largest curvature.
    step = np.float32(1.5 / (np.sqrt(settings.shape[0]) + np.sqrt(settings.shape[1])) ** 2)
    point = starts.astype(np.complex64)
    velocity, last_loss = np.zeros_like(point), np.full(point.shape[1], np.inf)
    for _ in range(_MOST_STEPS):
        fields = settings @ point
        sizes = np.abs(fields)
        loss = np.asarray(np.mean(np.square(sizes - wanted), axis=0, dtype=np.float64))
        if np.all(np.abs(last_loss - loss) <= _SETTLED * loss + 1e-12 * np.mean(wanted**2)):
            break
        last_loss = loss
        velocity = _MOMENTUM * velocity - step * _adjoint(settings, fields * (1 - wanted / np.maximum(sizes, 1e-20)))
        point = point + velocity
    return np.asarray(point[:, loss.argmin()], np.complex128)


def _adjoint(settings: Matrix, fields: NDArray[Any]) -> NDArray[Any]:
    """A^H y, without a conjugate copy of A."""
    return np.asarray((fields.conj().T @ settings).conj().T)


def _spectral_start(settings: Matrix, amplitudes: Reals, vector: NDArray[Any]) -> NDArray[Any]:
    """The direction that strong readings favour and weak ones avoid, by power iteration."""
    level, ratio = amplitudes**2 / np.mean(amplitudes**2), max(settings.shape[0] / settings.shape[1], 2)
    weights = ((level - 1) / (level + np.sqrt(ratio) - 1)).astype(np.float32)
    shift = np.float32(0.25 * len(weights) * -min(weights.min(), 0))  # so that the top eigenvalue is the largest
    for _ in range(_POWER_STEPS):
        following = _adjoint(settings, weights * (settings @ vector)) + shift * vector
        vector = following / np.linalg.norm(following) if following.any() else vector
    return vector
