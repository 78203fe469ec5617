"""Where the user may be: a fine grid of directions, and how well each of them explains the readings."""

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import Array, off_broadside, psi_bounds, steering, to_angles
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, midpoints, normalized
from phasectl.model.patterns import gain_over_psi
from phasectl.model.probes import Towards

from .noise import noise_bound

_POINTS_A_BEAMWIDTH = 5
_MOST_VALUES = 1 << 25
_CANDIDATES = 160
_MODEL_ERROR = 0.004  # of the strongest reading's power: other paths, and what calibration leaves
_OUTSIDE_SECTOR = 0.02  # the prior odds of a direction that the codebook was not meant to cover


def line_amplitude(elements: int, offset: Reals) -> Reals:
    """Return a full-gain beam's relative amplitude along one axis, this far from its peak in psi."""
    half = (offset + np.pi) % (2 * np.pi) / 2 - np.pi / 2
    return np.asarray(np.abs(np.sinc(elements * half / np.pi) / np.sinc(half / np.pi)))


def aim_at_psi(array: Array, psi_h: float, psi_v: float) -> Towards:
    """Return the full-gain beam with these phase steps. Past the horizon, a grid's psi comes round again."""
    psi = np.array([psi_h, psi_v])
    if array.is_uniform:
        psi = np.where(np.abs(psi) > 2 * np.pi * np.array(array.spacing), (psi + np.pi) % (2 * np.pi) - np.pi, psi)
    az_deg, el_deg = to_angles(array, psi[0], psi[1])
    return Towards(float(az_deg), float(el_deg))


def _axis_points(array: Array, axis: int, bounds_psi: Reals, points_a_beamwidth: float) -> Reals:
    elements, centre_psi = (array.columns, array.rows)[axis], float(bounds_psi.mean())
    if elements == 1:
        return np.array([centre_psi if array.details.responses else 0.0])
    if array.details.listed_elements:
        centre_psi = 0.0  # One period is then exactly the directions in front of the array.
    return midpoints(centre_psi - np.pi, centre_psi + np.pi, int(max(points_a_beamwidth, 2) * max(elements, 4)))


def full_gain_weights(array: Array, responses: Complexes) -> Complexes:
    """Return about what `steer` latches for each of these responses, without the rounding."""
    return normalized(np.exp(1j * np.angle(responses)) if array.is_phase_only else responses)


class DirectionGrid:
    """A fine grid over every direction in front of the array, and what each beam would read from each point.

    `psi` is [axis, point], and `amplitudes` is [beam, point] for the codebook's beams.
    """

    def __init__(self, codebook: Codebook) -> None:
        self.array = array = codebook.array
        rows = len(codebook) if array.is_uniform else len(codebook) + array.elements
        density = min(_POINTS_A_BEAMWIDTH, np.sqrt(_MOST_VALUES / (rows * array.columns * array.rows)))
        bounds = psi_bounds(array, codebook.sector)
        # One period, centred on the sector, so that of two grating lobes the one in the sector is reported.
        self._axes = [_axis_points(array, axis, bounds[axis], density) for axis in (0, 1)]
        psi = np.array(np.meshgrid(*self._axes, indexing="ij"))
        visible = off_broadside(array, *psi) <= 1
        self._places = np.array(np.nonzero(visible))
        self.psi: Reals = psi[:, visible]
        steerable = np.array([[array.columns > 1], [array.rows > 1]])
        inside = np.all(~steerable | ((bounds[:, :1] <= self.psi) & (self.psi <= bounds[:, 1:])), axis=0)
        self.log_prior: Reals = np.where(inside, 0, np.log(_OUTSIDE_SECTOR))
        self.amplitudes: NDArray[np.float32]
        self._responses = None
        if array.is_uniform:
            gains = (gain_over_psi(array, weights, *self._axes)[0][visible] for weights in codebook.weights)
            self.amplitudes = np.array([np.sqrt(gain) for gain in gains], np.float32)
        else:
            parts = np.array_split(self.psi, 1 + self.psi.shape[1] * array.elements // (1 << 20), axis=1)
            self._responses = np.concatenate([steering(array, *part).astype(np.complex64) for part in parts])
            self.amplitudes = np.abs(codebook.weights.conj().astype(np.complex64) @ self._responses.T)
        self._kernels = [
            line_amplitude(count, axis - axis[0])
            for count, axis in zip((array.columns, array.rows), self._axes, strict=True)
        ]

    def steered(self, aims: Integers, points: Integers | slice) -> Reals:
        """Return, as [aim, point], the amplitude at each point of a full-gain beam aimed at each of `aims`."""
        if self._responses is not None:
            beams = full_gain_weights(self.array, self._responses[aims]).astype(np.complex64)
            return np.asarray(np.abs(beams.conj() @ self._responses[points].T), np.float64)
        across, up = (np.abs(places[aims, None] - places[points]) for places in self._places)
        return np.asarray(self._kernels[0][across] * self._kernels[1][up])


class Belief:
    """Where one path must come from to explain all the amplitudes so far, in the least-squares sense."""

    def __init__(self, grid: DirectionGrid, sweep: Reals) -> None:
        self._grid = grid
        valid = ~np.isnan(sweep)
        self._noise = noise_bound(sweep)
        patterns = grid.amplitudes if valid.all() else grid.amplitudes[valid]
        amplitudes = self._amplitude(sweep[valid])
        self._cross = np.asarray(amplitudes.astype(np.float32) @ patterns, np.float64)
        self._energy = np.einsum("bp,bp->p", patterns, patterns).astype(np.float64) + 1e-9
        self._peak = float(np.nanmax(sweep))

    def add(self, aim: int, power: float) -> None:
        """Take in the reading of a full-gain beam that was aimed at this point of the grid."""
        if not np.isnan(power):
            pattern = self._grid.steered(np.array([aim]), slice(None))[0]
            self._cross += self._amplitude(np.array(power)) * pattern
            self._energy += pattern**2
            self._peak = max(self._peak, power)

    def candidates(self) -> tuple[Integers, Reals]:
        """Return the likeliest points, and their probabilities."""
        scatter = self._noise + _MODEL_ERROR * self._peak + 1e-300
        log_odds = self._cross**2 / self._energy / scatter + self._grid.log_prior
        points = np.argpartition(-log_odds, min(_CANDIDATES, len(log_odds) - 1))[:_CANDIDATES]
        odds = np.exp(log_odds[points] - log_odds.max())
        return points, odds / odds.sum()

    def _amplitude(self, power: Reals) -> Reals:
        return np.asarray(np.sqrt(np.maximum(power - 0.5 * self._noise, 0)))
