"""The results of Song, Choi and Love, made again: mean gains, pattern figures and rate against SNR."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from phasectl.codebook.design import load_or_design
from phasectl.codebook.figures import gain_fields, with_decibels
from phasectl.codebook.plot import GAIN_LABEL, draw_coverage, draw_pattern
from phasectl.codebook.settings import CodebookSettings
from phasectl.files.figure import new_figure, save_figure
from phasectl.files.text import write_atomically
from phasectl.hardware.simulated.settings import SimulationSettings
from phasectl.model.array import Array, Sector
from phasectl.model.codebook import Codebook
from phasectl.model.maths import decibels
from phasectl.model.patterns import coverage

from .rate import draw_channels, exhaustive_rate

# Each entry is a method, its guard band, and the mean gain that the paper prints for it.
_PUBLISHED: tuple[tuple[str, float, float], ...] = (
    ("song", 0.0, 0.553),
    ("song", 0.075, 0.467),
    ("hur_style", 0.0, 0.397),
    ("alkhateeb", 0.0, 0.440),
)
_RATE_METHODS = ("song", "hur_style", "alkhateeb", "dft", "steering")
_ARRAYS = ((12, 6), (16, 8), (20, 10), (24, 12))
_SNRS_DB = (-20, -15, -10, -5, 0, 5, 10)
_DPI = 130


def reproduce(folder: Path, ending: str, draws: int) -> Iterator[dict[str, Any]]:
    """Write the figures and rates.csv into the folder, and yield each of the four mean gains."""
    yield from _coverage(folder / f"coverage.{ending}")
    _patterns(folder / f"patterns.{ending}")
    lines = ["channel,columns,rows,method,snr_db,rate,rate_ci95,probes"]
    lines += _rates(folder / f"rate-los.{ending}", SimulationSettings(channel="los"), draws)
    lines += _rates(folder / f"rate-nlos.{ending}", SimulationSettings(channel="nlos"), draws)
    write_atomically(folder / "rates.csv", ("\n".join(lines) + "\n").encode())


def _designed(shape: tuple[int, int], method: str, beams: tuple[int, int], guard_band: float = 0.0) -> Codebook:
    settings = CodebookSettings(method=method, beams=beams, guard_band=guard_band)
    return load_or_design(Array(columns=shape[0], rows=shape[1]), settings)


def _coverage(path: Path) -> Iterator[dict[str, Any]]:
    figure = new_figure(10, 6)
    for axes, (method, guard_band, published) in zip(figure.subplots(2, 2).flat, _PUBLISHED, strict=True):
        codebook = _designed((12, 6), method, (8, 8), guard_band)
        gain = coverage(codebook, in_psi=False)
        mesh = draw_coverage(axes, codebook, codebook.weights, numbered=False)
        mesh.set_clim(-10, 0)
        name = f"{method}, guard band {guard_band}" if guard_band else method
        mean_db, published_db, worst_db = decibels([gain.mean, published, gain.worst])
        axes.set_title(f"{name}\nmean {mean_db:.1f} dB (paper {published_db:.1f} dB), worst {worst_db:.1f} dB")
        yield {"name": name, **with_decibels({"paper": published}, ["paper"]), **gain_fields(gain)}
    figure.colorbar(mesh, ax=figure.axes, label=GAIN_LABEL, shrink=0.7)
    figure.suptitle("The best of 8 x 8 beams; 12x6, 4 chains, 6-bit")
    save_figure(figure, path, _DPI)


def _patterns(path: Path) -> None:
    figure = new_figure(11, 3.3)
    for axes, method in zip(figure.subplots(1, 3, sharey=True), _RATE_METHODS[:3], strict=True):
        codebook = _designed((16, 8), method, (8, 4))
        mesh = draw_pattern(axes, codebook.array, codebook.weights[5], method)
        axes.set(ylim=(-45, 45), yticks=range(-45, 46, 15))
        axes.label_outer()
    figure.colorbar(mesh, ax=figure.axes, label=GAIN_LABEL)
    figure.suptitle("Beam 5 of 8 x 4, the paper's (2, 2); 16x8, 4 chains, 6-bit")
    save_figure(figure, path, _DPI)


def _rates(path: Path, simulation: SimulationSettings, draws: int) -> list[str]:
    figure = new_figure(9, 7)
    lines: list[str] = []
    for axes, (columns, rows) in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, _ARRAYS, strict=True):
        users = draw_channels(Array(columns=columns, rows=rows), Sector(), simulation, draws)
        for method, marker in zip(_RATE_METHODS, "os^vx", strict=True):
            weights = _designed((columns, rows), method, (8, 4)).weights
            rates = [exhaustive_rate(weights, users, snr_db, 2.0, False, simulation.seed) for snr_db in _SNRS_DB]
            axes.plot(_SNRS_DB, [rate.rate for rate in rates], marker=marker, markersize=4, linewidth=1, label=method)
            lines += (
                f"{simulation.channel},{columns},{rows},{method},{snr_db},{rate:.4f},{ci95:.4f},{probes:.2f}"
                for snr_db, (rate, ci95, probes) in zip(_SNRS_DB, rates, strict=True)
            )
        axes.set(title=f"{columns}x{rows}", xlabel="SNR (dB)", ylabel="Rate (bit/s/Hz)")
        axes.label_outer()
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(f"{simulation.channel.upper()} channel; 8 x 4 beams, 4 chains, 6-bit; {draws:,} draws")
    save_figure(figure, path, _DPI)
    return lines
