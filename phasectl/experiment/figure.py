"""An experiment's figure: means with their intervals, told apart by marker and dash so that it prints in grey."""

import itertools
import math
import textwrap
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from phasectl.files.figure import new_figure

from .labels import axis_label, title_of, unit_of, value_label
from .plan import Axis, Plan, Value
from .summary import CONFIDENCE, Mean, PointSummary

MOST_GROUPS = 24

_COLUMN_IN, _PAGE_IN, _PANEL_HEIGHT_IN = 3.5, 7.16, 1.5
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#8C6D00")
_MARKERS = "os^DvP"
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_CHARACTERS_AN_INCH = 14
_MOST_TICKS = 8
_APART_IN = 0.025


class Roles(NamedTuple):
    """One key runs along the x axis, one tells the curves apart, and the rest give a group of panels for each value."""

    x: Axis | None
    series: Axis | None
    groups: list[tuple[Value, ...]]


def roles_of(plan: Plan) -> Roles:
    axes = [axis for axis in plan.axes if len(axis.values) > 1] or list(plan.axes[:1])
    x = max(axes, key=lambda axis: (_is_numeric(axis), len(axis.values)), default=None)
    few = [axis for axis in axes if axis is not x and len(axis.values) <= len(_MARKERS)]
    series = max(few, key=lambda axis: (not _is_numeric(axis), len(axis.values)), default=None)
    rest = [axis.values for axis in axes if axis is not x and axis is not series]
    return Roles(x, series, list(itertools.product(*rest)))


def experiment_figure(plan: Plan, points: list[PointSummary]) -> Figure:
    """Draw a panel for each of the summaries' columns, and do so for each group, up to `MOST_GROUPS`."""
    with matplotlib.rc_context({"font.size": 8, "axes.titlesize": 8, "text.parse_math": False}):
        return _draw(plan, roles_of(plan), points)


def _draw(plan: Plan, roles: Roles, points: list[PointSummary]) -> Figure:
    columns, groups = list(points[0].means), roles.groups[:MOST_GROUPS]
    down = math.ceil(len(groups) / 4)
    across = math.ceil(len(groups) / down)
    has_names_along_x = roles.x is not None and not _is_numeric(roles.x)
    width_in = _COLUMN_IN if across <= 2 - has_names_along_x else _PAGE_IN
    panel_in = (width_in - 0.6) / across
    figure = new_figure(width_in, 0.6 + down * (0.5 + _PANEL_HEIGHT_IN * len(columns)))
    panels = figure.subplots(down * len(columns), across, squeeze=False)
    for place in range(down * across):
        block, slot = divmod(place, across)
        stack = list(panels[block * len(columns) : (block + 1) * len(columns), slot])
        if place >= len(groups):
            for axes in stack:
                axes.set_visible(False)
            continue
        own = [point for point in points if all(value in point.values for value in groups[place])]
        for row, (axes, column) in enumerate(zip(stack, columns, strict=True)):
            if place:
                axes.sharey(panels[row, 0])
            _draw_panel(axes, roles, own, column)
            _mark_x(axes, roles.x, panel_in, is_labelled=axes is stack[-1])
            axes.set_ylabel("" if slot else axis_label(column))
            axes.tick_params(labelleft=not slot)
        title = ", ".join(f"{title_of(value.key)}: {value_label(value)}" for value in groups[place])
        stack[0].set_title(_wrapped(title, panel_in))
    if roles.series is not None:
        _add_legend(figure, panels[0, 0], roles.series, width_in)
    note = f"Means of {plan.repeat} sweeps, with {CONFIDENCE:.0%} confidence intervals"
    figure.supxlabel(note if plan.repeat > 1 else "One sweep at each point", fontsize=7, color="0.3")
    figure.align_ylabels()
    return figure


def _draw_panel(axes: Axes, roles: Roles, points: list[PointSummary], column: str) -> None:
    curves: tuple[Value | None, ...] = roles.series.values if roles.series else (None,)
    is_numeric = roles.x is not None and _is_numeric(roles.x)
    for index, curve in enumerate(curves):
        own = [point for point in points if curve is None or curve in point.values]
        off_centre = index - (len(curves) - 1) / 2
        shift = 0.0 if is_numeric else off_centre * 0.6 / len(curves)
        placed = sorted(
            ((_x_of(point, roles.x) + shift, point.means[column]) for point in own), key=lambda each: each[0]
        )
        means: list[Mean] = [mean for _, mean in placed]
        drawn = axes.errorbar(
            [x for x, _ in placed],
            np.array([mean.mean for mean in means], np.float64),
            np.array([mean.ci95 for mean in means], np.float64),
            color=_COLOURS[index],
            linestyle=_DASHES[index] if is_numeric else "none",
            linewidth=1.0,
            marker=_MARKERS[index],
            markersize=4 if len(own) < 25 else 2.5,
            markerfacecolor="white" if index % 2 else _COLOURS[index],
            markeredgewidth=0.8,
            elinewidth=0.7,
            capsize=1.5,
            label=str(index),
        )
        if is_numeric and len(own) <= _MOST_TICKS:  # Intervals at one x would hide each other.
            aside = ScaledTranslation(off_centre * _APART_IN, 0, axes.figure.dpi_scale_trans)
            for part in drawn.get_children():
                part.set_transform(axes.transData + aside)
    axes.grid(axis="both" if is_numeric else "y", color="0.9", linewidth=0.5)
    axes.ticklabel_format(axis="y", useOffset=False)


def _x_of(point: PointSummary, axis: Axis | None) -> float:
    if axis is None:
        return 0.0
    value = next(each for each in point.values if each.key == axis.key)
    return (value.number or 0.0) / _scale_of(axis)[0] if _is_numeric(axis) else axis.values.index(value)


def _mark_x(axes: Axes, axis: Axis | None, panel_in: float, is_labelled: bool) -> None:
    axes.tick_params(labelbottom=is_labelled)
    if axis is None:
        axes.set_xticks([])
        return
    unit = ""
    if _is_numeric(axis):
        scale, unit = _scale_of(axis)
        _mark_numbers(axes, sorted((value.number or 0.0) / scale for value in axis.values), panel_in)
    else:
        _mark_names(axes, [value_label(value) for value in axis.values], panel_in)
    if is_labelled:
        axes.set_xlabel(_wrapped(axis_label(axis.key, unit), panel_in))


def _mark_numbers(axes: Axes, numbers: list[float], panel_in: float) -> None:
    """Values that double, or so, get a logarithmic axis."""
    ratios = [high / low for low, high in itertools.pairwise(numbers)] if numbers[0] > 0 else []
    is_geometric = len(ratios) > 1 and min(ratios) >= 1.9 and numbers[-1] >= 8 * numbers[0]
    labels = [f"{number:g}".replace("-", "\N{MINUS SIGN}") for number in numbers]
    room = panel_in * _CHARACTERS_AN_INCH / (max(map(len, labels)) + 1)
    least_gap = min((high - low for low, high in itertools.pairwise(numbers)), default=1.0)
    if is_geometric:
        axes.set_xscale("log")
        axes.minorticks_off()
        every = math.ceil(len(numbers) / room)
        axes.set_xticks(numbers[::every], labels[::every])
    elif len(numbers) <= _MOST_TICKS and numbers[-1] - numbers[0] <= (room - 1) * least_gap:
        axes.set_xticks(numbers, labels)
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=all(map(float.is_integer, numbers)))
        )
    axes.margins(x=0.08)


def _mark_names(axes: Axes, names: list[str], panel_in: float) -> None:
    each_in = panel_in / len(names)
    if max(len(word) for name in names for word in [*name.split(), ""]) <= each_in * _CHARACTERS_AN_INCH:
        axes.set_xticks(range(len(names)), [_wrapped(name, each_in) for name in names])
    else:
        slanted = [_wrapped(name, 2.0) for name in names]
        axes.set_xticks(range(len(names)), slanted, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(names) - 0.5)


def _add_legend(figure: Figure, axes: Axes, series: Axis, width_in: float) -> None:
    labels = [_wrapped(value_label(value), width_in - 0.6) for value in series.values]
    entry_in = 0.55 + max(map(len, labels)) / _CHARACTERS_AN_INCH
    lines = math.ceil(len(labels) / max(int(width_in / entry_in), 1))
    figure.legend(
        axes.get_legend_handles_labels()[0],
        labels,
        title=title_of(series.key),
        loc="outside upper center",
        ncols=math.ceil(len(labels) / lines),
        frameon=False,
        handlelength=2.8,
        columnspacing=1.2,
    )


def _is_numeric(axis: Axis) -> bool:
    return all(value.number is not None for value in axis.values)


def _scale_of(axis: Axis) -> tuple[float, str]:
    """Return a unit in which the values are short, such as GHz, and its size."""
    unit, largest = unit_of(axis.key), max(abs(value.number or 0.0) for value in axis.values)
    scales = {"Hz": ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")), "s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))}
    return next((each for each in scales.get(unit, ()) if largest >= each[0]), (1.0, unit))


def _wrapped(text: str, width_in: float) -> str:
    return textwrap.fill(text, max(int(width_in * _CHARACTERS_AN_INCH), 1), max_lines=4, placeholder="…")
