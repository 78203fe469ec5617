"""Find the rows of numbers in an array that is written in C, Python, JSON or MATLAB."""

import re
from dataclasses import dataclass, field
from itertools import islice

from phasectl.errors import InputError

from .cells import is_number
from .rows import Row, is_comment

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*", re.DOTALL)
_LINE_COMMENT = re.compile(r"//[^\n]*")
_MAX_COMMENTS = 1 << 20
_MAX_BRACKETS = 1 << 20
_NEARBY_CHARACTERS = 10_000
_CELL = re.compile(r"[^\s,;]+")
_OCTAL = re.compile(r"0[0-7]+[uUlL]*")


@dataclass
class SourceArray:
    """One array in source code, which is all that lies within an outermost pair of brackets.

    Each of its `rows` is a line number and the text within an innermost pair of brackets.
    """

    rows: list[tuple[int, str]] = field(default_factory=list)
    is_c: bool = False
    start: int = 0
    end: int = 0

    def has_rows_of(self, width: int) -> bool:
        _, first_row = self.rows[0]
        cells = list(islice(_CELL.finditer(first_row), width + 1))
        return len(cells) == width

    def split(self, path: str, max_cells: int) -> list[Row]:
        """Split each row into cells. In a C array, a number with a leading zero is octal, as it is to the compiler."""
        rows = []
        count = 0
        # A table of words repeats a few short cells very often, so one copy of each saves much memory.
        spellings: dict[str, str] = {}
        for line, text in self.rows:
            if count + text.count(",") - 1 > max_cells:
                raise _too_many(path, line, max_cells)
            cells = []
            for found in _CELL.finditer(text):
                cell = found[0]
                if self.is_c and _OCTAL.fullmatch(cell):
                    cell = str(int(cell.rstrip("uUlL")[:20], 8))
                cells.append(spellings.setdefault(cell, cell) if len(cell) < 7 else cell)
                if count + len(cells) > max_cells:
                    raise _too_many(path, line, max_cells)
            count += len(cells)
            rows.append(Row(line, cells))
        return [row for row in rows if row.cells]


def _too_many(path: str, line: int, max_cells: int) -> InputError:
    return InputError(f"{path}:{line}: past the limit of {max_cells} words; use fewer beams")


def without_comments(text: str) -> str:
    """Return the text without C's comments. Every line keeps its number."""
    comments = _COMMENT if "*/" in text else _LINE_COMMENT  # a title may name files such as data/*.csv
    return comments.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text, count=_MAX_COMMENTS)


def find_arrays(path: str, text: str) -> list[SourceArray]:
    """Return the arrays in braces or, if there are no braces, in square brackets. A plain table has none."""
    opening, closing = "{}" if "{" in text else "[]"
    if text.count(opening) + text.count(closing) > _MAX_BRACKETS:
        raise InputError(f"{path}: more than the limit of {_MAX_BRACKETS} brackets; keep only the array of beams")
    arrays: list[SourceArray] = []
    depth = 0
    line = 1
    counted_to = 0  # the position up to which `line` has counted the newlines
    last_opened: tuple[int, int] | None = None  # the line and position after an opening bracket, until one closes
    for bracket in re.finditer(f"[\\{opening}\\{closing}]", text):
        line += text.count("\n", counted_to, bracket.start())
        counted_to = bracket.start()
        if bracket[0] == opening:
            if not depth:
                arrays.append(SourceArray(is_c=opening == "{", start=bracket.start()))
            depth += 1
            last_opened = (line, bracket.end())
        elif depth:
            if last_opened is not None:
                row_line, row_start = last_opened
                arrays[-1].rows += _matlab_rows(row_line, text[row_start : bracket.start()])
            depth -= 1
            last_opened = None
            arrays[-1].end = bracket.end()
    arrays = [array for array in arrays if array.rows and _starts_with_numbers(array.rows[0][1])]
    if not arrays:
        return []
    if depth:
        raise InputError(f"{path}: a {opening} is never closed; is the file cut short?")
    # With rows of numbers outside them, the brackets are only part of a table's title or notes.
    before = text[max(0, arrays[0].start - _NEARBY_CHARACTERS) : arrays[0].start]
    after = text[arrays[-1].end : arrays[-1].end + _NEARBY_CHARACTERS]
    if any(map(_is_row_of_numbers, before.split("\n") + after.split("\n"))):
        return []
    return arrays


def _matlab_rows(line: int, text: str) -> list[tuple[int, str]]:
    """Split the text at the semicolons with which MATLAB ends rows, and give each row its line number."""
    rows = []
    for row in text.split(";", _MAX_BRACKETS):
        leading_space = len(row) - len(row.lstrip())
        rows.append((line + row.count("\n", 0, leading_space), row))
        line += row.count("\n")
    return rows


def _is_row_of_numbers(line: str) -> bool:
    cells = _CELL.findall(re.sub('["|]', " ", line))
    numbers = sum(map(is_number, cells))
    return numbers >= 2 and numbers > len(cells) / 2 and not is_comment(cells[0])


def _starts_with_numbers(text: str) -> bool:
    cells = _CELL.findall(text.lstrip()[:200])[:2]
    return len(cells) == 2 and all(map(is_number, cells))
