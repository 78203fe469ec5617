"""Follow a moving user on a board that has only its own beams."""

from functools import partial

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, Measure, Outcome, Procedure, Readings, Strategy
from phasectl.sounding.context import SweepContext
from phasectl.sounding.selection import select, winner_of
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.strategies.exhaustive import sound_every_beam
from phasectl.sounding.trust.warnings import invalid_readings

from .lookout import Lookout
from .tracker import LOST_BELOW, EndTracker, Tracker

_MOST_STEPS = 4
_RIVALS = 2
_SPARES_TRIED = 32
_DROPPED_BELOW = 0.66  # of the recent level


class NeighbourTracker(EndTracker):
    """Each update measures the latched beam and those around it, and steps to a stronger one while it finds one.

    Its `Lookout` has it read some beams elsewhere, in case a stronger path has appeared, and more of them when the link
    drops. When the link fades, it tries the best beam that the last sweep found on another lobe.
    """

    def __init__(self, context: SweepContext, beams: BeamSet) -> None:
        super().__init__(context)
        self._beams = beams
        self._place = 0
        self._rivals: list[int] = []
        self._spare: int | None = None
        self._lookout = Lookout(beams)
        self._expect_order(beams.has_directions)

    def _expect_order(self, is_known: bool) -> None:
        """If the next beam in space may have any number, a fading beam may be one that the user has left."""
        self.faded_below, self.first_patience = (Tracker.faded_below, Tracker.first_patience) if is_known else (0.5, 0)

    def find_user(self, settings: SoundingSettings) -> Strategy:
        check = self.context.winner_check
        outcome = yield from sound_every_beam(len(self._beams), settings.resound_ratio, check, settings.confirm)
        assert isinstance(outcome.choice, int) and outcome.beam_power is not None
        self._place = outcome.choice
        self._lookout.note_sweep(outcome.beam_power, outcome.choice)
        self._expect_order(self._beams.has_directions or self._lookout.has_wide_lobes)
        # Beams that heard the user well lie near them, which is all that is known of a beam with no direction.
        self._rivals = np.argsort(-np.nan_to_num(outcome.beam_power))[: 1 + _RIVALS].tolist()
        level = np.nan_to_num(outcome.beam_power)
        tops = [
            place
            for place in np.argsort(-level)[:_SPARES_TRIED].tolist()
            if level[place] >= level[self._around(place)].max()
        ]
        self._spare = next((place for place in tops if place != self._place), None)
        return outcome

    def start_from(self, choice: Choice, power: float, noise_power: float) -> None:
        self._place, self._rivals, self._spare = self._beams.numbers.index(choice), [], None

    def follow_user(self) -> Strategy:
        powers: dict[int, float] = {}
        started_at = self._place
        library, lookout = self.context.library, self._lookout
        yield from self._climb(powers, lookout.scouts(has_library=library is not None))
        is_vouched_for = False
        if library is not None:
            is_vouched_for = yield from lookout.consult(library, powers, partial(self._read, powers))
            yield from self._climb(powers, [])
        if self._spare is not None and not powers[self._place] > self.faded_below * self.level:
            yield from self._climb(powers, [self._spare])
            if self._place == self._spare or self._place in self._around(self._spare):
                self._spare, self.level = started_at, powers[self._place]
        has_dropped = LOST_BELOW * self.level < powers[self._place] < _DROPPED_BELOW * self.level
        survey = lookout.survey() if has_dropped and not is_vouched_for else []
        if survey:
            yield from self._climb(powers, survey)
        if survey or (has_dropped and is_vouched_for):
            self.level = powers[self._place]  # Nothing is stronger, so the same drop need not be looked into again.
        lookout.note_probes(len(powers) + 1)
        # Winning flatters a reading, and the level that decides whether the link is lost must not be flattered.
        fresh: Readings = yield Measure([self._place], "confirm")
        warnings = invalid_readings(np.append(list(powers.values()), fresh.power))
        return Outcome(self._place, power=float(fresh.power[0]), warnings=warnings)

    def _climb(self, powers: dict[int, float], elsewhere: list[int]) -> Procedure[None]:
        """Read these beams and the latched one's neighbours, then those of the strongest, and so on."""
        for _ in range(_MOST_STEPS):
            unread = [place for place in dict.fromkeys([*elsewhere, *self._around(self._place)]) if place not in powers]
            if not unread:
                return
            yield from self._read(powers, unread)

    def _read(self, powers: dict[int, float], places: list[int]) -> Procedure[None]:
        """Read these beams, and move to the strongest of this update."""
        answer: Readings = yield Measure(places, "track")
        powers.update(zip(places, answer.power.tolist(), strict=True))
        self._place = list(powers)[winner_of(select([Readings(np.array(list(powers.values())))], 1))]

    def _around(self, place: int) -> list[int]:
        is_placed = not np.isnan(self._beams.az_deg[place]) or self._lookout.has_wide_lobes
        rivals = [] if is_placed else self._rivals
        return list(dict.fromkeys([place, *self._beams.neighbours(place), *rivals]))
