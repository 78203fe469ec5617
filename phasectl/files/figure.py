"""Make and save figures in a style that suits a paper."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from phasectl.errors import InputError, expect

from .text import PathLike, write_atomically

_FORMATS = ("png", "svg", "pdf")

# Journals refuse the Type 3 fonts that matplotlib embeds by default.
_STYLE: dict[Any, Any] = {"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42}


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only once pyplot has been used there."""
        return _encoded(self, "png", dpi=100)


def new_figure(width_in: float, height_in: float) -> Figure:
    matplotlib.rcParams.update(_STYLE)
    return _NotebookFigure((width_in, height_in), layout="constrained")


def figure_for_program(draw: Callable[[], Figure], path: PathLike | None) -> Figure:
    """Draw a figure, and save it if a file is named, without changing the style of the program's own figures."""
    expect(path, str | os.PathLike | None, "plot takes the name of a .png, .svg or .pdf file")
    with matplotlib.rc_context():
        figure = draw()
    if path is not None:
        save_figure(figure, path)
    return figure


def figure_format(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise InputError(f"{path}: unknown kind of picture; end the name in .png, .svg or .pdf")
    return ending


def save_figure(figure: Figure, path: PathLike, dpi: int = 200) -> None:
    write_atomically(path, _encoded(figure, figure_format(path), dpi))


def _encoded(figure: Figure, ending: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(buffer, format=ending, dpi=dpi)
    return buffer.getvalue()
