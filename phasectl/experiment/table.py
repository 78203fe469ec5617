"""An experiment's tidy table, with one row for each sweep, as a CSV file."""

import csv
import io
import re
from pathlib import Path
from typing import Literal

from phasectl.files.text import read_bytes, write_atomically

from .cells import Cell
from .inputs import digest_of
from .journal import MOST_BYTES, Journal, Row
from .plan import Plan

_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
# What a spreadsheet would take for a formula, a number, a time or a date.
_NOT_TEXT = re.compile(
    rf"\s*[=+\-@]|[\t\r']|[\s(.$]*\d[\d\s.,:/%()+-]*(e[+-]?\d+|[ap]m)?$|(?=.*\d)[\d\W]*{_MONTH}[\d\W]*$", re.IGNORECASE
)


def encode_table(plan: Plan, rows: list[Row]) -> bytes:
    measured = list(dict.fromkeys(name for row in rows for name in row.cells))
    keys = [axis.key for axis in plan.axes]
    # The whole of `codebook` or `calibration` may be varied, and the result has a digest of the same name.
    lines: list[list[Cell]] = [
        [*keys, "repeat", "order", *(f"{name}_digest" if name in keys else name for name in measured)]
    ]
    for row in rows:
        lines.append(
            [*(value.cell for value in plan.grid[row.point]), row.repeat, row.order, *map(row.cells.get, measured)]
        )
    # Quoted text, so that a semicolon in it starts no new cell where that is the separator.
    has_separator = any(re.search(r"[;\t]", value.text) for axis in plan.axes for value in axis.values)
    quoting: Literal[0, 4] = csv.QUOTE_STRINGS if has_separator else csv.QUOTE_MINIMAL
    text = io.StringIO()
    csv.writer(text, quoting=quoting).writerows(map(_for_spreadsheet, line) for line in lines)
    # The mark tells Excel the encoding, but is in the way of other programs.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def is_users_own(path: Path, journal: Journal) -> bool:
    """Return whether the file holds anything but a table that was written from this journal."""
    return path.exists() and _digest_at(path) not in journal.header.tables


def give_up_table(path: Path, journal: Journal) -> None:
    """Let the journal's table replace this file, even if that is only written after an interruption."""
    journal.header.tables = list(filter(None, [_digest_at(path)]))


def write_table(path: Path, plan: Plan, journal: Journal) -> None:
    data, replaced = encode_table(plan, journal.rows), _digest_at(path)
    if digest_of(data) != replaced:
        journal.note_table(digest_of(data), replaced)
        write_atomically(path, data)


def _digest_at(path: Path) -> str | None:
    return digest_of(read_bytes(path, MOST_BYTES)) if path.exists() else None


def _for_spreadsheet(cell: Cell) -> Cell:
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell
