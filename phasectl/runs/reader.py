"""Read recorded runs, also while they are being written."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import msgspec

from phasectl.errors import InputError

from .complete import RecordedReading, json_fields, recorded_reading
from .database import explaining, is_alive, is_empty, open_to_read
from .rows import columns_of_readings, select_readings

type Run = dict[str, Any]

RX_FIELDS = ("beam", "az_deg", "el_deg")
PAGE_BYTES = 1 << 20
"""How much of a run's complete readings a daemon sends at a time. Its bench waits meanwhile."""

_OWN_FIELDS = ("run", "started_utc", "operation", "label", "state", "error", "software")
_SUMMARY_FIELDS = ("beam", "az_deg", "el_deg", "power_db", "probes", "elapsed_s", "warnings")
_LISTED_COLUMNS = ("beam", "power_db", "stage", "az_deg", "el_deg", "rx_beam", "rx_az_deg", "rx_el_deg")
_INTEGER_LIMIT = 2**63  # SQLite holds nothing larger
_DOCUMENTS = {"config": "config", "codebook": "codebook_file", "calibration": "calibration_file"}


def number_in(run: Run, key: str) -> float | None:
    """Return a field that a table shows as one number. In a report of another kind, it may be missing or a list."""
    value = run.get(key)
    return value if isinstance(value, int | float) else None


class RunSource(Protocol):
    """Where runs are read from: a file on this machine, or a daemon."""

    def summaries(self, last: int | None = None, after: int = 0) -> Iterator[Run]:
        """Yield the main facts of each run after that number, oldest first, or of only the `last` few."""

    def whole_runs(self, wanted: Sequence[int], with_files: bool) -> Iterator[Run]:
        """Yield the runs that are named, or else all, each with its result, its readings and perhaps its files."""

    def complete_runs(self, wanted: Sequence[int], with_files: bool) -> Iterator[Run]:
        """Do as `whole_runs` does, with all that was set for each reading.

        A run's `readings` is an iterator, which must be used up before the next run is asked for.
        """


class StoredRuns:
    """The runs in a database file of any version. Reading changes nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def summaries(self, last: int | None = None, after: int = 0) -> Iterator[Run]:
        with self._snapshot() as db:
            for row in _rows_in_order(db, last, after):
                result = _json(self._path, row["result"]) or {}
                summary = self._own_fields(row) | {key: result.get(key) for key in _SUMMARY_FIELDS}
                if isinstance(result.get("rx"), dict):
                    summary["rx"] = {key: result["rx"].get(key) for key in RX_FIELDS}
                yield summary

    def whole_runs(self, wanted: Sequence[int], with_files: bool, most_readings: int = -1) -> Iterator[Run]:
        return self._runs(wanted, with_files, lambda db, run: _readings_of(db, run, most_readings))

    def complete_runs(self, wanted: Sequence[int], with_files: bool) -> Iterator[Run]:
        return self._runs(wanted, with_files, lambda db, run: map(json_fields, self._complete(db, run, 0)))

    def complete_page(self, number: int, with_files: bool, first: int, page_bytes: int) -> Run:
        """Return a run with its complete readings from `first` on, as raw JSON, until they pass this size.

        If any are left, `next_reading` says where they start.
        """
        rest: Run = {}

        def fill_page(db: sqlite3.Connection, run: int) -> list[msgspec.Raw]:
            page: list[msgspec.Raw] = []
            taken_bytes = 0
            for reading in self._complete(db, run, first):
                if taken_bytes > page_bytes:
                    rest["next_reading"] = reading.position
                    break
                page.append(msgspec.Raw(msgspec.json.encode(json_fields(reading))))
                taken_bytes += len(page[-1])
            return page

        (run,) = self._runs([number], with_files, fill_page)
        return run | rest

    def complete_readings(self, run: int) -> Iterator[RecordedReading]:
        """Yield a run's readings in order, each with its time and with its words as NumPy arrays."""
        with self._snapshot() as db:
            self._row_of(db, run)
            assert db is not None
            yield from self._complete(db, run, 0)

    def _complete(self, db: sqlite3.Connection, run: int, first: int) -> Iterator[RecordedReading]:
        try:
            with explaining(self._path):
                yield from map(recorded_reading, select_readings(db, run, first))
        except ValueError, TypeError:
            raise _damaged(self._path) from None

    def _runs(
        self, wanted: Sequence[int], with_files: bool, readings_of: Callable[[sqlite3.Connection, int], Iterable[Any]]
    ) -> Iterator[Run]:
        with self._snapshot() as db:
            for row in (self._row_of(db, number) for number in wanted) if wanted else _rows_in_order(db):
                assert db is not None
                run = self._own_fields(row) | (_json(self._path, row["result"]) or {})
                run["readings"] = readings_of(db, row["run"])
                if with_files:
                    run |= {name: self._document(db, row[column]) for column, name in _DOCUMENTS.items()}
                    for column, digest in dict(row).items():
                        if column.startswith("rx_") and digest is not None:
                            run[f"{column}_file"] = self._document(db, digest)
                yield run

    @contextmanager
    def _snapshot(self) -> Iterator[sqlite3.Connection | None]:
        """Yield a connection that sees the database as it is now, or None if it has no tables yet."""
        if not self._path.exists():
            raise InputError(
                f"{self._path}: no runs have been recorded there; set runs.file, or start `phasectl daemon`"
            )
        path = self._path.resolve()
        with explaining(path), open_to_read(path) as db:
            db.execute("BEGIN")
            has_tables = not is_empty(db, path)
            db.row_factory = sqlite3.Row
            yield db if has_tables else None

    def _row_of(self, db: sqlite3.Connection | None, number: int) -> sqlite3.Row:
        row: sqlite3.Row | None = None
        if db is not None and abs(number) < _INTEGER_LIMIT:
            row = db.execute("SELECT * FROM runs WHERE run = ?", [number]).fetchone()
        if row is None:
            raise InputError(f"{self._path} has no run {number}; `phasectl runs list` shows those that it has")
        return row

    def _own_fields(self, row: sqlite3.Row) -> Run:
        run = {key: row[key] for key in _OWN_FIELDS}
        if run["state"] == "running" and not is_alive(self._path.resolve(), row["writer"]):
            run["state"] = "interrupted"
        return run

    def _document(self, db: sqlite3.Connection, digest: str | None) -> msgspec.Raw | None:
        """Return a stored file as raw JSON, without its line breaks, because a run is printed on one line."""
        found = db.execute("SELECT json FROM documents WHERE digest = ?", [digest]).fetchone()
        document: msgspec.Raw | None = _json(self._path, found[0].replace("\n", "") if found else None, msgspec.Raw)
        return document


def _rows_in_order(db: sqlite3.Connection | None, last: int | None = None, after: int = 0) -> Iterable[sqlite3.Row]:
    if db is None:
        return []
    if last is not None and last < _INTEGER_LIMIT:
        before = db.execute("SELECT run FROM runs ORDER BY run DESC LIMIT 1 OFFSET ?", [last]).fetchone()
        after = max(after, before["run"] if before else 0)
    return db.execute("SELECT * FROM runs WHERE run > ? ORDER BY run", [after])


def _readings_of(db: sqlite3.Connection, run: int, limit: int) -> list[Run]:
    readings = []
    present = columns_of_readings(db)
    columns = ", ".join(name for name in (*_LISTED_COLUMNS, "rx_setting") if name in present)
    for row in db.execute(f"SELECT {columns} FROM readings WHERE run = ? ORDER BY position LIMIT ?", [run, limit]):
        reading = dict(row)
        if reading.get("az_deg") is None:  # as in a result; version 1 has no such columns at all
            reading.pop("az_deg", None)
            reading.pop("el_deg", None)
        rx_aim = {name: reading.pop(f"rx_{name}", None) for name in RX_FIELDS}
        has_rx_words = reading.pop("rx_setting", None) is not None
        if has_rx_words or any(value is not None for value in rx_aim.values()):
            reading["rx"] = rx_aim
        readings.append(reading)
    return readings


def _json(path: Path, text: str | None, kind: Any = Any) -> Any:
    try:
        return msgspec.json.decode(text, type=kind) if text else None
    except msgspec.DecodeError:
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: a stored run is damaged; restore the file from a backup")
