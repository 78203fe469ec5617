"""Figures of a codebook, in degrees and dB."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from phasectl.files.figure import new_figure
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Reals, decibels
from phasectl.model.patterns import Coverage, angle_grid, gain_by_elevation, gain_over_angles

GAIN_LABEL = "Gain relative to full array (dB)"
_FLOOR_DB = -40.0
_MOST_LABELS = 64


def codebook_figure(codebook: Codebook, beam: int, view: str) -> Figure:
    layout = [["pattern", "coverage"], ["cuts", "cuts"]] if view == "all" else [[view]]
    figure = new_figure(10.0, 6.6) if view == "all" else new_figure(5.4, 3.6)
    for name, axes in figure.subplot_mosaic(layout).items():  # type: ignore[arg-type]
        if name == "cuts":
            _draw_cuts(axes, codebook, beam)
        else:
            mesh = draw_pattern(axes, codebook, beam) if name == "pattern" else draw_coverage(axes, codebook, True)
            figure.colorbar(mesh, ax=axes, label=GAIN_LABEL)
    if view == "all":
        figure.suptitle(
            f"{codebook.array}; {len(codebook)} beams; {codebook.design.get('method', '')}", parse_math=False
        )
    return figure


def draw_pattern(axes: Axes, codebook: Codebook, beam: int) -> QuadMesh:
    angles_deg = np.linspace(-90, 90, 361)
    gain = gain_over_angles(codebook.array, codebook.weights[beam], angles_deg, angles_deg)[0]
    axes.set(title=f"Beam {beam}: peak {decibels(gain.max()):.1f} dB", yticks=range(-90, 91, 30))
    return _draw_map(axes, angles_deg, angles_deg, gain, _FLOOR_DB)


def draw_coverage(axes: Axes, codebook: Codebook, numbered: bool, floor_db: float | None = None) -> QuadMesh:
    az_deg, el_deg = angle_grid(codebook.sector)
    rows = gain_by_elevation(codebook.array, codebook.weights, az_deg, el_deg)
    best, winner = np.array([(gain.max(axis=1), gain.argmax(axis=1)) for gain in rows]).transpose(1, 2, 0)
    reached = Coverage.of(best, codebook.array)
    mean_db, p5_db, worst_db = decibels([reached.mean, reached.p5, reached.worst])
    axes.set_title(f"Best beam: mean {mean_db:.1f}, 5th percentile {p5_db:.1f}, worst {worst_db:.1f} dB")
    floor_db = floor_db or max(_FLOOR_DB, 5 * np.floor(worst_db / 5 - 1e-6))
    mesh = _draw_map(axes, az_deg, el_deg, best, floor_db)
    for beam in np.unique(winner).astype(int) if numbered and len(codebook) <= _MOST_LABELS else ():
        # A beam at the horizon shows on both sides, so only the side of its own direction counts.
        weight = (winner == beam) * best**2 * np.exp(-(((az_deg - codebook.az_deg[beam]) / 40) ** 2))[:, None]
        centre = np.average(az_deg, weights=weight.sum(axis=1)), np.average(el_deg, weights=weight.sum(axis=0))
        axes.text(float(centre[0]), float(centre[1]), str(beam), ha="center", va="center", fontsize=6, clip_on=True)
    return mesh


def _draw_map(axes: Axes, az_deg: Reals, el_deg: Reals, gain: Reals, floor_db: float) -> QuadMesh:
    axes.set(xlabel="Azimuth (deg)", ylabel="Elevation (deg)")
    if np.ptp(az_deg) > 170:
        axes.set_xticks(range(-90, 91, 30))
    return axes.pcolormesh(az_deg, el_deg, decibels(gain).T, vmin=floor_db, vmax=0, cmap="viridis", rasterized=True)


def _draw_cuts(axes: Axes, codebook: Codebook, beam: int) -> None:
    angles_deg = np.linspace(-90, 90, 1441)
    az_deg, el_deg = codebook.az_deg[beam : beam + 1], codebook.el_deg[beam : beam + 1]
    cuts = (
        (angles_deg, el_deg, f"Azimuth, at elevation {el_deg[0]:.1f} deg", "-"),
        (az_deg, angles_deg, f"Elevation, at azimuth {az_deg[0]:.1f} deg", "--"),
    )
    for across, up, label, style in cuts:
        gain = gain_over_angles(codebook.array, codebook.weights[beam], across, up)
        axes.plot(angles_deg, decibels(gain.ravel()), style, label=label)
    axes.set(xlabel="Angle (deg)", ylabel=GAIN_LABEL, xlim=(-90, 90), ylim=(_FLOOR_DB, 1), xticks=range(-90, 91, 30))
    axes.set_title(f"Beam {beam}: cuts")
    axes.grid(alpha=0.3)
    axes.legend()
