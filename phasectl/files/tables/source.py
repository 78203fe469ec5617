"""Get the text of a table from a text file or a workbook, and say what to give in place of any other file."""

from phasectl.errors import InputError
from phasectl.files.binary import WORKBOOK
from phasectl.files.text import NotTextError, PathLike, read_bytes, read_text

from .table import MAX_TABLE_BYTES
lazy from .workbook import workbook_text

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
"""How the names of tables end. The last three are known only so that they are refused as tables, with a remedy."""


def read_table_text(path: PathLike, needs: str = "") -> str:
    """Return the text, in which a sheet's rows are lines. `needs` says what the table must hold, for an error."""
    try:
        return read_text(path, MAX_TABLE_BYTES)
    except NotTextError as error:
        if error.kind != WORKBOOK:
            raise InputError("; ".join(filter(None, [str(error), "save it as CSV or .xlsx", needs]))) from None

    return workbook_text(str(path), read_bytes(path, MAX_TABLE_BYTES))
