"""`adaptive` with a library: read the beam that tells the guesses apart, until the best has probably been read."""

import math

import numpy as np

from phasectl.model.maths import Reals, decibels
from phasectl.model.probes import Confidence, Measure, Outcome, Procedure, Readings
from phasectl.sounding.trust.confirm import WinnerCheck
from phasectl.sounding.trust.warnings import invalid_readings

from .assessment import Assessment, assess
from .belief import Belief
from .library import Library

_SURE_RISK = 0.003
_LOSS_A_PROBE_DB = 0.02  # The search bears this much more loss for each probe that it has spent, so that ties end.
_SURE_MISFIT = 0.99
_CHANGED_DB, _CHANGED_SIGMAS = 2.5, 4.0


class LibrarySearch:
    """One search. If `run` returns None, its attributes say why, and `readings` may serve another search."""

    def __init__(self, library: Library, belief: Belief) -> None:
        self._library, self._belief = library, belief
        self.readings: list[tuple[int, float]] = []
        """Each beam that was read, with its power."""
        self.has_misfitted = False
        self.has_changed = False
        """Whether the winner failed to repeat, so that the readings may be out of date."""

    def run(self, check: WinnerCheck, probes: int, confirmations: int) -> Procedure[Outcome | None]:
        while True:
            view, spent = assess(self._belief), len(self.readings)
            if view.misfit > _SURE_MISFIT or (self._belief.is_tried.mean() > 0.5 and not _is_safe(view)):
                self.has_misfitted = view.misfit > 0.5
                return None
            is_settled = (_is_safe(view) and view.loss_db < _LOSS_A_PROBE_DB * spent) or spent >= probes - 2
            if not is_settled:
                yield from self.read(view.next_beam, "search")
            elif self._belief.counts[view.best]:
                return (yield from self._confirm(view, check, confirmations))
            elif spent < probes - 1:
                yield from self.read(view.best, "search")
            else:  # No probe is left for a beam that is only predicted.
                strongest = int(np.argmax(np.nan_to_num(self._means())))
                doubted = view._replace(best=strongest, rival=view.best, risk=max(view.risk, 0.5))
                return (yield from self._confirm(doubted, check, confirmations))

    def read(self, beam: int, stage: str) -> Procedure[float]:
        answer: Readings = yield Measure([beam], stage)
        self.take_in(beam, float(answer.power[0]))
        return float(answer.power[0])

    def take_in(self, beam: int, power: float) -> None:
        self.readings.append((beam, power))
        self._belief.take_in(beam, float(decibels(power)))

    def assess(self) -> Assessment:
        return assess(self._belief)

    def _confirm(self, view: Assessment, check: WinnerCheck, confirmations: int) -> Procedure[Outcome | None]:
        """Read the winner again. If it has changed, the readings were not all of one sweep, and prove nothing."""
        before = self._means()
        again = yield from self.read(view.best, "confirm")
        change_db = float(decibels(again) - decibels(before[view.best]))
        most_db = max(_CHANGED_DB, _CHANGED_SIGMAS * math.sqrt(2) * self._library.jitter_db)
        self._library.note_repeat(change_db)
        if not abs(change_db) < most_db:
            self.has_changed = True
            return None
        warnings = invalid_readings(np.array([power for _, power in self.readings]))
        if confirmations > 1:
            warnings += yield from check.dropouts(before, view.best, view.best, again, confirmations)
        means = self._means()
        outcome = Outcome(view.best, float(means[view.best]), beam_power=means, warnings=warnings)
        outcome.confidence, outcome.is_explained = Confidence(1 - view.risk, view.rival), True
        return outcome

    def _means(self) -> Reals:
        counts = np.where(self._belief.counts > 0, self._belief.counts, np.nan)
        return np.asarray(10 ** (self._belief.sums_db / counts / 10))


def _is_safe(view: Assessment) -> bool:
    return view.risk < _SURE_RISK
