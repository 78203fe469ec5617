"""The `unrounded` field of a codebook file, which holds element weights as 16-bit floats in base64."""

import numpy as np

from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.maths import Complexes

_PART = np.dtype("<f2")


def packed(weights: Complexes) -> bytes:
    """Return the real and imaginary part of each weight in turn."""
    return np.stack([weights.real, weights.imag], axis=-1).astype(_PART).tobytes()


def unpacked(data: bytes, array: Array) -> Complexes:
    if len(data) == 2 * _PART.itemsize * array.elements:
        parts = np.frombuffer(data, _PART)
        if np.isfinite(parts).all() and parts.any():
            return parts.astype(np.float64).view(np.complex128)
    raise InputError(f"each entry of unrounded must hold the {array.elements} weights of a beam; remove that field")


def as_stored(weights: Complexes, array: Array) -> Complexes:
    """Return unit-norm weights as a file will give them back, so that a new design and a saved one act alike."""
    return unpacked(packed(weights * np.sqrt(array.elements)), array)
