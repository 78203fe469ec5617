"""Phase words and element numbers from the columns of a table."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .header import NUMBERING, Column, unit_of
from .table import Table, first_true

ELEMENT = Column("element", (rf"(element|elem|antenna|ant){NUMBERING}",))
COLUMN = Column("column", (rf"(column|col){NUMBERING}",))
ROW = Column("row", (rf"row{NUMBERING}",))
CHAIN = Column("chain", (rf"(rf_)?chain{NUMBERING}",))
ELEMENT_OR_COLUMN = Column("element|column", ELEMENT.spellings + COLUMN.spellings)

_DIGITS = {2: re.compile(r"(0b)?[01]{1,16}", re.IGNORECASE), 16: re.compile(r"(0x)?[0-9a-f]{1,4}", re.IGNORECASE)}
_BASE_NAMES = {2: "binary", 16: "hex"}


def read_elements(table: Table, columns: int, rows: int) -> NDArray[np.int64]:
    """Element numbers, from the column `element` or from `column` and `row`."""
    hint = f"indices start at 0, and the config's array has {columns} columns and {rows} rows"
    if ("element" in table.columns and "column" not in table.columns) or not table.find(COLUMN):
        return table.integers(table.need(ELEMENT), 0, columns * rows - 1, hint)
    element = table.integers(table.need(COLUMN), 0, columns - 1, hint) * rows
    if rows > 1 or "row" in table.columns:
        element += table.integers(table.need(ROW), 0, rows - 1, hint)
    if "element" in table.columns:
        row = first_true(table.integers("element", 0, columns * rows - 1, hint) != element)
        if row is not None:
            raise table.error(row, f"element is not column * {rows} + row; check array.rows, or drop that column")
    return element


def read_indices(table: Table, wanted: Column, count: int, highest: int) -> NDArray[np.int64]:
    """Which of `count` chains, boards or channels each row is for. A column that is left out holds zeros.

    Where there is only one, a column that merely resembles this, such as Board ID, means something else.
    """
    name = table.find(wanted if count > 1 else Column(wanted.name))
    if name is None:
        return np.zeros(len(table), np.int64)
    return table.integers(name, 0, highest, f"indices start at 0, and the config has {count}")


def read_words(table: Table, columns: Sequence[str], bits: int | None, hint: str = "") -> tuple[NDArray[np.int64], str]:
    """The words as [column][row], and the name of their base unless it is decimal.

    With `bits`, they are a codebook's words and must fit. Without, they are a chip's states, which are all different.
    """
    highest = (1 << (bits or 16)) - 1
    base = _stated_base(columns) or (
        _base_of_beam_words(table, columns, bits) if bits else _base_of_states(table, columns)
    )
    if base == 10:
        return np.array([table.integers(column, 0, highest, hint) for column in columns]), ""
    words = np.empty((len(columns), len(table)), np.int64)
    for column, own in zip(columns, words, strict=True):
        for row, cell in enumerate(table.texts(column)):
            if not _DIGITS[base].fullmatch(cell) or int(cell, base) > highest:
                raise table.error(
                    row, f"{column} is {cell[:40]!r}, which is no {_BASE_NAMES[base]} word up to {highest}"
                )
            own[row] = int(cell, base)
    return words, _BASE_NAMES[base]


def _stated_base(columns: Sequence[str]) -> int | None:
    return {"binary": 2, "hex": 16}.get(unit_of(columns[0]) or "")


def _spellings(table: Table, columns: Sequence[str]) -> set[str]:
    """The different cells, if they could all be binary or hex with no prefix, and otherwise none."""

    def blocks() -> Iterator[list[str]]:
        for column in columns:
            yield from table.text_blocks(column)

    found: set[str] = set()
    for cells in blocks():
        new = set(cells) - found
        if not all(re.fullmatch(r"[01]{1,16}|[0-9a-fA-F]{1,4}", cell) for cell in new):
            return set()
        found |= new
    return found


def _are_hex(spellings: set[str]) -> bool:
    """One stray letter is a slip of the keyboard, and 0b1 and 1e1 are numbers already."""
    with_letters = [cell for cell in spellings if not re.fullmatch(r"\d+|0[bB][01]+|\d+[eE]\d+", cell)]
    return len(with_letters) > 1


def _are_all_bits(spellings: set[str]) -> bool:
    return bool(spellings) and set("".join(spellings)) <= {"0", "1"}


def _base_of_states(table: Table, columns: Sequence[str]) -> int:
    spellings = _spellings(table, columns)
    if _are_hex(spellings):
        return 16
    # No chip has just the decimal words 0, 1, 10 and 11, even if a spreadsheet has taken the leading zeros.
    return 2 if _are_all_bits(spellings) and len(spellings) > 2 else 10


def _base_of_beam_words(table: Table, columns: Sequence[str], bits: int) -> int:
    spellings = _spellings(table, columns)
    if _are_hex(spellings):
        return 16
    if not _are_all_bits(spellings) or max(map(int, spellings)) <= 1 or max(map(len, spellings)) > bits:
        return 10
    fit_as_decimal = max(map(int, spellings)) < 1 << bits
    if {len(cell) for cell in spellings} == {bits}:
        return 2
    if fit_as_decimal:
        if len(spellings) > 2:
            table.warn(
                "binary_words",
                "the words are read as decimal, but they hold only the digits 0 and 1; if they are binary, "
                f"write each with all {bits} digits or with 0b before it",
            )
        return 10
    if len(spellings) <= 2:
        return 10
    table.warn("binary_words", "the words are read as binary without leading zeros, since they hold only 0s and 1s")
    return 2
