"""What the readings say about a sweep's winner. Each judgement is made by the model of the receiver that they give."""

from functools import cached_property

import numpy as np

from phasectl.model.maths import Reals, decibels
from phasectl.model.receiver import FALSE_ALARM, LEAST_CHANGE_DB, ReceiverModel, noise_bound

_LEAST_PEAK_DB = 0.5  # however well a smaller peak repeats, the board is hardly steering
_FEW_BEAMS = 8
_PROMISING = 0.2  # the chance that noise has made the peak
_QUIET_SHARE = 0.25  # of the noise that the weak beams suggest
_HOLE_DB = 6.0
_NOISE_MARGIN = 10.0  # one repeat measures the noise very roughly


class Evidence:
    """All the readings that bear on one winner: those of the sweeps, and the fresh ones taken since it was chosen.

    Winning flatters a beam's readings in the sweeps, since luck helped it to win. The fresh ones have no such bias.
    """

    def __init__(self, sweeps: Reals, winner: int, repeat: float) -> None:
        self.winner = winner
        self.taken = sweeps.ravel()
        """Every reading, with NaN for an invalid one."""
        self._sweeps = self._readings = sweeps
        counts = np.count_nonzero(~np.isnan(sweeps), axis=0)
        self._levels = np.nansum(sweeps, axis=0) / np.where(counts, counts, np.nan)
        weakest_first = np.argsort(self._levels)[: np.count_nonzero(~np.isnan(self._levels))]
        self._rivals = weakest_first[weakest_first != winner]
        self.add([winner], np.array([repeat]))

    def add(self, beams: list[int], powers: Reals) -> None:
        """Add one fresh reading of each of these beams."""
        row = np.full(self._readings.shape[1], np.nan)
        row[beams] = powers
        self._readings, self.taken = np.vstack([self._readings, row]), np.append(self.taken, powers)
        vars(self).pop("receiver", None)

    @cached_property
    def receiver(self) -> ReceiverModel:
        """The receiver as all the readings so far show it."""
        return ReceiverModel.fit(self._readings.T.tolist())

    @property
    def has_rivals(self) -> bool:
        return len(self._rivals) > 0

    @property
    def ordinary_beam(self) -> int:
        """The rival of middling strength."""
        return int(self._rivals[(len(self._rivals) - 1) // 2])

    @property
    def weak_beam(self) -> int:
        """The rival that the winner must stand out from. The middling one may be on a wide lobe with the winner."""
        return int(self._rivals[len(self._rivals) // 4])

    @property
    def sweep_power(self) -> float:
        return float(self._levels[self.winner])

    @property
    def fresh_power(self) -> float:
        """The median of the winner's fresh readings, or NaN if none was valid."""
        fresh = np.sort(self._fresh(self.winner))
        return float(fresh[len(fresh) // 2]) if len(fresh) else np.nan

    def stands_out(self) -> bool:
        """Return whether the readings scatter too little to have made the peak."""
        return self._chance_of_peak() < FALSE_ALARM

    def is_promising(self) -> bool:
        """Return whether the peak seems to repeat, so that more readings could prove it."""
        chance = self._chance_of_peak()
        if not len(self._fresh(self.winner)) or chance == 1:  # Read afresh, the winner does not even lead.
            return False
        if self.receiver.floor and self.receiver.repeats == 1:  # one repeat cannot rule out that the floor is noise
            return chance < 2 * _PROMISING
        if self.receiver.floor or len(self._rivals) < _FEW_BEAMS:  # the weak beams then say little about the noise
            return chance < _PROMISING
        # On a wide lobe even the weak beams hold signal, so they overstate the noise.
        is_quiet = self.receiver.noise_power < _QUIET_SHARE * noise_bound(self._sweeps)
        return self._is_smooth() or (is_quiet and chance < _PROMISING)

    def contradicts_sweep(self) -> bool:
        """Return whether the winner now reads otherwise than it did in the sweep, by more than noise explains."""
        then, now = self.sweep_power, self.fresh_power
        if not abs(decibels(then) - decibels(now)) > LEAST_CHANGE_DB:
            return False  # This spares most sweeps a second fit.
        others = self._readings.copy()
        others[: len(self._sweeps), self.winner] = np.nan
        return ReceiverModel.fit(others.T.tolist()).has_changed(then, now)

    def has_holes(self) -> bool:
        """Return whether the readings fall into two groups, as when the source was off for some and on for the rest."""
        levels_db = decibels(np.sort(_valid(self._sweeps)))
        least_dark, least_lit = max(2, len(levels_db) // 8), max(2, len(levels_db) // 5)
        gaps_db = np.diff(levels_db[least_dark - 1 : len(levels_db) - least_lit + 1])
        if not gaps_db.max(initial=0) > _HOLE_DB:
            return False
        # Deep sidelobes make a group too. But with the source off, the readings are noise or else a steady floor.
        dark_db = levels_db[: least_dark + int(gaps_db.argmax())]
        noise_amplitude = abs(self.fresh_power**0.5 - self._sweeps[-1, self.winner] ** 0.5)
        may_be_noise = 10 ** (dark_db[len(dark_db) // 2] / 20) < _NOISE_MARGIN * noise_amplitude
        return bool(may_be_noise or (len(dark_db) > 3 and np.ptp(dark_db) < LEAST_CHANGE_DB))

    def dropout(self) -> tuple[float, float] | None:
        """Return the low and the high power of a beam that was lit at one time and dark at another."""
        return self._dropout_of_winner() or self._dropout_between_cycles()

    def _dropout_of_winner(self) -> tuple[float, float] | None:
        own = np.sqrt(np.sort(_valid(self._readings[:, self.winner])))
        if len(own) < 3 or not self.has_rivals:
            return None
        halfway = (own[-1] + min(own[0], self._levels[self.ordinary_beam] ** 0.5)) / 2
        lit, dark = own[own > halfway], own[own <= halfway]
        # A beam that was strong in the sweep and never since points to lag instead.
        if len(lit) < 2 or not len(dark) or self._fresh(self.winner).max(initial=0) <= halfway**2:
            return None
        low, high = float(dark[0] ** 2), float(lit.mean() ** 2)
        return (low, high) if self.receiver.has_changed(high, low, (len(lit), 1), among=len(own)) else None

    def _dropout_between_cycles(self) -> tuple[float, float] | None:
        if len(self._sweeps) < 2 or np.isnan(self._sweeps[:2]).any():
            return None
        lows, highs = np.sort(self._sweeps[:2], axis=0)
        beam = int(np.argmax(np.sqrt(highs) - np.sqrt(lows)))
        low, high = float(lows[beam]), float(highs[beam])
        return (low, high) if self.receiver.has_changed(high, low, among=len(lows)) else None

    def _is_smooth(self) -> bool:
        """Return whether each beam reads more like the next one than noise would, which has no such order."""
        deviations = np.sqrt(_valid(self._levels))
        deviations -= deviations.mean()
        # For noise, this correlation is about normal, with a variance of one over the number of beams.
        correlation = deviations[1:] @ deviations[:-1] / (deviations @ deviations + 1e-300)
        return bool(correlation * len(deviations) ** 0.5 > 2)

    def _fresh(self, beam: int) -> Reals:
        return _valid(self._readings[len(self._sweeps) :, beam])

    def _peak_db(self) -> float:
        return float(decibels(self.sweep_power) - decibels(self._levels[self.weak_beam]))

    def _chance_of_peak(self) -> float:
        """Return how often the winner would lead by so much if all the beams were alike."""
        if not self.has_rivals or self._peak_db() < _LEAST_PEAK_DB:
            return 1.0
        fresh, rest, chance = self._fresh(self.winner), self._levels[self._rivals], 1.0
        # Interference has spikes far above thermal noise, but the winner of one does not come near the top again.
        stays_on_top = not self.fresh_power < rest[int(0.85 * (len(rest) - 1))]
        if stays_on_top:
            chance = self.receiver.chance_of_lead(_valid(self._readings[:, self.winner]), rest, among=len(rest) + 1)
        if len(fresh):
            weak = self._fresh(self.weak_beam)
            chance = min(chance, self.receiver.chance_of_lead(fresh, weak if len(weak) else rest))
        return chance


def _valid(readings: Reals) -> Reals:
    return readings[~np.isnan(readings)]
