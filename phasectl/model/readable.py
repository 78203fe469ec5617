"""What every answer of the Python API offers: its fields as plain data, and a short form for a person."""

from collections.abc import Sequence
from typing import Any, NamedTuple
lazy import html

import msgspec
import numpy as np

_MOST_ROWS = 64
_WARNING_STYLE = "margin:4px 0;padding:4px 8px;border-left:4px solid #c62828;background:#fdecea;color:#5f1410"


class Overview(NamedTuple):
    """The little that a person needs to see. It is all plain text, which is escaped where that is needed."""

    facts: Sequence[str]
    """A few short phrases, the most important first."""
    warnings: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    """A table that only a notebook shows. The first row holds the headings, and a cell may be a number or None."""


class Readable:
    """A mixin that gives `to_dict`, `repr` and a notebook's HTML. List it before `Struct`, and write `overview`."""

    __slots__ = ()

    def overview(self) -> Overview:
        raise NotImplementedError(f"{type(self).__name__} has no overview method")

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON has them: plain numbers, text, lists, dicts and None. They are copies."""
        fields: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self, enc_hook=_plain))
        return fields

    def __repr__(self) -> str:
        overview = self.overview()
        lines = [f"{type(self).__name__}: {'; '.join(overview.facts)}"]
        lines += [f"  warning: {text}" for text in overview.warnings]
        return "<" + "\n".join(lines) + ">"

    def _repr_html_(self) -> str:
        overview = self.overview()
        parts = [f"<p><b>{type(self).__name__}:</b> {_escaped('; '.join(overview.facts))}</p>"]
        for text in overview.warnings:
            parts.append(f'<p role="alert" style="{_WARNING_STYLE}"><b>Warning:</b> {_escaped(text)}</p>')
        if len(overview.rows) > 1:
            parts.append(_table(overview.rows))
        # Jupyter would read the text between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def direction_text(az_deg: float, el_deg: float) -> str:
    return f"az {az_deg:+.1f}, el {el_deg:+.1f} deg"


def latched_text(beam: int | None, az_deg: float | None, el_deg: float | None) -> str:
    text = "latched" if beam is None else f"latched beam {beam}"
    return text if az_deg is None or el_deg is None else f"{text} at {direction_text(az_deg, el_deg)}"


def _plain(value: object) -> object:
    if isinstance(value, complex):
        return [float(value.real), float(value.imag)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise NotImplementedError(f"JSON has no form for a {type(value).__name__}")


def _table(rows: Sequence[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{_escaped(cell)}</{tag}>' for cell in cells) + "</tr>"

    headings, *body = rows
    shown = "".join(line("td", row) for row in body[:_MOST_ROWS])
    rest = f"<p>and {len(body) - _MOST_ROWS:,} more rows</p>" if len(body) > _MOST_ROWS else ""
    return f"<table><thead>{line('th', headings)}</thead><tbody>{shown}</tbody></table>{rest}"


def _escaped(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:z.2f}"
    return "" if cell is None else html.escape(str(cell))
