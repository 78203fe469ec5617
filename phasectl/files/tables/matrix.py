"""Read a matrix of numbers with one row for each beam and one cell for each element."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from phasectl.errors import CodedWarning, InputError
from phasectl.files.text import lines_of
from phasectl.warning_codes import WarningCode

from .asides import SUMMARY_LABEL, PassedOver
from .cells import DECIMAL, is_number
from .matrix_layout import MatrixLayout, MatrixOptions, find_layout, names_or_sums_beams
from .rows import HEADER_WITHIN_ROWS, MAX_COLUMNS, Row, header_cells, is_comment, split_rows, without_empty_end
from .source_arrays import SourceArray, find_arrays, without_comments
from .table import Table

_MAX_WORDS = 1 << 24
_SPARE_CELLS = 1 << 18  # for headers and labels beside the words
_SPARE_ROWS = 100
# negative numbers as accountants write them, and what programs write for a value that they could not work out
_SPOILT_NUMBER = re.compile(rf"\({DECIMAL}\)|{DECIMAL}-|#[A-Z][A-Z/0]+[!?]?|[+-]?(?i:nan|inf)")


@dataclass(frozen=True)
class Matrix:
    """A table, and which of its columns hold the elements, in the order of the elements."""

    table: Table
    elements: list[str]
    description: str


def parse_matrix(path: str, text: str, options: MatrixOptions) -> Matrix:
    """Read the matrix from a table with any common delimiter, or from source code with an array in it."""
    text = without_comments(text)
    try:
        return _parse(path, text, options)
    except InputError:
        _refuse_packed_words(path, text, options)
        raise


def _refuse_packed_words(path: str, text: str, options: MatrixOptions) -> None:
    """Name the cause if most lines have too few cells, and one that is too long for a word.

    Such digits are not read, because element 0 is at their left in a listing, but at their right in a register.
    """
    if options.unit != "words":
        return
    too_long = re.compile(rf"(0[xb])?(?=.*[0-9])(?!0[xb])[0-9a-f]{{{max(options.bits, 3) + 1},}}", re.IGNORECASE)
    lines = enumerate(islice(lines_of(text), HEADER_WITHIN_ROWS), 1)
    rows = [Row(number, cells) for number, line in lines if (cells := re.findall(r"[\w.]+", line[:100_000]))]
    packed = [
        (line, cell)
        for line, cells in rows
        if len(cells) < options.elements and too_long.fullmatch(cell := max(cells, key=len))
    ]
    if 2 * len(packed) > len(rows):
        line, cell = packed[0]
        raise InputError(
            f"{path}:{line}: {cell[:40]} seems to be several words packed together, which does not show at which end "
            f"element 0 is; separate the {options.elements} words of each beam with commas or spaces, element 0 first"
        ) from None


def _parse(path: str, text: str, options: MatrixOptions) -> Matrix:
    passed_over = PassedOver(path)
    warnings: list[CodedWarning] = []
    above: list[Row] = []
    if arrays := find_arrays(path, text):
        delimiter = ","
        rows = _rows_of_arrays(path, arrays, options, warnings)
    else:
        delimiter = _find_delimiter(path, text, options)
        above, rows = _rows_of_table(path, text, delimiter, options, passed_over)
    if options.transpose:
        above, rows = _transposed(path, above, rows)
    layout = find_layout(path, above, rows, options, may_have_header=not arrays)
    rows = rows[layout.header_rows :]
    if len(rows) > options.max_beams:
        raise InputError(f"{path}:{rows[options.max_beams].line}: past the limit of {options.max_beams} beams")
    table = Table(path, delimiter, layout.headers, (_padded_to_header(path, row, layout) for row in rows))
    table.add_warnings(warnings + layout.warnings + passed_over.warnings())
    table.set_aside(filter(names_or_sums_beams, table.columns))
    return Matrix(table, [table.columns[position] for position in layout.element_positions], layout.description)


def _rows_of_arrays(
    path: str, arrays: list[SourceArray], options: MatrixOptions, warnings: list[CodedWarning]
) -> list[Row]:
    """Return one row for each beam. The code may hold an array of rows, an array for each beam, or one flat array."""
    if all(len(array.rows) == 1 for array in arrays):
        arrays = [SourceArray([array.rows[0] for array in arrays], arrays[0].is_c)]
    width = options.elements
    fitting = [array for array in arrays if array.has_rows_of(width)]
    rows = (fitting or arrays)[0].split(path, _MAX_WORDS)
    if len(fitting) > 1 and not options.takes_first_array:
        text = f"{path}: {len(fitting)} arrays have rows of {width}; only the first, at line {rows[0].line}, is read"
        warnings.append(CodedWarning(WarningCode.SEVERAL_ARRAYS, text))
    line, cells = rows[0]
    if len(rows) == 1 and len(cells) > width and len(cells) % width == 0:
        if not _has_one_beam_per_line(arrays[0], width):
            text = f"{path}: the {len(cells)} numbers are cut into beams of {width}; check the config's array"
            warnings.append(CodedWarning(WarningCode.FLAT_ARRAY, text))
        starts = islice(range(0, len(cells), width), options.max_beams + 1)
        return [Row(line, cells[start : start + width]) for start in starts]
    return rows


def _has_one_beam_per_line(flat_array: SourceArray, elements: int) -> bool:
    """Whether the first few lines of a flat array each hold one beam, which confirms where to cut it."""
    _, text = flat_array.rows[0]
    first_lines = text[:1_000_000].split("\n")[:10]
    return all(len(re.findall(r"[^\s,]+", line)) in (0, elements) for line in first_lines)


def _count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells[:MAX_COLUMNS]))


def _count_values(cells: list[str]) -> int:
    """Count the spoilt numbers too. A first beam of those must be refused, or every later beam would move up."""
    return sum(is_number(cell) or bool(_SPOILT_NUMBER.fullmatch(cell)) for cell in cells[:MAX_COLUMNS])


def _find_delimiter(path: str, text: str, options: MatrixOptions) -> str:
    """Return the first delimiter that gives a row of mostly numbers. Commas, which may be decimal marks, come late."""
    most_numbers = 0
    best = None
    for delimiter in ";\t|, ":
        for _, cells in islice(split_rows(path, text, delimiter), HEADER_WITHIN_ROWS):
            numbers = _count_numbers(cells)
            if 2 * numbers > options.elements and not options.transpose:
                return delimiter
            if numbers > most_numbers:
                most_numbers = numbers
                best = delimiter
    if best is None:
        raise InputError(f"{path}: found no row of {options.elements} numbers")
    return best


def _rows_of_table(
    path: str, text: str, delimiter: str, options: MatrixOptions, passed_over: PassedOver
) -> tuple[list[Row], list[Row]]:
    """Return the rows above the numbers, which may hold a header, and the rows of numbers."""
    rows = split_rows(path, text, delimiter, with_comments=True)
    top = list(islice(rows, 2 * HEADER_WITHIN_ROWS))
    counts = [0 if is_comment(row.cells[0]) else _count_values(row.cells) for row in top]
    # A row that is mostly numbers is data, and must not be skipped as a title for one bad cell.
    widest_row = MAX_COLUMNS if options.transpose else options.elements
    enough = min(max(counts), widest_row) / 2
    start = next((index for index, count in enumerate(counts) if count > enough), None)
    if start is None:
        raise InputError(f"{path}: found no row of {options.elements} numbers")
    above = [Row(row.line, header_cells(row.cells, delimiter)) for row in top[:start]]
    kept: list[Row] = []
    cell_count = 0
    most_rows = _SPARE_ROWS + max(options.max_beams, options.elements)
    for row in _without_asides(chain(top[start:], rows), above, passed_over):
        cell_count += len(row.cells)
        if cell_count > _MAX_WORDS + _SPARE_CELLS or len(kept) > most_rows:
            raise InputError(f"{path}:{row.line}: past the limit of {options.max_beams} beams or {_MAX_WORDS} words")
        kept.append(row)
    if not kept:
        raise InputError(f"{path}: found no row of {options.elements} numbers")
    return above, kept


def _without_asides(rows: Iterator[Row], above: list[Row], passed_over: PassedOver) -> Iterator[Row]:
    """Yield the rows that are not comments, repeated headers, notes or summaries."""
    for line, written in rows:
        row = Row(line, without_empty_end(written))
        if is_comment(row.cells[0]) or any(row.cells == header.cells for header in above):
            continue
        is_note = len(row.cells) == 1 and not re.match(r"[+-]?[0-9.]", row.cells[0])
        if is_note or SUMMARY_LABEL.fullmatch(row.cells[0][:100]):
            passed_over.add(row)
        else:
            yield row


def _transposed(path: str, above: list[Row], rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Swap rows and columns, and return the new header rows and the new rows of numbers.

    The old header only names the beams, so it is dropped. A first column of names becomes the new header.
    """
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(f"{path}:{row.line}: {len(row.cells)} cells where {len(rows[0].cells)} are expected")
    columns = zip(*(row.cells for row in rows), strict=True)
    turned = [Row(rows[0].line, list(cells)) for cells in columns]
    header = above[-1].cells if above else []
    first_is_called_element = len(header) == len(turned) and re.fullmatch("|elem.*", header[0].lower())
    if len(turned) > 1 and (first_is_called_element or not any(map(is_number, turned[0].cells))):
        return turned[:1], turned[1:]
    return [], turned


def _padded_to_header(path: str, row: Row, layout: MatrixLayout) -> Row:
    width = len(layout.headers)
    if len(row.cells) > width or len(row.cells) <= max(layout.element_positions):
        raise InputError(
            f"{path}:{row.line}: {len(row.cells)} cells where {width} are expected; give each beam every element"
        )
    return Row(row.line, row.cells + [""] * (width - len(row.cells)))
