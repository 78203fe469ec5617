"""The paper's division of the sector into equal cells in psi, one for each beam."""

from dataclasses import dataclass

import numpy as np

from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import InputError
from phasectl.model.array import Array, off_broadside, psi_bounds, to_angles
from phasectl.model.maths import Reals, midpoints

DEFAULT_GRID = (8, 4)


@dataclass(frozen=True)
class Axis:
    """One axis of the array, with the sector's range of psi along it, from `low` to `high` radians, cut into cells."""

    elements: int
    cells: int
    low: float
    high: float

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.cells

    @property
    def centres(self) -> Reals:
        return midpoints(self.low, self.high, self.cells)

    def first_cell(self, guard_band: float = 0.0) -> tuple[float, float]:
        return self.low - guard_band * self.width, self.low + (1 + guard_band) * self.width


def cell_axes(array: Array, settings: CodebookSettings) -> tuple[Axis, Axis]:
    bounds = psi_bounds(array, settings.sector)
    across, up = _grid(array, settings.beams, bounds[:, 1] - bounds[:, 0])
    return Axis(array.columns, across, *bounds[0].tolist()), Axis(array.rows, up, *bounds[1].tolist())


def on_grid(horizontal: Reals, vertical: Reals) -> tuple[Reals, Reals]:
    """Return each beam's horizontal and vertical value, given one value for each cell along each axis."""
    return np.repeat(horizontal, len(vertical)), np.tile(vertical, len(horizontal))


def cell_directions(array: Array, axes: tuple[Axis, Axis]) -> tuple[Reals, Reals]:
    """Return each cell's centre in degrees. If that is past the horizon, use the centre of the visible part."""
    centres = np.array(on_grid(axes[0].centres, axes[1].centres))
    offsets = np.array(on_grid(_offsets_in_cell(axes[0]), _offsets_in_cell(axes[1])))
    for cell in np.flatnonzero(off_broadside(array, *centres) > 1):
        points = centres[:, cell, None] + offsets
        if (visible := off_broadside(array, *points) < 1).any():
            centres[:, cell] = points[:, visible].mean(axis=1)
    return to_angles(array, *centres)


def _offsets_in_cell(axis: Axis) -> Reals:
    width = axis.width if axis.elements > 1 else 0.0
    return midpoints(-0.5, 0.5, 20) * width


def grids_of(array: Array, beams: int, spans: Reals) -> list[tuple[int, int]]:
    """Return the grids with this many beams. Those whose cells are nearest the shape of a beam come first."""
    grids = [(across, beams // across) for across in range(beams, 0, -1) if beams % across == 0]
    aspect = array.columns * spans[0] / (array.rows * spans[1])
    usable = [grid for grid in grids if (array.columns > 1 or grid[0] == 1) and (array.rows > 1 or grid[1] == 1)]
    return sorted(usable, key=lambda grid: abs(np.log(grid[0] / grid[1] / aspect)))


def _grid(array: Array, beams: int | tuple[int, int] | None, spans: Reals) -> tuple[int, int]:
    if isinstance(beams, int):
        grids = grids_of(array, beams, spans)
        beams = grids[0] if grids else (beams, 1)
    across, up = beams or DEFAULT_GRID
    steerable = (across if array.columns > 1 else 1, up if array.rows > 1 else 1)
    if beams and steerable != (across, up):
        raise InputError(
            f"codebook.beams: {list(beams)} would repeat beams, since the array ({array}) cannot steer along an "
            f"axis with one element, or one that was not measured; use {list(steerable)}"
        )
    return steerable
