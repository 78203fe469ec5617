"""Phase retrieval: find the shifters' complex responses x from the amplitudes |A x| read at random settings A."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasectl.model.maths import Complexes, Reals

_MOST_STARTS = 24
_RANDOM_START_VALUES = 512
_POWER_STEPS = 60
_MOST_STEPS = 300
_SETTLED = 1e-6
_MOMENTUM = 0.6
_BLOCK_VALUES = 1 << 19
_KEPT_VALUES = 1 << 27  # 1 GiB


class RandomSettings:
    """The matrix A: what each shifter did in each reading, and a last column of ones for the field that is fixed.

    For a large array it would not fit in memory, so only its first blocks of rows are kept. The others are made again
    from their words whenever they are needed.
    """

    def __init__(self, words: NDArray[Any], response_of_word: Complexes) -> None:
        self.shape = (len(words), words.shape[1] + 1)
        self._words = words
        self._response_of_word = response_of_word.astype(np.complex64)
        self._kept: dict[int, NDArray[np.complex64]] = {}

    def blocks(self) -> Iterator[tuple[slice, NDArray[np.complex64]]]:
        """Yield each block of the matrix, with the rows that it holds."""
        readings, columns = self.shape
        step = max(1, _BLOCK_VALUES // columns)
        for start in range(0, readings, step):
            rows = slice(start, start + step)
            block = self._kept.get(start)
            if block is None:
                block = np.ones((len(self._words[rows]), columns), np.complex64)
                block[:, :-1] = self._response_of_word.take(self._words[rows])
                if start * columns < _KEPT_VALUES:
                    self._kept[start] = block
            yield rows, block

    def fields(self, responses: Complexes) -> Complexes:
        """Return A x."""
        return np.concatenate([block @ responses.astype(np.complex64) for _, block in self.blocks()])


def retrieve(settings: RandomSettings, amplitudes: Reals, rng: np.random.Generator) -> Complexes:
    """Return the responses that fit the amplitudes best.

    The first start is a spectral estimate. A small array's fit has false minima, so it gets random starts too.
    """
    count = settings.shape[1]
    start_count = min(_MOST_STARTS, 1 + _RANDOM_START_VALUES // count)
    starts = rng.standard_normal((count, 2 * start_count)).astype(np.float32).view(np.complex64)
    starts[:, 0] = _spectral_start(settings, amplitudes, starts[:, 0])
    starts *= np.sqrt(np.mean(amplitudes**2)) / np.linalg.norm(starts, axis=0)
    return descend(settings, amplitudes, starts)


def descend(settings: RandomSettings, amplitudes: Reals, starts: NDArray[Any]) -> Complexes:
    """Run gradient descent on the amplitudes' squared error from each column of `starts`, and return the best fit."""
    wanted = amplitudes.astype(np.float32)[:, None]
    # Random settings are nearly orthogonal, so this is about one over the largest curvature.
    step = np.float32(1.5 / (np.sqrt(settings.shape[0]) + np.sqrt(settings.shape[1])) ** 2)
    point = starts.astype(np.complex64)
    velocity = np.zeros_like(point)
    last_loss = np.full(point.shape[1], np.inf)
    for _ in range(_MOST_STEPS):
        loss = np.zeros(point.shape[1])
        gradient = np.zeros_like(point)
        for rows, block in settings.blocks():
            fields = block @ point
            sizes = np.abs(fields)
            loss += np.sum(np.square(sizes - wanted[rows]), axis=0, dtype=np.float64) / len(wanted)
            gradient += _adjoint(block, fields * (1 - wanted[rows] / np.maximum(sizes, 1e-20)))
        if np.all(np.abs(last_loss - loss) <= _SETTLED * loss + 1e-12 * np.mean(wanted**2)):
            break
        last_loss = loss
        velocity = _MOMENTUM * velocity - step * gradient
        point = point + velocity
    return np.asarray(point[:, loss.argmin()], np.complex128)


def _adjoint(block: NDArray[np.complex64], fields: NDArray[Any]) -> NDArray[Any]:
    """Return A^H y, without making a conjugate copy of A."""
    return np.asarray((fields.conj().T @ block).conj().T)


def _spectral_start(settings: RandomSettings, amplitudes: Reals, vector: NDArray[Any]) -> NDArray[Any]:
    """Return the direction that strong readings favour and weak ones avoid, found by power iteration."""
    level = amplitudes**2 / np.mean(amplitudes**2)
    readings_per_unknown = max(settings.shape[0] / settings.shape[1], 2)
    weights = ((level - 1) / (level + np.sqrt(readings_per_unknown) - 1)).astype(np.float32)
    # Power iteration finds the eigenvalue of largest size. The shift keeps a negative one from being that.
    shift = np.float32(0.25 * len(weights) * -min(weights.min(), 0))
    for _ in range(_POWER_STEPS):
        following = shift * vector
        for rows, block in settings.blocks():
            following += _adjoint(block, weights[rows] * (block @ vector))
        if following.any():
            vector = following / np.linalg.norm(following)
    return vector
