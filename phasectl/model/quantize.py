"""From a wanted beam to phase words and chain weights, by the matching pursuit of Song, Choi and Love."""

import numpy as np

from .array import Array, steering, to_psi
from .beam import Beam, phasors, quantize
from .maths import Complexes, Integers, power

# Keeps the fit solvable when a target is met early and two chains get the same words.
_RIDGE = 1e-10


def least_squares(columns: Complexes, targets: Complexes, ridge: float = _RIDGE) -> Complexes:
    """Chain weights [beam, chain] for analog columns [beam, chain, element]."""
    conjugate = columns.conj()
    gram = conjugate @ columns.transpose(0, 2, 1) + ridge * np.eye(columns.shape[1])
    return np.asarray(np.linalg.solve(gram, conjugate @ targets[:, :, None])[:, :, 0])


def matching_pursuit(targets: Complexes, chains: int, bits: int) -> tuple[Integers, Complexes, Complexes]:
    """Words, chain weights and unit-norm F v for unit-norm targets [beam, element].

    The paper's eigenvector is that of a rank-one matrix, so it is the least-squares fit, scaled. Solving for
    the fit also fixes the eigenvector's free phase, which would otherwise corrupt the residual.
    """
    count, elements = targets.shape
    words = np.empty((count, chains, elements), np.int64)
    columns = np.empty((count, chains, elements), np.complex128)
    states = phasors(bits) / np.sqrt(elements)
    residual = targets
    for chain in range(chains):
        # The offset gives an entry that is zero but for rounding the phase 0.
        words[:, chain] = quantize(np.arctan2(residual.imag, residual.real + 1e-12), bits)
        columns[:, chain] = states[words[:, chain]]
        baseband = least_squares(columns[:, : chain + 1], targets)
        beams = (baseband[:, None] @ columns[:, : chain + 1])[:, 0]
        scale = 1 / np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1e-150)
        baseband *= scale
        beams *= scale
        residual = targets - beams
    return words, baseband, beams


_COMMON_PHASES = 16
_WORTHWHILE = 10 ** (0.02 / 10)


def steered_beam(array: Array, az_deg: float, el_deg: float) -> Beam:
    """With few bits a common phase can round better. Element 0 stays at word 0 unless that gains 0.02 dB."""
    turns = np.arange(_COMMON_PHASES if array.phase_bits < 5 else 1) / (_COMMON_PHASES << array.phase_bits)
    targets = np.exp(2j * np.pi * turns)[:, None] * steering(array, *to_psi(array, az_deg, el_deg))
    words, baseband, beams = matching_pursuit(targets, array.rf_chains, array.phase_bits)
    gain = power(beams @ targets[0].conj())
    best = int(gain.argmax()) if gain.max() > gain[0] * _WORTHWHILE else 0
    return Beam(words[best], baseband[best], az_deg, el_deg)
