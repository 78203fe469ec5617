"""What the readings say about a sweep's winner. Each judgement is made against the noise that they show."""

import numpy as np

from phasectl.model.maths import Reals, decibels
from phasectl.model.receiver import FALSE_ALARM, ReceiverModel, noise_bound

from . import noise
from .warnings import METER_JITTER_DB, disagree

_LEAST_PEAK_DB = 0.5  # however well a smaller peak repeats, the board is hardly steering
_FEW_BEAMS = 8
_QUIET_SHARE = 0.25  # of the noise that the weak beams suggest
_GROSS_DB = 10.0
_HOLE_DB = 6.0
_NOISE_MARGIN = 10.0  # one repeat measures the noise very roughly
_DROPOUT_SIGMAS = 10.0


class Evidence:
    """All the readings that bear on one winner: those of the sweeps, and the fresh ones taken since it was chosen.

    Winning flatters a beam's readings in the sweeps, since luck helped it to win. The fresh ones have no such bias.
    """

    def __init__(self, sweeps: Reals, winner: int, repeat: float) -> None:
        self.winner = winner
        self.taken = sweeps.ravel()
        """Every reading, with NaN for an invalid one."""
        self._sweeps = self._readings = sweeps
        self._levels = noise.mean_of_each_beam(sweeps)
        weakest_first = np.argsort(self._levels)[: np.count_nonzero(~np.isnan(self._levels))]
        self._rivals = weakest_first[weakest_first != winner]
        self._sorted = np.sort(_valid(sweeps))
        self._noise_bound = noise_bound(sweeps)
        self.add([winner], np.array([repeat]))

    def add(self, beams: list[int], powers: Reals) -> None:
        """Add one fresh reading of each of these beams."""
        row = np.full(self._readings.shape[1], np.nan)
        row[beams] = powers
        self._readings, self.taken = np.vstack([self._readings, row]), np.append(self.taken, powers)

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
        """Return whether noise is too weak to have made the peak, as judged by the weak beams or by the repeats."""
        if not self.has_rivals or self._peak_db() < _LEAST_PEAK_DB:
            return False
        # Interference has spikes far above thermal noise, but the winner of one does not come near the top again.
        stays_on_top = not self.fresh_power < self._levels[self._rivals[int(0.85 * (len(self._rivals) - 1))]]
        if stays_on_top and noise.chance_from_thermal_noise(self._readings, self.winner) < FALSE_ALARM:
            return True
        return noise.chance_from_scatter(*self._lead_in_sigmas()) < FALSE_ALARM

    def is_promising(self) -> bool:
        """Return whether the peak seems to repeat, so that more readings could prove it."""
        sigmas, _ = self._lead_in_sigmas()
        repeats = len(self._fresh(self.winner))
        if not repeats or self._peak_db() < _LEAST_PEAK_DB:
            return False
        receiver = ReceiverModel.fit(self._readings.T)
        if receiver.floor or len(self._rivals) < _FEW_BEAMS:  # the weak beams then say little about the noise
            return sigmas > 1.5
        # On a wide lobe even the weak beams hold signal, so they overstate the noise.
        return self._is_smooth() or receiver.noise_power < _QUIET_SHARE * self._noise_bound

    def contradicts_sweep(self) -> bool:
        """Return whether the winner now reads otherwise than it did in the sweep, by more than noise explains."""
        then, now, fresh = self.sweep_power, self.fresh_power, self._fresh(self.winner)
        allowed = self._noise_between(then, now)
        if len(fresh) > 1:
            allowed = max(allowed, 2 * float(np.var(np.sqrt(fresh), ddof=1)))
        return disagree(then, now, allowed)

    def has_holes(self) -> bool:
        """Return whether the readings fall into two groups, as when the source was off for some and on for the rest."""
        levels_db = decibels(self._sorted)
        least_dark, least_lit = max(2, len(levels_db) // 8), max(2, len(levels_db) // 5)
        gaps_db = np.diff(levels_db[least_dark - 1 : len(levels_db) - least_lit + 1])
        if not gaps_db.max(initial=0) > _HOLE_DB:
            return False
        # Deep sidelobes make a group too. But with the source off, the readings are noise or else a steady floor.
        dark_db = levels_db[: least_dark + int(gaps_db.argmax())]
        noise_amplitude = abs(self.fresh_power**0.5 - self._sweeps[-1, self.winner] ** 0.5)
        may_be_noise = 10 ** (dark_db[len(dark_db) // 2] / 20) < _NOISE_MARGIN * noise_amplitude
        return bool(may_be_noise or (len(dark_db) > 3 and np.ptp(dark_db) < METER_JITTER_DB))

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
        is_steady_when_lit = len(lit) > 3 and lit[0] - dark[-1] > _DROPOUT_SIGMAS * lit.std(ddof=1)
        allowed = 0.0 if is_steady_when_lit else 1.5 * self._noise_between(high, low)
        return (low, high) if disagree(high, low, allowed) else None

    def _dropout_between_cycles(self) -> tuple[float, float] | None:
        if len(self._sweeps) < 2 or np.isnan(self._sweeps[:2]).any():
            return None
        lows, highs = np.sort(self._sweeps[:2], axis=0)
        change_db, change = decibels(highs) - decibels(lows), np.sqrt(highs) - np.sqrt(lows)
        is_gross = (change_db > _GROSS_DB) & (highs > 50 * self._noise_bound)
        # Thermal noise changes every amplitude alike, and a meter's jitter every level in dB. A dropout does neither.
        limit = 1.5 * _DROPOUT_SIGMAS  # in medians, each two thirds of a standard deviation
        is_outlier = (change > limit * np.median(change)) & (change_db > limit * np.median(change_db))
        is_outlier &= change_db > 1.2 * METER_JITTER_DB
        if is_gross.sum() < 2 and not (len(lows) > _FEW_BEAMS and is_outlier.any()):
            return None
        beam = int(np.argmax(change * (is_gross | is_outlier)))
        return float(lows[beam]), float(highs[beam])

    def _is_smooth(self) -> bool:
        """Return whether each beam reads more like the next one than noise would, which has no such order."""
        deviations = np.sqrt(_valid(self._levels))
        deviations -= deviations.mean()
        # For noise, this correlation is about normal, with a variance of one over the number of beams.
        correlation = deviations[1:] @ deviations[:-1] / (deviations @ deviations + 1e-300)
        return bool(correlation * len(deviations) ** 0.5 > 2)

    def _fresh(self, beam: int) -> Reals:
        return _valid(self._readings[len(self._sweeps) :, beam])

    def _quantile(self, share: float) -> float:
        return float(self._sorted[int(share * (len(self._sorted) - 1))])

    def _peak_db(self) -> float:
        return float(decibels(self.sweep_power) - decibels(self._levels[self.weak_beam]))

    def _lead_in_sigmas(self) -> tuple[float, int]:
        """Return by how many standard errors the winner's fresh readings beat the rest, and the repeats behind that."""
        fresh = np.sqrt(self._fresh(self.winner))
        if not len(fresh):
            return 0.0, 0
        rest = np.sqrt(self._fresh(self.weak_beam))
        if not len(rest):
            rest = np.sqrt(self._levels[self._rivals])
        own = np.sqrt(_valid(self._readings[:, self.winner]))
        scatter = noise.scatter_of_repeats(self._readings)
        # A meter that jitters in dB scatters most at the peak, so the winner's own scatter counts where it is more.
        spread = max(scatter.amplitude, float(own.std(ddof=1)))
        lead = float(min(fresh.mean(), own.mean()) - rest.mean())
        return lead / (spread * (1 / len(fresh) + 1 / len(rest)) ** 0.5), scatter.repeats

    def _noise_between(self, one: float, other: float) -> float:
        """Return the noise power to allow between two readings of a beam.

        A small array's sidelobes inflate the bound, but noise does not move a beam so far above them by 10 dB.
        """
        is_gross = abs(decibels(one) - decibels(other)) > _GROSS_DB
        return 0.0 if is_gross and max(one, other) > 20 * self._quantile(0.5) else self._noise_bound


def _valid(readings: Reals) -> Reals:
    return readings[~np.isnan(readings)]
