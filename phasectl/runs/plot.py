"""A figure of one run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
lazy from scipy.spatial import KDTree

from phasectl.errors import InputError
from phasectl.files.figure import new_figure
from phasectl.model.maths import Reals

from .reader import Run

_MOST_LABELS = 64
_MAP_POINTS = (360, 180)
_RANGE_DB, _PAIR_RANGE_DB = 30.0, 40.0


def run_figure(run: Run) -> Figure:
    """Draw each beam's power by its direction, beside every reading in the order in which it was taken."""
    if not run["readings"]:
        raise InputError("this run has no readings to draw; choose a sweep with power feedback")
    has_map = bool(run.get("beam_power_db"))
    figure = new_figure(10 if has_map else 6, 3.6)
    panels = figure.subplots(1, 2 if has_map else 1, squeeze=False)[0]
    if run.get("pair_power_db"):
        _draw_pairs(figure, panels[0], run)
    elif has_map:
        _draw_beams(figure, panels[0], run)
    _draw_readings(panels[-1], run)
    figure.suptitle(_title(run), parse_math=False)
    return figure


def _title(run: Run) -> str:
    title = f"Run {run['run']}: {run['operation']}" if run["run"] else run["operation"].capitalize()
    if run["label"]:
        title += f", {run['label'][:60]}"
    if "words" in run:
        title += "; latched" if run["beam"] is None else f"; latched beam {run['beam']}"
        if run["az_deg"] is not None:
            title += f" at az {run['az_deg']:.1f}, el {run['el_deg']:.1f} deg"
    if rx := run.get("rx"):
        title += "; rx" if rx["beam"] is None else f"; rx beam {rx['beam']}"
        if rx["az_deg"] is not None:
            title += f" at az {rx['az_deg']:.1f}, el {rx['el_deg']:.1f} deg"
    return title


def _draw_pairs(figure: Figure, axes: Axes, run: Run) -> None:
    power_db = np.array(run["pair_power_db"], np.float64).T
    top_db = np.nanmax(power_db)
    image = axes.imshow(power_db, origin="lower", aspect="auto", vmin=top_db - _PAIR_RANGE_DB, vmax=top_db)
    figure.colorbar(image, ax=axes, label="Power (dB)")
    axes.plot(run["beam"], run["rx"]["beam"], "o", mfc="none", mec="red", ms=12)
    axes.set(xlabel="Transmitter's beam", ylabel="Receiver's beam")
    axes.locator_params(integer=True)


def _draw_readings(axes: Axes, run: Run) -> None:
    power_db = np.array([reading["power_db"] for reading in run["readings"]], np.float64)
    stages = np.array([reading["stage"] for reading in run["readings"]])
    for stage in dict.fromkeys(stages.tolist()):
        axes.plot(np.flatnonzero(stages == stage), power_db[stages == stage], ".", label=stage)
    axes.set(xlabel="Reading", ylabel="Power (dB)")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_beams(figure: Figure, axes: Axes, run: Run) -> None:
    power_db = np.array(run["beam_power_db"], np.float64)
    listed = run.get("beam_directions_deg") or []
    beams = [beam for beam, direction in enumerate(listed) if direction]
    if not listed and run.get("grid"):  # an older release recorded no directions
        across, up = run["grid"]
        _draw_map(figure, axes, run, range(across * up), np.c_[np.divmod(np.arange(across * up), up)])
        axes.set(xlabel="Beam column (azimuth rising)", ylabel="Beam row (elevation rising)")
    elif not beams or (run["beam"] is not None and run["beam"] not in beams):
        axes.plot(np.flatnonzero(~np.isnan(power_db)), power_db[~np.isnan(power_db)], ".-")
        axes.set(xlabel="Beam", ylabel="Power (dB)")
        axes.grid(alpha=0.3)
    elif np.ptp(directions_deg := np.array([listed[beam] for beam in beams]), axis=0).min() > 0:
        _draw_map(figure, axes, run, beams, directions_deg)
        axes.set(xlabel="Azimuth (deg)", ylabel="Elevation (deg)")
        _mark_directions(axes, run)
    else:
        _draw_cut(axes, run, directions_deg, power_db[beams])


def _draw_map(figure: Figure, axes: Axes, run: Run, beams: Sequence[int], places: Reals) -> None:
    """Colour each point by the power of the beam that is nearest to it. `places` is [beam, axis]."""
    power_db = np.array(run["beam_power_db"], np.float64)[list(beams)]
    tree = KDTree(places)
    margin = 0.5 * float(np.median(np.asarray(tree.query(places, k=2)[0])[:, 1])) if len(places) > 1 else 0.5
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    mesh = np.meshgrid(*(np.linspace(low[axis], high[axis], _MAP_POINTS[axis]) for axis in (0, 1)))
    nearest = tree.query(np.stack(mesh, axis=-1))[1]
    top_db = np.nanmax(power_db)
    bottom_db = max(np.nanmin(power_db), top_db - _RANGE_DB)
    extent = (low[0], high[0], low[1], high[1])
    image = axes.imshow(power_db[nearest], origin="lower", aspect="auto", extent=extent, vmin=bottom_db, vmax=top_db)
    figure.colorbar(image, ax=axes, label="Power (dB)")
    if len(power_db) > _MOST_LABELS:
        return
    for beam, place, level_db in zip(beams, places, power_db, strict=True):
        colour = "white" if level_db < 0.6 * top_db + 0.4 * bottom_db else "black"
        text = f"[{beam}]" if beam == run["beam"] else str(beam)
        axes.text(place[0], place[1], text, ha="center", va="center", fontsize=7, color=colour)


def _mark_directions(axes: Axes, run: Run) -> None:
    if run["beam"] is None and run["az_deg"] is not None:
        axes.plot(run["az_deg"], run["el_deg"], "o", mfc="none", mec="red", ms=10, label="latched")
    if truth := run.get("truth"):
        axes.plot(truth["az_deg"], truth["el_deg"], "x", color="red", label="simulated user")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _draw_cut(axes: Axes, run: Run, directions_deg: Reals, power_db: Reals) -> None:
    """The beams of a single row or column lie along one angle."""
    axis = int(np.ptp(directions_deg, axis=0).argmax())
    key, name = (("az_deg", "Azimuth"), ("el_deg", "Elevation"))[axis]
    order = np.argsort(directions_deg[:, axis])
    axes.plot(directions_deg[order, axis], power_db[order], ".-")
    if run[key] is not None:
        axes.axvline(run[key], color="black", linewidth=0.8, label="latched")
    if truth := run.get("truth"):
        axes.axvline(truth[key], color="red", linestyle="--", linewidth=0.8, label="simulated user")
    axes.set(xlabel=f"{name} (deg)", ylabel="Power (dB)")
    axes.grid(alpha=0.3)
    axes.legend()
