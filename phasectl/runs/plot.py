"""A figure of one run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasectl.errors import InputError
from phasectl.files.figure import new_figure

from .reader import Run

_MOST_LABELS = 64


def run_figure(run: Run) -> Figure:
    if not run["readings"]:
        raise InputError(f"run {run['run']} has no readings to draw; choose a sweep with power feedback")
    has_map = bool(run.get("grid") and run.get("beam_power_db"))
    figure = new_figure(9 if has_map else 6, 3.2)
    panels = figure.subplots(1, 1 + has_map, squeeze=False)[0]
    if has_map:
        _draw_map(figure, panels[0], run)
    power_db = np.array([reading["power_db"] for reading in run["readings"]], np.float64)
    stages = np.array([reading["stage"] for reading in run["readings"]])
    for stage in dict.fromkeys(stages.tolist()):
        panels[-1].plot(np.flatnonzero(stages == stage), power_db[stages == stage], ".", label=stage)
    panels[-1].set(xlabel="Reading", ylabel="Power (dB)")
    panels[-1].grid(alpha=0.3)
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    title = f"Run {run['run']}: {run['operation']}" + (f", {run['label'][:60]}" if run["label"] else "")
    if run.get("az_deg") is not None:
        title += f"; latched at az {run['az_deg']:.1f}, el {run['el_deg']:.1f} deg"
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_map(figure: Figure, axes: Axes, run: Run) -> None:
    across, up = run["grid"]
    power_db = np.array(run["beam_power_db"], np.float64)
    image = axes.imshow(power_db.reshape(across, up).T, origin="lower", aspect="auto")
    figure.colorbar(image, ax=axes, label="Power (dB)")
    axes.set(xlabel="Beam column (azimuth rising)", ylabel="Beam row (elevation rising)")
    axes.locator_params(integer=True)
    for beam, level_db in enumerate(power_db if len(power_db) <= _MOST_LABELS else ()):
        colour = "white" if level_db < 0.6 * np.nanmax(power_db) + 0.4 * np.nanmin(power_db) else "black"
        text = f"[{beam}]" if beam == run["beam"] else str(beam)
        axes.text(beam // up, beam % up, text, ha="center", va="center", fontsize=7, color=colour)
