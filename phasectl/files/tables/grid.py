"""Read a table of numbers whose columns have no fixed names, and perhaps no header."""

import re
from collections.abc import Iterator
from itertools import chain, islice, repeat

from phasectl.errors import InputError

from .asides import SUMMARY_LABEL, PassedOver
from .cells import is_number
from .rows import HEADER_WITHIN_ROWS, Row, header_cells, is_comment, split_rows, without_empty_end
from .source import read_table_text
from .table import MISSING_VALUES, Table

# A comma comes after these, because it may be a decimal mark between them.
_DELIMITERS = ";\t|, "
_LEAST_COUNTED = 3


def read_grid(path: str, needs: str) -> Table:
    """Return the rows of numbers, under their header or else under empty names. `needs` ends an error."""
    text = read_table_text(path, needs)
    for delimiter in _DELIMITERS:
        start = list(islice(split_rows(path, text, delimiter, with_comments=True), HEADER_WITHIN_ROWS + 2))
        if (first := next((place for place, row in enumerate(start) if _is_data(row.cells)), None)) is not None:
            break
    else:
        raise InputError(f"{path}: no row holds several numbers; {needs}")

    above = [header_cells(row.cells, delimiter) for row in start[:first]]
    # pandas writes 0.0, 1.0 and so on if the labels have come from a column with a missing value.
    labels = [cell.removesuffix(".0") for cell in start[first].cells]
    if _counts_columns(labels):
        above.append(header_cells(labels, delimiter))
        first += 1
    if first == len(start):
        raise InputError(f"{path}: the table has a header but no rows of numbers")
    width = max(len(without_empty_end(row.cells)) for row in start[first:])
    headers = _header_among(above, width)
    rows = (row for row in split_rows(path, text, delimiter) if row.line >= start[first].line)
    passed_over = PassedOver(path)
    headers = headers or [""] * width
    table = Table(path, delimiter, headers, _data_rows(path, rows, headers, passed_over))
    if not len(table):
        raise InputError(f"{path}: the table has no rows of numbers; {needs}")
    table.add_warnings(passed_over.warnings())
    return table


def _is_data(cells: list[str]) -> bool:
    """Whether the row has some numbers, and no more words than numbers. A gap counts for a number."""
    numbers = sum(map(is_number, cells))
    words = sum(cell.lower() not in MISSING_VALUES for cell in cells) - numbers
    return len(cells) > 1 and numbers >= max(words, 1) and not is_comment(cells[0])


def _counts_columns(cells: list[str]) -> bool:
    """Whether the row's numbers count up from 0 or 1, as pandas and people head columns that have no names."""
    numbers = [cell for cell in cells if is_number(cell)]
    counts = ([str(count) for count in range(base, base + len(numbers))] for base in (0, 1))
    return len(numbers) >= _LEAST_COUNTED and numbers in counts


def _header_among(above: list[list[str]], width: int) -> list[str] | None:
    """Return the last row that names every column, with any row of units under it. Shorter rows are titles."""
    if len(above) > 1 and len(above[-2]) >= width and not re.search(r"\d", "".join(above[-1])):
        units = chain(above[-1], repeat(""))
        return [f"{name} {unit}".strip() for name, unit in zip(above[-2], units, strict=False)]
    return next((cells for cells in reversed(above) if len(cells) >= width), None)


def _data_rows(path: str, rows: Iterator[Row], headers: list[str], passed_over: PassedOver) -> Iterator[Row]:
    width = len(headers)
    for row in rows:
        line, cells = row
        if cells[:width] == headers or is_comment(cells[0]):
            continue
        is_note = not is_number(cells[0]) and (SUMMARY_LABEL.fullmatch(cells[0][:100]) or not any(cells[1:]))
        if is_note and cells[0].lower() not in MISSING_VALUES:
            passed_over.add(row)
        elif len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{path}:{line}: {len(without_empty_end(cells))} cells where {width} are expected; give every row the "
                "same columns, with an empty cell or nan for a gap"
            )
        else:
            yield Row(line, cells[:width])
