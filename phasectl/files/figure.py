"""Make and save figures in a style that suits a paper."""

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from phasectl.errors import InputError

from .text import PathLike, write_atomically

_FORMATS = ("png", "svg", "pdf")

# Journals refuse the Type 3 fonts that matplotlib embeds by default.
matplotlib.rcParams.update({"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42})


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


def figure_format(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise InputError(f"{path}: unknown kind of picture; end the name in .png, .svg or .pdf")
    return ending


def save_figure(figure: Figure, path: PathLike, dpi: int = 200) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=figure_format(path), dpi=dpi)
    write_atomically(path, buffer.getvalue())
