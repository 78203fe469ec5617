"""Each point's means, with their confidence intervals."""

import math
import statistics
from dataclasses import dataclass

from scipy.special import stdtrit

from .journal import Row
from .plan import Plan, Value

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Mean:
    """The mean of `count` values. `ci95` is half the width of its interval, which one value alone does not give."""

    mean: float | None
    ci95: float | None
    count: int


@dataclass(frozen=True)
class PointSummary:
    values: tuple[Value, ...]
    sweeps: int
    warned: int
    means: dict[str, Mean]


def usual_columns(plan: Plan, rows: list[Row]) -> list[str]:
    """Choose what says best how good the beam was, and what it cost."""
    sections = {axis.section for axis in plan.axes}
    # `loss_db` is against a point's own best beam, so it would flatter a poor codebook.
    losses = ["loss_to_ideal_db"] if sections & {"codebook", "array"} else ["loss_db", "loss_to_ideal_db"]
    known = [name for name in losses if all(row.cells.get(name) is not None for row in rows)][:1]
    shows_power = not known or bool(sections & {"position", "array"})
    has_power = any(row.cells.get("power_db") is not None for row in rows)
    return [*["power_db"] * (shows_power and has_power), *known, "probes"]


def summarize(plan: Plan, rows: list[Row], columns: list[str]) -> list[PointSummary]:
    of_points: list[list[Row]] = [[] for _ in plan.grid]
    for row in rows:
        of_points[row.point].append(row)
    return [
        PointSummary(
            values,
            sweeps=len(own),
            warned=sum(bool(row.cells.get("warning_codes")) for row in own),
            means={name: _mean([row.cells.get(name) for row in own]) for name in columns},
        )
        for values, own in zip(plan.grid, of_points, strict=True)
    ]


def _mean(cells: list[object]) -> Mean:
    """The interval is Student's. Empty cells are left out."""
    numbers = [float(cell) for cell in cells if isinstance(cell, int | float) and math.isfinite(cell)]
    count = len(numbers)
    if count < 2:
        return Mean(numbers[0] if numbers else None, None, count)
    factor = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    return Mean(statistics.mean(numbers), factor * statistics.stdev(numbers) / math.sqrt(count), count)
