"""Find words and chain weights that fit a target beam better than matching pursuit does.

Matching pursuit never revisits a chain. Here each element's words are chosen again, two chains at a time,
in turn with a least-squares fit of the chain weights, from several starts.
"""

from collections.abc import Iterator

import numpy as np

from .array import Array
from .beam import phasors, quantize, unit_baseband, weights
from .maths import Complexes, Integers, power
from .quantize import chain_weights_for, quantize_beams

_WORDS_TRIED = 16
_ROUNDS = 6
_COMMON_PHASES = 8
_FINE_BITS = 5  # With this many bits or more, turning the whole beam gains nothing.
_PARTNER_CHAINS = 3  # Each chain is paired with this many of the following ones.
_EXACT_ENOUGH = 1e-4
_BATCH_ELEMENTS = 1 << 15


def factorize(array: Array, targets: Complexes) -> tuple[Integers, Complexes]:
    """Return words and chain weights for unit-norm targets [beam, element], never worse than matching pursuit's."""
    step = max(1, _BATCH_ELEMENTS // targets.shape[1])
    parts = [_factorize(array, targets[at : at + step]) for at in range(0, len(targets), step)]
    words, baseband = zip(*parts, strict=True)
    return np.concatenate(words), np.concatenate(baseband)


def _factorize(array: Array, targets: Complexes) -> tuple[Integers, Complexes]:
    best_words, best_baseband, beams = quantize_beams(array, targets)
    best_fit = power(np.sum(beams * targets.conj(), axis=1))
    for words in _starts(array, targets, best_words.copy()):
        for _ in range(_ROUNDS):
            baseband = chain_weights_for(array, words, targets)
            unit = unit_baseband(array, words, baseband)
            fit = power(np.sum(weights(array, words, unit) * targets.conj(), axis=1))
            better = fit > best_fit + 1e-12
            best_words[better] = words[better]
            best_baseband[better] = unit[better]
            best_fit[better] = fit[better]
            if best_fit.min() > 1 - _EXACT_ENOUGH:
                return best_words, best_baseband
            words = nearest_words(array, targets, words, baseband)
    return best_words, best_baseband


def _starts(array: Array, targets: Complexes, greedy: Integers) -> Iterator[Integers]:
    """Yield sets of words to start from, beginning with matching pursuit's."""
    yield greedy
    bits = array.phase_bits
    count = _COMMON_PHASES if bits < _FINE_BITS else 1
    for turn in np.exp(2j * np.pi * np.arange(count) / (count << bits)):
        if turn != 1:
            yield quantize_beams(array, targets * turn)[0]
        if not array.is_phase_only:
            # Two equal chains, turned either way from the target's phase, give any amplitude.
            size = np.abs(targets)
            largest = np.quantile(size, 0.95, axis=1, keepdims=True)
            share = size / np.maximum(largest, 1e-12)
            spread = np.arccos(np.minimum(1, share))
            words = greedy.copy()
            words[:, 0] = quantize(np.angle(targets * turn) + spread, bits)
            words[:, 1] = quantize(np.angle(targets) - spread, bits)
            yield words


def nearest_words(array: Array, targets: Complexes, words: Integers, baseband: Complexes) -> Integers:
    """Move each element's words towards its target, in one pass that leaves the chain weights alone."""
    bits = array.phase_bits
    states = phasors(bits)
    scale = baseband[:, :, None] / np.sqrt(array.elements)
    if array.is_phase_only:
        return np.asarray(quantize(np.angle(array.spread(targets) * scale.conj()), bits) * array.is_wired)
    words = words.copy()
    count = min(_WORDS_TRIED, len(states))
    steps = np.arange(count) - count // 2
    for first, second in _chain_pairs(array.rf_chains):
        # Several words are tried in the first chain, each with the word in the second that best makes up the rest.
        parts = scale * states[words]
        wanted = targets - parts.sum(axis=1) + parts[:, first] + parts[:, second]
        tried = (words[:, first, :, None] + steps) % len(states)
        rest = wanted[..., None] - scale[:, first, :, None] * states[tried]
        partners = quantize(np.angle(rest * scale[:, second, :, None].conj()), bits)
        best = power(rest - scale[:, second, :, None] * states[partners]).argmin(axis=2, keepdims=True)
        words[:, first] = np.take_along_axis(tried, best, axis=2)[..., 0]
        words[:, second] = np.take_along_axis(partners, best, axis=2)[..., 0]
    return words


def _chain_pairs(chains: int) -> Iterator[tuple[int, int]]:
    for first in range(chains):
        for second in range(first + 1, min(first + 1 + _PARTNER_CHAINS, chains)):
            yield first, second
