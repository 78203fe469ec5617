"""Runs as CSV, JSON or MATLAB files."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from phasectl.errors import InputError
from phasectl.files.document import check_not_over_another
from phasectl.files.text import write_atomically
lazy from phasectl.files.matlab import encode_mat

from .complete import json_chunks
from .reader import RX_FIELDS, Run, RunSource, number_in

_MOST_MAT_READINGS = 8_000_000
_RUN_COLUMNS = ("run", "started_utc", "operation", "label", "state", "beam", "az_deg", "el_deg", "power_db")
_TEXT_COLUMNS = ("started_utc", "operation", "label", "state", "reading_stage")
_READING_COLUMNS = ("stage", "beam", "power_db", "az_deg", "el_deg")
_RX_COLUMNS = tuple(f"rx_{name}" for name in RX_FIELDS)
# What a spreadsheet would take for a formula, a number, a date or a boolean.
_NOT_TEXT = re.compile(r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W*\d", re.IGNORECASE)


def export_runs(source: RunSource, wanted: list[int], path: Path) -> None:
    ending = path.suffix.lower()
    if ending not in (".csv", ".json", ".mat"):
        raise InputError(f"{path}: end the name in .csv, .json or .mat")
    check_not_over_another(path)
    if ending == ".json":
        write_atomically(path, _json(source.complete_runs(wanted, with_files=True)))
        return
    runs = source.whole_runs(wanted, with_files=False)
    is_plain, has_rx = True, False
    for run in source.summaries():
        is_plain &= (run["label"] or "").isascii()
        has_rx |= "rx" in run
    if ending == ".csv":
        # The mark tells Excel the encoding, but is in the way of other programs.
        write_atomically(path, codecs.iterencode(_csv(runs, has_rx), "utf-8" if is_plain else "utf-8-sig"))
    else:
        write_atomically(path, _mat(runs, has_rx))


def _cells_of(run: Run) -> list[object]:
    return [run[name] if name in _TEXT_COLUMNS else number_in(run, name) for name in _RUN_COLUMNS]


def _rx_cells(run_or_reading: Run) -> list[object]:
    rx = run_or_reading.get("rx")
    return [number_in(rx, name) if isinstance(rx, dict) else None for name in RX_FIELDS]


def _json(runs: Iterable[Run]) -> Iterator[bytes]:
    yield b"["
    for index, run in enumerate(runs):
        yield b",\n" if index else b"\n"
        yield from json_chunks(run)
    yield b"\n]\n"


def _csv(runs: Iterable[Run], has_rx: bool) -> Iterator[str]:
    """Yield one row for each reading, or one for a run that took none. The receiving end's columns come last."""
    columns = [*_RUN_COLUMNS, "reading", *(f"reading_{name}" for name in _READING_COLUMNS)]
    if has_rx:
        columns += [*_RX_COLUMNS, *(f"reading_{name}" for name in _RX_COLUMNS)]
    yield ",".join(columns) + "\r\n"
    for run in runs:
        if run["label"] and _NOT_TEXT.match(run["label"]):
            run["label"] = "'" + run["label"]
        head = _cells_of(run)
        rows = []
        readings: list[Run] = run["readings"] or [{}]
        for index, reading in enumerate(readings):
            rows.append([*head, index if reading else None, *map(reading.get, _READING_COLUMNS)])
            if has_rx:
                rows[-1] += _rx_cells(run) + _rx_cells(reading)
        # Quoted text, so that a semicolon in a label starts no new cell where that is the separator.
        quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if re.search(r"[;\t]", run["label"] or "") else csv.QUOTE_MINIMAL
        text = io.StringIO()
        csv.writer(text, quoting=quoting).writerows(rows)
        yield text.getvalue()


def _mat(runs: Iterable[Run], has_rx: bool) -> bytes:
    """Return columns with one entry for each run, and `reading_*` with one for each reading. NaN stands for null."""
    rx_columns = _RX_COLUMNS if has_rx else ()
    of_readings = (f"reading_{name}" for name in ("run", *_READING_COLUMNS, *rx_columns))
    columns: dict[str, list[object]] = {name: [] for name in (*_RUN_COLUMNS, *rx_columns, *of_readings)}
    for run in runs:
        for name, cell in zip((*_RUN_COLUMNS, *rx_columns), _cells_of(run) + _rx_cells(run), strict=False):
            columns[name].append(cell)
        if len(columns["reading_run"]) + len(run["readings"]) > _MOST_MAT_READINGS:
            raise InputError(
                f"a .mat file is made in memory, so it holds at most {_MOST_MAT_READINGS:,} readings, which run "
                f"{run['run']} passes; name fewer runs, or export them as .csv"
            )
        columns["reading_run"] += [run["run"]] * len(run["readings"])
        for name in _READING_COLUMNS:
            columns[f"reading_{name}"] += [reading.get(name) for reading in run["readings"]]
        for place, name in enumerate(rx_columns):
            columns[f"reading_{name}"] += [_rx_cells(reading)[place] for reading in run["readings"]]
    return encode_mat(
        {
            name: np.array([value or "" for value in values], object)
            if name in _TEXT_COLUMNS
            else np.array(values, np.float64)
            for name, values in columns.items()
        }
    )
