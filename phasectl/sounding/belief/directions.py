"""A fine grid over the directions in which a user may be, and what any beam would read from each of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import Array, Sector, beamwidths_psi, psi_bounds, steering, to_angles, to_psi
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, axis_steering, midpoints, normalized
from phasectl.model.probes import Towards

_POINTS_A_BEAMWIDTH = 4
_MOST_POINTS = 100_000
_MOST_RESPONSES = 1 << 25
_OUTSIDE_SECTOR = 0.02  # the prior odds of a direction that the codebook was not meant to cover
_BATCH_VALUES = 1 << 20


def aim_at_psi(array: Array, psi_h: float, psi_v: float) -> Towards:
    """Return the full-gain beam with these phase steps. Past the horizon, a grid's psi comes round again."""
    psi = np.array([psi_h, psi_v])
    if array.is_uniform:
        psi = np.where(np.abs(psi) > 2 * np.pi * np.array(array.spacing), wrapped(psi), psi)
    az_deg, el_deg = to_angles(array, psi[0], psi[1])
    return Towards(float(az_deg), float(el_deg))


def wrapped(psi: Reals) -> Reals:
    return (psi + np.pi) % (2 * np.pi) - np.pi


def full_gain_weights(array: Array, responses: Complexes) -> Complexes:
    """Return about what `steer` latches for each of these responses, without the rounding."""
    if array.is_phase_only and array.details.responses:
        return normalized(np.exp(1j * np.angle(responses)))
    return normalized(responses)


class DirectionGrid:
    """The points are even in psi, and `psi` is [axis, point]. `prior` is the chance that a user is at each.

    Users are taken to be uniform in angle over the sector, and rare outside it.
    """

    def __init__(self, codebook: Codebook) -> None:
        self.array = array = codebook.array
        self.sector = codebook.sector
        self.is_steerable = np.array([array.columns > 1, array.rows > 1])
        most_points = _MOST_POINTS if array.is_uniform else min(_MOST_POINTS, _MOST_RESPONSES // array.elements)
        self.density = float(np.clip(np.sqrt(most_points / (array.columns * array.rows)), 2, _POINTS_A_BEAMWIDTH))
        """How many points there are to a beamwidth."""
        self.bounds_psi = psi_bounds(array, codebook.sector)
        self._axes = [self._axis_points(axis) for axis in (0, 1)]
        chances = _chance_of_each_cell(array, codebook.sector, self._axes)
        self._is_used = chances > 0
        self.psi: Reals = np.array(np.meshgrid(*self._axes, indexing="ij"))[:, self._is_used]
        self.prior: Reals = chances[self._is_used] / chances.sum()

        low, high = self.bounds_psi.T[..., None]
        is_inside = ((low <= self.psi) & (self.psi <= high)) | ~self.is_steerable[:, None]
        self.is_in_sector = is_inside.all(axis=0) | (self.prior >= 0.5 / len(self.prior))

        self._responses = None
        self.full_gain: Reals = np.ones(len(self.prior))
        """The amplitude that a full-gain beam reads from the point at which it is aimed."""
        if array.is_uniform:
            self._by_axis = [
                axis_steering(count, -axis).astype(np.complex64)
                for count, axis in zip((array.columns, array.rows), self._axes, strict=True)
            ]
        else:
            parts = np.array_split(self.psi, 1 + self.psi.shape[1] * array.elements // _BATCH_VALUES, axis=1)
            self._responses = np.concatenate([steering(array, *part).astype(np.complex64) for part in parts])
            sizes: NDArray[Any] = np.abs(self._responses)
            self.full_gain = (
                sizes.sum(1) / array.elements**0.5 if array.is_phase_only else np.linalg.norm(sizes, axis=1)
            )

    def __len__(self) -> int:
        return len(self.prior)

    def _axis_points(self, axis: int) -> Reals:
        array, centre_psi = self.array, float(self.bounds_psi[axis].mean())
        elements = (array.columns, array.rows)[axis]
        if elements == 1:
            return np.array([centre_psi if array.details.responses else 0.0])
        if array.details.listed_elements:
            centre_psi = 0.0  # One period is then exactly the directions in front of the array.
        # One period, centred on the sector, so that of two grating lobes the one in the sector is reported.
        return midpoints(centre_psi - np.pi, centre_psi + np.pi, int(self.density * max(elements, 4)))

    def patterns(self, weights: Complexes) -> NDArray[np.float32]:
        """Return the amplitude that each of the beams [beam, element] reads from each point, as [beam, point]."""
        return np.asarray(np.abs(self.fields(weights)))

    def fields(self, weights: Complexes) -> NDArray[np.complex64]:
        beams = weights.astype(np.complex64)
        if self._responses is not None:
            return np.asarray((beams.conj() @ self._responses.T).conj())
        across, up = self._by_axis
        return np.asarray((across @ (beams.reshape(-1, self.array.columns, self.array.rows) @ up.T))[:, self._is_used])

    def weights_for(self, fields: NDArray[np.complex64]) -> Complexes:
        """Apply the conjugate transpose of `fields`, from [beam, point] to [beam, element]."""
        if self._responses is not None:
            return np.asarray(fields @ self._responses, np.complex128)
        across, up = self._by_axis
        on_grid = np.zeros((len(fields), *self._is_used.shape), np.complex64)
        on_grid[:, self._is_used] = fields
        return np.asarray((across.conj().T @ on_grid @ up.conj()).reshape(len(fields), -1), np.complex128)

    def responses(self, points: Integers) -> NDArray[np.complex64]:
        """Return the array's response towards each of these points, as [point, element]."""
        if self._responses is not None:
            return self._responses[points]
        return steering(self.array, *self.psi[:, points]).astype(np.complex64)

    def offsets(self, psi: Reals, from_psi: Reals) -> Reals:
        """Return how far each of `psi` [axis, ...] is from one direction, in beamwidths along each axis."""
        difference = psi.T - from_psi
        if not self.array.details.listed_elements:
            difference = wrapped(difference)
        return np.asarray((difference * self.is_steerable / beamwidths_psi(self.array)).T)


def _chance_of_each_cell(array: Array, sector: Sector, axes: list[Reals]) -> Reals:
    """Spread users evenly in angle, and count those who fall nearest to each point of the grid."""
    chances = np.zeros([len(axis) for axis in axes])
    count = [max(4 * len(axis), 32) * int(np.ceil(2 * max(array.spacing))) for axis in axes]
    whole_front = Sector(az_deg=(-90, 90), el_deg=(-90, 90))
    for part, odds in ((sector, 1.0), (whole_front, _OUTSIDE_SECTOR)):
        az_deg, el_deg = midpoints(*part.az_deg, min(count[0], 4096)), midpoints(*part.el_deg, min(count[1], 1024))
        cells = [
            np.rint((psi.ravel() - axis[0]) * len(axis) / (2 * np.pi)).astype(np.int64) % len(axis)
            for psi, axis in zip(to_psi(array, az_deg[:, None], el_deg), axes, strict=True)
        ]
        counted = np.bincount(cells[0] * len(axes[1]) + cells[1], minlength=chances.size)
        chances += odds * counted.reshape(chances.shape) / counted.sum()
    return chances
