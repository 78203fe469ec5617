"""Beams as the hardware takes them: phase words and chain weights."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .maths import Complexes, Integers, Reals


@dataclass(frozen=True, eq=False)
class Beam:
    """`words` is [chain][element] and `baseband` is [chain]. All phases are lags."""

    words: Integers
    baseband: Complexes
    az_deg: float | None = None
    el_deg: float | None = None
    is_raw: bool = False
    """These very words are wanted, so a calibration must leave them alone."""


@cache
def phasors(bits: int) -> Complexes:
    """exp(j * phase) for each word."""
    return np.asarray(np.exp(2j * np.pi * np.arange(1 << bits) / (1 << bits)))


def quantize(phase_rad: Reals, bits: int) -> Integers:
    """The nearest words. Ties go up whatever the rounding noise, so that designs agree between machines."""
    steps = np.floor(phase_rad * ((1 << bits) / (2 * np.pi)) + (0.5 + 1e-7))
    return np.asarray(steps.astype(np.int64) & ((1 << bits) - 1))


def weights(words: Integers, baseband: Complexes, bits: int) -> Complexes:
    """c = F v, from words [..., chain, element] and baseband [..., chain]."""
    return np.asarray((baseband[..., None, :] @ phasors(bits)[words])[..., 0, :] / np.sqrt(words.shape[-1]))


def unit_baseband(words: Integers, baseband: Complexes, bits: int) -> Complexes:
    """The chain weights, scaled so that |F v| = 1."""
    norm = np.linalg.norm(weights(words, baseband, bits), axis=-1, keepdims=True)
    return np.asarray(baseband / np.maximum(norm, 1e-300))


def pairs(values: Complexes) -> list[tuple[float, float]]:
    """Complex numbers as JSON carries them."""
    return [(value.real, value.imag) for value in values.tolist()]
