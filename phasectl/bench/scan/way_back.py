"""The end of a scan: go back to its first angle, and find out on the way whether the table has play or has slipped.

A table reports where its motor should be, so only the readings can show either. On the way back it stops at an angle in
the middle, which the scan reached from the other side. If that reads as before, all is well there. If not, a last visit
from the scan's own side tells play, which depends on the side, from a slip, which stays.
"""

import math
from collections.abc import Callable

import numpy as np

from phasectl.bench.operations.scan import Plan, Point
from phasectl.errors import CodedWarning
from phasectl.hardware.positioners.turntable import Direction
from phasectl.measurement.repeatability import is_beyond_noise, may_differ, mismatch, turn_between_deg
from phasectl.model.maths import Reals
from phasectl.warning_codes import WarningCode

from .journal import Journal

_READINGS_FOR_NOISE = 32
_REPEATS = (3, 12)  # the least and the most
_RUN_UP_MARGIN = 1.5


def amplitudes(point: Point) -> Reals:
    """Return the amplitude of each beam. Elements are combined into beams, since a turn shows in their phases."""
    if point.responses:
        return np.abs(np.fft.fft(np.array(point.responses) @ [1, 1j], norm="ortho"))
    return 10 ** (np.array(point.powers_db or [None], np.float64) / 20)


class WayBack:
    """`measure` turns to a direction and reads there. The journal holds every direction of the route."""

    def __init__(
        self, plan: Plan, route: list[Direction], journal: Journal, measure: Callable[[Direction], Point]
    ) -> None:
        self._plan, self._journal, self._measure = plan, journal, measure
        self._axis = 0 if route[0][0] != route[1][0] else 1
        first_at, across = {point.asked_deg: point for point in reversed(journal.points)}, 1 - self._axis
        self._row = [first_at[each] for each in route if each[across] == route[0][across]]
        """The first row of the scan, or all of a cut."""
        self._readings_here: list[Point] = []
        self.is_level_steady = False
        """Whether repeats have shown that a single beam's changes at the first angle are only noise."""

    def go(self, start_deg: Direction | None) -> list[CodedWarning]:
        """Add a last visit to the first angle to the journal, and return what the table gives cause to warn of.

        `start_deg` is where the table stood before the scan, if that is known.
        """
        first, middle = self._row[0], self._most_telling_middle()
        backwards = None
        if middle is not None and self._differs(middle, visit := self._visit(middle), level_counts=True):
            backwards = visit

        self._journal.add(self._visit(first))
        _, *returns = (point for point in self._journal.points if point.asked_deg == first.asked_deg)
        if len(self._plan.beams) == 1:
            self.is_level_steady = not any(self._differs(first, each, level_counts=True) for each in returns)
        if not (self._plan.has_motor or self._plan.is_manual):
            return []
        slips = [(first, each) for each in returns if self._differs(first, each)]

        warnings = []
        if middle is not None and backwards is not None:
            forwards = self._visit(middle)
            if self._differs(backwards, forwards, level_counts=True):
                play_deg = self._turn_deg(backwards, forwards) + self._plan.backlash_deg[self._axis]
                warnings.append(self._backlash(play_deg))
                if not self._began_like_a_return(start_deg, play_deg):
                    slips = []  # The play explains them.
            if self._differs(middle, forwards):
                slips.append((middle, forwards))
        return warnings + [self._slipped(*each) for each in slips[:1]]

    def _visit(self, earlier: Point) -> Point:
        self._readings_here = [self._measure(earlier.asked_deg)]
        return self._readings_here[0]

    def _differs(self, one: Point, other: Point, level_counts: bool = False) -> bool:
        """Compare two visits to the direction in which the table stands. In doubt, read again to learn the noise.

        A single beam has only its level to show a turn by, and `level_counts` says to go by that despite drift.
        """
        before, after = amplitudes(one), amplitudes(other)
        allow_drift = not (level_counts and len(before) == 1)
        if not may_differ(before, after, allow_drift, self._expected_mismatch(one, other)):
            return False
        if len(self._readings_here) == 1:
            count = int(np.clip(math.ceil(_READINGS_FOR_NOISE / len(before)), *_REPEATS))
            self._readings_here += [self._measure(one.asked_deg) for _ in range(count)]
        repeats = [each for each in map(amplitudes, self._readings_here) if np.isfinite(each).any()]
        return len(repeats) > 1 and is_beyond_noise(before, after, repeats, allow_drift)

    def _expected_mismatch(self, one: Point, other: Point) -> float:
        """Return what follows from the table's own word that it stood a little elsewhere."""
        apart_deg = math.dist(one.direction_deg, other.direction_deg)
        if not apart_deg:
            return 0.0
        place = [point.asked_deg for point in self._row].index(one.asked_deg)
        slopes = [
            mismatch(amplitudes(one), amplitudes(each), False) / math.dist(one.asked_deg, each.asked_deg)
            for each in self._row[max(place - 1, 0) : place + 2]
            if each.asked_deg != one.asked_deg
        ]
        return 2 * apart_deg * max(slopes)

    def _began_like_a_return(self, start_deg: Direction | None, play_deg: float) -> bool:
        """Return whether the table first came to the first angle from the side of the others, and from far enough."""
        first_deg, next_deg = (point.asked_deg[self._axis] for point in self._row[:2])
        return start_deg is not None and (start_deg[self._axis] - first_deg) * np.sign(next_deg - first_deg) > play_deg

    def _most_telling_middle(self) -> Point | None:
        """Return the point in the row's middle half whose neighbours differ most. Only a motor goes there again."""
        row, margin = self._row, max(1, len(self._row) // 4)

        def change_around(place: int) -> float:
            return float(np.nansum((amplitudes(row[place + 1]) - amplitudes(row[place - 1])) ** 2))

        places = range(margin, len(row) - margin)
        return row[max(places, key=change_around)] if places and self._plan.has_motor else None

    def _turn_deg(self, one: Point, other: Point) -> float:
        cut = np.array(np.broadcast_arrays(*map(amplitudes, self._row)))
        angles_deg = np.array([point.direction_deg[self._axis] for point in self._row])
        return turn_between_deg(amplitudes(one), amplitudes(other), angles_deg, cut, one.direction_deg[self._axis])

    def _backlash(self, play_deg: float) -> CodedWarning:
        key = f"positioner.{('az', 'el')[self._axis]}_backlash_deg"
        text = (
            f"the table has backlash of about {play_deg:.1f} degrees. Every row was scanned the same way, but "
            f"angles within that of a row's start may be off by as much. Set {key} to "
            f"{math.floor(_RUN_UP_MARGIN * play_deg) + 1}, and the table takes a run-up of that length"
        )
        return CodedWarning(WarningCode.BACKLASH, text)

    def _slipped(self, before: Point, after: Point) -> CodedWarning:
        percent = 100 * mismatch(amplitudes(before), amplitudes(after), allow_drift=True)
        causes = "slipped or lost steps, or its gears have play; check its zero, load and speed"
        if self._plan.is_manual:
            causes = "not been set to the same mark twice"
        text = (
            f"on the return to az {before.az_deg:g}, el {before.el_deg:g}, the beams differ by {percent:.0f}% from "
            "the first visit, which neither drift nor noise explains, so the scan's angles are in doubt. Unless the "
            f"room or the array has changed, the table has {causes}"
        )
        return CodedWarning(WarningCode.SLIPPED, text)
