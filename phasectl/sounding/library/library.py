"""A library of earlier sweeps as one bench uses it, with what the bench has learned of it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals, decibels

from .belief import Belief
from .guesses import Guesses, guesses_from

_LEAST_PRIOR, _FIRST_PRIOR, _MOST_PRIOR = 0.05, 0.4, 0.98  # of a sweep that is like none of the library's
_MISFIT_GAIN = 0.3
_FIRST_JITTER_DB, _LEAST_JITTER_DB = 0.7, 0.15
_FIRST_REPEATS, _MOST_REPEATS = 3, 50  # how many repeats the estimate of the jitter counts as
_MOST_LEARNED = 4096  # sweeps that are kept besides those that were loaded


class Library:
    """`sweeps_db` is [sweep, beam], with NaN for a gap. One that `learns` is also given the bench's new sweeps."""

    def __init__(self, name: str, sweeps_db: Reals, learns: bool, warnings: Sequence[CodedWarning] = ()) -> None:
        self.name, self.learns = name, learns
        self.warnings = list(warnings)
        """Doubts about the file, which the first result to use it gives."""
        self._loaded_db = sweeps_db
        self._learned_db: list[Reals] = []
        self._misfit_rate = _FIRST_PRIOR
        self._jitter_variance, self._repeats = _FIRST_JITTER_DB**2, _FIRST_REPEATS

    @cached_property
    def guesses(self) -> Guesses | None:
        return guesses_from(np.vstack([self._loaded_db, *self._learned_db]))

    @property
    def jitter_db(self) -> float:
        return max(math.sqrt(self._jitter_variance), _LEAST_JITTER_DB)

    def new_belief(self) -> Belief | None:
        """A library that is untried, or has misfitted of late, must fit better before it is believed."""
        if self.guesses is None:
            return None
        return Belief(self.guesses, self.jitter_db, min(max(self._misfit_rate, _LEAST_PRIOR), _MOST_PRIOR))

    def note_fit(self, has_fitted: bool) -> None:
        self._misfit_rate += _MISFIT_GAIN * ((not has_fitted) - self._misfit_rate)

    def note_repeat(self, change_db: float) -> None:
        """Learn the receiver's jitter from two readings of one beam. A wild one counts only as a large one."""
        if not math.isnan(change_db):
            self._repeats = min(self._repeats + 1, _MOST_REPEATS)
            variance = min(change_db**2 / 2, 9 * self.jitter_db**2)
            self._jitter_variance += (variance - self._jitter_variance) / self._repeats

    def learn(self, powers: Reals) -> None:
        """Add a sweep, unless it has skipped most beams. Such a one holds little more than the library's own guess."""
        if self.learns and np.mean(np.isnan(powers)) < 0.5:
            self._learned_db = [*self._learned_db[1 - _MOST_LEARNED :], decibels(powers)]
            vars(self).pop("guesses", None)
