"""Turn a wanted beam into phase words and chain weights, by the matching pursuit of Song, Choi and Love."""

import numpy as np

from .array import Array
from .beam import Beam, phasors, quantize, unit_baseband, weights
from .maths import Complexes, Integers, normalized, power

# The ridge keeps the fit solvable when a target is met early and two chains get the same words.
_RIDGE = 1e-10
_COMMON_PHASES = 16
_FINE_BITS = 5  # With this many bits or more, turning the whole beam gains nothing.
_WORTHWHILE_GAIN = 10 ** (0.02 / 10)


def least_squares(columns: Complexes, targets: Complexes, ridge: float = _RIDGE) -> Complexes:
    """Return the chain weights [beam, chain] that best fit the targets. `columns` is F, as [beam, chain, element]."""
    conjugate = columns.conj()
    gram = conjugate @ columns.transpose(0, 2, 1) + ridge * np.eye(columns.shape[1])
    projections = conjugate @ targets[:, :, None]
    solutions = np.linalg.solve(gram, projections)
    return np.asarray(solutions[:, :, 0])


def matching_pursuit(targets: Complexes, chains: int, bits: int) -> tuple[Integers, Complexes, Complexes]:
    """Return the words, the chain weights and the unit-norm beams F v, for unit-norm targets [beam, element].

    The paper's eigenvector is that of a rank-one matrix, so it is the least-squares fit, scaled. Solving for
    the fit also fixes the eigenvector's free phase, which would otherwise corrupt the residual.
    """
    count, elements = targets.shape
    words = np.empty((count, chains, elements), np.int64)
    columns = np.empty((count, chains, elements), np.complex128)
    states = phasors(bits) / np.sqrt(elements)
    residual = targets
    for chain in range(chains):
        # An entry that is zero except for rounding error would get a random phase. The small offset makes it 0.
        words[:, chain] = quantize(np.arctan2(residual.imag, residual.real + 1e-12), bits)
        columns[:, chain] = states[words[:, chain]]
        baseband = least_squares(columns[:, : chain + 1], targets)
        beams = (baseband[:, None] @ columns[:, : chain + 1])[:, 0]
        norms = np.linalg.norm(beams, axis=1, keepdims=True)
        scale = 1 / np.maximum(norms, 1e-150)
        baseband *= scale
        beams *= scale
        residual = targets - beams
    return words, baseband, beams


def without_rounding(targets: Complexes, chains: int) -> Complexes:
    """Return what `matching_pursuit` aims at. One chain cannot change an amplitude, so it takes only the phases."""
    if chains > 1:
        return targets
    return normalized(np.exp(1j * np.arctan2(targets.imag, targets.real + 1e-12)))


def quantize_beams(array: Array, targets: Complexes) -> tuple[Integers, Complexes, Complexes]:
    """Do as `matching_pursuit` does, for this array's chains and bits, and for sub-arrays too."""
    if not array.has_subarrays:
        return matching_pursuit(targets, array.rf_chains, array.phase_bits)
    wanted = array.spread(targets)
    words = quantize(np.arctan2(wanted.imag, wanted.real + 1e-12), array.phase_bits)
    baseband = unit_baseband(array, words, chain_weights_for(array, words, targets))
    return words, baseband, weights(array, words, baseband)


def chain_weights_for(array: Array, words: Integers, targets: Complexes) -> Complexes:
    """Return the chain weights with which the words [beam, chain, slot] come closest to the targets."""
    columns = phasors(array.phase_bits)[words] / np.sqrt(array.elements)
    if not array.has_subarrays:
        return least_squares(columns, targets)
    # Sub-arrays do not overlap, so each one's weight is found alone.
    return np.asarray(np.sum(columns.conj() * array.spread(targets), axis=-1) * array.elements / array.chain_sizes)


def steered_beam(array: Array, az_deg: float, el_deg: float) -> Beam:
    """Return the full-gain beam towards a direction.

    With few bits, adding one phase to every element can make the words round better. That is done only if it gains 0.02
    dB, so that element 0 usually stays at word 0.
    """
    phases_tried = _COMMON_PHASES if array.phase_bits < _FINE_BITS else 1
    turns = np.arange(phases_tried) / (_COMMON_PHASES << array.phase_bits)
    targets = np.exp(2j * np.pi * turns)[:, None] * normalized(array.model.response(az_deg, el_deg))
    words, baseband, beams = quantize_beams(array, targets)
    gain = power(beams @ targets[0].conj())
    best = int(gain.argmax()) if gain.max() > gain[0] * _WORTHWHILE_GAIN else 0
    return Beam(words[best], baseband[best], az_deg, el_deg, unrounded=targets[0])
