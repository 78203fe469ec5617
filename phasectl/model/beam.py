"""Beams as the hardware takes them: phase words and chain weights."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .array import Array
from .maths import Complexes, Integers, Reals


@dataclass(frozen=True, eq=False)
class Beam:
    """One setting of the array, whose phases are all lags.

    `words` is [chain][slot], as `Array` explains. `baseband` holds one complex weight for each chain.
    """

    words: Integers
    baseband: Complexes
    az_deg: float | None = None
    el_deg: float | None = None
    is_raw: bool = False
    """Whether the words must be sent as they are, with no correction by a calibration."""
    unrounded: Complexes | None = None
    """The element weights that the words were rounded from, with unit norm. A calibration corrects these."""
    word_pairs: Integers | None = None
    """Two words for each slot, as [2, chain, slot], of which `words` has one. Many beams of a survey share them, so
    that a run's record needs only one bit for each word."""


@cache
def phasors(bits: int) -> Complexes:
    """Return exp(j * phase) for each word of a shifter with this many bits."""
    exponents = 2j * np.pi * np.arange(1 << bits) / (1 << bits)
    return np.asarray(np.exp(exponents))


def quantize(phase_rad: Reals, bits: int) -> Integers:
    """Return the nearest words. A tie rounds up despite any rounding error, so that machines agree."""
    steps = np.floor(phase_rad * ((1 << bits) / (2 * np.pi)) + (0.5 + 1e-7))
    return np.asarray(steps.astype(np.int64) & ((1 << bits) - 1))


def weights(array: Array, words: Integers, baseband: Complexes) -> Complexes:
    """Return the element weights c = F v, from words [..., chain, slot] and baseband [..., chain]."""
    return array.combine(phasors(array.phase_bits)[words], baseband)


def unit_baseband(array: Array, words: Integers, baseband: Complexes) -> Complexes:
    """Return the chain weights, scaled so that |F v| = 1."""
    norm = np.linalg.norm(weights(array, words, baseband), axis=-1, keepdims=True)
    return np.asarray(baseband / np.maximum(norm, 1e-300))


def pairs(values: Complexes) -> list[tuple[float, float]]:
    """Return complex numbers as the (real, imaginary) pairs that JSON carries."""
    return [(value.real, value.imag) for value in values.tolist()]
