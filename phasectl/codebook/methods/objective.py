"""What `method: optimized` maximizes, and its gradient.

The fields are in single precision, which is twice as fast and is accurate enough.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import Array
from phasectl.model.maths import Complexes, Reals, axis_steering

Singles = NDArray[Any]


class Users(Protocol):
    """The unit-norm channels to be served, as a linear map from weights to fields."""

    cost: float
    """Roughly how many multiplications one beam takes."""

    def fields(self, weights: Singles) -> Singles:
        """Return the fields [beam, user] that the weights [beam, element] give."""

    def adjoint(self, fields: Singles) -> Singles:
        """Apply the conjugate transpose of that map, from [beam, user] to [beam, element]."""


class GridUsers:
    """One user at each point of a grid in psi."""

    def __init__(self, array: Array, psi_h: Reals, psi_v: Reals) -> None:
        self._horizontal = axis_steering(array.columns, psi_h).astype(np.complex64)
        self._vertical = axis_steering(array.rows, psi_v).astype(np.complex64)
        self.cost = len(psi_h) * len(psi_v) * (array.rows + 40.0) + len(psi_h) * array.elements

    def fields(self, weights: Singles) -> Singles:
        by_column = self._horizontal.conj() @ weights.reshape(len(weights), self._horizontal.shape[1], -1)
        return np.asarray(by_column.reshape(-1, by_column.shape[2]) @ self._vertical.conj().T).reshape(len(weights), -1)

    def adjoint(self, fields: Singles) -> Singles:
        by_column = fields.reshape(-1, len(self._vertical)) @ self._vertical
        weights = self._horizontal.T @ by_column.reshape(len(fields), len(self._horizontal), -1)
        return np.asarray(weights).reshape(len(fields), -1)


class ListedUsers:
    """One user for each of a list of channel vectors."""

    def __init__(self, channels: Singles) -> None:
        self._channels = channels.astype(np.complex64, copy=False)
        self._conjugate = self._channels.conj().T
        self.cost = len(channels) * (channels.shape[1] / 2 + 40.0)

    def fields(self, weights: Singles) -> Singles:
        return np.asarray(weights @ self._conjugate)

    def adjoint(self, fields: Singles) -> Singles:
        return np.asarray(fields @ self._channels)


@dataclass(frozen=True)
class Objective:
    """A smooth measure of how well some beams serve the users: their mean rate, or the worst user's gain.

    A maximum has no useful gradient, so each user's best gain is taken as a p-norm over the beams, and the worst user's
    as a power mean. `sharpness` is p: the higher it is, the closer these are to the true figures.
    """

    users: Users
    kind: Literal["rate", "worst"]
    sharpness: float

    def __call__(self, weights: Complexes) -> tuple[float, Complexes]:
        """Return the value, and its gradient as d/d(real) + j d/d(imaginary). The weights' norms do not matter."""
        norms = np.linalg.norm(weights, axis=1, keepdims=True)
        unit = weights / norms
        fields = self.users.fields(unit.astype(np.complex64))
        gain = np.square(fields.real) + np.square(fields.imag)
        top = np.maximum(gain.max(axis=0), np.float32(1e-12))
        gain /= top
        floor = np.float32(1e-12 ** (1 / self.sharpness))  # Denormal numbers are very slow.
        np.maximum(gain, floor, out=gain)
        share = _raised(gain, floor, np.float32(self.sharpness - 1))
        total = np.einsum("bu,bu->u", share, gain).astype(np.float64)
        best = top * total ** (1 / self.sharpness)
        value, slope = self._utility(best, weights.shape[1])
        share *= (2 * slope * best / (top * total)).astype(np.float32)
        fields *= share
        gradient = self.users.adjoint(fields).astype(np.complex128)
        gradient -= unit * np.sum(unit.conj() * gradient, axis=1, keepdims=True).real
        return value, gradient / norms

    def _utility(self, best: Reals, elements: int) -> tuple[float, Reals]:
        """Return the value for these best gains, and its slope with respect to each of them."""
        if self.kind == "rate":
            return float(np.log1p(elements * best).mean()), elements / (1 + elements * best) / len(best)
        need = np.maximum(best.min() / best, 1e-9 ** (1 / self.sharpness)) ** self.sharpness
        return float(np.log(best.min()) - np.log(need.mean()) / self.sharpness), need / (need.sum() * best)


def _raised(values: Singles, floor: np.float32, exponent: np.float32) -> Singles:
    """Return `values ** exponent`. A power is slow, and most values are at the floor, so theirs is taken once."""
    is_above = values != floor
    if 2 * np.count_nonzero(is_above) > values.size:
        return np.asarray(values**exponent)
    above = np.flatnonzero(is_above)
    raised = np.full(values.size, np.array([floor]) ** exponent)
    raised[above] = values.take(above) ** exponent
    return raised.reshape(values.shape)
