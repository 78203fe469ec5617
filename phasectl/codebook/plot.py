"""Figures of a codebook, in degrees and dB."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from phasectl.files.figure import new_figure
from phasectl.model.array import Array
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Reals, decibels
from phasectl.model.patterns import Coverage, angle_grid, gain_by_elevation, gain_over_angles

from .squint import band_edges

GAIN_LABEL = "Gain relative to full array (dB)"
_FLOOR_DB = -40.0
_MOST_NUMBERED_BEAMS = 64
_ANGLE_TICKS_DEG = range(-90, 91, 30)
_LINE_STYLES = ("-", "--", "-.", ":")


class Radiated(NamedTuple):
    """One version of a codebook's beams, such as the corrected one, as weights [beam, element]."""

    name: str
    weights: Complexes


def codebook_figure(
    codebook: Codebook, beam: int, view: str, versions: list[Radiated], subject: str, bandwidth_hz: float | None = None
) -> Figure:
    """Draw a row of maps for each version, and under them the cuts of all the versions together."""
    maps = [name for name in ("pattern", "coverage") if view in (name, "all")]
    has_cuts = view in ("cuts", "all")
    row_count = int(has_cuts) + (len(versions) if maps else 0)
    figure = new_figure(10.0 if has_cuts else 5.8, 0.4 + 3.1 * row_count)
    layout = figure.add_gridspec(row_count, 2 if has_cuts else 1)
    for column, name in enumerate(maps):
        meshes = []
        for row, version in enumerate(versions):
            axes = figure.add_subplot(layout[row, column])
            if name == "pattern":
                mesh = draw_pattern(axes, codebook.array, version.weights[beam], f"Beam {beam}")
            else:
                # An uncorrected array has no orderly cells to number.
                mesh = draw_coverage(axes, codebook, version.weights, numbered=row == 0)
            if version.name:
                axes.set_title(f"{version.name.capitalize()}\n{axes.get_title()}")
            figure.colorbar(mesh, ax=axes, label=GAIN_LABEL)
            meshes.append(mesh)
        # Maps that are to be compared share one scale of colours.
        floor_db = min(mesh.get_clim()[0] for mesh in meshes)
        for mesh in meshes:
            mesh.set_clim(floor_db, 0)
    if has_cuts:
        az_axes, el_axes = figure.add_subplot(layout[-1, 0]), figure.add_subplot(layout[-1, 1])
        _draw_cuts(az_axes, el_axes, codebook, beam, _curves(codebook, versions, bandwidth_hz))
    method = codebook.design.get("method", "unknown")
    figure.suptitle(f"{codebook.array}; {len(codebook)} beams; method {method}\n{subject}", parse_math=False)
    return figure


def draw_pattern(axes: Axes, array: Array, weights: Complexes, name: str) -> QuadMesh:
    """Draw one beam's gain over the front half-space."""
    angles_deg = np.linspace(-90, 90, 361)
    gain = _known_gain(array, weights, angles_deg, angles_deg)
    axes.set(title=f"{name}: peak {decibels(np.nanmax(gain)):z.1f} dB", yticks=_ANGLE_TICKS_DEG)
    return _draw_map(axes, angles_deg, angles_deg, gain, _FLOOR_DB)


def draw_coverage(axes: Axes, codebook: Codebook, weights: Complexes, *, numbered: bool) -> QuadMesh:
    """Draw the best beam's gain over the codebook's sector, when its beams radiate these weights."""
    az_deg, el_deg = angle_grid(codebook.sector)
    best = np.empty((len(az_deg), len(el_deg)))
    winner = np.empty(best.shape, np.int64)
    for row, gain in enumerate(gain_by_elevation(codebook.array, weights, az_deg, el_deg)):
        best[:, row] = gain.max(axis=1)
        winner[:, row] = gain.argmax(axis=1)
    reached = Coverage.of(best, codebook.array)
    mean_db, p5_db, worst_db = decibels([reached.mean, reached.p5, reached.worst])
    axes.set_title(f"Best beam: mean {mean_db:z.1f}, 5th percentile {p5_db:z.1f}, worst {worst_db:z.1f} dB")
    mesh = _draw_map(axes, az_deg, el_deg, best, _floor_under(worst_db))
    if np.ptp(el_deg) < 0.1:  # The responses were measured on one cut.
        axes.set_yticks([el_deg.mean()], [f"{el_deg.mean():z.1f}"])
    if numbered and len(codebook) <= _MOST_NUMBERED_BEAMS:
        for beam in np.unique(winner):
            # A beam at the horizon shows on both sides, so only the side of its own direction counts.
            nearness = np.exp(-(((az_deg - codebook.az_deg[beam]) / 40) ** 2))
            share = (winner == beam) * np.maximum(best, 1e-30) ** 2 * nearness[:, None]
            centre_az_deg = float(np.average(az_deg, weights=share.sum(axis=1)))
            centre_el_deg = float(np.average(el_deg, weights=share.sum(axis=0)))
            axes.text(centre_az_deg, centre_el_deg, str(beam), ha="center", va="center", fontsize=6, clip_on=True)
    return mesh


def comparison_figure(gains: list[tuple[str, Reals]], title: str) -> Figure:
    """Draw, for each named set of best-beam gains, the share of the directions that get no more than each gain."""
    figure = new_figure(7.5, 4.6)
    axes = figure.subplots()
    percents = np.linspace(0, 100, 1001)
    lines, labels = [], []
    for index, (name, gain) in enumerate(gains):
        gain_db = decibels(np.percentile(gain, percents))
        lines += axes.plot(gain_db, percents, _LINE_STYLES[index % len(_LINE_STYLES)])
        labels.append(f"{name}: worst {gain_db[0]:z.1f} dB")
    # A few deep nulls would squeeze the curves together, so the axis may leave out the lowest 1%.
    floor_db = _floor_under(min(float(decibels(np.percentile(gain, 1))) for _, gain in gains))
    axes.set(xlabel="Best beam's gain relative to full array (dB)", xlim=(floor_db, 0), ylim=(0, 100))
    axes.set(ylabel="Directions with this gain or less (%)", title=title)
    axes.grid(alpha=0.3)
    for text in axes.legend(lines, labels, loc="best").get_texts():
        text.set_parse_math(False)  # The names may be those of files.
    return figure


def _floor_under(gain_db: float) -> float:
    """Return the next multiple of 5 dB under this gain, for the bottom of a scale."""
    return max(_FLOOR_DB, float(5 * np.floor(gain_db / 5 - 1e-6)))


def _draw_map(axes: Axes, az_deg: Reals, el_deg: Reals, gain: Reals, floor_db: float) -> QuadMesh:
    axes.set(xlabel="Azimuth (deg)", ylabel="Elevation (deg)")
    if np.ptp(az_deg) > 170:
        axes.set_xticks(_ANGLE_TICKS_DEG)
    return axes.pcolormesh(az_deg, el_deg, decibels(gain).T, vmin=floor_db, vmax=0, cmap="viridis", rasterized=True)


class _Curve(NamedTuple):
    version: Radiated
    array: Array
    style: dict[str, str]


def _curves(codebook: Codebook, versions: list[Radiated], bandwidth_hz: float | None) -> list[_Curve]:
    array = codebook.array
    curves = [_Curve(version, array, {"color": f"C{index}"}) for index, version in enumerate(versions)]
    if len(versions) > 1:
        curves.append(_Curve(Radiated("as designed", codebook.weights), array, {"color": "black", "linestyle": ":"}))
    if bandwidth_hz is not None:
        name, weights = versions[0]
        low, high = band_edges(array, bandwidth_hz)
        styles = [curves.pop(0).style, {"color": "C3", "linestyle": "--"}, {"color": "C2", "linestyle": "-."}]
        for each, style in zip((array, low, high), styles, strict=True):
            curves.append(_Curve(Radiated(f"{name} {each.frequency_hz / 1e9:g} GHz".strip(), weights), each, style))
    return curves


def _known_gain(array: Array, weights: Complexes, az_deg: Reals, el_deg: Reals) -> Reals:
    """Return one beam's gain as [azimuth, elevation], with NaN where the array was not measured."""
    gain = gain_over_angles(array, weights, az_deg, el_deg)[0]
    is_known = array.model.is_known(az_deg[:, None], el_deg)
    return np.asarray(np.where(is_known, gain, np.nan))


def _draw_cuts(az_axes: Axes, el_axes: Axes, codebook: Codebook, beam: int, curves: list[_Curve]) -> None:
    """Draw the cuts in azimuth and in elevation through the direction that the beam is labelled with."""
    angles_deg = np.linspace(-90, 90, 1441)
    az_deg = codebook.az_deg[beam : beam + 1]
    el_deg = codebook.el_deg[beam : beam + 1]
    az_axes.set(xlabel="Azimuth (deg)", title=f"Beam {beam}: cut at elevation {el_deg[0]:z.1f} deg")
    el_axes.set(xlabel="Elevation (deg)", title=f"Beam {beam}: cut at azimuth {az_deg[0]:z.1f} deg")
    for axes, directions_deg in ((az_axes, (angles_deg, el_deg)), (el_axes, (az_deg, angles_deg))):
        for version, array, style in curves:
            gain = _known_gain(array, version.weights[beam], *directions_deg)
            (line,) = axes.plot(angles_deg, decibels(gain.ravel()), label=version.name, linewidth=1.2)
            line.set(**style)
        axes.set(ylabel=GAIN_LABEL, xlim=(-90, 90), ylim=(_FLOOR_DB, 1), xticks=_ANGLE_TICKS_DEG)
        axes.grid(alpha=0.3)
    if len(curves) > 1:
        az_axes.legend()
