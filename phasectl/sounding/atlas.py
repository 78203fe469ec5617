"""A fine grid of directions, and what a codebook and full-gain beams would read from each."""

import numpy as np
from numpy.typing import NDArray

from ..codebook.model import Codebook
from ..codebook.patterns import gain_over_psi
from ..geometry import Array, Integers, Reals, midpoints, off_broadside, psi_bounds, to_angles
from .strategy import Towards

_POINTS_A_BEAMWIDTH = 5
_MOST_VALUES = 1 << 25
_OUTSIDE_SECTOR = 0.02  # the prior odds of a direction that the codebook was not meant to cover


def line_amplitude(elements: int, offset: Reals) -> Reals:
    """A full-gain beam's relative amplitude along one axis, this far off in psi."""
    half = (offset + np.pi) % (2 * np.pi) / 2 - np.pi / 2
    return np.asarray(np.abs(np.sinc(elements * half / np.pi) / np.sinc(half / np.pi)))


def towards(array: Array, psi_h: float, psi_v: float) -> Towards:
    """Past the horizon, a psi comes round to the other side."""
    wrapped = (np.array([psi_h, psi_v]) + np.pi) % (2 * np.pi) - np.pi
    psi = np.where(np.abs([psi_h, psi_v]) > 2 * np.pi * np.array(array.spacing), wrapped, [psi_h, psi_v])
    az_deg, el_deg = to_angles(array, psi[0], psi[1])
    return Towards(float(az_deg), float(el_deg))


class Atlas:
    def __init__(self, codebook: Codebook) -> None:
        self.array = array = codebook.array
        density = min(_POINTS_A_BEAMWIDTH, np.sqrt(_MOST_VALUES / (len(codebook) * array.elements)))
        bounds = psi_bounds(array, codebook.sector)
        # One period, centred on the sector, so that of two grating lobes the one in the sector is reported.
        self._axes = [
            midpoints(centre - np.pi, centre + np.pi, int(max(density, 2) * max(count, 4)))
            if count > 1
            else np.zeros(1)
            for count, centre in zip((array.columns, array.rows), bounds.mean(axis=1), strict=True)
        ]
        psi = np.array(np.meshgrid(*self._axes, indexing="ij"))
        visible = off_broadside(array, *psi) <= 1
        self._places = np.array(np.nonzero(visible))
        self.psi: Reals = psi[:, visible]
        steerable = np.array([[array.columns > 1], [array.rows > 1]])
        inside = np.all(~steerable | ((bounds[:, :1] <= self.psi) & (self.psi <= bounds[:, 1:])), axis=0)
        self.log_prior: Reals = np.where(inside, 0, np.log(_OUTSIDE_SECTOR))
        self.amplitudes: NDArray[np.float32] = np.array(
            [np.sqrt(gain_over_psi(array, weights, *self._axes)[0][visible]) for weights in codebook.weights],
            np.float32,
        )
        self._kernels = [
            line_amplitude(count, axis - axis[0])
            for count, axis in zip((array.columns, array.rows), self._axes, strict=True)
        ]

    def steered(self, aims: Integers, points: Integers | slice) -> Reals:
        """[aim, point]: the amplitude at each point of a full-gain beam aimed at each of `aims`."""
        across, up = (np.abs(places[aims, None] - places[points]) for places in self._places)
        return np.asarray(self._kernels[0][across] * self._kernels[1][up])

    def towards(self, point: int) -> Towards:
        return towards(self.array, *self.psi[:, point])
