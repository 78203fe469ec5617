"""Measure every phase shifter's response with a receiver that reads phase, in under two readings a shifter.

Each shifter switches between two nearly opposite words, in its own column of a Hadamard matrix. The columns are
orthogonal, so one correlation gives every response with the least noise that so few readings allow. Paley's matrices
are used because they come in nearly every size, and because an FFT applies them. The last readings are of independent
random words, which the fit never sees.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import Array
from phasectl.model.maths import Complexes, Stream, power
from phasectl.model.probes import Procedure

from .probe_plans import Batch, opposite_words
from .states import States
from .survey import LEAST_VARIANCE, Survey, check_size, read_settings, scaled_survey

_HELD_OUT_SHARE = 0.1
_LEAST_HELD_OUT = 3
_BATCH_WORDS = 1 << 15
_FILLING_STEPS = 100
_CLEARLY_BETTER = 4.0


class _Block:
    """One Hadamard matrix of readings. Its first column is all ones, and the others are shifts of one sequence."""

    def __init__(self, array: Array, states: States, length: int, rng: np.random.Generator) -> None:
        self._array = array
        self._first = rng.choice(states.words, size=array.feeds.shape)
        self._second = opposite_words(states, self._first)
        one, other = (states.outputs(words)[array.is_wired] for words in (self._first, self._second))
        self.swing, self.midpoint = (one - other) / 2, (one + other) / 2
        prime = length - 1
        self._signs = np.full(prime, -1.0)
        self._signs[np.arange(1, prime) ** 2 % prime] = 1
        self._signs[0] = -1
        self._shifts = rng.permutation(prime)[: array.shifters]
        # In a random order, drift or a lagging receiver cannot pass for a shift of the sequence.
        self._rows = rng.permutation(length)

    def batches(self) -> Iterator[Batch]:
        """Yield the words of the block's readings. In the last row every sign is plus."""
        array, prime = self._array, len(self._signs)
        pairs = np.stack([self._first, self._second])
        for rows in np.array_split(self._rows, 1 + len(self._rows) * array.shifters // _BATCH_WORDS):
            takes_second = np.zeros((len(rows), *array.feeds.shape), np.bool_)
            is_minus = self._signs[(rows[:, None] - self._shifts) % prime] < 0
            takes_second[:, array.is_wired] = is_minus & (rows[:, None] < prime)
            yield Batch(np.where(takes_second, self._second, self._first), pairs)

    def solve(self, fields: Complexes) -> tuple[Complexes, complex, float]:
        """Return each shifter's response times its swing, the steady field, and the sum of the squared residuals.

        An invalid reading is filled in with what the others predict for it.
        """
        by_row = np.empty_like(fields)
        by_row[self._rows] = fields
        is_invalid = np.isnan(by_row)
        by_row[is_invalid] = 0
        spectrum = np.fft.fft(self._signs)
        for _ in range(_FILLING_STEPS if is_invalid.any() else 1):
            steady = by_row.mean()
            correlation = np.fft.ifft(np.fft.fft(by_row[:-1]) * spectrum.conj()) + by_row[-1]
            by_shift = np.zeros(len(spectrum), np.complex128)
            by_shift[self._shifts] = correlation[self._shifts] / len(by_row)
            predicted = steady + np.append(np.fft.ifft(np.fft.fft(by_shift) * spectrum), by_shift.sum())
            by_row[is_invalid] = predicted[is_invalid]
        return by_shift[self._shifts], complex(steady), float(power(by_row - predicted).sum())


class _Fit(NamedTuple):
    """The responses of the wired shifters, the fixed field, and the sum of the squared residuals of the blocks."""

    responses: Complexes
    fixed_field: complex
    residual: float


def coherent_survey(array: Array, states: States, readings: int, seed: int) -> Procedure[Survey]:
    """Ask for this many readings of the field, and work out each shifter's response from them."""
    check_size(array)
    rng = Stream.SURVEY.generator(seed)
    for_fit = readings - max(_LEAST_HELD_OUT, int(_HELD_OUT_SHARE * readings))
    # With readings to spare, several blocks show each shifter in more of its states.
    block_count = max(1, for_fit // max(2 * array.shifters, 12))
    length = _paley_size(for_fit // block_count)
    blocks = [_Block(array, states, length, rng) for _ in range(block_count)]
    held_out = rng.choice(states.words, size=(readings - block_count * length, *array.feeds.shape)).astype(np.uint16)

    def batches() -> Iterator[Batch]:
        for block in blocks:
            yield from block.batches()
        for words in np.array_split(held_out, 1 + held_out.size // _BATCH_WORDS):
            yield Batch(words.astype(np.int64))

    answer = yield from read_settings(array, batches())
    assert answer.field is not None
    fields = np.where(np.isnan(answer.power), np.nan, answer.field)
    as_read, conjugated = (_survey_from(array, states, blocks, held_out, each) for each in (fields, fields.conj()))
    # With one bit the two fit equally well, so the readings are taken as they are unless that is clearly worse.
    if 1 - as_read.explained > _CLEARLY_BETTER * (1 - conjugated.explained) and conjugated.explained > 0:
        return conjugated.of_conjugate_readings()
    return as_read


def _survey_from(
    array: Array, states: States, blocks: list[_Block], held_out: NDArray[Any], fields: Complexes
) -> Survey:
    fields_of_blocks, held_out_fields = np.split(fields, [len(fields) - len(held_out)])
    fit = _fit(blocks, fields_of_blocks.reshape(len(blocks), -1))
    predicted = np.array([states.outputs(words)[array.is_wired] @ fit.responses for words in held_out])
    misses = power(held_out_fields - predicted - fit.fixed_field)
    misses = misses[~np.isnan(misses)]

    # The noise shows both in the held-out readings, which also carry the fit's own error, and in the spare columns.
    fitted, unknowns = int(np.sum(~np.isnan(fields_of_blocks))), array.shifters + 1
    spare = max(fitted - len(blocks) * unknowns, 0)
    noise = (misses.sum() / (1 + unknowns / fitted) + fit.residual) / max(len(misses) + spare, 1)
    if len(misses) > 4 * _LEAST_HELD_OUT:  # Errors of single states show only in these, so they must not be diluted.
        noise = max(noise, misses.mean() / (1 + unknowns / fitted))
    mean_swing = np.mean([power(block.swing).mean() for block in blocks])
    variance = float(np.nanvar(fields))
    has_responded = len(misses) > 0 and variance > LEAST_VARIANCE * np.nanmean(power(fields))
    return scaled_survey(
        array,
        states,
        fit.responses,
        fit.fixed_field,
        explained=float(1 - misses.mean() / variance) if has_responded else 0.0,
        error=math.sqrt(noise / (2 * fitted * mean_swing)),
    )


def _fit(blocks: list[_Block], fields: Complexes) -> _Fit:
    """Combine the blocks, whose readings are [block, reading]."""
    swung, steady, residuals = zip(*(block.solve(own) for block, own in zip(blocks, fields, strict=True)), strict=True)
    swings = np.array([block.swing for block in blocks])
    responses = np.sum(np.array(swung) * swings.conj(), axis=0) / np.maximum(power(swings).sum(axis=0), 1e-12)
    fixed_field = np.mean(np.array(steady) - np.array([block.midpoint for block in blocks]) @ responses)
    return _Fit(responses, complex(fixed_field), sum(residuals))


def _paley_size(most: int) -> int:
    """Return the largest size, up to `most`, of a Paley matrix: a multiple of four that follows a prime."""
    size = most - most % 4
    while any((size - 1) % factor == 0 for factor in range(3, math.isqrt(size) + 1, 2)):
        size -= 4
    return size
