"""Turn the sheet of an .xlsx workbook into text, so that every rule for tables holds for it too."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from openpyxl import load_workbook

from phasectl.errors import InputError
from phasectl.files.text import MIB

from .cells import is_number
from .rows import without_empty_end
from .table import MAX_TABLE_BYTES

MAX_UNPACKED_BYTES = 64 * MIB
_MAX_ROWS = 1 << 20  # as in Excel
_MAX_CELLS = 1 << 24  # An empty cell takes no room in the file, so the size alone does not limit these.


def workbook_text(path: str, data: bytes) -> str:
    """Return the one visible sheet that has data, with a line for each of its rows and tabs between the cells."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # It warns of styles that it could not save again.
            return _read(path, data)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"{path}: the workbook is damaged ({reason}); save it again, or as CSV") from None


def _read(path: str, data: bytes) -> str:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more of a member than its stated size.
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        if unpacked_bytes > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: it unpacks to {unpacked_bytes // MIB} MiB, past the limit of {MAX_UNPACKED_BYTES // MIB} MiB "
                "for a workbook; save the table as CSV"
            )
        # A script cannot work formulas out. XlsxWriter saves 0 for each, and asks Excel to calculate on loading.
        is_uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))

    # openpyxl gives either the formulas or their saved values, so a sheet with formulas is read twice.
    with closing(load_workbook(io.BytesIO(data), read_only=True, keep_links=False)) as book:
        sheet = _only_sheet(path, book.worksheets)
        text, formulas = _text_and_formulas(path, sheet)
    if not formulas:
        return text
    with closing(load_workbook(io.BytesIO(data), read_only=True, keep_links=False, data_only=True)) as book:
        _check_saved_values(path, book[sheet.title], formulas, is_uncalculated)
        return _text_and_formulas(path, book[sheet.title])[0]


def _only_sheet(path: str, sheets: list[Any]) -> Any:
    filled = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible" and any(_text_of(cell.value) for row in _rows(path, sheet) for cell in row)
    ]
    if not filled:
        raise InputError(f"{path}: no visible sheet of the workbook has any data")
    if len(filled) > 1:  # A sheet of notes cannot be the table.
        filled = [sheet for sheet in filled if any(map(_has_several_numbers, _rows(path, sheet)))] or filled
    if len(filled) > 1:
        names = ", ".join(repr(sheet.title) for sheet in filled[:10])
        raise InputError(
            f"{path}: {len(filled)} sheets have data ({names}); hide or remove all but the table's, or save that one "
            "as CSV"
        )
    return filled[0]


def _has_several_numbers(row: tuple[Any, ...]) -> bool:
    return sum(cell.data_type == "f" or is_number(_text_of(cell.value)) for cell in row) > 1


def _rows(path: str, sheet: Any) -> Iterator[tuple[Any, ...]]:
    """Yield every row from the first, even the empty ones, so that errors name the sheet's own row numbers."""
    sheet.reset_dimensions()  # Some programs state too small a size, at which openpyxl would stop.
    cell_count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cell_count += len(row)
        if number > _MAX_ROWS or cell_count > _MAX_CELLS:
            raise InputError(f"{path}:{number}: past the limit of {_MAX_ROWS} rows or {_MAX_CELLS} cells in a sheet")
        yield row


def _text_and_formulas(path: str, sheet: Any) -> tuple[str, set[tuple[int, int]]]:
    """Return the sheet as text, and the row and column of each formula."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    formulas: set[tuple[int, int]] = set()
    characters = 0
    for row in _rows(path, sheet):
        formulas.update((cell.row, cell.column) for cell in row if cell.data_type == "f")
        cells = []
        for cell in row:
            cells.append(_text_of(cell.value))
            characters += len(cells[-1])
            if characters > MAX_TABLE_BYTES:  # A workbook stores a repeated text only once.
                raise InputError(f"{path}: its text is past the limit of {MAX_TABLE_BYTES // MIB} MiB")
        writer.writerow(without_empty_end(cells))
    return text.getvalue(), formulas


def _check_saved_values(path: str, sheet: Any, formulas: set[tuple[int, int]], is_uncalculated: bool) -> None:
    for row in _rows(path, sheet):
        for cell in row:
            is_missing = cell.value is None and cell.data_type != "str"  # A formula may give an empty text.
            is_stand_in = is_uncalculated and cell.value == 0
            # The cells that fill the gaps in a row have no place.
            if (is_missing or is_stand_in) and hasattr(cell, "row") and (cell.row, cell.column) in formulas:
                raise InputError(
                    f"{path}:{cell.row}: the formula in {cell.coordinate} has no saved value; recalculate the workbook "
                    "in a spreadsheet program and save it, or write numbers in place of the formulas"
                )


def _text_of(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.15g}"  # A spreadsheet shows no more digits, so 2.9999999999999996 is the 3 that its user sees.
    return " ".join(str(value).split())
