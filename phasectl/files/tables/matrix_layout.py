"""Tell a matrix's words from the header above them and the labels beside them."""

import re
from dataclasses import dataclass, field

from phasectl.errors import CodedWarning, InputError
from phasectl.warning_codes import WarningCode

from .cells import is_number, parse_number
from .header import ANGLE_UNIT, NUMBERING, column_name, is_units_row, unit_of
from .rows import Row

_NAME_OR_SUM = (
    rf"(beam|index|idx|id|no|name|label|note|notes|comment|total|sum|mean|average)({NUMBERING}|_name)|unnamed_0"
)
_LABEL = re.compile(rf"|{_NAME_OR_SUM}|(az|azimuth|el|elevation|angle|theta){ANGLE_UNIT}")
_COLUMN_NUMBER = re.compile(r"(?<![a-z])(?:c|col|column)[ _]?([0-9]{1,9})")
_ROW_NUMBER = re.compile(r"(?<![a-z])(?:r|row)[ _]?([0-9]{1,9})")
# With fewer elements, a beam could well be 0, 1 or 0, 1, 2 in any unit.
_MIN_ELEMENTS_TO_TELL = 4


@dataclass(frozen=True, kw_only=True)
class MatrixOptions:
    """What the config and the command line say of a matrix. `unit` is words, deg or rad."""

    columns: int
    rows: int
    bits: int
    unit: str
    max_beams: int
    has_header: bool | None = None
    transpose: bool = False
    takes_first_array: bool = False

    @property
    def elements(self) -> int:
        return self.columns * self.rows


@dataclass
class MatrixLayout:
    """Where the elements are among a matrix's columns. `header_rows` is 1 if its first row of numbers is a header."""

    headers: list[str]
    element_positions: list[int]
    header_rows: int
    description: str
    warnings: list[CodedWarning] = field(default_factory=list)


def find_layout(
    path: str, above: list[Row], rows: list[Row], options: MatrixOptions, may_have_header: bool
) -> MatrixLayout:
    """Find the header and the element columns. `above` holds the rows of text before the `rows` of numbers."""
    warnings: list[CodedWarning] = []
    header = None
    header_rows = 0
    if may_have_header and _first_row_is_header(path, rows, options, warnings):
        header = rows[0]
        header_rows = 1
    body = rows[header_rows:]
    if not body:
        raise InputError(f"{path}: the table has a header but no rows of numbers")
    width = len(body[0].cells)
    if header is None:
        header = _text_header(above, width)
    names = list(header.cells) if header else []
    if len(names) == width - 1:  # R, and pandas when it prints, leave the corner out
        names.insert(0, "")
    _check_units(path, above, header, options)
    positions = _element_positions(path, names, body, options, warnings)
    remarks = [f"line {header.line} is the header"] if header else []
    column_count = max(width, len(names))
    others = sorted(set(range(column_count)) - set(positions))
    if others:
        remarks.append(f"no element is in column {', '.join(str(position + 1) for position in others[:8])}")
    order = _element_numbers([names[position] for position in positions], options) if names else None
    if order and order != sorted(order):
        positions = [position for _, position in sorted(zip(order, positions, strict=True))]
        text = f"{path}: the header's elements are out of order, so each column is given to the element that it names"
        warnings.append(CodedWarning(WarningCode.COLUMN_ORDER, text))
    headers = [f"column {position + 1}" for position in range(column_count)]
    for position in others:
        if position < len(names) and column_name(names[position]):
            headers[position] = names[position]
    description = "; ".join([f"lines {body[0].line} to {body[-1].line}, in {options.unit}", *remarks])
    return MatrixLayout(headers, positions, header_rows, description, warnings)


def names_or_sums_beams(column: str) -> bool:
    return bool(re.fullmatch(_NAME_OR_SUM, column))


def _first_row_is_header(path: str, rows: list[Row], options: MatrixOptions, warnings: list[CodedWarning]) -> bool:
    """Whether the first row numbers the elements, as pandas does by default.

    This takes care, because a row such as 0, 1, 2, 3 is also a valid beam of phase words.
    """
    if options.has_header is not None:
        return options.has_header
    line, cells = rows[0]
    number_cells = [cell for cell in cells if is_number(cell)]
    numbers = [parse_number(cell) or 0 for cell in number_cells]
    if len(rows) < 2 or not _is_numbering(numbers) or _has_hex_or_binary(number_cells):
        return False
    below = rows[1].cells
    if len(below) == len(cells) + 1:  # a header that leaves out the corner cell
        return True
    corner = cells[0]
    if not is_number(corner):
        if is_number(below[0]):
            return True
        if not corner:
            return bool(below[0])  # an empty corner above the beams' names
        return bool(_LABEL.fullmatch(column_name(corner)))
    if options.unit == "words":
        if max(numbers) >= 1 << options.bits or _has_hex_or_binary(below):
            return True
    elif len(numbers) >= _MIN_ELEMENTS_TO_TELL:
        return True
    # The beams of a DFT codebook use each word once, in one order or another.
    may_be_dft = len(numbers) == 1 << options.bits or len(numbers) < _MIN_ELEMENTS_TO_TELL
    if numbers == sorted(numbers) or not may_be_dft:
        text = (
            f"{path}: line {line} is read as beam 0, but it may be a header that numbers the elements; "
            "add --header if it is one, or --no-header if it is a beam"
        )
        warnings.append(CodedWarning(WarningCode.NUMERIC_HEADER, text))
    return False


def _has_hex_or_binary(cells: list[str]) -> bool:
    return any(cell.lower().startswith(("0x", "0b")) for cell in cells)


def _is_numbering(numbers: list[float] | list[int]) -> bool:
    """Whether these are 0 to N - 1 or 1 to N, in any order."""
    return len(numbers) > 1 and sorted(numbers) in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _text_header(above: list[Row], width: int) -> Row | None:
    """Return the last row above the numbers that is about as wide as they are, and does not hold units."""
    for row in reversed(above):
        # A header may be one cell wider or narrower, if it names an empty column or leaves out the corner. So may a
        # title, but a title does not number the elements.
        element_names = [name for name in row.cells if not _LABEL.fullmatch(column_name(name))]
        is_nearly_as_wide = abs(len(row.cells) - width) == 1 and _is_numbering_of_names(element_names)
        is_as_wide = width > 1 and len(row.cells) == width
        if (is_as_wide or is_nearly_as_wide) and not is_units_row(row.cells):
            return row
    return None


def _check_units(path: str, above: list[Row], header: Row | None, options: MatrixOptions) -> None:
    for row in above:
        if row is header or is_units_row(row.cells):
            units = [unit_of(column_name(cell)) for cell in row.cells]
            for stated in ("deg", "rad"):
                if stated != options.unit and units.count(stated) >= options.elements:
                    raise InputError(
                        f"{path}:{row.line}: this row says {stated}, but --matrix says {options.unit}; correct one"
                    )


def _element_positions(
    path: str, names: list[str], body: list[Row], options: MatrixOptions, warnings: list[CodedWarning]
) -> list[int]:
    """Return the positions of the columns that hold elements, as opposed to labels such as a beam's number."""
    wanted = options.elements
    width = len(body[0].cells)
    unlabelled = [position for position, name in enumerate(names) if not _LABEL.fullmatch(column_name(name))]
    numbered = [position for position in unlabelled if re.search(r"\d", names[position])]
    for positions in (unlabelled, numbered):
        if len(positions) == wanted:
            return positions
    first_column = [row.cells[0] for row in body]
    numbers = [parse_number(cell) for cell in first_column]
    counts_rows = numbers in (list(range(len(body))), list(range(1, len(body) + 1)))
    header_names_a_label = bool(unlabelled) and unlabelled[0] > 0 and _is_numbering_of_names(names[unlabelled[0] :])
    if width == wanted and not header_names_a_label:
        if counts_rows and len(body) > 2:
            text = (
                f"{path}: the first column is read as element 0, but it counts the rows; if it numbers the beams, the "
                f"table is for {wanted - 1} elements, so check the config's array"
            )
            warnings.append(CodedWarning(WarningCode.INDEX_COLUMN, text))
        return list(range(wanted))
    has_row_labels = (counts_rows and len(body) > 1) or not any(map(is_number, first_column))
    if width == wanted + 1 and has_row_labels:
        return list(range(1, width))
    found = len(unlabelled) if header_names_a_label else width
    remedy = "check array.columns and array.rows, or name the other columns in a header, as beam or az_deg"
    if len(body) in (wanted, wanted + 1) and not options.transpose:
        remedy = f"if each of its {len(body)} rows is an element and each column a beam, add --transpose"
    raise InputError(f"{path}:{body[0].line}: {found} cells where {wanted} are expected, one an element; {remedy}")


def _is_numbering_of_names(names: list[str]) -> bool:
    """Whether the names are alike but for one number, which counts from 0 or from 1."""
    if len({re.sub(r"[0-9]+", "", name).lower() for name in names}) > 1:
        return False
    numbers = [re.findall(r"[0-9]{1,9}", name) for name in names]
    return all(len(found) == 1 for found in numbers) and _is_numbering([int(found[0]) for found in numbers])


def _element_numbers(names: list[str], options: MatrixOptions) -> list[int] | None:
    """Return the element that each header names, as in e7 or r1c3, or None if the headers do not name elements."""
    plain = [parse_number(name) for name in names]
    if None not in plain and _is_numbering([number or 0 for number in plain]):
        return [int(number or 0) for number in plain]
    if _is_numbering_of_names(names):
        return [int(re.findall(r"[0-9]{1,9}", name)[0]) for name in names]
    return _elements_from_columns_and_rows(names, options)


def _elements_from_columns_and_rows(names: list[str], options: MatrixOptions) -> list[int] | None:
    """Return the elements that headers such as r1c3 name, counting from 0 or 1, or None unless each comes once."""
    places = []
    for name in names:
        column = _COLUMN_NUMBER.search(name.lower())
        row = _ROW_NUMBER.search(name.lower())
        if not (column and row):
            return None
        places.append((int(column[1]), int(row[1])))
    first = min(min(place) for place in places)
    elements = [(column - first) * options.rows + row - first for column, row in places]
    fits = max(row for _, row in places) - first < options.rows and sorted(elements) == list(range(len(names)))
    return elements if fits else None
