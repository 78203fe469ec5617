"""Tell a matrix's words from the header above them and the labels beside them."""

import re
from dataclasses import dataclass, field

from phasectl.errors import CodedWarning, InputError

from .cells import is_number, parse_number
from .header import ANGLE_UNIT, NUMBERING, column_name, is_units_row, unit_of
from .rows import Row

_LABEL = re.compile(
    rf"|(beam|index|idx|id|no|name|label|note|notes|comment|total|sum|mean|average)({NUMBERING}|_name)|unnamed_0"
    rf"|(az|azimuth|el|elevation|angle|theta){ANGLE_UNIT}"
)
# With fewer elements, a beam could well be 0, 1 or 0, 1, 2 in any unit.
_FEWEST_TO_TELL = 4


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
class Layout:
    """Where the elements are among a matrix's columns. `header_rows` is 1 if its first row of numbers is a header."""

    headers: list[str]
    element_positions: list[int]
    header_rows: int
    description: str
    warnings: list[CodedWarning] = field(default_factory=list)


def find_layout(path: str, above: list[Row], rows: list[Row], options: MatrixOptions, may_have_header: bool) -> Layout:
    """`above` are the rows of text over the `rows` of numbers."""
    warnings: list[CodedWarning] = []
    header, header_rows = None, 0
    if may_have_header and _first_row_is_header(path, rows, options, warnings):
        header, header_rows = rows[0], 1
    body = rows[header_rows:]
    if not body:
        raise InputError(f"{path}: the table has a header but no rows of numbers")
    width = len(body[0].cells)
    header = header or _text_header(above, width)
    names = list(header.cells) if header else []
    if len(names) == width - 1:  # R, and pandas when it prints, leave the corner out
        names.insert(0, "")
    _check_units(path, above, header, options)
    positions = _element_positions(path, names, body, options, warnings)
    remarks = [f"line {header.line} is the header"] if header else []
    if others := sorted(set(range(max(width, len(names)))) - set(positions)):
        remarks.append(f"no element is in column {', '.join(str(position + 1) for position in others[:8])}")
    order = _element_numbers([names[position] for position in positions], options) if names else None
    if order and order != sorted(order):
        positions = [position for _, position in sorted(zip(order, positions, strict=True))]
        text = f"{path}: the header's elements are out of order, so each column is given to the element that it names"
        warnings.append(CodedWarning("column_order", text))
    headers = [f"column {position + 1}" for position in range(max(width, len(names)))]
    for position in others:
        if position < len(names) and column_name(names[position]):
            headers[position] = names[position]
    description = "; ".join([f"lines {body[0].line} to {body[-1].line}, in {options.unit}", *remarks])
    return Layout(headers, positions, header_rows, description, warnings)


def _first_row_is_header(path: str, rows: list[Row], options: MatrixOptions, warnings: list[CodedWarning]) -> bool:
    """Whether the first row numbers the elements, as pandas does by default. In words, that is also a sound beam."""
    if options.has_header is not None:
        return options.has_header
    line, cells = rows[0]
    corner = next((position for position, cell in enumerate(cells) if is_number(cell)), 0)
    numbered = [cell for cell in cells if is_number(cell)]
    numbers = [parse_number(cell) or 0 for cell in numbered]
    if len(rows) < 2 or not _is_numbering(numbers) or any(cell.lower().startswith(("0x", "0b")) for cell in numbered):
        return False
    below = rows[1].cells
    if (corner and is_number(below[0])) or (corner and below[0] and not cells[0]) or len(below) == len(cells) + 1:
        return True
    if corner:
        return bool(cells[0] and _LABEL.fullmatch(column_name(cells[0])))
    if options.unit != "words":
        if len(numbers) >= _FEWEST_TO_TELL:
            return True
    elif max(numbers) >= 1 << options.bits or any(cell.lower().startswith(("0x", "0b")) for cell in below):
        return True
    # The beams of a DFT codebook use each word once, in one order or another.
    may_be_dft = len(numbers) == 1 << options.bits or len(numbers) < _FEWEST_TO_TELL
    if numbers == sorted(numbers) or not may_be_dft:
        text = (
            f"{path}: line {line} is read as beam 0, but it may be a header that numbers the elements; "
            "add --header if it is one, or --no-header if it is a beam"
        )
        warnings.append(CodedWarning("numeric_header", text))
    return False


def _is_numbering(numbers: list[float] | list[int]) -> bool:
    """Whether these are 0 to N - 1 or 1 to N, in any order."""
    return len(numbers) > 1 and sorted(numbers) in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _text_header(above: list[Row], width: int) -> Row | None:
    """The last row above the numbers that is about as wide as they are, and does not hold units."""
    for row in reversed(above):
        # A header may name a column that is empty, or leave out the corner. A title of that width numbers nothing.
        numbered = [name for name in row.cells if not _LABEL.fullmatch(column_name(name))]
        is_near = abs(len(row.cells) - width) == 1 and _is_numbering_of_names(numbered)
        if (len(row.cells) == width > 1 or is_near) and not is_units_row(row.cells):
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
    wanted, width = options.elements, len(body[0].cells)
    unlabelled = [position for position, name in enumerate(names) if not _LABEL.fullmatch(column_name(name))]
    numbered = [position for position in unlabelled if re.search(r"\d", names[position])]
    for positions in (unlabelled, numbered):
        if len(positions) == wanted:
            return positions
    first_column = [row.cells[0] for row in body]
    numbers = [parse_number(cell) for cell in first_column]
    counts_rows = numbers in (list(range(len(body))), list(range(1, len(body) + 1)))
    is_called_label = bool(unlabelled) and unlabelled[0] > 0 and _is_numbering_of_names(names[unlabelled[0] :])
    if width == wanted and not is_called_label:
        if counts_rows and len(body) > 2:
            text = (
                f"{path}: the first column is read as element 0, but it counts the rows; if it numbers the beams, the "
                f"table is for {wanted - 1} elements, so check the config's array"
            )
            warnings.append(CodedWarning("index_column", text))
        return list(range(wanted))
    has_row_labels = (counts_rows and len(body) > 1) or not any(map(is_number, first_column))
    if width == wanted + 1 and has_row_labels:
        return list(range(1, width))
    found = len(unlabelled) if is_called_label else width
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
    """The element that each header names, as in e7 or r1c3, counting from 0 or from 1. None if they name none."""
    plain = [parse_number(name) for name in names]
    if None not in plain and _is_numbering([number or 0 for number in plain]):
        return [int(number or 0) for number in plain]
    if _is_numbering_of_names(names):
        return [int(re.findall(r"[0-9]{1,9}", name)[0]) for name in names]
    places = []
    for name in names:
        column, row = (
            re.search(rf"(?<![a-z])(?:{word})[ _]?([0-9]{{1,9}})", name.lower()) for word in ("c|col|column", "r|row")
        )
        if not (column and row):
            return None
        places.append((int(column[1]), int(row[1])))
    first = min(min(place) for place in places)
    elements = [(column - first) * options.rows + row - first for column, row in places]
    fits = max(row for _, row in places) - first < options.rows and sorted(elements) == list(range(len(names)))
    return elements if fits else None
