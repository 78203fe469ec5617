"""The random settings at which a survey takes its power readings, and the matrix that they make.

The matrix has a row for each reading and a column for each shifter. It holds what the shifter did, less its mean over
all of its words, so that the columns are nearly orthogonal whatever the states are. A last column of ones stands for
those means together with any field that is fixed.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import Array
from phasectl.model.maths import Complexes, Integers, power

from .states import States

_MOST_INDEPENDENT_SHIFTERS = 128
_BATCH = 256
_BATCH_WORDS = 1 << 15
_LEAST_BLOCK = 16
_SHIFTERS_A_PATTERN = 2
_MOST_BLOCK_BIAS = 2.0


class Batch(NamedTuple):
    """The words of some readings as [reading, chain, slot], and any `Beam.word_pairs` that they share."""

    words: Integers
    pairs: Integers | None = None


class ProbePlan(Protocol):
    """The words of each reading, and the two products with their matrix A that a fit needs."""

    shape: tuple[int, int]

    def batches(self) -> Iterator[Batch]:
        """Yield the words of all the readings in order."""

    def fields(self, responses: NDArray[Any]) -> NDArray[Any]:
        """Return A x as [reading, trial], where x is [column, trial]."""

    def adjoint(self, fields: NDArray[Any]) -> NDArray[Any]:
        """Return A^H y as [column, trial], where y is [reading, trial]."""


def plan_probes(array: Array, states: States, readings: int, rng: np.random.Generator) -> ProbePlan:
    """A small array gets wholly independent words. For a large one, their matrix would take too long to apply."""
    if array.shifters <= _MOST_INDEPENDENT_SHIFTERS:
        return IndependentWords(array, states, readings, rng)
    return WalshBlocks(array, states, readings, rng)


def opposite_words(states: States, words: Integers) -> Integers:
    """Return, for each shifter, another word whose output is about as far from its mean on the other side."""
    opposite = states.nearest(2 * states.mean_output() - states.outputs(words))
    following = states.words[(np.searchsorted(states.words, words) + 1) % len(states.words)]
    return np.where(opposite == words, following, opposite)


class IndependentWords:
    """Each shifter gets a new random word for each reading, and the whole matrix is kept."""

    def __init__(self, array: Array, states: States, readings: int, rng: np.random.Generator) -> None:
        self.shape = (readings, array.shifters + 1)
        self._matrix = np.ones(self.shape, np.complex64)
        self._words = []
        for start in range(0, readings, _BATCH):
            words = rng.choice(states.words, size=(min(_BATCH, readings - start), *array.feeds.shape))
            self._matrix[start : start + _BATCH, :-1] = (states.outputs(words) - states.mean_output())[
                :, array.is_wired
            ]
            self._words.append(words.astype(np.uint16))

    def batches(self) -> Iterator[Batch]:
        return (Batch(words.astype(np.int64)) for words in self._words)

    def fields(self, responses: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._matrix @ responses)

    def adjoint(self, fields: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((fields.conj().T @ self._matrix).conj().T)  # This makes no conjugate copy of the matrix.


class WalshBlocks:
    """Readings in blocks, for which a Walsh-Hadamard transform does the work of the matrix.

    For each block, each shifter draws a pair of nearly opposite words and one Walsh pattern, which says which of the
    two it takes in each reading. Its output is then the pair's midpoint, plus or minus a swing. That holds exactly for
    any table of states. A few shifters share each pattern, so the blocks are short, and there are enough of them for
    each shifter to be seen in many of its states.
    """

    def __init__(self, array: Array, states: States, readings: int, rng: np.random.Generator) -> None:
        self._array = array
        self.shape = (readings, array.shifters + 1)
        self._length = length = _block_length(array, states)
        blocks = -(-readings // length)
        first = rng.choice(states.words, size=(blocks, *array.feeds.shape))
        second = opposite_words(states, first)
        self._first, self._second = (words[:, array.is_wired].astype(np.uint16) for words in (first, second))
        self._swing = np.empty((blocks, array.shifters), np.complex64)
        self._midpoint = np.ones((blocks, array.shifters + 1), np.complex64)
        for block in range(blocks):
            one, other = states.outputs(first[block]), states.outputs(second[block])
            self._swing[block] = ((one - other) / 2)[array.is_wired]
            self._midpoint[block, :-1] = ((one + other) / 2 - states.mean_output())[array.is_wired]
        # A shifter's seat, modulo the length, is its pattern. The seats of all the blocks are numbered in one run.
        self._seats_a_block = seats = length * -(-array.shifters // length)
        block_numbers = np.arange(blocks)[:, None]
        seat = np.array([rng.permutation(seats)[: array.shifters] for _ in range(blocks)])
        self._seat = seat + seats * block_numbers
        self._pattern = seat % length + length * block_numbers
        # Each block is read in a random order, so that drift or a lagging receiver cannot pass for a pattern.
        self._rows = (np.array([rng.permutation(length) for _ in range(blocks)]) + length * block_numbers).ravel()
        self._rows = self._rows[:readings]

    def batches(self) -> Iterator[Batch]:
        array, step = self._array, max(1, _BATCH_WORDS // self._array.shifters)
        is_negative = _hadamard(self._length) < 0
        for block, (first, second) in enumerate(zip(self._first, self._second, strict=True)):
            start = block * self._length
            rows, patterns = self._rows[start : start + self._length] - start, self._pattern[block] - start
            pairs = _in_slots(array, np.stack([first, second]))
            for at in range(0, len(rows), step):
                takes_second = is_negative[rows[at : at + step]].take(patterns, axis=1)
                words = first ^ (takes_second * (first ^ second))  # This picks one of the two, faster than np.where.
                yield Batch(_in_slots(array, words), pairs)

    def fields(self, responses: NDArray[Any]) -> NDArray[Any]:
        return np.stack([self._fields_of(trial) for trial in responses.T], axis=1)

    def adjoint(self, fields: NDArray[Any]) -> NDArray[Any]:
        return np.stack([self._adjoint_of(trial) for trial in fields.T], axis=1)

    def _fields_of(self, responses: NDArray[Any]) -> NDArray[Any]:
        blocks = len(self._swing)
        seated = np.zeros(blocks * self._seats_a_block, np.complex64)
        seated[self._seat] = self._swing * responses[:-1]
        by_pattern = seated.reshape(blocks, -1, self._length).sum(axis=1)
        fields = _walsh_transform(by_pattern) + (self._midpoint @ responses)[:, None]
        return np.asarray(fields.take(self._rows))

    def _adjoint_of(self, fields: NDArray[Any]) -> NDArray[Any]:
        by_row = np.zeros((len(self._swing), self._length), np.complex64)
        by_row.ravel()[self._rows] = fields.conj()
        total = by_row.sum(axis=1) @ self._midpoint
        total[:-1] += (_walsh_transform(by_row).take(self._pattern) * self._swing).sum(axis=0)
        return np.asarray(total.conj())


def _in_slots(array: Array, words: NDArray[Any]) -> Integers:
    """Turn words [reading, shifter] into [reading, chain, slot], with 0 in each unwired slot."""
    if array.shifters == array.feeds.size:
        return words.astype(np.int64).reshape(-1, *array.feeds.shape)
    padded = np.zeros((len(words), *array.feeds.shape), np.int64)
    padded[:, array.is_wired] = words
    return padded


def _block_length(array: Array, states: States) -> int:
    """Return how many readings a block has, which is a power of two.

    With uneven states, the pairs' midpoints add a field that lasts for a whole block. Over a long block that would
    outweigh the rest of the matrix, and the fit would not converge.
    """
    squares = []
    for word in states.words[:: 1 + len(states.words) // _BATCH]:
        words = np.full(array.feeds.shape, word)
        midpoint: Complexes = (states.outputs(words) + states.outputs(opposite_words(states, words))) / 2
        squares.append(power(midpoint - states.mean_output()).mean())
    longest = min(array.shifters / _SHIFTERS_A_PATTERN, _MOST_BLOCK_BIAS / max(float(np.mean(squares)), 1e-9))
    return 1 << int(np.log2(max(longest, _LEAST_BLOCK)))


@cache
def _hadamard(size: int) -> NDArray[np.int8]:
    if size == 1:
        return np.ones((1, 1), np.int8)
    half = _hadamard(size // 2)
    return np.block([[half, half], [half, -half]])


def _walsh_transform(values: NDArray[Any]) -> NDArray[Any]:
    """Multiply each row by the Hadamard matrix. That is the Kronecker product of two small ones, which are quicker."""
    count, length = values.shape
    inner = 1 << (length.bit_length() // 2)
    by_inner = values.reshape(-1, inner) @ _hadamard(inner)
    return np.asarray(_hadamard(length // inner) @ by_inner.reshape(count, -1, inner)).reshape(count, length)
