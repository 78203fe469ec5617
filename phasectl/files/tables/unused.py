"""Which of the columns that a reader has left unused could hold a quantity that it has had to assume."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .cells import parse_number

SAMPLE_CELLS = 1000
"""A column is judged by this many of its different cells."""

# Only unmistakable units are listed. A word such as v, m or in may just as well be part of a name.
_DIMENSIONS = {
    "angle": r"degs?|degrees?|rads?|radians?",
    "level": r"db[miw]?",
    "length": r"[mcu]m",
    "frequency": r"[kmg]?hz",
}
_UNIT_IN_CELL = re.compile(r"(?<=[\d.])\s*[^\d\s.]+$")
_INDEX_NAME = re.compile(r"|unnamed_\d+|level_0|row|line|n|(.*_)?(index|idx|id|no|nr|num|number)")
_LEAST_TELLING_COUNT = 5  # Fewer rows may well hold 0, 1, 2, 3 as the channels of one chip.
_MOST_NAMED = 5


class UnusedColumn(NamedTuple):
    """A column that no reader has asked for. `cells` are its first different values, in order."""

    position: int
    header: str
    name: str
    cells: Sequence[str]


class Assumption(NamedTuple):
    """What a reader does for want of a column, and the names of the columns that might have told it better."""

    text: str
    suspects: Collection[str]
    needs_whole_numbers: bool = False


def dimension_of(name: str) -> str | None:
    """Return what the last unit in a column's name measures, if it has one. A frequency may only say where."""
    words = reversed(name.split("_"))
    found = [dimension for word in words for dimension, units in _DIMENSIONS.items() if re.fullmatch(units, word)]
    return min(found, key=lambda dimension: dimension == "frequency", default=None)


def describe_unused(columns: Sequence[UnusedColumn], assumptions: Sequence[Assumption], rows: int) -> str | None:
    """Return a sentence on the columns that could overturn an assumption, or None if no column could."""
    labels = []
    doubted: set[str] = set()
    for column in columns:
        numbers = _numbers_in(column.cells)
        if not any(numbers) or _is_index(column, numbers, rows):  # Zeros are what is assumed anyway.
            continue
        own = {
            assumption.text
            for assumption in assumptions
            if column.name in assumption.suspects and (_are_whole(numbers) or not assumption.needs_whole_numbers)
        }
        if own:
            labels.append(repr(column.header[:40]) if column.header else f"at place {column.position + 1}")
            doubted |= own
    if not labels:
        return None
    named = ", ".join(labels[:_MOST_NAMED])
    if len(labels) > _MOST_NAMED:
        named += f" and {len(labels) - _MOST_NAMED} more"
    assumed = ", and ".join(dict.fromkeys(each.text for each in assumptions if each.text in doubted))
    if len(labels) == 1:
        return f"the column {named} is not used, though {assumed}; rename it if it matters, or else remove it"
    return f"the columns {named} are not used, though {assumed}; rename any that matter, and remove the rest"


def _numbers_in(cells: Sequence[str]) -> list[float]:
    """Return the cells' numbers, whatever their unit, or none if most of the cells are text."""
    parsed = (parse_number(_UNIT_IN_CELL.sub("", cell[:100])) for cell in cells)
    numbers = [number for number in parsed if number is not None]
    return numbers if 2 * len(numbers) >= len(cells) else []


def _are_whole(numbers: list[float]) -> bool:
    return all(number >= 0 and number.is_integer() for number in numbers)


def _is_index(column: UnusedColumn, numbers: list[float], rows: int) -> bool:
    """Whether the column only gives each row a number of its own. pandas keeps its index when rows are sorted."""
    if len(numbers) < min(rows, SAMPLE_CELLS) or not _are_whole(numbers) or dimension_of(column.name):
        return False
    if _INDEX_NAME.fullmatch(column.name):
        return True
    counts_rows = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    return counts_rows and (column.position == 0 or rows >= _LEAST_TELLING_COUNT)
