"""What one search believes of the present sweep, from a library's guesses and its own readings so far.

Three things may be true. The sweep is like one of the library's, or like one that has been shifted along the beams, or
like none at all. The last two are misfits, and they stay in the reckoning until the readings have ruled them out.
"""

import math

import numpy as np

from phasectl.model.maths import Reals

from .guesses import STEP_DB, Guesses

FREEDOM = 5.0
"""The degrees of freedom of the Student's t by which a reading misses its guess. Few of them give heavy tails."""

_LEAST_WARINESS = 8.0  # A room can change at once, however long its library has fitted.
_LOG_T_PEAK = math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2) - math.log(FREEDOM * math.pi) / 2


class Belief:
    """`jitter_db` is the scatter of a repeated reading, and `unlike_prior` the chance of a sweep that is like none."""

    def __init__(self, guesses: Guesses, jitter_db: float, unlike_prior: float) -> None:
        # Past even odds, the prior only makes a search warier of stopping. Otherwise no library could prove itself.
        self.wariness = _LEAST_WARINESS * max(unlike_prior / (1 - unlike_prior), 1.0)
        unlike_prior = min(unlike_prior, 0.5)
        beams, rows = guesses.power_db.shape
        self.guesses, self.jitter_variance = guesses, jitter_db**2
        self.level_db, self.level_variance = np.zeros(rows), np.zeros(rows)
        """What must be added to each guess to fit the readings, and how uncertain that is."""
        self.counts, self.sums_db = np.zeros(beams), np.zeros(beams)
        """How many valid readings each beam has had, and their sum."""
        self.is_tried = np.zeros(beams, np.bool_)
        self._log_weights = guesses.log_prior + math.log(1 - unlike_prior)
        # A sweep that is like none has some mix of levels in any order. Its top is as unknown as a level is.
        self._log_tops = math.log(unlike_prior * STEP_DB / len(guesses.log_density)) + guesses.log_density
        """The weight of such a sweep, for each mix and each step by which its top may lie above the first reading."""
        self._first_db: float | None = None

    def take_in(self, beam: int, power_db: float) -> None:
        """Only a beam's first reading weighs the guesses, since a guess that misses it would miss a repeat too."""
        self.is_tried[beam] = True
        if math.isnan(power_db):
            return
        if not self.counts[beam]:
            self._weigh(beam, power_db)
        self.counts[beam] += 1
        self.sums_db[beam] += power_db

    def weights(self) -> tuple[Reals, float]:
        """Return the chance of each guess, and the chance that the sweep is like none of them."""
        top = max(float(self._log_weights.max()), float(self._log_tops.max()))
        of_guesses, of_none = np.exp(self._log_weights - top), float(np.exp(self._log_tops - top).sum())
        total = float(of_guesses.sum()) + of_none
        return of_guesses / total, of_none / total

    def chance_of_top_above(self, power_db: float) -> float:
        """Return the chance that some beam is stronger than this, if the sweep is like none of the guesses."""
        if self._first_db is None:
            return 1.0
        weights = np.exp(self._log_tops - self._log_tops.max()).sum(axis=0)
        is_above = self._first_db + STEP_DB * np.arange(len(weights)) > power_db
        return float(weights[is_above].sum() / weights.sum())

    def _weigh(self, beam: int, power_db: float) -> None:
        guesses = self.guesses
        variance = guesses.variance[beam].astype(np.float64) + self.jitter_variance
        surprise_db = power_db - self.level_db - guesses.power_db[beam]
        if self._first_db is None:  # Every guess can fit one reading, with the right level.
            self._first_db, self.level_db, self.level_variance = power_db, surprise_db, variance
            return
        total = variance + self.level_variance
        misses = surprise_db**2 / total
        tails = (FREEDOM + 1) / 2 * np.log1p(misses / FREEDOM)
        self._log_weights += _LOG_T_PEAK - np.log(total) / 2 - tails

        # A reading that is far out in the tail moves the level less.
        trust = np.minimum((FREEDOM + 1) / (FREEDOM + misses), 1)
        gain = self.level_variance / (self.level_variance + variance / trust)
        self.level_db += gain * surprise_db
        self.level_variance *= 1 - gain

        depths = np.arange(self._log_tops.shape[1]) + round((self._first_db - power_db) / STEP_DB)
        last = len(depths) - 1  # No beam is that deep, so it also stands for one above the top.
        self._log_tops += guesses.log_density[:, np.where((depths < 0) | (depths > last), last, depths)]
