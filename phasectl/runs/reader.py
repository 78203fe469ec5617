"""Read recorded runs, also while they are being written."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import msgspec

from phasectl.errors import InputError

from .database import explaining, is_alive, is_empty, open_to_read

Run: TypeAlias = dict[str, Any]

RX_FIELDS = ("beam", "az_deg", "el_deg")

_OWN_FIELDS = ("run", "started_utc", "operation", "label", "state", "error", "software")
_SUMMARY_FIELDS = ("beam", "az_deg", "el_deg", "power_db", "probes", "elapsed_s", "warnings")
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
        with self._snapshot() as db:
            for row in (self._row_of(db, number) for number in wanted) if wanted else _rows_in_order(db):
                assert db is not None
                run = self._own_fields(row) | (_json(self._path, row["result"]) or {})
                run["readings"] = _readings_of(db, row["run"], most_readings)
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
    for row in db.execute("SELECT * FROM readings WHERE run = ? ORDER BY position LIMIT ?", [run, limit]):
        reading = dict(row)
        del reading["run"], reading["position"]
        if reading.get("az_deg") is None:  # as in a result; version 1 has no such columns at all
            reading.pop("az_deg", None)
            reading.pop("el_deg", None)
        rx_aim = {name: reading.pop(f"rx_{name}", None) for name in RX_FIELDS}
        if any(value is not None for value in rx_aim.values()):
            reading["rx"] = rx_aim
        readings.append(reading)
    return readings


def _json(path: Path, text: str | None, kind: Any = Any) -> Any:
    try:
        return msgspec.json.decode(text, type=kind) if text else None
    except msgspec.DecodeError:
        raise InputError(f"{path}: a stored run is damaged; restore the file from a backup") from None
