"""Recorded runs as two tables of columns, which pandas takes as they are."""

import hashlib
import itertools
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec

from phasectl.errors import InputError
from phasectl.model.readable import Overview, Readable

from .fields import (
    READING_COLUMNS,
    RUN_COLUMNS,
    RX_COLUMNS,
    RX_DIGEST_COLUMNS,
    RX_SETTING_COLUMNS,
    SETTING_COLUMNS,
    has_two_ends,
    run_fields,
    runs_for_table,
    with_rx_flat,
)
from .reader import Run, RunSource

type Columns = dict[str, list[Any]]

_READINGS_AT_A_TIME = 256
_NEWEST_SHOWN = 10
_SHOWN_COLUMNS = ("run", "started_utc", "operation", "state", "strategy", "beam", "power_db", "label")
_REPEATING_COLUMNS = {"stage", "az_deg", "el_deg", "rx_az_deg", "rx_el_deg"}
_LIST_COLUMNS = {prefix + name for prefix in ("", "rx_") for name in ("words", "baseband", "gain_db")}


@dataclass(repr=False)
class RunTables(Readable):
    """`runs` has one entry for each run, and `readings` one for each reading. docs/runs.md describes the columns."""

    runs: Columns
    readings: Columns

    def overview(self) -> Overview:
        runs = self.runs
        facts = [f"{len(runs['run']):,} runs", f"{len(self.readings['run']):,} readings"]
        if unfinished := sum(state != "done" for state in runs["state"]):
            facts.append(f"{unfinished:,} runs not done")
        if warned := sum(map(bool, runs["warnings"])):
            facts.append(f"{warned:,} runs with warnings")
        newest = zip(*(runs[name][-_NEWEST_SHOWN:] for name in _SHOWN_COLUMNS), strict=True)
        return Overview(facts, rows=[_SHOWN_COLUMNS, *newest])


def read_tables(source: RunSource, runs: object, last: object, with_words: bool) -> RunTables:
    wanted = _chosen(source, runs, last)
    own_names = (*READING_COLUMNS, *SETTING_COLUMNS * with_words)
    rx_names = (*RX_COLUMNS, *RX_SETTING_COLUMNS * with_words)
    tables = RunTables({name: [] for name in RUN_COLUMNS}, {name: [] for name in ("run", "reading", *own_names)})
    if wanted == []:
        return tables
    known = _KnownValues()
    for run in runs_for_table(source, wanted or [], with_words):
        if has_two_ends(run) and RX_COLUMNS[0] not in tables.runs:
            _add_blank_columns(tables.runs, (*RX_COLUMNS, *RX_DIGEST_COLUMNS))
            _add_blank_columns(tables.readings, rx_names)
        fields = run_fields(run)
        for name, column in tables.runs.items():
            column.append(fields[name])
        _add_readings(tables.readings, run, known)
    return tables


class _KnownValues:
    """Has equal values share one object, since the same beams come up in every sweep."""

    def __init__(self) -> None:
        self._values: dict[object, Any] = {}

    def plain(self, value: object) -> Any:
        return self._values.setdefault(value, value)

    def listed(self, value: object) -> Any:
        if value is None:
            return None
        encoded = msgspec.json.encode(value)
        key = hashlib.sha256(encoded).digest()
        if key not in self._values:
            self._values[key] = msgspec.json.decode(encoded)  # A file's tuples become lists, as a daemon's do.
        return self._values[key]


def _add_readings(columns: Columns, run: Run, known: _KnownValues) -> None:
    own = {name: column for name, column in columns.items() if name not in ("run", "reading")}
    first = len(columns["run"])
    for readings in itertools.batched(map(with_rx_flat, run["readings"]), _READINGS_AT_A_TIME, strict=False):
        for name, column in own.items():
            values: Iterable[Any] = [reading.get(name) for reading in readings]
            if name in _LIST_COLUMNS:
                values = map(known.listed, values)
            elif name in _REPEATING_COLUMNS:
                values = map(known.plain, values)
            column += values
    count = len(columns["stage"]) - first
    columns["run"] += [run["run"]] * count
    columns["reading"] += range(count)


def _add_blank_columns(columns: Columns, names: Iterable[str]) -> None:
    columns |= {name: [None] * len(columns["run"]) for name in names}


def _chosen(source: RunSource, runs: object, last: object) -> list[int] | None:
    """Return the numbers of the runs to read, each once, or None for all."""
    if last is not None:
        if runs is not None:
            raise InputError("read_runs takes runs or last, and not both")
        return [summary["run"] for summary in source.summaries(_counting_number("last", last))]
    if runs is None:
        return None
    listed = runs if isinstance(runs, Iterable) and not isinstance(runs, str | bytes) else [runs]
    return list(dict.fromkeys(_counting_number("runs", each) for each in listed))


def _counting_number(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) < 2**63:
        raise InputError(f"{name}: {value!r:.60} is not a whole number from 1 up")
    return int(value)
