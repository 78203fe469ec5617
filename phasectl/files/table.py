"""CSV tables as spreadsheets save them: any common delimiter, decimal commas, titles and blank rows."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .text import MIB, PathLike, read_text

MAX_TABLE_BYTES = 256 * MIB
_HEADER_WITHIN_ROWS = 50
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    path: str
    delimiter: str
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]

    def texts(self, column: str) -> list[str]:
        if column not in self.columns:
            raise InputError(f"{self.path}: the column {column} is missing; add it")
        if self.columns.count(column) > 1:
            raise InputError(f"{self.path}: the column {column} appears twice; keep one")
        index = self.columns.index(column)
        cells = [row[index] for row in self.rows]
        if "" in cells:
            raise self.error(cells.index(""), f"{column} is empty")
        return cells

    def numbers(self, column: str, low: float = -math.inf, high: float = math.inf) -> NDArray[np.float64]:
        cells = [cell.replace("\u2212", "-") for cell in self.texts(column)]
        for row, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell):
                raise self.error(row, f"{column} is {cell[:40]!r}, which is not a plain number")
        self._refuse_ambiguous_marks(column, cells)
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
        for row in np.flatnonzero(~(np.isfinite(values) & (low <= values) & (values <= high))).tolist():
            raise self.error(row, f"{column} is {cells[row]}, outside {low:g} to {high:g}")
        return values

    def integers(self, column: str, low: int, high: int) -> NDArray[np.int64]:
        values = self.numbers(column, low, high)
        for row, cell in enumerate(self.texts(column)):
            if values[row] % 1 or _MAY_BE_THOUSANDS.fullmatch(cell):
                raise self.error(row, f"{column} is {cell}; write a whole number, with no separators")
        return values.astype(np.int64)

    def elements(self, columns: int, rows: int) -> NDArray[np.int64]:
        """Element numbers, from the column `element` or from `column` and `row`."""
        if "column" not in self.columns:
            return self.integers("element", 0, columns * rows - 1)
        element = self.integers("column", 0, columns - 1) * rows
        element += self.integers("row", 0, rows - 1) if rows > 1 or "row" in self.columns else 0
        if "element" in self.columns:
            for row in np.flatnonzero(self.integers("element", 0, columns * rows - 1) != element)[:1].tolist():
                raise self.error(row, f"element is not column * {rows} + row; check array.rows, or drop that column")
        return element

    def each_once(self, place: NDArray[np.int64], shape: tuple[int, ...], names: Sequence[str]) -> NDArray[np.int64]:
        """The rows in order of their flat index into `shape`, which they must fill with no gap or repeat."""
        order = np.argsort(place, kind="stable")
        wrong = np.flatnonzero(place[order] != np.arange(len(place)))
        first = int(wrong[0]) if len(wrong) else len(place)
        repeated = first < len(place) and place[order[first]] < first
        if first == math.prod(shape) and not repeated:
            return order
        indices = np.unravel_index(first - repeated, shape)
        what = ", ".join(f"{name} {index}" for name, index in zip(names, indices, strict=True))
        if repeated:
            raise self.error(order[first], f"{what} is repeated (first at line {self.lines[order[first - 1]]})")
        raise InputError(f"{self.path}: {what} is missing; indices start at 0")

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {message}")

    def _refuse_ambiguous_marks(self, column: str, cells: list[str]) -> None:
        with_comma = [row for row, cell in enumerate(cells) if "," in cell]
        if not with_comma:
            return
        row = with_comma[0]
        if any("." in cell for cell in cells):
            raise self.error(row, f"{column} is {cells[row]}, but other rows have a decimal point; use one mark")
        numbers = (cell for other in self.rows for cell in other if "," in cell and _NUMBER.fullmatch(cell))
        if self.delimiter != ";" and all(_MAY_BE_THOUSANDS.fullmatch(cell) for cell in numbers):
            raise self.error(
                row, f"{column} is {cells[row]}, where the comma may mark decimals or thousands; use a point"
            )


def column_name(header: str) -> str:
    """'Az (deg)', 'AZ_DEG' and 'azDeg' are all az_deg."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).lower().replace("\u00b0", " deg")
    return "_".join(re.findall(r"[^\W_]+", spaced))


def read_table(path: PathLike, required: Sequence[str]) -> Table:
    """The rows below the first header that has every required column (a pattern each)."""
    text = read_text(path, MAX_TABLE_BYTES)
    nearest: list[str] = list(required)
    for delimiter in ",;\t|":
        rows = _rows(path, text, delimiter)
        for _, header in islice(rows, _HEADER_WITHIN_ROWS):
            columns = [column_name(cell) for cell in header]
            missing = [name for name in required if not any(re.fullmatch(name, found) for found in columns)]
            if not missing:
                return _body(str(path), delimiter, columns, rows)
            nearest = min(nearest, missing, key=len)
    raise InputError(
        f"{path}: no header row has the column {nearest[0].replace('|', ' or ')}; "
        f"the table needs {', '.join(required).replace('|', ' or ')}"
    )


def read_matrix(path: PathLike, width: int) -> Table:
    """Rows of `width` numbers, below any title or header. Columns are named 'column 1' and so on."""
    text = read_text(path, MAX_TABLE_BYTES)
    columns = [f"column {index + 1}" for index in range(width)]
    for delimiter in ";\t|, ":
        rows = _rows(path, text, delimiter)
        for line, cells in islice(rows, _HEADER_WITHIN_ROWS):
            filled = [cell.replace("\u2212", "-") for cell in cells if cell]
            # A row that is mostly numbers is data, and must not be skipped as a title for one bad cell.
            if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > width:
                return _body(str(path), delimiter, columns, chain([(line, cells)], rows))
    raise InputError(f"{path}: found no row of {width} numbers")


def _rows(path: PathLike, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
            if any(cells) and not cells[0].startswith("# "):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: {error}; check for an unclosed quote") from None


def _body(path: str, delimiter: str, columns: list[str], rows: Iterator[tuple[int, list[str]]]) -> Table:
    while not columns[-1]:
        columns.pop()
    table = Table(path, delimiter, columns, [], [])
    for line, cells in rows:
        if any(cells[len(columns) :]):
            raise InputError(
                f"{path}:{line}: {len(cells)} cells where {len(columns)} are expected; "
                "with decimal commas, separate the cells with semicolons"
            )
        if any("\n" in cell for cell in cells) and len(cells) < len(columns):
            raise InputError(f"{path}:{line}: a cell runs over several lines; check for an unclosed quote")
        table.rows.append(cells + [""] * (len(columns) - len(cells)))
        table.lines.append(line)
    if not table.rows:
        raise InputError(f"{path}: the table has a header but no rows")
    return table
