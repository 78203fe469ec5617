"""The rows of a table that are not data: notes, repeated headers, and a spreadsheet's totals and averages."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning
from phasectl.warning_codes import WarningCode

from .cells import parse_number
from .rows import Row
from .table import Table

_TOTAL = (
    r"(.* )?(sub-?)?(totals?|totale|sum|summe|somme|suma|gesamt|gesamtergebnis|mean|average|avg|mittelwert|moyenne)"
)
# A link or a state may well have one of these names, so such a row that holds data gets no warning.
_OTHER_STATISTIC = r"min|max|minimum|maximum|median|std|stdev|std dev|count|(25|50|75)%"
SUMMARY_LABEL = re.compile(rf"(?:(?P<total>{_TOTAL})|{_OTHER_STATISTIC})( ?\(.*\))? ?[:.]?", re.IGNORECASE)
_MAX_ROWS_NAMED = 3
_RELATIVE_TOLERANCE = 1e-4
_LARGEST_VALUE = 1e100  # so that its square does not overflow


class PossibleSummary(NamedTuple):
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
        if len(self._named) < _MAX_ROWS_NAMED:
            first_filled = next(cell for cell in row.cells if cell)
            self._named.append(f"line {row.line} ({first_filled[:40]!r})")

    def warnings(self) -> list[CodedWarning]:
        if not self._count:
            return []
        more = f" and {self._count - len(self._named)} more" if self._count > len(self._named) else ""
        text = f"{self._path}: passed over as a note or a summary of other rows: {', '.join(self._named)}{more}"
        return [CodedWarning(WarningCode.SKIPPED_ROWS, text)]


def drop_summaries(table: Table, candidates: Sequence[PossibleSummary], passed_over: PassedOver) -> None:
    """Drop the rows whose numbers really are sums, means or the like. A label is no proof: a link may be called Max."""
    if not candidates:
        return
    compared, agreeing = _compare_with_statistics(table, candidates)
    dropped = []
    doubtful = []
    for candidate, number_count, agreed in zip(candidates, compared, agreeing, strict=True):
        found = SUMMARY_LABEL.fullmatch(candidate.label)
        is_called_total = bool(found and found["total"])
        if not candidate.label and candidate.position < len(table) - 1:
            continue  # a total with no label comes last; any other row has lost a cell
        all_agree = agreed > 0 and agreed == number_count
        most_agree = agreed > number_count / 2
        if all_agree or (is_called_total and most_agree):
            dropped.append(candidate.position)
            passed_over.add(candidate.row)
        elif is_called_total:
            doubtful.append(candidate)
    if doubtful:
        table.warn(
            WarningCode.TOTAL_ROW,
            f"line {doubtful[0].row.line} is called {doubtful[0].label[:40]!r}, but it is read as data, since it does "
            "not hold the sums or means of the other rows; remove it if it is a summary",
        )
    table.drop(dropped)


def _compare_with_statistics(table: Table, candidates: Sequence[PossibleSummary]) -> tuple[list[int], list[int]]:
    """Return how many numbers each candidate holds, and how many of those equal a statistic of their column."""
    compared = [0] * len(candidates)
    agreeing = [0] * len(candidates)
    positions = [candidate.position for candidate in candidates]
    for column in range(len(table.columns)):
        if all(parse_number(candidate.row.cells[column]) is None for candidate in candidates):
            continue
        values = table.numbers_or_nan(column)
        own_values = values[positions]
        values[positions] = np.nan
        whole_column_statistics = _statistics(values)
        group_start = 0
        for index, (candidate, value) in enumerate(zip(candidates, own_values, strict=True)):
            # A subtotal covers the rows since the one before it.
            statistics = whole_column_statistics + _statistics(values[group_start : candidate.position])
            group_start = candidate.position
            if np.isfinite(value):
                compared[index] += 1
                tolerance = _rounding_error(candidate.row.cells[column]) + _RELATIVE_TOLERANCE * abs(value)
                if any(abs(statistic - value) <= tolerance for statistic in statistics):
                    agreeing[index] += 1
    return compared, agreeing


def _statistics(values: NDArray[np.float64]) -> list[float]:
    """Return every figure that a spreadsheet or pandas might put in a summary row under these values."""
    values = values[np.abs(values) < _LARGEST_VALUE]
    if not len(values):
        return []
    spreads = [values.std(), values.std(ddof=1)] if len(values) > 1 else []
    return [len(values), values.sum(), values.mean(), *np.percentile(values, [0, 25, 50, 75, 100]), *spreads]


def _rounding_error(cell: str) -> float:
    """Return half a unit of the cell's last digit."""
    decimals = re.search(r"[.,]([0-9]{0,20})", cell)
    decimal_places = len(decimals[1]) if decimals else 0
    return 0.5001 * 10.0**-decimal_places
