"""Split the text of a table into rows of cells, one row at a time."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from phasectl.errors import InputError
from phasectl.files.text import MIB, pieces_of

HEADER_WITHIN_ROWS = 50
MAX_COLUMNS = 32768
_MAX_ROW_CHARACTERS = 16 * MIB
_INVISIBLE = "\ufeff\u200b"
_COMMENT_MARK = re.compile(r"(#|%|//|!)+\s*")


class Row(NamedTuple):
    """One row's cells, with its line number in the file."""

    line: int
    cells: list[str]


def split_rows(path: str, text: str, delimiter: str, *, with_comments: bool = False) -> Iterator[Row]:
    """Yield the rows that are not blank. A delimiter of one space stands for any run of spaces and tabs."""
    row_characters = 0

    def lines() -> Iterator[str]:
        nonlocal row_characters
        for piece in pieces_of(text):
            row_characters += len(piece)
            if row_characters > _MAX_ROW_CHARACTERS:
                raise InputError(
                    f"{path}:{reader.line_num + 1}: a row from here on is past the limit of "
                    f"{_MAX_ROW_CHARACTERS // MIB} MiB; check that this is a table, with one row on each line"
                )
            yield from io.StringIO(piece.replace("\t", " ") if delimiter == " " else piece)

    has_invisible = any(character in text for character in _INVISIBLE)
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for written in reader:
            row_characters = 0
            cells = list(map(str.strip, written))
            if has_invisible:
                cells = [cell.strip(_INVISIBLE) for cell in cells]
            if not any(cells):
                continue
            is_hash_comment = cells[0].startswith("# ") or (delimiter == " " and cells[0] == "#")
            if with_comments or not is_hash_comment:
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: {error}; check for an unclosed quote") from None


def is_comment(cell: str) -> bool:
    """Whether a row that starts with this cell is a comment. A spreadsheet's #REF! or #N/A is a lost value."""
    return bool(_COMMENT_MARK.match(cell)) and not re.fullmatch(r"#[A-Z][A-Z/0]+[!?]?", cell)


def header_cells(cells: list[str], delimiter: str) -> list[str]:
    """Return the names in a header row, without the comment mark that numpy and MATLAB put before them."""
    names = list(cells)
    if mark := _COMMENT_MARK.match(names[0]):
        names[0] = names[0][mark.end() :]
        if delimiter == " " and not names[0]:
            del names[0]
    return without_empty_end(names)


def without_empty_end(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
