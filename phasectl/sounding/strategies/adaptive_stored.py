"""`adaptive` on a board's own beams, whose patterns are unknown.

The beams are read in an order that spreads over their directions, and from each strong one the search climbs to a
top. The beams around the top show how wide a lobe is. No other lobe can hide between readings that are closer together
than that, so the beams in between need not be read. All levels are taken above any steady floor.
"""

import math
from collections.abc import Sequence

import numpy as np

from phasectl.errors import BenchError, CodedWarning
from phasectl.model.beam_set import BeamSet
from phasectl.model.maths import Reals
from phasectl.model.probes import Confidence, Measure, Outcome, Procedure, Readings, Strategy
from phasectl.sounding.context import SweepContext
from phasectl.sounding.selection import NO_WINNER
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.beam_confidence import chance_of_winner
from phasectl.sounding.trust.confirm import WinnerCheck
from phasectl.sounding.trust.warnings import invalid_readings
from phasectl.sounding.verify.listener import Listener, OutOfProbesError
from phasectl.warning_codes import WarningCode

_FIRST_BEAMS = 8
_STANDS_OUT = 8.0  # the top's height, over that of a weak beam
_LEAST_PEAK = 2.0  # the top's power, over that of a weak beam
_LOBE_EDGE = 0.35  # of the top's height
_WORTH_CLIMBING = 0.3
_SURE_ENOUGH = 0.98


def search_stored(
    context: SweepContext,
    settings: SoundingSettings,
    probes: int,
    earlier: Sequence[tuple[int, float]] = (),
    may_skip: bool = True,
) -> Strategy:
    """Search with so many more `probes`. `earlier` has each beam that this sweep has read already, with its power."""
    search = _Search(context.beam_set, probes)
    for place, power in earlier:
        search.take_in(place, power)
    yield from search.cover() if may_skip else search.read_all()
    if np.isnan(search.means).all():
        raise BenchError(NO_WINNER)
    first_pass = search.means.copy()
    winner, confidence = yield from search.settle_contest()

    warnings = []
    if not np.isnan(first_pass[winner]):
        evidence = (first_pass[None], winner, search.powers[winner][-1], settings.confirm)
        within_limit = Listener(probes_left=search.probes_left if settings.max_probes else math.inf)
        try:
            warnings = yield from within_limit.follow(context.winner_check.run(*evidence))
        except OutOfProbesError:
            warnings = yield from WinnerCheck(context.names, may_repeat=False).run(*evidence)
    return Outcome(
        winner,
        power=float(search.means[winner]),
        cycles=1,
        beam_power=search.means,
        warnings=search.invalid_warnings() + [each for each in warnings if each.code != WarningCode.INVALID_READINGS],
        confidence=confidence,
    )


class _Search:
    def __init__(self, beams: BeamSet, probes: int) -> None:
        self._beams = beams
        self.probes_left = probes
        self._taken: list[float] = []
        self.powers: list[list[float]] = [[] for _ in beams.numbers]
        self.means: Reals = np.full(len(beams), np.nan)
        self._is_read = np.zeros(len(beams), np.bool_)
        self._gap = np.full(len(beams), np.inf)
        """Each beam's distance to the nearest one that has been read."""
        self._nearest_read = np.zeros(len(beams), np.int64)
        self._reach = 0.0
        directions_deg = np.c_[beams.az_deg, beams.el_deg]
        _, group, sizes = np.unique(directions_deg, axis=0, return_inverse=True, return_counts=True)
        self._is_placed = ~np.isnan(beams.az_deg) & (sizes[group.ravel()] == 1)
        """Whether its direction says what a beam is like. Two that share one must differ in some other way."""

    def invalid_warnings(self) -> list[CodedWarning]:
        return invalid_readings(np.array(self._taken))

    def cover(self) -> Procedure[None]:
        """Read beams until every other one is within a lobe's reach of one that was read."""
        while self.probes_left > 1:
            unread = self._unread_around_strong()
            if not unread:
                self._reach = self._lobe_reach()
                furthest = int(np.where(self._is_read, -1, self._gap).argmax())
                if self._is_read.all() or self._gap[furthest] <= self._reach:
                    return
                unread = [furthest]
            yield from self._read(unread[: self.probes_left - 1], "search")

    def read_all(self) -> Procedure[None]:
        yield from self._read(np.flatnonzero(~self._is_read).tolist()[: max(self.probes_left - 1, 0)], "search")

    def settle_contest(self) -> Procedure[tuple[int, Confidence]]:
        """Read the leader again, and its likeliest rival too for as long as it is in doubt."""
        winner = int(np.nanargmax(self.means))
        if self.probes_left > 0:
            yield from self._read([winner], "confirm")
        while True:
            floor = self._floor()
            tops = floor + np.maximum(np.nan_to_num(self.means) - floor, 0) / _LOBE_EDGE**0.5
            # A beam that was passed over is at most as strong as a lobe's top beside the nearest reading.
            powers = [
                own or ([tops[nearest]] if gap <= self._reach else [])
                for own, nearest, gap in zip(self.powers, self._nearest_read, self._gap, strict=True)
            ]
            winner = int(np.nanargmax(self.means))
            chance, rival = chance_of_winner(powers, winner)
            if rival is None or chance >= _SURE_ENOUGH or self.probes_left < 2:
                return winner, Confidence(chance, rival)
            yield from self._read([rival, winner], "resound")

    def _read(self, places: list[int], stage: str) -> Procedure[None]:
        answer: Readings = yield Measure(places, stage)
        self.probes_left -= len(places)
        for place, power in zip(places, answer.power.tolist(), strict=True):
            self.take_in(place, power)

    def take_in(self, place: int, power: float) -> None:
        self._taken.append(power)
        self._is_read[place] = True
        if not math.isnan(power):
            self.powers[place].append(power)
            self.means[place] = np.mean(self.powers[place])
            distances = self._distances(place)
            self._nearest_read[distances < self._gap] = place
            self._gap = np.minimum(self._gap, distances)

    def _distances(self, place: int) -> Reals:
        """Return each beam's angle from this one. A beam that its direction does not place is near nothing."""
        distances = np.full(len(self._beams), np.inf)
        if self._is_placed[place]:
            angles_deg = self._beams.angles_from_deg(self._beams.az_deg[place], self._beams.el_deg[place])
            distances[self._is_placed] = angles_deg[self._is_placed]
        distances[place] = 0
        return distances

    def _floor(self) -> float:
        """Return the steady part of the weak readings. Noise and sidelobes scatter so much that they have none."""
        low, middle = np.nanquantile(self.means, [0.1, 0.5])
        return max(float(low - (middle - low) / 2), 0.0)

    def _tops(self) -> list[int]:
        """Return the strong beams, strongest first, if there is a peak that stands out from the rest."""
        valid = self.means[~np.isnan(self.means)]
        if len(valid) < _FIRST_BEAMS:
            return []
        floor, weak, top = self._floor(), float(np.quantile(valid, 0.3)), float(valid.max())
        if top - floor < _STANDS_OUT * (weak - floor) or top < _LEAST_PEAK * weak:
            return []
        strong = np.flatnonzero(self.means - floor >= _WORTH_CLIMBING * (top - floor))
        tops: list[int] = strong[np.argsort(-self.means[strong])].tolist()
        return tops

    def _unread_around_strong(self) -> list[int]:
        """Return the unread neighbours of a strong beam that none of its neighbours has beaten."""
        for place in self._tops() if self._beams.has_directions else []:
            neighbours = self._beams.neighbours(place)
            is_beaten = np.any(self.means[self._distances(place) <= 2 * self._reach] > self.means[place])
            unread = [other for other in neighbours if not self._is_read[other]]
            if unread and not is_beaten and not np.any(self.means[neighbours] > self.means[place]):
                return unread
        return []

    def _lobe_reach(self) -> float:
        """Return half the width of the top's lobe, as far as the beams that were read show it.

        A user between two narrow beams lights both, so two beams on a lobe show only that it is as wide as their gap.
        """
        tops = self._tops()
        if not tops:
            return 0.0
        distances, heights = self._distances(tops[0]), self.means - self._floor()
        edge = distances[heights < _LOBE_EDGE * heights[tops[0]]].min(initial=np.inf)
        on_lobe = np.flatnonzero(~np.isnan(self.means) & (distances < edge) & np.isfinite(distances))
        width = max((float(self._distances(place)[on_lobe].max()) for place in on_lobe.tolist()), default=0.0)
        return 1.001 * width / 2
