"""`adaptive` on a board's own beams, whose patterns are unknown.

The beams are read in an order that spreads over their directions, and from each strong one the search climbs to a
top. The beams around the top show how wide a lobe is. No other lobe can hide between readings that are closer together
than that, so the beams in between need not be read.
"""

import math

import numpy as np

from phasectl.errors import BenchError, CodedWarning
from phasectl.model.beam_set import BeamSet
from phasectl.model.maths import Reals
from phasectl.model.probes import Confidence, Measure, Outcome, Procedure, Readings, Strategy
from phasectl.sounding.context import SweepContext
from phasectl.sounding.selection import NO_WINNER
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.beam_confidence import chance_of_winner
from phasectl.sounding.trust.warnings import invalid_readings
from phasectl.warning_codes import WarningCode

_FIRST_BEAMS = 8
_STANDS_OUT = 8.0  # a power over the median
_LOBE_EDGE = 0.35  # of the top's power
_WORTH_CLIMBING = 0.3
_SURE_ENOUGH = 0.98


def search_stored(context: SweepContext, settings: SoundingSettings) -> Strategy:
    search = _Search(context.beam_set, context.probes_for(settings))
    yield from search.cover()
    if np.isnan(search.means).all():
        raise BenchError(NO_WINNER)
    first_pass = search.means.copy()
    winner, confidence = yield from search.settle_contest()

    warnings = []
    if not np.isnan(first_pass[winner]):
        repeat = search.powers[winner][-1]
        warnings = yield from context.winner_check.run(first_pass[None], winner, repeat, settings.confirm)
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
        self._probes_left = probes
        self._taken: list[float] = []
        self.powers: list[list[float]] = [[] for _ in beams.numbers]
        self.means: Reals = np.full(len(beams), np.nan)
        self._is_read = np.zeros(len(beams), np.bool_)
        self._gap = np.full(len(beams), np.inf)
        """Each beam's distance to the nearest one that has been read."""
        self._nearest_read = np.zeros(len(beams), np.int64)
        self._reach = 0.0

    def invalid_warnings(self) -> list[CodedWarning]:
        return invalid_readings(np.array(self._taken))

    def cover(self) -> Procedure[None]:
        """Read beams until every other one is within a lobe's reach of one that was read."""
        while self._probes_left > 1:
            unread = self._unread_around_strong()
            if not unread:
                self._reach = self._lobe_reach()
                furthest = int(np.where(self._is_read, -1, self._gap).argmax())
                if self._is_read.all() or self._gap[furthest] <= self._reach:
                    return
                unread = [furthest]
            yield from self._read(unread[: self._probes_left - 1], "search")

    def settle_contest(self) -> Procedure[tuple[int, Confidence]]:
        """Read the leader again, and its likeliest rival too for as long as it is in doubt."""
        winner = int(np.nanargmax(self.means))
        yield from self._read([winner], "confirm")
        while True:
            # A beam that was passed over is at most as strong as a lobe's top beside the nearest reading.
            powers = [
                own or ([np.nan_to_num(self.means[nearest]) / _LOBE_EDGE**0.5] if gap <= self._reach else [])
                for own, nearest, gap in zip(self.powers, self._nearest_read, self._gap, strict=True)
            ]
            winner = int(np.nanargmax(self.means))
            chance, rival = chance_of_winner(powers, winner)
            if rival is None or chance >= _SURE_ENOUGH or self._probes_left < 2:
                return winner, Confidence(chance, rival)
            yield from self._read([rival, winner], "resound")

    def _read(self, places: list[int], stage: str) -> Procedure[None]:
        answer: Readings = yield Measure(places, stage)
        self._probes_left -= len(places)
        self._taken += answer.power.tolist()
        for place, power in zip(places, answer.power.tolist(), strict=True):
            self._is_read[place] = True
            if not math.isnan(power):
                self.powers[place].append(power)
                self.means[place] = np.mean(self.powers[place])
                distances = self._distances(place)
                self._nearest_read[distances < self._gap] = place
                self._gap = np.minimum(self._gap, distances)

    def _distances(self, place: int) -> Reals:
        """Return each beam's angle from this one. Beams with no direction are near nothing."""
        az_deg, el_deg = self._beams.direction_at(place)
        if az_deg is None or el_deg is None:
            return np.where(np.arange(len(self._beams)) == place, 0, np.inf)
        return self._beams.angles_from_deg(az_deg, el_deg)

    def _top(self) -> int | None:
        """Return the strongest beam, if it stands out from the rest."""
        valid = self.means[~np.isnan(self.means)]
        if len(valid) < _FIRST_BEAMS or valid.max() < _STANDS_OUT * np.quantile(valid, 0.3):
            return None
        return int(np.nanargmax(self.means))

    def _unread_around_strong(self) -> list[int]:
        """Return the unread neighbours of a strong beam that none of its neighbours has beaten."""
        top = self._top()
        if top is None or not self._beams.has_directions:
            return []
        strong = np.flatnonzero(self.means >= _WORTH_CLIMBING * self.means[top])
        for place in strong[np.argsort(-self.means[strong])].tolist():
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
        top = self._top()
        if top is None:
            return 0.0
        distances = self._distances(top)
        edge = distances[self.means < _LOBE_EDGE * self.means[top]].min(initial=np.inf)
        on_lobe = np.flatnonzero(~np.isnan(self.means) & (distances < edge) & np.isfinite(distances))
        width = max((float(self._distances(place)[on_lobe].max()) for place in on_lobe.tolist()), default=0.0)
        return 1.001 * width / 2
