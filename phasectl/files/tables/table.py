"""A table that has been read, and its columns as checked numbers."""

import math
import re
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError
from phasectl.files.text import MIB, pieces_of
from phasectl.warning_codes import WarningCode

from .cells import MAY_BE_THOUSANDS, PLAIN_NUMBER, parse_number
from .header import Column, column_name
from .rows import MAX_COLUMNS, Row
from .unused import SAMPLE_CELLS, Assumption, UnusedColumn, describe_unused, dimension_of

MAX_TABLE_BYTES = 256 * MIB
_MAX_CELLS = MAX_TABLE_BYTES
_BLOCK_CELLS = 1 << 20
_BETWEEN_CELLS = "\0"  # `read_text` refuses a file that holds this character
_ONLY_NUMBER_CHARACTERS = re.compile(r"[0-9eE+.\0-]*")
MISSING_VALUES = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "-inf"))


class Table:
    """The cells of a table under its header, and what its reader has to say about them.

    A Python string for each cell would take thirty times the size of the file. So the rows are kept in blocks, and
    each column of a block is one string that is split again when it is needed.

    The table notes which columns its reader asks for, and what the reader assumes for want of one. Its `warnings` then
    name any unused column that could have held the missing quantity.
    """

    def __init__(self, path: str, delimiter: str, headers: Sequence[str], rows: Iterable[Row]) -> None:
        """Every row must have one cell for each of the `headers`."""
        if len(headers) > MAX_COLUMNS:
            raise InputError(f"{path}: {len(headers)} columns are past the limit of {MAX_COLUMNS}; remove some")
        self.path = path
        self.delimiter = delimiter
        self.headers = list(headers)
        """The names of the columns as the file writes them."""
        self.columns = [column_name(header) for header in headers]
        """The same names in the form that readers use, such as az_deg."""
        self._warnings: list[CodedWarning] = []
        self._used: set[str] = set()
        self._assumptions: list[Assumption] = []
        self._blocks: list[list[str]] = []
        self._last_parsed: dict[tuple[int, str | None], NDArray[np.float64]] = {}
        """A reader often looks at a column for gaps and then reads it, and parsing is most of the work."""
        lines = array("i")
        block: list[list[str]] = []
        for line, cells in rows:
            lines.append(line)
            block.append(cells)
            if len(block) * len(headers) >= _BLOCK_CELLS:
                self._add_block(block)
                block = []
                if len(lines) * len(headers) > _MAX_CELLS:
                    raise InputError(f"{path}:{line}: past the limit of {_MAX_CELLS} cells; remove the unused columns")
        if block:
            self._add_block(block)
        self.lines = np.array(lines, np.int32)
        """Each row's line in the file."""

    @classmethod
    def of_plain_text(cls, path: str, delimiter: str, headers: Sequence[str], text: str, first_line: int) -> Table:
        """Make a table of lines that each end in a newline and have one unquoted cell for each header."""
        table, width = cls(path, delimiter, headers, ()), len(headers)
        for piece in pieces_of(text):
            cells = piece[:-1].replace("\n", delimiter).split(delimiter)
            table._blocks.append([_BETWEEN_CELLS.join(cells[position::width]) for position in range(width)])
        table.lines = np.arange(first_line, first_line + text.count("\n"), dtype=np.int32)
        return table

    def __len__(self) -> int:
        return len(self.lines)

    def _add_block(self, rows: list[list[str]]) -> None:
        self._blocks.append([_BETWEEN_CELLS.join(column) for column in zip(*rows, strict=True)])

    def add_column(self, name: str, header: str, values: NDArray[np.float64]) -> None:
        """Add a column that was worked out from others. Its `header` names those."""
        start = 0
        for block in self._blocks:
            end = start + block[0].count(_BETWEEN_CELLS) + 1
            block.append(_BETWEEN_CELLS.join(map(repr, values[start:end].tolist())))
            start = end
        self.headers.append(header)
        self.columns.append(name)
        vars(self).pop("_positions", None)

    def drop(self, rows: Sequence[int] | NDArray[np.int64]) -> None:
        if not len(rows):
            return
        self._last_parsed.clear()
        keep = np.ones(len(self), bool)
        keep[np.asarray(rows, np.int64)] = False
        blocks = []
        start = 0
        for block in self._blocks:
            row_count = block[0].count(_BETWEEN_CELLS) + 1
            kept = keep[start : start + row_count]
            start += len(kept)
            if kept.all():
                blocks.append(block)
            elif kept.any():
                columns = (np.array(joined.split(_BETWEEN_CELLS), object) for joined in block)
                blocks.append([_BETWEEN_CELLS.join(column[kept]) for column in columns])
        self._blocks = blocks
        self.lines = self.lines[keep]

    def error(self, row: int | np.integer, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {message}")

    def clash(self, row: int | np.integer, message: str) -> InputError:
        """Return the error for two rows that cannot be told apart, which an unused column may be the cause of."""
        return self.error(row, self.with_unused_columns(message))

    def with_unused_columns(self, message: str) -> str:
        unused = self._describe_unused()
        return f"{message}. Note that {unused}" if unused else message

    def warn(self, code: WarningCode, message: str) -> None:
        self._warnings.append(CodedWarning(code, f"{self.path}: {message}"))

    def add_warnings(self, warnings: Iterable[CodedWarning]) -> None:
        self._warnings += warnings

    @property
    def warnings(self) -> list[CodedWarning]:
        """Every doubt about the table. Ask for these last, since a column counts as unused until it is read."""
        if unused := self._describe_unused():
            return [*self._warnings, CodedWarning(WarningCode.UNUSED_COLUMN, f"{self.path}: {unused}")]
        return list(self._warnings)

    def optional(self, wanted: Column, otherwise: str = "0 is assumed") -> str | None:
        """Return the name of the wanted column, or else None, and note what the reader does `otherwise`.

        Any column might hold the quantity under another name, unless it states another kind of unit. A quantity that
        has no unit is an index, such as a chain's number.
        """
        if name := self.find(wanted):
            return name
        dimension = dimension_of(wanted.name)
        suspects = {name for name in self.columns if dimension_of(name) in (None, dimension)}
        self._assumptions.append(Assumption(f"{wanted} is missing ({otherwise})", suspects, dimension is None))
        return None

    def assume(self, text: str, suspects: Iterable[str]) -> None:
        """Do as `optional` does for a missing column, where the reader knows better which columns to suspect."""
        self._assumptions.append(Assumption(text, set(suspects)))

    def set_aside(self, columns: Iterable[str]) -> None:
        """Count these columns as used, because the reader knows what they hold."""
        self._used.update(columns)

    def _describe_unused(self) -> str | None:
        suspects = {name for assumption in self._assumptions for name in assumption.suspects} - self._used
        unused = [
            UnusedColumn(position, self.headers[position], name, self._different_cells(position))
            for position, name in enumerate(self.columns)
            if name in suspects
        ]
        return describe_unused(unused, self._assumptions, len(self))

    def _different_cells(self, position: int) -> list[str]:
        found: dict[str, None] = {}
        for block in self._blocks:
            found |= dict.fromkeys(block[position].split(_BETWEEN_CELLS))
            if len(found) > SAMPLE_CELLS + len(MISSING_VALUES):
                break
        return list(islice((cell for cell in found if cell.lower() not in MISSING_VALUES), SAMPLE_CELLS))

    def find(self, wanted: Column) -> str | None:
        """Return the name of the wanted column, or None if the table does not have it."""
        found = wanted.matches(self.columns)
        if len(set(found)) > 1:
            names = " and ".join(repr(self.header(name)) for name in found[:2])
            raise InputError(f"{self.path}: both {names} could be {wanted}; give that name to the one to use")
        self._used.update(found)
        return found[0] if found else None

    def need(self, wanted: Column) -> str:
        """Return the name of the wanted column, which the table must have."""
        if name := self.find(wanted):
            return name
        raise InputError(f"{self.path}: the column {wanted} is missing; add it")

    def header(self, column: str) -> str:
        """Return the column's name as the file writes it."""
        return self.headers[self.columns.index(column)]

    def with_unit(self, column: str, unit: str) -> str:
        """Add a unit or a convention that the header has left out to the column's name, and return the new name."""
        self.columns[self.columns.index(column)] = renamed = f"{column}_{unit}"
        vars(self).pop("_positions", None)
        return renamed

    def name_by_position(self) -> None:
        """Call the columns `column 0`, `column 1` and so on, since their headers may be empty or alike."""
        self.columns = [f"column {position}" for position in range(len(self.columns))]
        vars(self).pop("_positions", None)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.columns):
            positions.setdefault(name, []).append(position)
        return positions

    def _joined_blocks(self, column: str) -> list[str]:
        positions = self._positions.get(column)
        if not positions:
            raise InputError(f"{self.path}: the column {column} is missing; add it")
        if len(positions) > 1:
            raise InputError(f"{self.path}: the column {column} appears twice; keep one")
        self._used.add(column)
        return [block[positions[0]] for block in self._blocks]

    def text_blocks(self, column: str) -> Iterator[list[str]]:
        """Yield the column's cells, a block of rows at a time. An empty cell is an error."""
        start = 0
        for joined in self._joined_blocks(column):
            cells = joined.split(_BETWEEN_CELLS)
            if "" in cells:
                raise self.error(start + cells.index(""), f"{column} is empty; fill it in, or remove the row")
            yield cells
            start += len(cells)

    def texts(self, column: str) -> Iterator[str]:
        for cells in self.text_blocks(column):
            yield from cells

    def blank_cells(self, column: str) -> NDArray[np.bool_]:
        """Return which of the column's cells are empty, or hold what programs write for a missing value."""
        return self.cells_among(column, MISSING_VALUES)

    def cells_among(self, column: str, lower_case_texts: Collection[str]) -> NDArray[np.bool_]:
        found = np.zeros(len(self), np.bool_)
        start = 0
        for joined in self._joined_blocks(column):
            padded = f"{_BETWEEN_CELLS}{joined.lower()}{_BETWEEN_CELLS}"
            end = start + joined.count(_BETWEEN_CELLS) + 1
            # Most blocks hold none of the texts, and a search is much quicker than a split.
            if any(f"{_BETWEEN_CELLS}{text}{_BETWEEN_CELLS}" in padded for text in lower_case_texts):
                found[start:end] = [cell in lower_case_texts for cell in padded[1:-1].split(_BETWEEN_CELLS)]
            start = end
        return found

    def cell(self, row: int | np.integer, column: str) -> str:
        for joined in self._joined_blocks(column):
            count = joined.count(_BETWEEN_CELLS) + 1
            if row < count:
                return joined.split(_BETWEEN_CELLS)[row]
            row -= count
        raise IndexError(row)

    def numbers_or_nan(self, position: int, unit: str | None = None) -> NDArray[np.float64]:
        """Return the column at this position, with NaN for each cell that is not a number."""
        if (position, unit) not in self._last_parsed:
            parsed = [_parse_block(block[position], unit) for block in self._blocks]
            self._last_parsed = {(position, unit): np.concatenate([np.empty(0), *parsed])}
        return self._last_parsed[position, unit].copy()

    def numbers(
        self, column: str, low: float = -math.inf, high: float = math.inf, *, unit: str | None = None, hint: str = ""
    ) -> NDArray[np.float64]:
        """Return the column's values, whose cells may repeat the `unit`. `hint` ends the error for one out of range."""
        self._refuse_ambiguous_marks(column)
        values = self.numbers_or_nan(self._positions[column][0], unit)
        row = first_true(np.isnan(values))
        if row is not None:
            raise self._not_a_number(row, column)
        self.check_range(column, values, low, high, hint)
        return values

    def numbers_with_gaps(self, column: str) -> NDArray[np.float64]:
        """Return the column's values, with NaN for each blank cell."""
        self._refuse_ambiguous_marks(column)
        values = self.numbers_or_nan(self._positions[column][0])
        is_odd = ~np.isfinite(values)
        if is_odd.any() and (row := first_true(is_odd & ~self.blank_cells(column))) is not None:
            raise self._not_a_number(row, column)
        return values

    def _not_a_number(self, row: int, column: str) -> InputError:
        if cell := self.cell(row, column):
            return self.error(row, f"{column} is {cell[:40]!r}, which is not a plain number; correct it")
        return self.error(row, f"{column} is empty; fill it in, or remove the row")

    def check_range(self, column: str, values: NDArray[np.float64], low: float, high: float, hint: str = "") -> None:
        row = first_true(~np.isfinite(values) | (values < low) | (values > high))
        if row is not None:
            message = f"{column} is {self.cell(row, column)[:40]}, outside {low:g} to {high:g}"
            raise self.error(row, f"{message}; {hint}" if hint else message)

    def integers(self, column: str, low: int, high: int, hint: str = "") -> NDArray[np.int64]:
        values = self.numbers(column, low, high, hint=hint)
        row = first_true(values % 1 != 0)
        # A cell such as 1.000 reads as a whole number, but its writer may have meant a thousand.
        if row is None and any("." in joined or "," in joined for joined in self._joined_blocks(column)):
            row = next((row for row, cell in enumerate(self.texts(column)) if MAY_BE_THOUSANDS.fullmatch(cell)), None)
        if row is not None:
            raise self.error(
                row, f"{column} is {self.cell(row, column)[:40]}; write a whole number, with no separators"
            )
        return values.astype(np.int64)

    def each_once(self, place: NDArray[np.int64], shape: tuple[int, ...], names: Sequence[str]) -> NDArray[np.int64]:
        """Return the order that sorts the rows by `place`, a flat index into `shape`. Each index must come once."""
        order = self.in_order(place, shape, names)
        missing = first_true(place[order] != np.arange(len(place)))
        if missing is None and len(place) == math.prod(shape):
            return order
        indices = np.unravel_index(len(place) if missing is None else missing, shape)
        remedy = "add its row"
        if missing == 0:
            remedy = "add its row; or, if the table counts from 1, note that indices start at 0"
        raise InputError(f"{self.path}: {_describe_indices(names, indices)} is missing; {remedy}")

    def in_order(self, place: NDArray[np.int64], shape: tuple[int, ...], names: Sequence[str]) -> NDArray[np.int64]:
        """Return the order that sorts the rows by `place`, a flat index into `shape`. No index may come twice."""
        order = np.argsort(place, kind="stable")
        repeat = first_true(np.diff(place[order]) == 0)
        if repeat is not None:
            first_row, second_row = order[repeat : repeat + 2]
            what = _describe_indices(names, np.unravel_index(place[first_row], shape))
            raise self.clash(second_row, f"{what} is repeated (first at line {self.lines[first_row]}); keep one")
        return order

    def _refuse_ambiguous_marks(self, column: str) -> None:
        """Raise an error if a comma in this column could mark either decimals or thousands."""
        blocks = self._joined_blocks(column)
        if not any("," in joined for joined in blocks):
            return
        cells = (cell for joined in blocks for cell in joined.split(_BETWEEN_CELLS))
        row, cell = next((row, cell) for row, cell in enumerate(cells) if "," in cell)
        if not PLAIN_NUMBER.match(cell.replace("\u2212", "-")):
            return
        if any("." in joined for joined in blocks):
            raise self.error(row, f"{column} is {cell[:40]}, but other rows have a decimal point; use one mark")
        if self.delimiter != ";" and not self._has_sure_decimal_comma:
            raise self.error(
                row, f"{column} is {cell[:40]}, where the comma may mark decimals or thousands; use a point"
            )

    @cached_property
    def _has_sure_decimal_comma(self) -> bool:
        """Whether any number in the table, such as 22,5, shows that commas do not group thousands."""
        for block in self._blocks:
            for joined in block:
                if "," not in joined:
                    continue
                for cell in joined.replace("\u2212", "-").split(_BETWEEN_CELLS):
                    if "," in cell and PLAIN_NUMBER.fullmatch(cell) and not MAY_BE_THOUSANDS.fullmatch(cell):
                        return True
        return False


def first_true(flags: NDArray[np.bool_]) -> int | None:
    """Return the index of the first true flag, or None if there is none."""
    return int(flags.argmax()) if flags.any() else None


def _describe_indices(names: Sequence[str], indices: Sequence[np.integer]) -> str:
    return ", ".join(f"{name} {index}" for name, index in zip(names, indices, strict=True))


def _parse_block(joined: str, unit: str | None) -> NDArray[np.float64]:
    # Python's float is much the quickest, but it would also take "inf", "1_0" and the digits of other scripts.
    with_points = joined.replace(",", ".")
    if _ONLY_NUMBER_CHARACTERS.fullmatch(with_points.replace("nan", "").replace("NaN", "")):
        cells = with_points.split(_BETWEEN_CELLS)
        if "" in cells:
            cells = [cell or "nan" for cell in cells]
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            pass
    values = (parse_number(cell, unit) for cell in joined.split(_BETWEEN_CELLS))
    return np.array([math.nan if value is None else value for value in values])
