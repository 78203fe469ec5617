"""Look among stored beams for a stronger lobe than the one that tracking is on, with the probes that it has to spare.

A user who jumps may leave the link on a sidelobe. Following finds nothing wrong there, since that is a top too.
"""

import itertools
from collections.abc import Callable

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.maths import Reals
from phasectl.model.probes import Procedure
from phasectl.sounding.library.library import Library
lazy from phasectl.sounding.library.search import LibrarySearch

type Read = Callable[[list[int]], Procedure[None]]
"""Reads these beams, and adds their powers to those of the update."""

_PROBES_AN_UPDATE = 9.0
_MOST_SAVED_PROBES = 150.0
_LOW_PEAK = 20.0  # over the median. A higher peak cannot be left for a sidelobe without the link fading.
_SCOUTS = 3
_WORTH_A_SCOUT, _WORTH_MANY = 0.01, 0.3  # as the chance that the link is over 3 dB down
_MOST_GUIDED = 12
_SURVEY_SPACING = 1.6  # in half widths of a lobe. The next beam is the first beyond that, so about a lobe further on.


class Lookout:
    """Each update earns it some probes, and what following leaves of them is saved for a look at the whole sector."""

    def __init__(self, beams: BeamSet) -> None:
        self._beams = beams
        self._saved_probes = _MOST_SAVED_PROBES
        self._is_peak_low = False
        self.has_wide_lobes = False
        """Whether the beams around the last sweep's winner shared its lobe, as they do if they are in spatial order."""
        self._survey_beams: list[int] = []
        """They are spaced so that any lobe as wide as the last sweep's covers one of them."""
        self._scouts = itertools.cycle(_in_spread_order(list(range(len(beams)))))

    def note_sweep(self, powers: Reals, winner: int) -> None:
        self._is_peak_low = bool(powers[winner] < _LOW_PEAK * np.nanmedian(powers))
        half_width = self._half_width_of_lobe(powers, winner)
        self._survey_beams, self.has_wide_lobes = self._spaced_beams(half_width), half_width > 0
        if self._is_peak_low:
            self._scouts = itertools.cycle(_in_spread_order(self._survey_beams))

    def note_probes(self, probes: int) -> None:
        self._saved_probes = float(
            np.clip(self._saved_probes + _PROBES_AN_UPDATE - probes, -_MOST_SAVED_PROBES, _MOST_SAVED_PROBES)
        )

    def scouts(self, has_library: bool) -> list[int]:
        """Return the beams elsewhere to read in this update."""
        has_spare = self._saved_probes > 2 * len(self._survey_beams)
        count = _SCOUTS if self._is_peak_low and has_spare and not has_library else 1
        return list(itertools.islice(self._scouts, count))

    def survey(self) -> list[int]:
        """Return the beams that would show a stronger lobe, or none if too few probes have been saved for them."""
        return self._survey_beams if self._saved_probes >= len(self._survey_beams) else []

    def consult(self, library: Library, powers: dict[int, float], read: Read) -> Procedure[bool]:
        """Read the beams that the library suspects, and return whether it then vouches for the strongest."""
        if (belief := library.new_belief()) is None:
            return False
        search = LibrarySearch(library, belief)
        for place, power in powers.items():
            search.take_in(place, power)
        for count in range(_MOST_GUIDED):
            view = search.assess()
            place = view.next_beam if view.best in powers else view.best
            if view.best in powers and view.risk < _WORTH_A_SCOUT:
                return True
            is_worth_it = count < _SCOUTS or (view.risk > _WORTH_MANY and view.misfit < 0.5) or view.best not in powers
            if place in powers or not is_worth_it or count >= self._saved_probes:
                break
            yield from read([place])
            search.take_in(place, powers[place])
        return False

    def _half_width_of_lobe(self, powers: Reals, winner: int) -> float:
        """Return how far around the winner every beam has at least half of its height above the median."""
        is_off_lobe = ~(powers >= (powers[winner] + np.nanmedian(powers)) / 2)
        is_off_lobe[winner] = False
        distances = self._distances(winner)
        return float(distances[distances < distances[is_off_lobe].min(initial=np.inf)].max(initial=0.0))

    def _spaced_beams(self, half_width: float) -> list[int]:
        spaced, is_covered = [], np.zeros(len(self._beams), np.bool_)
        for place in np.argsort(np.nan_to_num(self._beams.az_deg), kind="stable").tolist():
            if not is_covered[place]:
                spaced.append(place)
                is_covered |= self._distances(place) <= _SURVEY_SPACING * half_width
        return spaced

    def _distances(self, place: int) -> Reals:
        """Beams with no direction are taken to lie in the order of their numbers."""
        beams = self._beams
        if np.isnan(beams.az_deg).any():
            return np.abs(np.arange(len(beams), dtype=np.float64) - place)
        distances = beams.angles_from_deg(beams.az_deg[place], beams.el_deg[place])
        distances[place] = 0
        return distances


def _in_spread_order(places: list[int]) -> list[int]:
    """Steps of the golden ratio leave the smallest gaps at every count, and a lobe spans several beams."""
    order = np.argsort(np.argsort(np.arange(len(places)) * 0.618034 % 1))
    return [places[each] for each in order.tolist()]
