"""The gain patterns of beams, and how well a codebook covers its sector.

A gain here is G = |d^H c|^2, where 1 is that of the full array with every element in phase.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .array import Array, Sector, psi_bounds, steering, to_psi
from .codebook import Codebook
from .maths import Complexes, Reals, axis_steering, midpoints, power

GRID = (240, 120)
"""The number of directions, across and up, over which coverage is measured."""

_BATCH_BEAMS = 64
_SMALL_ARRAY_ELEMENTS = 256


class Coverage(NamedTuple):
    """The mean, 5th percentile and least of the best beam's gain G over a set of directions.

    `rate` is the mean of log2(1 + M G), in bit/s/Hz.
    """

    mean: float
    p5: float
    worst: float
    rate: float

    @classmethod
    def of(cls, gain: Reals, array: Array) -> Coverage:
        rate = np.log2(1 + array.elements * gain).mean()
        return cls(float(gain.mean()), float(np.percentile(gain, 5)), float(gain.min()), float(rate))


def gain_over_psi(array: Array, weights: Complexes, psi_h: Reals, psi_v: Reals) -> Reals:
    """Return the gain as [beam, psi_h, psi_v]."""
    if not array.is_uniform:
        beams = weights.reshape(-1, array.elements)
        return np.stack([power(beams @ steering(array, psi_h, psi).conj().T) for psi in psi_v], axis=2)
    by_row = weights.reshape(-1, array.columns, array.rows) @ axis_steering(array.rows, psi_v).conj().T
    return power(axis_steering(array.columns, psi_h).conj() @ by_row)


def gain_over_angles(array: Array, weights: Complexes, az_deg: Reals, el_deg: Reals) -> Reals:
    """Return the gain as [beam, azimuth, elevation]."""
    return np.stack(list(gain_by_elevation(array, weights, az_deg, el_deg))).transpose(2, 1, 0)


def gain_by_elevation(array: Array, weights: Complexes, az_deg: Reals, el_deg: Reals) -> Iterator[Reals]:
    """Yield the gain as [azimuth, beam] for each elevation in turn."""
    if not array.is_uniform:
        conjugates = weights.reshape(-1, array.elements).conj().T
        yield from (power(array.model.response(az_deg, elevation_deg) @ conjugates) for elevation_deg in el_deg)
        return
    beams = weights.reshape(-1, array.columns, array.rows)
    for psi_h, psi_v in zip(*to_psi(array, az_deg, el_deg[:, None]), strict=True):
        # Every azimuth at this elevation has the same psi_v, so each column is summed only once.
        by_column = beams @ axis_steering(array.rows, psi_v[0]).conj()
        yield power(axis_steering(array.columns, -psi_h) @ by_column.T)


def psi_grid(array: Array, sector: Sector, counts: tuple[int, int] = GRID) -> tuple[Reals, Reals]:
    (low_h, high_h), (low_v, high_v) = psi_bounds(array, sector)
    return midpoints(low_h, high_h, counts[0]), midpoints(low_v, high_v, counts[1])


def angle_grid(sector: Sector) -> tuple[Reals, Reals]:
    return midpoints(*sector.az_deg, GRID[0]), midpoints(*sector.el_deg, GRID[1])


def best_gain(array: Array, weights: Complexes, grid: tuple[Reals, Reals], *, in_psi: bool) -> Reals:
    """Return the best beam's gain at each point of the grid. Beams are taken in batches to bound the memory."""
    gain = gain_over_psi if in_psi else gain_over_angles
    batch = _BATCH_BEAMS if array.is_uniform else 8 * _BATCH_BEAMS  # each batch works out the responses anew
    best = np.zeros((len(grid[0]), len(grid[1])))
    for at in range(0, len(weights), batch):
        np.maximum(best, gain(array, weights[at : at + batch], *grid).max(axis=0), out=best)
    return best


def sector_gain(codebook: Codebook, sector: Sector, *, in_psi: bool) -> Reals:
    """Return the best beam's gain on a grid over the sector, which is uniform in psi or else in angle."""
    grid = psi_grid(codebook.array, sector) if in_psi else angle_grid(sector)
    return best_gain(codebook.array, codebook.weights, grid, in_psi=in_psi)


def coverage(codebook: Codebook, *, in_psi: bool, sector: Sector | None = None) -> Coverage:
    """Summarize `sector_gain`, by default over the codebook's own sector. The paper's averages are uniform in angle."""
    return Coverage.of(sector_gain(codebook, sector or codebook.sector, in_psi=in_psi), codebook.array)


def peak_directions(array: Array, weights: Complexes) -> tuple[Reals, Reals]:
    """Return the azimuth and elevation, in degrees, at which each beam is strongest."""
    az_deg, el_deg = search_angles_deg(array)
    peak_gain = np.full(len(weights), -1.0)
    peak_az_deg = np.zeros(len(weights))
    peak_el_deg = np.zeros(len(weights))
    for elevation_deg, gain in zip(el_deg, gain_by_elevation(array, weights, az_deg, el_deg), strict=True):
        # Of equal peaks, the one nearest broadside wins.
        gain *= 1 - 1e-9 * (np.abs(az_deg)[:, None] + abs(elevation_deg))
        top = gain.max(axis=0)
        better = top > peak_gain
        peak_gain[better] = top[better]
        highest = gain.argmax(axis=0)[better]
        peak_az_deg[better] = az_deg[highest]
        peak_el_deg[better] = elevation_deg
    return peak_az_deg, peak_el_deg


def search_angles_deg(array: Array) -> tuple[Reals, Reals]:
    """Return the azimuths and the elevations at which to look for a lobe. They keep to any measured range."""
    samples_an_element = 16 if array.is_uniform or array.elements <= _SMALL_ARRAY_ELEMENTS else 8
    axes = []
    for elements, others, span_deg in zip(
        (array.columns, array.rows), (array.rows, array.columns), array.model.span_deg, strict=True
    ):
        if elements == 1:
            angles_deg = np.zeros(1)
        elif others == 1:  # A line of elements can afford steps of 0.1 degrees.
            angles_deg = np.linspace(-90, 90, 1801)
        else:
            angles_deg = np.linspace(-90, 90, samples_an_element * min(elements, 64) + 1)
        axes.append(np.unique(np.clip(angles_deg, *span_deg)))
    return axes[0], axes[1]
