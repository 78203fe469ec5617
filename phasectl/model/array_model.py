"""What an array's elements do in each direction. Design, steering, strategies, plots and the simulator all ask here."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .maths import Complexes, Reals, axis_steering, in_radians, kron


def unit_vectors(az_deg: ArrayLike, el_deg: ArrayLike) -> Reals:
    """Return the directions as [..., (x, y, z)], where x rises with azimuth, y with elevation, and z is broadside."""
    az, el = in_radians(az_deg, el_deg)
    return np.stack([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)], axis=-1)


class ArrayModel:
    """Identical, isotropic elements at any `positions`, which are [element, (x, y, z)] in wavelengths."""

    def __init__(self, positions: Reals) -> None:
        self.positions = positions
        self.span_deg: Reals = np.array([[-90.0, 90.0], [-90.0, 90.0]])
        """The lowest and highest azimuth, and the same of elevation, at which the response is known."""

    def response(self, az_deg: ArrayLike, el_deg: ArrayLike) -> Complexes:
        """Return the response d as [..., element]. Its norm is 1 in the array's best direction."""
        phases = unit_vectors(az_deg, el_deg) @ (2 * np.pi * self.positions.T)
        return np.asarray(np.exp(1j * phases) / np.sqrt(len(self.positions)))

    def is_known(self, az_deg: ArrayLike, el_deg: ArrayLike) -> NDArray[np.bool_]:
        """Return whether the response in each direction rests on more than a guess."""
        return np.ones(np.broadcast(az_deg, el_deg).shape, np.bool_)


class UniformGrid(ArrayModel):
    """A full grid, whose response is the product of one along each axis. That takes far fewer exponentials."""

    def __init__(self, columns: int, rows: int, spacing: tuple[float, float]) -> None:
        column, row = np.divmod(np.arange(columns * rows), rows)
        super().__init__(np.stack([column * spacing[0], row * spacing[1], 0.0 * row], axis=1))
        self._columns, self._rows, self._spacing = columns, rows, spacing

    def response(self, az_deg: ArrayLike, el_deg: ArrayLike) -> Complexes:
        az, el = in_radians(az_deg, el_deg)
        psi_h = 2 * np.pi * self._spacing[0] * np.sin(az) * np.cos(el)
        psi_v = 2 * np.pi * self._spacing[1] * np.sin(el)
        return kron(axis_steering(self._columns, psi_h), axis_steering(self._rows, psi_v))
