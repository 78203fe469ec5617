"""Read a table that has a header, as spreadsheets, pandas, numpy and instruments save it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from phasectl.errors import InputError
from phasectl.files.text import PathLike

from .asides import SUMMARY_LABEL, PassedOver, PossibleSummary, drop_summaries
from .cells import is_number
from .header import LENGTHS_AND_FREQUENCIES, Column, column_name, is_units_row, unit_of
from .rows import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, header_cells, is_comment, split_rows, without_empty_end
from .source import read_table_text
from .table import Table

_DELIMITERS = ",;\t|"
_MAX_POSSIBLE_SUMMARIES = 10_000
_LONGEST_LABEL = 100
_LONGEST_HEADER = 1000
_LEAST_SERIES = 3
_LEAST_PLAIN_CHARACTERS = 1 << 16
_MOST_PLAIN_COLUMNS = 64
_BARE_NUMBER = r"-?+[0-9]{1,40}+(?:\.[0-9]{0,40}+)?+"
_BARE_CELL = r"[-+.0-9a-zA-Z]{0,100}+"
_OTHER_TEXT_FILES = {
    r"\.(ffd|ffs|ffe|cut)": "a solver's far-field export",
    r"\.s\d+p": "a Touchstone file",
    r"\.json": "a JSON file",
}


class _HeaderForm(NamedTuple):
    """One way in which a header may be written."""

    delimiters: str
    may_be_comment: bool = False
    needs_exact_names: bool = False


# The likelier forms come first, so that a title is not mistaken for the header.
_HEADER_FORMS = (
    _HeaderForm(_DELIMITERS, needs_exact_names=True),
    _HeaderForm(_DELIMITERS),
    _HeaderForm(_DELIMITERS, may_be_comment=True),
    _HeaderForm(" "),
    _HeaderForm(" ", may_be_comment=True),
)


class MissingHeaderError(InputError):
    """No row names all the columns that the reader needs."""


def read_table(path: PathLike, required: Sequence[Column], max_rows: int | None = None, row_for: str = "") -> Table:
    """Return the rows of data below the first header that has every required column.

    `row_for` says what each row is about, such as "beam and direction", for the error that refuses another form.
    """
    source = str(path)
    needs = f"the table needs {', '.join(map(str, required))}"
    if row_for:
        needs += f", with a row for each {row_for}"
    text = read_table_text(path, needs)
    delimiter, headers, header_line = _find_header(source, text, required, needs)
    body = _Body(source, delimiter, headers, required)
    if plain := body.plain_text(text, header_line, max_rows):
        return Table.of_plain_text(source, delimiter, headers, plain, header_line + 1)
    rows = body.after_units_row(row for row in split_rows(source, text, delimiter) if row.line > header_line)
    table = Table(source, delimiter, body.headers, body.data_rows(rows, max_rows))
    drop_summaries(table, body.possible_summaries, body.passed_over)
    if not len(table):
        raise InputError(f"{path}: the table has a header but no rows of numbers")
    table.add_warnings(body.passed_over.warnings())
    return table


def _find_header(path: str, text: str, required: Sequence[Column], needs: str) -> tuple[str, list[str], int]:
    """Return the delimiter, and the header's cells and line."""
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty; {needs}")
    fewest_missing = list(required)
    likeliest_header: list[str] = []
    for form in _HEADER_FORMS:
        matches = Column.exact_matches if form.needs_exact_names else Column.matches
        for delimiter in form.delimiters:
            rows = split_rows(path, text, delimiter, with_comments=form.may_be_comment)
            for line, cells in islice(rows, HEADER_WITHIN_ROWS):
                headers = header_cells(cells, delimiter)
                # The start of an overlong header may match a column that the whole of it does not.
                names = [column_name(each) if len(each) <= _LONGEST_HEADER else "" for each in headers[:MAX_COLUMNS]]
                missing = [column for column in required if not matches(column, names)]
                if not missing and len(names) > 1:
                    return delimiter, headers, line
                if missing and len(missing) < len(fewest_missing):
                    fewest_missing, likeliest_header = missing, headers
    for ending, kind in _OTHER_TEXT_FILES.items():
        if re.fullmatch(ending, Path(path).suffix.lower()):
            raise InputError(f"{path}: this is {kind}, and not a table; convert it to CSV or .xlsx; {needs}")
    cause = f"no header row has the column {fewest_missing[0]}"
    if series := _series_in(likeliest_header):
        cause += f", and {series[0]!r}, {series[1]!r} and so on spread one quantity over {len(series)} columns"
    raise MissingHeaderError(f"{path}: {cause}; {needs}")


def _series_in(headers: list[str]) -> list[str]:
    """Return the headers that differ only in a number, as az=-60 and az=-57 do, if there are several."""
    headers = [header[:40] for header in headers[:MAX_COLUMNS] if header]
    stems = [re.sub(r"[+-]?[0-9][0-9.,]*", "#", header) for header in headers]
    for commonest, count in Counter(stems).most_common(1):
        if count >= _LEAST_SERIES:
            return [header for header, stem in zip(headers, stems, strict=True) if stem == commonest]
    return []


class _Body:
    """Sorts the rows below a header into data and everything else."""

    def __init__(self, path: str, delimiter: str, headers: list[str], required: Sequence[Column]) -> None:
        self.headers = headers
        self.passed_over = PassedOver(path)
        self.possible_summaries: list[PossibleSummary] = []
        self._path = path
        self._delimiter = delimiter
        self._names = [column_name(header) for header in headers]
        positions = {column: self._names.index(column.matches(self._names)[0]) for column in required}
        self._number_positions = [position for column, position in positions.items() if not column.is_text]
        self._text_positions = [position for column, position in positions.items() if column.is_text]
        self._label_positions = sorted({0, *self._text_positions, min(positions.values())})

    def plain_text(self, text: str, header_line: int, max_rows: int | None) -> str | None:
        """Return the text below the header if it is long and holds only bare numbers, so that no row needs a look."""
        if len(text) < _LEAST_PLAIN_CHARACTERS or self._delimiter == " " or len(self.headers) > _MOST_PLAIN_COLUMNS:
            return None
        below = text.split("\n", header_line)[-1].rstrip("\n") + "\n"
        telling = {*self._label_positions, self._number_positions[0]}
        cells = (_BARE_NUMBER if position in telling else _BARE_CELL for position in range(len(self.headers)))
        is_plain = re.fullmatch(f"(?:{re.escape(self._delimiter).join(cells)}\n)*+", below)
        return below if is_plain and not (max_rows and below.count("\n") > max_rows) else None

    def after_units_row(self, rows: Iterator[Row]) -> Iterator[Row]:
        """If the first row holds units, add them to the headers. Returns the remaining rows."""
        first = next(rows, None)
        if first is None:
            return rows
        has_units = is_units_row(first.cells) or LENGTHS_AND_FREQUENCIES & set(map(column_name, first.cells))
        if any(map(is_number, first.cells)) or not has_units:
            return chain([first], rows)
        for position, cell in enumerate(first.cells[: len(self.headers)]):
            header_unit = unit_of(self._names[position])
            row_unit = unit_of(column_name(cell))
            if column_name(cell) in LENGTHS_AND_FREQUENCIES:
                last_word = self._names[position].rpartition("_")[2]
                header_unit = last_word if last_word in LENGTHS_AND_FREQUENCIES else None
                row_unit = column_name(cell)
            if header_unit and row_unit and header_unit != row_unit:
                raise InputError(
                    f"{self._path}:{first.line}: the unit of {self.headers[position]} is given here as {cell}; "
                    "make the header and this row agree"
                )
            if row_unit and not header_unit:
                self.headers[position] += f" ({cell.strip('()[]')})"
        return rows

    def data_rows(self, rows: Iterator[Row], max_rows: int | None) -> Iterator[Row]:
        """Yield the rows of data, and take note of those that are passed over or may be summaries."""
        width = len(self.headers)
        first_number_position = self._number_positions[0]
        count = 0
        for row in rows:
            cells = row.cells
            is_regular = len(cells) == width and is_number(cells[first_number_position])
            if not is_regular:
                if self._is_aside(row):
                    continue
                row = self._padded_to_header(row)
            label = self._summary_label(row.cells)
            if label is not None:
                if label and not all(is_number(row.cells[position]) for position in self._number_positions):
                    self.passed_over.add(row)
                    continue
                if len(self.possible_summaries) < _MAX_POSSIBLE_SUMMARIES:
                    self.possible_summaries.append(PossibleSummary(count, label, row))
            count += 1
            if max_rows and count > max_rows + len(self.possible_summaries):
                raise InputError(f"{self._path}:{row.line}: past the limit of {max_rows} rows for this kind of table")
            yield row

    def _summary_label(self, cells: list[str]) -> str | None:
        """Return the label that suggests a summary row, such as Total, or None for an ordinary row.

        The label is an empty string if a cell that should hold a name or an index is empty.
        """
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
        has_every_number = all(
            position < len(cells) and is_number(cells[position]) for position in self._number_positions
        )
        if is_comment(cells[0]) and not has_every_number:  # a link may be called #1
            return True
        if any(is_number(cell) for position, cell in enumerate(cells) if position not in self._text_positions):
            return False
        names = [column_name(cell) for cell in header_cells(cells, self._delimiter)]
        if names == self._names or not any(names) or is_units_row(cells):
            return True
        if all(self._names[position] in names for position in self._number_positions):
            raise InputError(f"{self._path}:{line}: a second header with other columns; keep one table in the file")
        numbers_in_first_cell = sum(map(is_number, re.split(r"[,;\t|]\s*", cells[0])))
        if numbers_in_first_cell > max(1, len(self._number_positions) - 1):
            raise InputError(f"{self._path}:{line}: the cells are not separated as those of the header are; correct it")
        self.passed_over.add(row)
        return True

    def _padded_to_header(self, row: Row) -> Row:
        """Return the row with one cell for each header, or raise an error if it cannot be made to fit."""
        width = len(self.headers)
        filled = without_empty_end(row.cells)
        if len(filled) > width or (self._delimiter == " " and len(filled) < width):
            if self._delimiter == ",":
                remedy = "with decimal commas, separate the cells with semicolons"
            else:
                remedy = "give each column one name in the header"
            raise InputError(f"{self._path}:{row.line}: {len(filled)} cells where {width} are expected; {remedy}")
        return Row(row.line, filled + [""] * (width - len(filled)))
