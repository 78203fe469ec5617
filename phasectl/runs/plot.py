"""A figure of one run."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
lazy from scipy.spatial import KDTree

from phasectl.errors import InputError
from phasectl.files.figure import figure_for_program, new_figure
from phasectl.files.text import PathLike
from phasectl.model.maths import Reals

from .reader import Run, is_result

type _Panel = Callable[[Axes], None]
type _Drawing = Callable[[Axes, Run], None]

_MOST_NAMED_BEAMS, _MOST_NAMED_CHAINS = 20, 10
_UNMAPPED_STAGES = ("discard", "lag", "verify", "examine", "survey")
"""These readings are late, or are of beams whose gain cannot be compared with that of the search's."""
_MOST_LABELS = 64
_MAP_POINTS = (360, 180)
_RANGE_DB, _PAIR_RANGE_DB = 30.0, 40.0


def report_figure(fields: Run, path: PathLike | None) -> Figure:
    """Draw a report that the Python API has returned, from its `to_dict`, and save it if a file is named."""
    return figure_for_program(lambda: run_figure(fields), path)


def run_figure(run: Run) -> Figure:
    """Draw each beam's power by its direction, beside every reading in the order in which it was taken.

    A run that latched a beam without a reading shows that beam's direction and words instead.
    """
    ends = _ends_of(run) if is_result(run) else {}
    panels: list[_Panel] = []
    if run.get("pair_power_db"):
        panels.append(partial(_draw_pairs, run=run))
    elif isinstance(run.get("power_db"), list) and run["power_db"]:
        panels.append(partial(_draw_listed, run=run))
    else:
        for name, end in ends.items():
            panels += [partial(_draw_titled, draw, name, end) for draw in _drawings_of(end)]
    if run.get("readings"):
        panels.append(partial(_draw_readings, run=run))
    if not panels:
        raise InputError("this run has no readings to draw; choose a sweep with power feedback")
    rows = 2 if len(panels) == 4 else 1
    columns = len(panels) // rows
    figure = new_figure(2 + 4 * columns, 3.6 * rows)
    for axes, draw in zip(figure.subplots(rows, columns, squeeze=False).flat, panels, strict=True):
        draw(axes)
    figure.suptitle(_title(run, ends), parse_math=False, wrap=True)
    if warnings := run.get("warnings"):
        codes = ", ".join(dict.fromkeys(map(str, run.get("warning_codes") or ())))
        text = f"{len(warnings)} warning{'s' * (len(warnings) > 1)}: {codes or warnings[0]:.100}"
        figure.supxlabel(text, color="firebrick", fontweight="bold", parse_math=False)
    return figure


def _ends_of(run: Run) -> dict[str, Run]:
    """Return each end's part of a result, with the fields that a result of one end has. A single end has no name."""
    rx, truth = run.get("rx"), run.get("truth") or {}
    if not isinstance(rx, dict):
        return {"": run}
    readings = [each | each["rx"] for each in run["readings"] if each.get("rx")]
    arrival = {"az_deg": truth["rx_az_deg"], "el_deg": truth["rx_el_deg"]} if "rx_az_deg" in truth else None
    return {"tx": run, "rx": rx | {"readings": readings, "truth": arrival}}


def _title(run: Run, ends: dict[str, Run]) -> str:
    names = [f"Run {run['run']}"] if run.get("run") else []
    if operation := run.get("operation"):
        names.append(operation if names else operation.capitalize())
    heading = ": ".join(names)
    if run.get("label"):
        heading += f", {run['label'][:60]}"
    parts = [heading] if heading else []
    for name, end in ends.items():
        if end["beam"] is None and end["words"] is None:
            continue  # Nothing is known of this end.
        text = ("rx" if name == "rx" else "latched") + ("" if end["beam"] is None else f" beam {end['beam']}")
        parts.append(text if end["az_deg"] is None else f"{text} at az {end['az_deg']:.1f}, el {end['el_deg']:.1f} deg")
    return "; ".join(parts)


def _drawings_of(end: Run) -> list[_Drawing]:
    if any(power_db is not None for power_db in end.get("beam_power_db") or ()):
        return [_draw_beams]
    if _aimed_readings(end):
        return [_draw_probes]
    drawings: list[_Drawing] = []
    if end["az_deg"] is not None:
        drawings.append(_draw_direction)
    if end["words"] is not None and not end["readings"]:
        drawings.append(_draw_words)
    return drawings


def _draw_titled(draw: _Drawing, name: str, end: Run, axes: Axes) -> None:
    draw(axes, end)
    axes.set_title(name, loc="left", fontweight="bold")


def _aimed_readings(end: Run) -> list[Run]:
    """Return the valid readings of beams that have a direction."""
    usable = (each for each in end["readings"] if each["stage"] not in _UNMAPPED_STAGES)
    return [each for each in usable if each.get("az_deg") is not None and each["power_db"] is not None]


def _draw_probes(axes: Axes, end: Run) -> None:
    """A search that steers freely has no power for each beam, so each probe is drawn where it pointed."""
    probes = np.array([(each["power_db"], each["az_deg"], each["el_deg"]) for each in _aimed_readings(end)])
    order = np.argsort(probes[:, 0])  # The strongest lie on top.
    power_db, az_deg, el_deg = probes[order].T
    bottom_db = max(float(power_db[0]), float(power_db[-1]) - _RANGE_DB)
    dots = axes.scatter(az_deg, el_deg, c=power_db, s=30, vmin=bottom_db, edgecolors="0.3", linewidths=0.4)
    axes.figure.colorbar(dots, ax=axes, label="Power (dB)")
    _draw_direction(axes, end)


def _draw_direction(axes: Axes, end: Run) -> None:
    for index, null in enumerate((end.get("shaping") or {}).get("nulls", ())):
        axes.plot(null["az_deg"], null["el_deg"], "v", color="black", label=None if index else "null")
    _mark_directions(axes, end, is_latched_marked=False)
    axes.update_datalim([(-90, -45), (90, 45)])
    axes.autoscale_view()
    axes.set(xlabel="Azimuth (deg)", ylabel="Elevation (deg)")
    axes.grid(alpha=0.3)


def _draw_words(axes: Axes, end: Run) -> None:
    chains = end["words"]
    for chain, words in enumerate(chains):
        axes.plot(words, ".", label=f"chain {chain}")
    axes.set(xlabel="Element of the chain", ylabel="Phase word (lag)")
    axes.locator_params(integer=True)
    axes.grid(alpha=0.3)
    if 1 < len(chains) <= _MOST_NAMED_CHAINS:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_listed(axes: Axes, run: Run) -> None:
    """Draw a report that has one power for each of the beams that were asked for, in their order."""
    count = len(run["power_db"])
    axes.plot(np.array(run["power_db"], np.float64), "o", markersize=4)
    axes.set(xlabel="Place in the list of beams", ylabel="Power (dB)")
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    aims: list[Any] = [run.get(key) for key in ("beam", "az_deg", "el_deg")]
    if count <= _MOST_NAMED_BEAMS and all(isinstance(each, list) and len(each) == count for each in aims):
        axes.set_xticks(range(count), list(map(_beam_name, *aims, strict=True)), rotation=45, ha="right")
        axes.set(xlabel="Beam, or (az, el) in deg")


def _beam_name(beam: int | None, az_deg: float | None, el_deg: float | None) -> str:
    if beam is not None:
        return str(beam)
    return "words" if az_deg is None else f"({az_deg:.3g}, {el_deg:.3g})"


def _draw_pairs(axes: Axes, run: Run) -> None:
    power_db = np.array(run["pair_power_db"], np.float64).T
    top_db = np.nanmax(power_db)
    image = axes.imshow(power_db, origin="lower", aspect="auto", vmin=top_db - _PAIR_RANGE_DB, vmax=top_db)
    axes.figure.colorbar(image, ax=axes, label="Power (dB)")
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


def _draw_beams(axes: Axes, run: Run) -> None:
    power_db = np.array(run["beam_power_db"], np.float64)
    listed = run.get("beam_directions_deg") or []
    beams = [beam for beam, direction in enumerate(listed) if direction]
    if not listed and run.get("grid"):  # an older release recorded no directions
        across, up = run["grid"]
        _draw_map(axes, run, range(across * up), np.c_[np.divmod(np.arange(across * up), up)])
        axes.set(xlabel="Beam column (azimuth rising)", ylabel="Beam row (elevation rising)")
    elif not beams or (run["beam"] is not None and run["beam"] not in beams):
        axes.plot(np.flatnonzero(~np.isnan(power_db)), power_db[~np.isnan(power_db)], ".-")
        axes.set(xlabel="Beam", ylabel="Power (dB)")
        axes.grid(alpha=0.3)
    elif np.ptp(directions_deg := np.array([listed[beam] for beam in beams]), axis=0).min() > 0:
        _draw_map(axes, run, beams, directions_deg)
        axes.set(xlabel="Azimuth (deg)", ylabel="Elevation (deg)")
        _mark_directions(axes, run, is_latched_marked=run["beam"] is not None and len(beams) <= _MOST_LABELS)
    else:
        _draw_cut(axes, run, directions_deg, power_db[beams])


def _draw_map(axes: Axes, run: Run, beams: Sequence[int], places: Reals) -> None:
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
    axes.figure.colorbar(image, ax=axes, label="Power (dB)")
    if len(power_db) > _MOST_LABELS:
        return
    for beam, place, level_db in zip(beams, places, power_db, strict=True):
        colour = "white" if level_db < 0.6 * top_db + 0.4 * bottom_db else "black"
        text = f"[{beam}]" if beam == run["beam"] else str(beam)
        axes.text(place[0], place[1], text, ha="center", va="center", fontsize=7, color=colour)


def _mark_directions(axes: Axes, run: Run, is_latched_marked: bool) -> None:
    if not is_latched_marked and run["az_deg"] is not None:
        axes.plot(run["az_deg"], run["el_deg"], "o", mfc="none", mec="red", ms=10, label="latched")
    if (truth := run.get("truth")) and truth["az_deg"] is not None:
        axes.plot(truth["az_deg"], truth["el_deg"], "x", color="red", label="simulated user")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_cut(axes: Axes, run: Run, directions_deg: Reals, power_db: Reals) -> None:
    """The beams of a single row or column lie along one angle."""
    axis = int(np.ptp(directions_deg, axis=0).argmax())
    key, name = (("az_deg", "Azimuth"), ("el_deg", "Elevation"))[axis]
    order = np.argsort(directions_deg[:, axis])
    axes.plot(directions_deg[order, axis], power_db[order], ".-")
    if run[key] is not None:
        axes.axvline(run[key], color="black", linewidth=0.8, label="latched")
    if (truth := run.get("truth")) and truth["az_deg"] is not None:
        axes.axvline(truth[key], color="red", linestyle="--", linewidth=0.8, label="simulated user")
    axes.set(xlabel=f"{name} (deg)", ylabel="Power (dB)")
    axes.grid(alpha=0.3)
    axes.legend()
