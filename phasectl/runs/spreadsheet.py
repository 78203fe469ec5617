"""Runs as CSV, in which a user's text stays text."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import msgspec

from .fields import RX_COLUMNS, RX_DIGEST_COLUMNS, RX_SETTING_COLUMNS, SETTING_COLUMNS, run_fields, with_rx_flat
from .reader import Run

OF_READING = "reading_"

_ROWS_AT_A_TIME = 256
# What a spreadsheet would take for a formula, a number, a date or a boolean.
_NOT_TEXT = re.compile(r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W*\d", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(e\d+)?$")
_MISREAD_IF = {
    "label": _NOT_TEXT,
    "codebook_method": _NOT_TEXT,
    "warning_codes": _NOT_TEXT,
    "strategy": re.compile(rf"(?!\.*/)({_NOT_TEXT.pattern})", re.IGNORECASE),  # A file's path is left as it is.
    **dict.fromkeys(("codebook", "calibration", *RX_DIGEST_COLUMNS), _NUMBER),
}


def column_names(has_rx: bool, with_words: bool) -> list[str]:
    """Scripts count on the places of the columns, so a new one goes at the end."""

    def of_reading(*names: str) -> list[str]:
        return [OF_READING + name for name in names]

    names = ["run", "started_utc", "operation", "label", "state", "beam", "az_deg", "el_deg", "power_db", "reading"]
    names += of_reading("stage", "beam", "power_db", "az_deg", "el_deg")
    names += [*RX_COLUMNS, *of_reading(*RX_COLUMNS)] * has_rx
    names += ["strategy", "codebook", "codebook_method", "calibration", "confidence", "shortfall_db", "warning_codes"]
    names += [*of_reading("utc_s"), *RX_DIGEST_COLUMNS * has_rx]
    return names + of_reading(*SETTING_COLUMNS, *RX_SETTING_COLUMNS * has_rx) * with_words


def flat_fields(run: Run) -> dict[str, Any]:
    """Do as `run_fields` does, with the warning codes as one text."""
    fields = run_fields(run)
    return fields | {"warning_codes": " ".join(map(str, fields["warning_codes"]))}


def is_ascii(run: Run) -> bool:
    fields = flat_fields(run)
    return all((fields[name] or "").isascii() for name in _MISREAD_IF)


def csv_chunks(runs: Iterable[Run], names: list[str]) -> Iterator[str]:
    """Yield one row for each reading, or one for a run that took none."""
    yield ",".join(names) + "\r\n"
    of_reading = {place: name.removeprefix(OF_READING) for place, name in enumerate(names) if OF_READING in name}
    for run in runs:
        fields = flat_fields(run)
        for name, pattern in _MISREAD_IF.items():
            fields[name] = _kept_as_text(fields[name], pattern)
        blank = [fields.get(name) for name in names]
        # Quoted text, so that a semicolon in a label starts no new cell where that is the separator.
        has_separator = any(re.search(r"[;\t]", fields[name] or "") for name in _MISREAD_IF)
        quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if has_separator else csv.QUOTE_MINIMAL
        rows = _rows(run["readings"], blank, names.index("reading"), of_reading)
        for some in itertools.batched(rows, _ROWS_AT_A_TIME, strict=False):
            text = io.StringIO()
            csv.writer(text, quoting=quoting).writerows(some)
            yield text.getvalue()


def _rows(readings: Iterable[Run], blank: list[Any], index_at: int, names: dict[int, str]) -> Iterator[list[Any]]:
    """`blank` is a row with only the run's own cells, and `names` has the reading's field for each other place."""
    index = None
    for index, reading in enumerate(map(with_rx_flat, readings)):
        row = blank.copy()
        row[index_at] = index
        for place, name in names.items():
            value = reading.get(name)
            if isinstance(value, str):  # A lab's strategy names its own stages.
                value = _kept_as_text(value, _NOT_TEXT)
            row[place] = msgspec.json.encode(value).decode() if isinstance(value, list) else value
        yield row
    if index is None:
        yield blank


def _kept_as_text(text: str | None, misread: re.Pattern[str]) -> str | None:
    return f"'{text}" if text and misread.match(text) else text
