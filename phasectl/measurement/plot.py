"""A figure of measured patterns against the predicted ones."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from phasectl.files.figure import new_figure
from phasectl.model.maths import Reals, spread_indices

_MOST_PANELS = 32
_RANGE_DB = 40


def pattern_figure(
    beams: Sequence[int], az_deg: Reals, el_deg: Reals, power_db: Reals, predicted_db: Reals | None
) -> Figure:
    """Draw a panel for each beam. The powers are [beam, azimuth, elevation], and a grid is cut through each peak."""
    shown = spread_indices(len(beams), _MOST_PANELS)
    columns = min(len(shown), 4)
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(max(4, 1.8 * columns), 1.0 + 1.35 * rows if rows > 1 else 2.8)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    top_db, is_along_azimuth = np.nanmax(power_db), len(az_deg) > 1
    for axes, place in zip(panels, shown, strict=False):
        row = int(np.nan_to_num(power_db[place], nan=-300).max(axis=0).argmax())
        cut = np.s_[place, :, row] if is_along_azimuth else np.s_[place, 0, :]
        angles_deg = az_deg if is_along_azimuth else el_deg
        if predicted_db is not None:
            axes.plot(angles_deg, predicted_db[cut] - top_db, "--", color="0.45", linewidth=0.9, label="predicted")
        axes.plot(angles_deg, power_db[cut] - top_db, ".-", markersize=3, linewidth=0.9, label="measured")
        where = f", el {el_deg[row]:g}°" if is_along_azimuth and len(el_deg) > 1 else ""
        axes.set(title=f"Beam {beams[place]}{where}", ylim=(-_RANGE_DB, 3))
        axes.grid(alpha=0.3)
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    figure.supxlabel(f"{'Azimuth' if is_along_azimuth else 'Elevation'} (deg)", fontsize=9)
    figure.supylabel("Power against the highest reading (dB)", fontsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure
