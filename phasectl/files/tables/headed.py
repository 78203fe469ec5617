"""Read a table that has a header, as spreadsheets, pandas, numpy and instruments save it."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from phasectl.errors import InputError
from phasectl.files.text import PathLike, read_text

from .asides import SUMMARY_LABEL, PassedOver, Suspect, drop_summaries
from .cells import is_number
from .header import Column, column_name, is_units_row, unit_of
from .rows import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, header_cells, is_comment, split_rows, without_empty_end
from .table import MAX_TABLE_BYTES, Table

_DELIMITERS = ",;\t|"
_MAX_SUSPECTS = 10_000
_LONGEST_LABEL = 100


class MissingHeaderError(InputError):
    """No row names all the columns that the reader needs."""


def read_table(path: PathLike, required: Sequence[Column], max_rows: int | None = None) -> Table:
    """The rows of data below the first header that has every required column."""
    source = str(path)
    delimiter, headers, rows = _find_header(source, read_text(path, MAX_TABLE_BYTES), required)
    body = _Body(source, delimiter, headers, required)
    rows = body.after_units_row(rows)
    table = Table(source, delimiter, body.headers, body.data_rows(rows, max_rows))
    drop_summaries(table, body.suspects, body.passed_over)
    if not len(table):
        raise InputError(f"{path}: the table has a header but no rows of numbers")
    table.warnings += body.passed_over.warnings()
    return table


def _find_header(path: str, text: str, required: Sequence[Column]) -> tuple[str, list[str], Iterator[Row]]:
    """The delimiter, the header and the rows below it. The likelier forms come first, lest a title pass for one."""
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty; the table needs {', '.join(map(str, required))}")
    forms = [(False, _DELIMITERS, Column.exact_matches), (False, _DELIMITERS, Column.matches)]
    forms += [(True, _DELIMITERS, Column.matches), (False, " ", Column.matches), (True, " ", Column.matches)]
    nearest = list(required)
    for with_comments, delimiters, matches in forms:
        for delimiter in delimiters:
            for line, cells in islice(
                split_rows(path, text, delimiter, with_comments=with_comments), HEADER_WITHIN_ROWS
            ):
                headers = header_cells(cells, delimiter)
                names = [column_name(header[:1000]) for header in headers[:MAX_COLUMNS]]
                missing = [column for column in required if not matches(column, names)]
                if not missing and len(names) > 1:
                    return delimiter, headers, (row for row in split_rows(path, text, delimiter) if row.line > line)
                nearest = min(nearest, missing or nearest, key=len)
    raise MissingHeaderError(
        f"{path}: no header row has the column {nearest[0]}; the table needs {', '.join(map(str, required))}"
    )


class _Body:
    """Sorts the rows below a header into data and everything else."""

    def __init__(self, path: str, delimiter: str, headers: list[str], required: Sequence[Column]) -> None:
        self.headers = headers
        self.passed_over = PassedOver(path)
        self.suspects: list[Suspect] = []
        self._path = path
        self._delimiter = delimiter
        self._names = [column_name(header) for header in headers]
        positions = {column: self._names.index(column.matches(self._names)[0]) for column in required}
        self._number_positions = [position for column, position in positions.items() if not column.is_text]
        self._text_positions = [position for column, position in positions.items() if column.is_text]
        self._label_positions = sorted({0, *self._text_positions, min(positions.values())})

    def after_units_row(self, rows: Iterator[Row]) -> Iterator[Row]:
        """If the first row holds units, add them to the headers. Returns the remaining rows."""
        first = next(rows, None)
        if first is None:
            return rows
        if any(map(is_number, first.cells)) or not is_units_row(first.cells):
            return chain([first], rows)
        for position, cell in enumerate(first.cells[: len(self.headers)]):
            named, stated = unit_of(self._names[position]), unit_of(column_name(cell))
            if named and stated and named != stated:
                raise InputError(
                    f"{self._path}:{first.line}: the unit of {self.headers[position]} is given here as {cell}; "
                    "make the header and this row agree"
                )
            if stated and not named:
                self.headers[position] += f" ({cell.strip('()[]')})"
        return rows

    def data_rows(self, rows: Iterator[Row], max_rows: int | None) -> Iterator[Row]:
        width, count, probe = len(self.headers), 0, self._number_positions[0]
        for row in rows:
            cells = row.cells
            is_regular = len(cells) == width and is_number(cells[probe])
            if not is_regular:
                if self._is_aside(row):
                    continue
                row = self._fitted(row)
            label = self._summary_label(row.cells)
            if label is not None:
                if label and not all(is_number(row.cells[position]) for position in self._number_positions):
                    self.passed_over.add(row)
                    continue
                if len(self.suspects) < _MAX_SUSPECTS:
                    self.suspects.append(Suspect(count, label, row))
            count += 1
            if max_rows and count > max_rows + len(self.suspects):
                raise InputError(f"{self._path}:{row.line}: past the limit of {max_rows} rows for this kind of table")
            yield row

    def _summary_label(self, cells: list[str]) -> str | None:
        """A label such as Total, or an empty one where a name or an index should be. None for an ordinary row."""
        label = None
        for position in self._label_positions:
            cell = cells[position]
            if cell.isdigit():
                continue
            if len(cell) < _LONGEST_LABEL and SUMMARY_LABEL.fullmatch(cell):
                return cell
            if not cell and (position in self._text_positions or position in self._number_positions):
                label = ""
        return label

    def _is_aside(self, row: Row) -> bool:
        """Whether the row holds no data. A note is counted, so that a row of lost values does not vanish unseen."""
        line, cells = row
        if any("\n" in cell for cell in cells) and len(cells) < len(self.headers):
            raise InputError(f"{self._path}:{line}: a cell runs over several lines; check for an unclosed quote")
        is_whole = all(position < len(cells) and is_number(cells[position]) for position in self._number_positions)
        if is_comment(cells[0]) and not is_whole:  # a link may be called #1
            return True
        if any(is_number(cell) for position, cell in enumerate(cells) if position not in self._text_positions):
            return False
        names = [column_name(cell) for cell in header_cells(cells, self._delimiter)]
        if names == self._names or not any(names) or is_units_row(cells):
            return True
        if all(self._names[position] in names for position in self._number_positions):
            raise InputError(f"{self._path}:{line}: a second header with other columns; keep one table in the file")
        if sum(map(is_number, re.split(r"[,;\t|]\s*", cells[0]))) > max(1, len(self._number_positions) - 1):
            raise InputError(f"{self._path}:{line}: the cells are not separated as those of the header are; correct it")
        self.passed_over.add(row)
        return True

    def _fitted(self, row: Row) -> Row:
        """The row with one cell for each header."""
        width, filled = len(self.headers), without_empty_end(row.cells)
        if len(filled) > width or (self._delimiter == " " and len(filled) < width):
            remedy = "with decimal commas, separate the cells with semicolons"
            if self._delimiter != ",":
                remedy = "give each column one name in the header"
            raise InputError(f"{self._path}:{row.line}: {len(filled)} cells where {width} are expected; {remedy}")
        return Row(row.line, filled + [""] * (width - len(filled)))
