"""What power readings say about one path: its direction, its level, and the noise. docs/strategies.md has the model.

A belief is a table of log-likelihoods over the points of a `DirectionGrid` and a set of hypotheses. A reading depends
on the direction only through the gain that its beam has there, so its likelihood is worked out for a few dozen gains
and then looked up. Nothing is assumed of the receiver's unit: every level is relative to the strongest reading.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import beamwidths_psi, steering
from phasectl.model.maths import Complexes, Integers, Reals, power

from .directions import DirectionGrid, full_gain_weights
from .rice import rice_density

_GAIN_STEPS = 32
_STEPS = np.linspace(0, 1, _GAIN_STEPS, dtype=np.float32)
_SAMPLES = 96
_NEGLIGIBLE = 11.0  # in log-likelihood
_BATCH_READINGS = 6
_MANY_READINGS = 28
_KEPT_POINTS = 500
_MOST_ENTRIES = 1 << 20  # readings times points

_LEVELS_DB = np.arange(-8.0, 9, 2)  # against the least level that could give the strongest reading
_FURTHER_LEVELS_DB = np.arange(-18.0, 9, 2.2)  # against the strongest path so far
_NOISE_DB = np.arange(-3.0, -33, -4.2)  # against the strongest reading
_OTHER_PATHS = np.array([0.02, 0.4])  # the power of the other paths against this one's: a clear link, and a rich one
_GRID_ERROR = 0.3  # of a beam's amplitude, divided by the points to a beamwidth
_DIFFUSE_SHARE = 0.3
_WILD_READING = 1e-4  # the density of a reading that nothing explains
_USABLE_SNR_DB = 11.0
_TYPICAL_FURTHER_DB, _FURTHER_SPREAD_DB = -7.0, 8.0


class PathEstimate(NamedTuple):
    """One valid reading, and the pattern of the beam that it was taken with."""

    amplitude: float
    weights: Complexes
    gain_steps: NDArray[np.uint8]
    """The beam's amplitude at each point of the grid, in steps of `peak / (_GAIN_STEPS - 1)`."""
    peak: float
    mean_gain: float
    lit_gain: float
    """The typical power gain in the directions that the beam lights."""

    def pattern(self) -> Reals:
        return np.asarray(self.gain_steps * (self.peak / (_GAIN_STEPS - 1)), np.float64)


def sightings(grid: DirectionGrid, weights: Complexes, powers: Reals) -> list[PathEstimate]:
    """Pair each valid reading with the pattern of its beam. `weights` is [beam, element]."""
    found = []
    valid = np.flatnonzero(~np.isnan(powers))
    for batch in np.array_split(valid, 1 + len(valid) * len(grid) // (1 << 22)):
        for pattern, index in zip(grid.patterns(weights[batch]), batch.tolist(), strict=True):
            peak, gain = max(float(pattern.max()), 1e-9), np.square(pattern)
            mean_gain = max(float(gain @ grid.prior), 1e-18)
            steps = np.rint(pattern * ((_GAIN_STEPS - 1) / peak)).astype(np.uint8)
            lit_gain = max(float(gain**2 @ grid.prior) / mean_gain, 1e-18)
            found.append(PathEstimate(float(powers[index]) ** 0.5, weights[index], steps, peak, mean_gain, lit_gain))
    return found


class Path:
    """Where a path may be, as equally likely samples of its point and its level, and the best aim for them."""

    def __init__(self, grid: DirectionGrid, points: Integers, levels: Reals) -> None:
        self._grid = grid
        self.points = points
        self.levels = levels

    @cached_property
    def responses(self) -> NDArray[np.complex64]:
        return self._grid.responses(self.points)

    @cached_property
    def amplitude(self) -> float:
        """What a full-gain beam at the path is expected to read."""
        return float(np.median(self.levels * self._grid.full_gain[self.points]))

    @cached_property
    def psi(self) -> Reals:
        """The aim that serves the samples best: the middle of those in the best one's main lobe."""
        grid = self._grid
        shares = self._shares(full_gain_weights(grid.array, self.responses[::2].astype(np.complex128)))
        best = int(shares.mean(axis=1).argmax())
        best_psi = grid.psi[:, self.points[2 * best]]
        offsets = grid.offsets(grid.psi[:, self.points], best_psi)
        is_near = np.all(np.abs(offsets) < 0.7, axis=0)
        middle = np.average(offsets[:, is_near], axis=1, weights=shares[best, is_near] + 1e-9)
        return np.asarray(best_psi + middle * beamwidths_psi(grid.array))

    @cached_property
    def weights(self) -> Complexes:
        return full_gain_weights(self._grid.array, steering(self._grid.array, *self.psi))

    @cached_property
    def share(self) -> float:
        """The share of full gain that the aim is expected to get."""
        return float(self._shares(self.weights[None]).mean())

    def _shares(self, beams: Complexes) -> Reals:
        fields = beams.conj().astype(np.complex64) @ self.responses.T
        return np.asarray(power(fields) / np.maximum(self._grid.full_gain[self.points], 1e-9) ** 2, np.float64)

    def heard_in(self, seen: Sequence[PathEstimate]) -> tuple[Reals, Reals]:
        """Return the mean and the variance of the amplitude that this path gave in each reading."""
        peaks = np.array([each.peak for each in seen])
        amplitudes = _STEPS[np.array([each.gain_steps[self.points] for each in seen])] * self.levels * peaks[:, None]
        means = amplitudes.mean(axis=1)
        return means, amplitudes.var(axis=1) + _grid_error(self._grid) ** 2 * means * self.levels.mean() * peaks


class Noise(NamedTuple):
    """Hypotheses about a receiver: the `power` of its noise, and a steady `floor`, as an averaging meter has."""

    power: Reals
    floor: Reals


def _grid_error(grid: DirectionGrid) -> float:
    return _GRID_ERROR / grid.density


class PathBelief:
    """A belief about the strongest path, or about one more path beside those that are `known`.

    The relative phases of paths are left out, so where two overlap in a beam, the weaker counts as noise.
    """

    def __init__(
        self, grid: DirectionGrid, seen: Sequence[PathEstimate], known: Sequence[Path] = (), noise: Noise | None = None
    ) -> None:
        self.grid = grid
        self._known = known
        self._unit = unit = max(max(each.amplitude for each in seen), 1e-100)
        self.noise = noise or _noise_hypotheses(seen)
        if known:
            self._strongest = max(path.amplitude for path in known) / unit
            levels = self._strongest * 10 ** (_FURTHER_LEVELS_DB / 20)
            level_prior = -0.5 * ((_FURTHER_LEVELS_DB - _TYPICAL_FURTHER_DB) / _FURTHER_SPREAD_DB) ** 2
            prior = level_prior[:, None] + np.zeros(len(self.noise.power))
        else:
            self._strongest = 0.0
            levels = max(max(each.amplitude / each.peak for each in seen) / unit, 1e-6) * 10 ** (_LEVELS_DB / 20)
            # A link is usually set up to be usable, and a belief that expects no link learns nothing.
            snr_db = 10 * np.log10(levels[:, None] ** 2 * unit**2 / self.noise.power)
            prior = np.minimum(snr_db - _USABLE_SNR_DB, 0) / 4
        self.levels: Reals = levels * unit
        self._prior = (prior - 2.0 * (self.noise.floor > 0))[..., None] + np.zeros(len(_OTHER_PATHS))
        # The hypotheses run over [level, noise, other paths]. As flat lists they are much quicker to compute with.
        level, noise_index, other = (each.ravel() for each in np.indices(self._prior.shape))
        self._level = levels[level].astype(np.float32)
        self._noise_power = (self.noise.power[noise_index] / unit**2).astype(np.float32)
        self._floor = (self.noise.floor[noise_index] / unit**2).astype(np.float32)
        self._other_power = (np.maximum(levels[level], self._strongest) ** 2 * _OTHER_PATHS[other]).astype(np.float32)

        heard = self._heard_from_known(seen)
        self.points = self._likelier_points(seen, heard[0])
        self._log_odds = (
            np.log(grid.prior[self.points, None]).astype(np.float32) + self._prior.astype(np.float32).ravel()
        )
        self._posterior: tuple[Reals, Reals] | None = None
        for start in range(0, len(seen), _BATCH_READINGS):
            self._add_all(seen[start : start + _BATCH_READINGS], heard[:, start : start + _BATCH_READINGS])

    def can_hold(self, sighting: PathEstimate) -> bool:
        """Return whether the hypotheses still span the truth after such a reading. If not, start a new belief."""
        return bool(sighting.amplitude / sighting.peak < 0.75 * self.levels[-1] and sighting.amplitude < 8 * self._unit)

    def add(self, sighting: PathEstimate) -> None:
        self._add_all([sighting], self._heard_from_known([sighting]))

    def _add_all(self, seen: Sequence[PathEstimate], heard: Reals) -> None:
        for sighting, table in zip(seen, self._log_likelihoods(seen, heard), strict=True):
            self._log_odds += table.take(sighting.gain_steps[self.points], axis=0)
        self._posterior = None

    def _log_likelihoods(self, seen: Sequence[PathEstimate], heard: Reals) -> NDArray[np.float32]:
        """Return the log-likelihoods as [reading, gain step, hypothesis]."""
        facts = [(each.amplitude / self._unit, each.peak, each.mean_gain, each.lit_gain) for each in seen]
        amplitude, peak, mean_gain, lit_gain = np.array(facts, np.float32).T[..., None, None]
        known, known_variance = heard.astype(np.float32)[..., None, None]
        own = peak * _STEPS[:, None] * self._level
        field = np.sqrt(np.maximum(own, known) ** 2 + self._floor)
        variance = own * (2 * _grid_error(self.grid) ** 2 * peak * self._level) + np.minimum(own, known) ** 2
        variance += 2 * known_variance + self._noise_power + _DIFFUSE_SHARE * mean_gain * self._other_power
        # Now and then another path lies squarely in the beam.
        chance = 1 - 0.98 * np.exp(-2 * mean_gain / lit_gain)
        density = (1 - chance) * rice_density(amplitude, field, variance)
        density += chance * rice_density(amplitude, field, variance + lit_gain * self._other_power)
        return np.asarray(np.log(density + _WILD_READING))

    def _heard_from_known(self, seen: Sequence[PathEstimate]) -> Reals:
        """Return the amplitude that the known paths gave each reading, and its variance. The weaker count as noise."""
        if not self._known:
            return np.zeros((2, len(seen)))
        means, variances = np.array([path.heard_in(seen) for path in self._known]).transpose(1, 0, 2)
        strongest = means.max(axis=0)
        variance = variances.sum(axis=0) + (np.square(means).sum(axis=0) - strongest**2) / 2
        return np.array([strongest / self._unit, variance / self._unit**2])

    def _likelier_points(self, seen: Sequence[PathEstimate], known: Reals) -> Integers:
        """After many readings, a least-squares fit shows which points are worth a belief."""
        kept = max(_KEPT_POINTS, min(len(self.grid) // 3, _MOST_ENTRIES // len(seen)))
        if len(seen) < _MANY_READINGS or len(self.grid) <= kept:
            return np.arange(len(self.grid))
        cross, energy = np.zeros((2, len(self.grid)))
        for sighting, explained in zip(seen, known, strict=True):
            pattern = sighting.pattern()
            cross += max(sighting.amplitude / self._unit - explained, 0) * pattern
            energy += pattern**2
        return np.sort(np.argpartition(-(cross**2) / (energy + 1e-12), kept)[:kept])

    def _marginals(self) -> tuple[Reals, Reals]:
        """Return the chances as [point, level], and as [noise, other paths]."""
        if self._posterior is None:
            best = self._log_odds.max(axis=1)
            rows = np.flatnonzero(best > best.max() - _NEGLIGIBLE)
            odds = np.exp(np.maximum(self._log_odds[rows] - best.max(), -40)).reshape(len(rows), len(self.levels), -1)
            chances = np.zeros((len(self.points), len(self.levels)))
            chances[rows] = odds @ np.ones(odds.shape[2], np.float32)
            of_link = odds.sum(axis=0).reshape(self._prior.shape).sum(axis=0)
            self._posterior = chances / chances.sum(), of_link / of_link.sum()
        return self._posterior

    @property
    def chances(self) -> Reals:
        """The chance of each of `points` and `levels`, as [point, level]."""
        return self._marginals()[0]

    @property
    def amplitudes(self) -> Reals:
        """What a full-gain beam would read for each of `points` and `levels`."""
        return self.grid.full_gain[self.points, None] * self.levels

    @property
    def noise_power(self) -> float:
        return float(np.exp(self._marginals()[1].sum(axis=1) @ np.log(self.noise.power)))

    @property
    def floor(self) -> float:
        return float(self._marginals()[1].sum(axis=1) @ self.noise.floor)

    @property
    def chance_of_rich_link(self) -> float:
        """The chance that there are other paths of about this one's strength. It is a half before any reading."""
        return float(self._marginals()[1][:, -1].sum())

    def likely_noise(self) -> Noise:
        """Return the few hypotheses that the next belief need try. A further path may explain some of the noise."""
        chances = self._marginals()[1].sum(axis=1)
        kept = np.argsort(-chances)[:3]
        is_likely = chances[kept] > 0.02 * chances.max()
        kept = kept[is_likely]
        lower = self.noise.power[kept[0]] * np.array([0.3, 0.05])
        powers, floors = self.noise.power[kept], self.noise.floor[kept]
        return Noise(np.append(powers, lower), np.append(floors, [floors[0]] * 2))

    def path(self, emphasis: Reals | float = 1.0) -> Path:
        """Return samples of the belief, with each [point, level] counted as many times as `emphasis` says."""
        total = np.cumsum(self.chances * emphasis)
        picked = np.searchsorted(total, (np.arange(_SAMPLES) + 0.5) * (total[-1] / _SAMPLES))
        rows, levels = np.divmod(picked, len(self.levels))
        return Path(self.grid, self.points[rows], self.levels[levels])


def _noise_hypotheses(seen: Sequence[PathEstimate]) -> Noise:
    powers = np.array([each.amplitude for each in seen]) ** 2
    thermal = max(powers.max(), 1e-200) * 10 ** (_NOISE_DB / 10)
    floor = max(powers.min(), thermal[-1])
    steady = floor * np.array([0.05, 0.001])
    return Noise(np.append(thermal, steady), np.append(0 * thermal, floor * np.array([1.1, 0.99])))
