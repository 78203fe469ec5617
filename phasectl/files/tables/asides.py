"""The rows of a table that are not data: notes, repeated headers, and a spreadsheet's totals and averages."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning

from .cells import parse_number
from .rows import Row
from .table import Table

_TOTAL = (
    r"(.* )?(sub-?)?(totals?|totale|sum|summe|somme|suma|gesamt|gesamtergebnis|mean|average|avg|mittelwert|moyenne)"
)
# These also make likely names of links and states, so nothing is said of a row that bears one but holds data.
_OTHER_STATISTIC = r"min|max|minimum|maximum|median|std|stdev|std dev|count|(25|50|75)%"
SUMMARY_LABEL = re.compile(rf"(?:(?P<total>{_TOTAL})|{_OTHER_STATISTIC})( ?\(.*\))? ?[:.]?", re.IGNORECASE)
_MOST_NAMED = 3


class Suspect(NamedTuple):
    """A whole row of numbers whose label, such as Total, suggests that it sums up other rows."""

    position: int
    label: str
    row: Row


class PassedOver:
    """Counts the rows that a reader leaves out, and remembers the first few so that a warning can name them."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._count = 0
        self._named: list[str] = []

    def add(self, row: Row) -> None:
        self._count += 1
        if len(self._named) < _MOST_NAMED:
            self._named.append(f"line {row.line} ({next(filter(None, row.cells))[:40]!r})")

    def warnings(self) -> list[CodedWarning]:
        if not self._count:
            return []
        more = f" and {self._count - len(self._named)} more" if self._count > len(self._named) else ""
        text = f"{self._path}: passed over as a note or a summary of other rows: {', '.join(self._named)}{more}"
        return [CodedWarning("skipped_rows", text)]


def drop_summaries(table: Table, suspects: Sequence[Suspect], passed_over: PassedOver) -> None:
    """Drop the suspects whose numbers bear out their label. The label alone is no proof: a link may be called Max."""
    if not suspects:
        return
    compared, agreeing = _compare_with_statistics(table, suspects)
    dropped, doubtful = [], []
    for suspect, columns, agreed in zip(suspects, compared, agreeing, strict=True):
        found = SUMMARY_LABEL.fullmatch(suspect.label)
        is_called_total = bool(found and found["total"])
        if not suspect.label and suspect.position < len(table) - 1:
            continue  # a total with no label comes last; any other row has lost a cell
        if agreed and (agreed == columns or (is_called_total and 2 * agreed > columns)):
            dropped.append(suspect.position)
            passed_over.add(suspect.row)
        elif is_called_total:
            doubtful.append(suspect)
    if doubtful:
        table.warn(
            "total_row",
            f"line {doubtful[0].row.line} is called {doubtful[0].label[:40]!r}, but it is read as data, since it does "
            "not hold the sums or means of the other rows; remove it if it is a summary",
        )
    table.drop(dropped)


def _compare_with_statistics(table: Table, suspects: Sequence[Suspect]) -> tuple[list[int], list[int]]:
    """For each suspect, how many numbers it holds, and how many of them are a statistic of their column."""
    compared, agreeing = [0] * len(suspects), [0] * len(suspects)
    positions = [suspect.position for suspect in suspects]
    for column in range(len(table.columns)):
        if all(parse_number(suspect.row.cells[column]) is None for suspect in suspects):
            continue
        values = table.numbers_or_nan(column)
        own_values = values[positions]
        values[positions] = np.nan
        of_all, group_start = _statistics(values), 0
        for index, (suspect, value) in enumerate(zip(suspects, own_values, strict=True)):
            # A subtotal covers the rows since the one before it.
            statistics = of_all + _statistics(values[group_start : suspect.position])
            group_start = suspect.position
            if np.isfinite(value):
                compared[index] += 1
                tolerance = _rounding(suspect.row.cells[column]) + 1e-4 * abs(value)
                agreeing[index] += any(abs(statistic - value) <= tolerance for statistic in statistics)
    return compared, agreeing


def _statistics(values: NDArray[np.float64]) -> list[float]:
    values = values[np.abs(values) < 1e100]
    if not len(values):
        return []
    spreads = [values.std(), values.std(ddof=1)] if len(values) > 1 else []
    return [len(values), values.sum(), values.mean(), *np.percentile(values, [0, 25, 50, 75, 100]), *spreads]


def _rounding(cell: str) -> float:
    """Half a unit of the cell's last digit."""
    decimals = re.search(r"[.,]([0-9]{0,20})", cell)
    return 0.5001 * 10.0 ** -len(decimals[1] if decimals else "")
