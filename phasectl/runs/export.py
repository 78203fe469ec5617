"""Runs as CSV, JSON or MATLAB files."""

import codecs
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from phasectl.errors import InputError
from phasectl.files.document import check_not_over_another
from phasectl.files.text import write_atomically
lazy from phasectl.files.matlab import encode_mat

from .complete import json_chunks
from .fields import TEXT_COLUMNS, has_two_ends, runs_for_table, with_rx_flat
from .reader import Run, RunSource
from .spreadsheet import OF_READING, column_names, csv_chunks, flat_fields, is_ascii

_MOST_MAT_READINGS = 8_000_000
_MAT_TEXT_COLUMNS = {*TEXT_COLUMNS, "warning_codes", "reading_stage"}


def export_runs(source: RunSource, wanted: list[int], path: Path, with_words: bool = False) -> None:
    ending = path.suffix.lower()
    if ending not in (".csv", ".json", ".mat"):
        raise InputError(f"{path}: end the name in .csv, .json or .mat")
    if with_words and ending == ".mat":
        raise InputError(f"{path}: a .mat export has no words; leave out --words, or end the name in .csv or .json")
    check_not_over_another(path)
    if ending == ".json":
        write_atomically(path, _json(source.complete_runs(wanted, with_files=True)))
        return
    is_plain, has_rx = True, False
    for run in source.summaries():
        is_plain &= is_ascii(run)
        has_rx |= has_two_ends(run)
    runs, names = runs_for_table(source, wanted, with_words), column_names(has_rx, with_words)
    if ending == ".csv":
        # The mark tells Excel the encoding, but is in the way of other programs.
        write_atomically(path, codecs.iterencode(csv_chunks(runs, names), "utf-8" if is_plain else "utf-8-sig"))
    else:
        write_atomically(path, _mat(runs, names))


def _json(runs: Iterable[Run]) -> Iterator[bytes]:
    yield b"["
    for index, run in enumerate(runs):
        yield b",\n" if index else b"\n"
        yield from json_chunks(run)
    yield b"\n]\n"


def _mat(runs: Iterable[Run], names: list[str]) -> bytes:
    """Return columns with one entry for each run, and `reading_*` with one for each reading. NaN stands for null."""
    columns: dict[str, list[object]] = {"reading_run" if name == "reading" else name: [] for name in names}
    for run in runs:
        fields, readings = flat_fields(run), list(map(with_rx_flat, run["readings"]))
        if len(columns["reading_run"]) + len(readings) > _MOST_MAT_READINGS:
            raise InputError(
                f"a .mat file is made in memory, so it holds at most {_MOST_MAT_READINGS:,} readings, which run "
                f"{run['run']} passes; name fewer runs, or export them as .csv"
            )
        for name, column in columns.items():
            if name == "reading_run":
                column += [run["run"]] * len(readings)
            elif name.startswith(OF_READING):
                key = name.removeprefix(OF_READING)
                column += [reading.get(key) for reading in readings]
            else:
                column.append(fields[name])
    return encode_mat(
        {
            name: np.array([value or "" for value in values], object)
            if name in _MAT_TEXT_COLUMNS
            else np.array(values, np.float64)
            for name, values in columns.items()
        }
    )
