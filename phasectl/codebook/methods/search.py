"""The paper's search over every pair (g_h, g_v), without factorizing every pair.

To factorize a candidate is to turn it into words and chain weights, by the paper's Algorithm 1.
Before that, a candidate is a product of two one-axis beams, so two short lists of sums rank all the
pairs exactly. Only a shortlist is then factorized. With few chains or bits, factorizing reorders the
ranking, so the pairs are also ranked by what one chain makes of each axis, and the search then climbs:
it holds one axis of a leading pair and tries the candidates of the other.
"""

from typing import NamedTuple

import numpy as np

from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.maths import Complexes, Integers, Reals, axis_steering, kron, midpoints, normalized
from phasectl.model.quantize import matching_pursuit

from .cells import Axis
from .ideal import IdealPattern

_FIRST_BATCH = 1024
_BUDGET_ELEMENTS = 3_000_000  # This sets the default shortlist, in pairs times elements times chains.
_BUDGET_PAIRS = (2048, 42_000)
_BATCH_ELEMENTS = 1 << 15  # A batch of this size stays in the processor's cache.
_BATCH_PAIRS = 1 << 17
_SAFETY = 2.0


class Winner(NamedTuple):
    """The best candidate before it is factorized, its MSE afterwards, and how many candidates were factorized."""

    target: Complexes
    mse: float
    factorized: int
    pair: int


def axis_targets(axis: Axis, settings: CodebookSettings) -> Complexes:
    """Return the candidate beams along one axis: the paper's D g, normalized, for every g whose first entry is 1."""
    if axis.elements == 1:
        return np.ones((1, 1), np.complex128)
    points, phases = settings.target_points, settings.target_phases
    digits = np.arange(phases ** (points - 1))[:, None] // phases ** np.arange(points - 1, -1, -1) % phases
    directions = axis_steering(axis.elements, midpoints(*axis.first_cell(settings.guard_band), points))
    targets = np.exp(2j * np.pi * digits / phases) @ directions
    return normalized(targets[np.linalg.norm(targets, axis=1) > 1e-9])


def best_candidate(array: Array, axes: tuple[Axis, Axis], settings: CodebookSettings, ideal: IdealPattern) -> Winner:
    search = _Search(array, axis_targets(axes[0], settings), axis_targets(axes[1], settings), ideal)
    budget = settings.shortlist or int(np.clip(_BUDGET_ELEMENTS // (array.elements * array.rf_chains), *_BUDGET_PAIRS))
    if search.pairs <= budget:
        search.factorize(np.arange(search.pairs))
    elif not search.settles_in_rank_order(budget // 2) or settings.shortlist:
        search.rank_by_one_chain((budget - len(search.tried)) // 2)
        search.climb(budget)
    return search.winner()


def known_candidate(
    array: Array, axes: tuple[Axis, Axis], settings: CodebookSettings, ideal: IdealPattern, pair: int
) -> Winner:
    """Return the winner of an earlier search, from its pair's number."""
    search = _Search(array, axis_targets(axes[0], settings), axis_targets(axes[1], settings), ideal)
    if not 0 <= pair < search.pairs:
        raise InputError(f"there is no candidate {pair}")
    search.factorize(np.array([pair]))
    return search.winner()


class _Search:
    """The pairs that have been factorized so far, and the ways of choosing more.

    The pair of horizontal candidate h and vertical candidate v has the number h * (vertical candidates) + v.
    """

    def __init__(self, array: Array, horizontal: Complexes, vertical: Complexes, ideal: IdealPattern) -> None:
        self._array = array
        self._targets = (horizontal, vertical)
        self._ideal = ideal
        self.pairs = len(horizontal) * len(vertical)
        self.tried: Integers = np.empty(0, np.int64)
        self._mse: Reals = np.empty(0)

    def winner(self) -> Winner:
        # Mirror images tie exactly; take the same one on every machine.
        pair = self.tried[self._mse <= self._mse.min() * (1 + 1e-9) + 1e-15].min(keepdims=True)
        return Winner(self._target(pair)[0], float(self._mse.min()), len(self.tried), int(pair[0]))

    def factorize(self, pairs: Integers, limit: int | None = None) -> Reals:
        """Factorize up to `limit` of the pairs that have not been tried, and return their MSEs."""
        fresh = pairs[~np.isin(pairs, self.tried)][:limit]
        step = max(1, _BATCH_ELEMENTS // self._array.elements)
        mse = np.empty(len(fresh))
        for at in range(0, len(fresh), step):
            targets = self._target(fresh[at : at + step])
            _, _, beams = matching_pursuit(targets, self._array.rf_chains, self._array.phase_bits)
            mse[at : at + step] = self._ideal.mse(beams)
        self.tried = np.append(self.tried, fresh)
        self._mse = np.append(self._mse, mse)
        return mse

    def settles_in_rank_order(self, limit: int) -> bool:
        """Factorize up to `limit` pairs, best first, and return whether that settles the search.

        It does once the next pair trails the best by well over the most that factorizing has helped any pair.
        """
        pairs, unquantized = _ranked(self._ideal, *self._targets, max(limit, 1))
        most_help = 0.0
        for at in range(0, len(pairs), _FIRST_BATCH):
            batch = slice(at, at + _FIRST_BATCH)
            change = self.factorize(pairs[batch]) - unquantized[batch]
            most_help = max(most_help, -change.min(), change.std())
            if unquantized[batch][-1] - _SAFETY * most_help > self._mse.min():
                return True
        return False

    def rank_by_one_chain(self, limit: int) -> None:
        """Factorize the pairs that are best when one chain makes each axis, with fine phases and with the array's."""
        for bits in (16, self._array.phase_bits):
            beams = [matching_pursuit(targets, 1, bits)[2] for targets in self._targets]
            self.factorize(_ranked(self._ideal, beams[0], beams[1], max(limit // 2, 1))[0])

    def climb(self, budget: int) -> None:
        """Hold one axis of a leading pair and try every candidate of the other, until the budget is spent."""
        count_h, count_v = (len(targets) for targets in self._targets)
        held: set[tuple[int, int]] = set()
        while len(self.tried) < budget:
            choice = self._next_to_hold(held)
            if choice is None:
                return
            held.add(choice)
            axis, index = choice
            holds_horizontal = axis == 0
            pairs = index * count_v + np.arange(count_v) if holds_horizontal else np.arange(count_h) * count_v + index
            self.factorize(pairs, budget - len(self.tried))

    def _next_to_hold(self, held: set[tuple[int, int]]) -> tuple[int, int] | None:
        """Return the axis and the candidate that come from the best pair and have not been held yet."""
        for pair in self.tried[np.argsort(self._mse)]:
            h, v = divmod(int(pair), len(self._targets[1]))
            for choice in ((0, h), (1, v)):
                if choice not in held:
                    return choice
        return None

    def _target(self, pairs: Integers) -> Complexes:
        h, v = np.divmod(pairs, len(self._targets[1]))
        return kron(self._targets[0][h], self._targets[1][v])


def _ranked(ideal: IdealPattern, horizontal: Complexes, vertical: Complexes, count: int) -> tuple[Integers, Reals]:
    """Return the `count` pairs whose products have the least MSE, best first, and those MSEs."""
    square_h, inside_h = ideal.axis_terms(0, horizontal)
    square_v, inside_v = ideal.axis_terms(1, vertical)
    left = np.stack([square_h, -2 * ideal.level * inside_h], axis=1)
    right = np.stack([square_v, inside_v])
    pairs = np.empty(0, np.int64)
    scores = np.empty(0)
    cutoff = np.inf
    step = max(1, _BATCH_PAIRS // len(vertical))
    for at in range(0, len(horizontal), step):
        block = (left[at : at + step] @ right).ravel()
        better = np.flatnonzero(block < cutoff)
        pairs = np.append(pairs, better + at * len(vertical))
        scores = np.append(scores, block[better])
        if len(scores) > count:
            keep = np.argpartition(scores, count - 1)[:count]
            pairs, scores = pairs[keep], scores[keep]
            cutoff = scores.max()
    order = np.lexsort((pairs, scores))
    return pairs[order], scores[order] + ideal.mean_square
