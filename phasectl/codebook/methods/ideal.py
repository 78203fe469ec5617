"""The paper's ideal pattern for the first cell, and the mean squared error of a beam against it."""

import numpy as np

from phasectl.model.maths import Complexes, Integers, Reals, axis_steering, midpoints, power

from .cells import Axis

DIRECTIONS_PER_CELL = 20


def _mean_phasors(grid: Reals, multiples: Integers) -> Complexes:
    """Return the mean of exp(j k psi) over an even grid of psi, for each multiple k. It is a geometric series."""
    half_step = multiples * (grid[-1] - grid[0]) / (len(grid) - 1) / 2
    in_phase = np.abs(np.sin(half_step)) < 1e-9
    ratio = np.sin(len(grid) * half_step) / (len(grid) * np.where(in_phase, 1, np.sin(half_step)))
    centred = np.exp(1j * multiples * (grid[0] + grid[-1]) / 2)
    first, mean = np.exp(1j * multiples * grid[0]), centred * ratio
    return np.asarray(np.where(in_phase, first, mean))


class _AxisSums:
    """Sums of a pattern over one axis of the MSE grid, from only a few samples of it.

    The pattern of M elements is a trigonometric polynomial that 2 M - 1 samples fix. Its sum over the cell
    is then linear in those samples and the sum of its square is quadratic, both exactly.
    """

    def __init__(self, axis: Axis, guard_band: float) -> None:
        grid = midpoints(axis.low, axis.high, DIRECTIONS_PER_CELL * axis.cells)
        low, high = axis.first_cell(guard_band)
        inside = (grid - low + 1e-9) % (2 * np.pi) < high - low
        count = 2 * axis.elements - 1
        samples = 2 * np.pi * np.arange(count) / count
        if len(grid) <= count:
            samples = grid
            self.inside: Reals = inside / len(grid)
            self.square: Reals = np.eye(len(grid)) / len(grid)
        else:
            # Both sums go through the polynomial's coefficients, so that nothing here is as large as the grid squared.
            lags = np.arange(1 - axis.elements, axis.elements)
            to_coefficients = np.exp(-1j * np.outer(lags, samples)) / count
            self.inside = (np.exp(1j * np.outer(grid[inside], lags)).sum(axis=0) @ to_coefficients).real / len(grid)
            means = _mean_phasors(grid, np.arange(1 - count, count))
            products = means[lags[None, :] - lags[:, None] + count - 1]
            self.square = (to_coefficients.conj().T @ products @ to_coefficients).real
        self.sampler = axis_steering(axis.elements, samples).conj()
        self.share = float(inside.mean())
        self.level = 2 * np.pi / (axis.elements * (high - low)) if axis.elements > 1 else 1.0


class IdealPattern:
    """The pattern that the first beam should have: a gain of `level` inside its cell, and none outside."""

    def __init__(self, axes: tuple[Axis, Axis], guard_band: float) -> None:
        self._axes = [_AxisSums(axis, guard_band) for axis in axes]
        horizontal, vertical = self._axes
        self._shape = (axes[0].elements, axes[1].elements)
        self.level = min(1.0, horizontal.level * vertical.level)
        self.mean_square = self.level**2 * horizontal.share * vertical.share

    def axis_terms(self, axis: int, weights: Complexes) -> tuple[Reals, Reals]:
        """Return two sums for each beam along one axis: T of its squared gain, and S of its gain inside the cell.

        The product of a horizontal and a vertical beam has the MSE Th Tv - 2 level Sh Sv + mean_square.
        """
        sums = self._axes[axis]
        gain = power(weights @ sums.sampler.T)
        return np.sum(gain @ sums.square * gain, axis=1), gain @ sums.inside

    def mse(self, beams: Complexes) -> Reals:
        """Return each beam's mean squared error against the ideal pattern."""
        horizontal, vertical = self._axes
        gain = power(horizontal.sampler @ (beams.reshape(-1, *self._shape) @ vertical.sampler.T))
        square = np.einsum("bhv,bhv->b", horizontal.square @ gain, gain @ vertical.square)
        return np.asarray(square - 2 * self.level * (gain @ vertical.inside @ horizontal.inside) + self.mean_square)
