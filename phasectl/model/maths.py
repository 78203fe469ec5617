"""The array types and the small conversions that all of the maths shares."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Reals = NDArray[np.float64]
type Complexes = NDArray[np.complex128]
type Integers = NDArray[np.int64]


def midpoints(low: float, high: float, count: int) -> Reals:
    return low + (high - low) * (np.arange(count, dtype=np.float64) + 0.5) / count


def spread_indices(count: int, most: int) -> Integers:
    """Return up to `most` of the indices below `count`, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).astype(np.int64))


def normalized(vectors: Complexes) -> Complexes:
    """Scale to unit norm along the last axis. A zero vector stays zero."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    norms = np.maximum(norms, 1e-300)
    return np.asarray(vectors / norms)


def power(field: NDArray[np.complexfloating[Any, Any]]) -> Reals:
    return np.asarray(field.real**2 + field.imag**2)


def from_polar(gain_db: Reals | float, phase_deg: Reals | float) -> Complexes:
    amplitude, phase_rad = 10 ** (gain_db / 20), np.radians(phase_deg)
    turn = np.exp(1j * phase_rad)
    return np.asarray(amplitude * turn)


def decibels(ratio: ArrayLike) -> Reals:
    """Return 10 log10, with zero held at -300 dB so that it survives JSON."""
    held = np.maximum(ratio, 1e-30)
    return np.asarray(10 * np.log10(held))


def in_radians(az_deg: ArrayLike, el_deg: ArrayLike) -> tuple[Reals, Reals]:
    """Return azimuths and elevations in radians, broadcast to one shape."""
    az_rad, el_rad = np.radians(np.asarray(az_deg)), np.radians(np.asarray(el_deg))
    az_rad, el_rad = np.broadcast_arrays(az_rad, el_rad)
    return az_rad, el_rad


def axis_steering(count: int, psi: ArrayLike) -> Complexes:
    """Return the unit-norm responses of a line of elements, as [..., element]."""
    phases = np.asarray(psi, dtype=np.float64)[..., None] * np.arange(count)
    return np.asarray(np.exp(1j * phases) / np.sqrt(count))


def kron(horizontal: Complexes, vertical: Complexes) -> Complexes:
    """Return the weights [..., column * rows + row] from weights along each axis."""
    product = horizontal[..., :, None] * vertical[..., None, :]
    return product.reshape(*product.shape[:-2], horizontal.shape[-1] * vertical.shape[-1])


class Stream(IntEnum):
    """The random streams that one seed gives. They are separate, so that drawing from one does not change another."""

    CHANNELS = 0
    NOISE = 1
    SURVEY = 2
    IMPAIRMENTS = 3
    MOTION = 4
    ARRIVALS = 5

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, int(self)])
