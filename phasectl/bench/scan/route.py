"""The order in which a scan visits its directions, and the grid of those that the table really reached."""

import itertools
from typing import NamedTuple

import numpy as np

from phasectl.bench.operations.scan import Plan, Point
from phasectl.errors import CodedWarning
from phasectl.hardware.positioners.turntable import Direction
from phasectl.model.maths import Integers, Reals
from phasectl.warning_codes import WarningCode

_SAME_SHARE_OF_A_STEP = 0.1
_NOTABLE_MISS_DEG = 0.3


class Grid(NamedTuple):
    """`points` are in the order of the route, and `columns` and `rows` say where in the grid each one belongs."""

    az_deg: Reals
    el_deg: Reals
    points: list[Point]
    columns: Integers
    rows: Integers
    warnings: list[CodedWarning]


def plan_route(azimuths: list[float], elevations: list[float], first: Point | None, plan: Plan) -> list[Direction]:
    """Start at the nearest corner, or where an interrupted scan did.

    A motor takes every row the same way, so that the play in its gears is alike in all. Where a run-up takes that play
    up, the way is that of the run-up. A person, or a simulation, goes to and fro.
    """
    ways = []
    for axis, angles in enumerate((azimuths, elevations)):
        at_deg = plan.direction_deg[axis] if first is None else first.asked_deg[axis]
        is_rising = abs(angles[0] - at_deg) <= abs(angles[-1] - at_deg)
        if first is None and plan.backlash_deg[axis]:
            is_rising = plan.signs[axis] > 0
        ways.append(angles if is_rising else angles[::-1])
    row, rows = ways
    in_turn = [row] if plan.has_motor else [row, row[::-1]]
    return [(az, el) for el, way in zip(rows, itertools.cycle(in_turn)) for az in way]


def grid_of(points: list[Point]) -> Grid:
    """Arrange one point for each direction that was asked for, by the angles that were reached."""
    asked_deg = np.array([point.asked_deg for point in points])
    reached_deg = np.array([point.direction_deg for point in points])
    az_deg, columns = _lines(asked_deg[:, 0], reached_deg[:, 0])
    el_deg, rows = _lines(asked_deg[:, 1], reached_deg[:, 1])
    kept = np.sort(np.unique(columns * len(el_deg) + rows, return_index=True)[1])
    miss_deg, repeats, warnings = np.abs(reached_deg - asked_deg).max(), len(points) - len(kept), []
    if miss_deg > _NOTABLE_MISS_DEG or repeats:
        text = f"the positioner stopped up to {miss_deg:.2g} degrees off, so the scan records the angles reached"
        text += f", and leaves out {repeats} that came to the same as another" if repeats else ""
        warnings.append(CodedWarning(WarningCode.OTHER_ANGLES, text))
    return Grid(az_deg, el_deg, [points[each] for each in kept], columns[kept], rows[kept], warnings)


def _lines(asked_deg: Reals, reached_deg: Reals) -> tuple[Reals, Integers]:
    """Return the grid's angles along one axis, and each point's place among them. Lines that coincide become one."""
    lines_deg, line = np.unique(asked_deg, return_inverse=True)
    # Every line has equally many points.
    usual_deg = np.median(reached_deg[np.argsort(line, kind="stable")].reshape(len(lines_deg), -1), axis=1)
    order = np.argsort(usual_deg, kind="stable")
    least_gap_deg = _SAME_SHARE_OF_A_STEP * np.diff(lines_deg).min(initial=np.inf)
    is_new = np.diff(usual_deg[order], prepend=-np.inf) >= least_gap_deg
    place = np.empty(len(order), np.int64)
    place[order] = np.cumsum(is_new) - 1
    return usual_deg[order][is_new], place[line]
