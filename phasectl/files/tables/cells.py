"""The ways in which a number is written in a cell."""

import re

DECIMAL = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?"
_HEX_OR_BINARY = re.compile(r"(0[xX][0-9a-fA-F]{1,13}|0[bB][01]{1,52})[uUlL]{0,3}")
_WITH_C_SUFFIX = re.compile(r"([0-9]+)[uU][lL]{0,2}|([0-9]+)[lL]{1,2}[uU]?|([+-]?[0-9]*\.[0-9eE+-]*)[fF]")
_WITH_UNIT = re.compile(rf"({DECIMAL})\s*(\u00b0|\u00ba|deg|rad|dBm?)", re.IGNORECASE)
_CELL_UNITS = {"\u00b0": "deg", "\u00ba": "deg", "dbm": "db"}

PLAIN_NUMBER = re.compile(DECIMAL)
MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def parse_number(cell: str, unit: str | None = None) -> float | None:
    """Return the cell's value, or None if it is not a number. The cell may repeat its column's `unit`, but no other."""
    cell = cell.replace("\u2212", "-")
    if _HEX_OR_BINARY.fullmatch(cell):
        return float(int(cell.rstrip("uUlL"), 0))
    if found := _WITH_C_SUFFIX.fullmatch(cell):
        cell = found[1] or found[2] or found[3]
    elif unit and (found := _WITH_UNIT.fullmatch(cell)):
        written = found[2].lower()
        if _CELL_UNITS.get(written, written) == unit:
            cell = found[1]
    return float(cell.replace(",", ".")) if PLAIN_NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation, with or without a unit."""
    if PLAIN_NUMBER.fullmatch(cell) or _WITH_UNIT.fullmatch(cell.replace("\u2212", "-")):
        return True
    return parse_number(cell) is not None
