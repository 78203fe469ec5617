"""Phase words and element numbers from the columns of a table."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from phasectl.warning_codes import WarningCode

from .header import NUMBERING, Column, unit_of
from .table import Table, first_true

ELEMENT = Column("element", (rf"(element|elem|antenna|ant){NUMBERING}",))
COLUMN = Column("column", (rf"(column|col){NUMBERING}",))
ROW = Column("row", (rf"row{NUMBERING}",))
CHAIN = Column("chain", (rf"(rf_)?chain{NUMBERING}",))
ELEMENT_OR_COLUMN = Column("element|column", ELEMENT.spellings + COLUMN.spellings)

_DIGITS = {2: re.compile(r"(0b)?[01]{1,16}", re.IGNORECASE), 16: re.compile(r"(0x)?[0-9a-f]{1,4}", re.IGNORECASE)}
_MAX_STATE_BITS = 16
_BASE_NAMES = {2: "binary", 16: "hex"}


def read_elements(table: Table, element_at: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return each row's element number, from the column `element` or from `column` and `row`.

    `element_at` holds the number at each [column, row] of the grid, or -1 where that place is empty.
    """
    columns, rows = element_at.shape
    highest = int(element_at.max())
    is_full = highest + 1 == element_at.size
    hint = f"indices start at 0, and the config's array has {columns} columns and {rows} rows"
    if not is_full:
        hint += f", with {highest + 1} elements"
    table.set_aside(ELEMENT.matches(table.columns) + ROW.matches(table.columns))
    if ("element" in table.columns and "column" not in table.columns) or not table.find(COLUMN):
        table.set_aside(COLUMN.matches(table.columns))
        return table.integers(table.need(ELEMENT), 0, highest, hint)
    grid_column = table.integers(table.need(COLUMN), 0, columns - 1, hint)
    grid_row = np.zeros_like(grid_column)
    if rows > 1 or "row" in table.columns:
        grid_row = table.integers(table.need(ROW), 0, rows - 1, hint)
    element = element_at[grid_column, grid_row]
    if (row := first_true(element < 0)) is not None:
        raise table.error(
            row, f"column {grid_column[row]}, row {grid_row[row]} is in array.absent, so it has no element; remove it"
        )
    if "element" in table.columns:
        row = first_true(table.integers("element", 0, highest, hint) != element)
        if row is not None:
            expected = f"column * {rows} + row" if is_full else f"{element[row]}, as absent places are not counted"
            raise table.error(row, f"element is not {expected}; check array.rows, or drop that column")
    return element


def read_indices(
    table: Table, wanted: Column, count: int, highest: int, otherwise: str = "0 is assumed"
) -> NDArray[np.int64]:
    """Return which of `count` chains, boards or channels each row is for. A column that is left out holds zeros.

    If `count` is 1, only the exact name is accepted, since a similar one, such as Board ID, means something else.
    """
    name = table.optional(wanted, otherwise) if count > 1 else table.find(Column(wanted.name))
    if name is None:
        return np.zeros(len(table), np.int64)
    return table.integers(name, 0, highest, f"indices start at 0, and the config has {count}")


def read_words(table: Table, columns: Sequence[str], bits: int | None, hint: str = "") -> tuple[NDArray[np.int64], str]:
    """Return the words, indexed [column][row], and the name of their base unless it is decimal.

    With `bits`, they are a codebook's words and must fit in that many bits. Without it, they are a chip's states.
    """
    highest = (1 << (bits or _MAX_STATE_BITS)) - 1
    base = _find_base(table, columns, bits)
    if base == 10:
        return np.array([table.integers(column, 0, highest, hint) for column in columns]), ""
    words = np.empty((len(columns), len(table)), np.int64)
    for column, column_words in zip(columns, words, strict=True):
        for row, cell in enumerate(table.texts(column)):
            if not _DIGITS[base].fullmatch(cell) or int(cell, base) > highest:
                raise table.error(
                    row, f"{column} is {cell[:40]!r}, which is no {_BASE_NAMES[base]} word up to {highest}"
                )
            column_words[row] = int(cell, base)
    return words, _BASE_NAMES[base]


def _find_base(table: Table, columns: Sequence[str], bits: int | None) -> int:
    """Return the base that the header states, or else the one that the cells suggest."""
    stated = unit_of(columns[0])
    if stated == "binary":
        return 2
    if stated == "hex":
        return 16
    spellings = _spellings(table, columns)
    if _are_hex(spellings):
        return 16
    if not _are_all_bits(spellings):
        return 10
    if bits:
        return _base_of_beam_words(table, spellings, bits)
    # No chip has just the decimal states 0, 1, 10 and 11, so these are binary even without their leading zeros.
    return 2 if len(spellings) > 2 else 10


def _spellings(table: Table, columns: Sequence[str]) -> set[str]:
    """Return the distinct cells if they could all be binary or hex with no prefix, and otherwise an empty set."""
    found: set[str] = set()
    for column in columns:
        for cells in table.text_blocks(column):
            new = set(cells) - found
            if not all(re.fullmatch(r"[01]{1,16}|[0-9a-fA-F]{1,4}", cell) for cell in new):
                return set()
            found |= new
    return found


def _are_hex(spellings: set[str]) -> bool:
    """Whether at least two cells need hex digits. One may be a typing slip, and 0b1 and 1e1 are numbers already."""
    with_letters = [cell for cell in spellings if not re.fullmatch(r"\d+|0[bB][01]+|\d+[eE]\d+", cell)]
    return len(with_letters) > 1


def _are_all_bits(spellings: set[str]) -> bool:
    return bool(spellings) and set("".join(spellings)) <= {"0", "1"}


def _base_of_beam_words(table: Table, spellings: set[str], bits: int) -> int:
    """Decide whether a codebook's words, which have only the digits 0 and 1, are binary or decimal."""
    largest_as_decimal = max(map(int, spellings))
    if largest_as_decimal <= 1 or max(map(len, spellings)) > bits:
        return 10
    if all(len(cell) == bits for cell in spellings):
        return 2
    if largest_as_decimal < 1 << bits:
        if len(spellings) > 2:
            table.warn(
                WarningCode.BINARY_WORDS,
                "the words are read as decimal, but they hold only the digits 0 and 1; if they are binary, "
                f"write each with all {bits} digits or with 0b before it",
            )
        return 10
    if len(spellings) <= 2:
        return 10
    table.warn(
        WarningCode.BINARY_WORDS, "the words are read as binary without leading zeros, since they hold only 0s and 1s"
    )
    return 2
