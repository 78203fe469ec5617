"""Read recorded runs, also while they are being written."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import msgspec

from phasectl.errors import InputError

from .complete import READING_TIMES, RecordedReading, json_fields, recorded_reading
from .database import explaining, is_alive, is_empty, open_to_read
from .rows import ReadingRow, SettingFinder, columns_of_readings, select_readings, setting_finder

type Run = dict[str, Any]

RX_FIELDS = ("beam", "az_deg", "el_deg")
PAGE_BYTES = 1 << 20
"""How much of a run's complete readings a daemon sends at a time. Its bench waits meanwhile."""

_OWN_FIELDS = ("run", "started_utc", "operation", "label", "state", "error", "software")
_SUMMARY_NUMBERS = ("beam", "az_deg", "el_deg", "power_db", "probes", "elapsed_s", "confidence")
_SUMMARY_LISTS = ("warnings", "warning_codes")
_MOST_OUTLINES = 1024
_LISTED_COLUMNS = ("beam", "power_db", "stage", "az_deg", "el_deg", "rx_beam", "rx_az_deg", "rx_el_deg")
_INTEGER_LIMIT = 2**63  # SQLite holds nothing larger
_DOCUMENTS = {"config": "config", "codebook": "codebook_file", "calibration": "calibration_file"}


def number_in(run: Run, key: str) -> float | None:
    """Return a field that a table shows as one number. In a report of another kind, it may be missing or a list."""
    value = run.get(key)
    return value if isinstance(value, int | float) else None


def is_result(run: Run) -> bool:
    """Return whether the run's report is a `Result`, which describes one latched beam."""
    return "words" in run and "beam" in run and not isinstance(run["beam"], list)


class _Outline(msgspec.Struct):
    """The few fields of a config or a codebook that say how a run came about. The rest is skipped unread."""

    sounding: dict[str, Any] = {}
    rx: dict[str, Any] | None = None
    design: dict[str, Any] = {}
    method: str | None = None
    """Only a list of stored beams has this."""


def origin_in_files(run: Run) -> Run:
    """Return the strategy, the codebook's method and the number of ends, from a run that has its files."""
    config, codebook = (msgspec.convert(run.get(name) or {}, _Outline) for name in ("config", "codebook_file"))
    return _origin(run["operation"], config, codebook)


def _origin(operation: str, config: _Outline, codebook: _Outline) -> Run:
    return {
        "strategy": config.sounding.get("strategy") if operation == "sweep" else None,  # No other operation runs it.
        "codebook_method": codebook.method or codebook.design.get("method"),
        "ends": 1 if config.rx is None else 2,
    }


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
        self._outlines: dict[str | None, _Outline] = {}

    def summaries(self, last: int | None = None, after: int = 0) -> Iterator[Run]:
        with self._snapshot() as db:
            for row in _rows_in_order(db, last, after):
                result = _json(self._path, row["result"]) or {}
                assert db is not None
                summary = self._own_fields(db, row) | {key: number_in(result, key) for key in _SUMMARY_NUMBERS}
                summary |= {key: result.get(key) for key in _SUMMARY_LISTS}
                if isinstance(result.get("rx"), dict):
                    summary["rx"] = {key: number_in(result["rx"], key) for key in RX_FIELDS}
                yield summary

    def whole_runs(self, wanted: Sequence[int], with_files: bool, most_readings: int = -1) -> Iterator[Run]:
        for run in self._runs(wanted, with_files, lambda db, run: _readings_of(db, run, most_readings)):
            run[READING_TIMES] = [reading.pop("utc_s", None) for reading in run["readings"]]
            yield run

    def complete_runs(self, wanted: Sequence[int], with_files: bool) -> Iterator[Run]:
        finder_in = cache(setting_finder)  # The runs share one, since they share most of their settings.
        return self._runs(wanted, with_files, lambda db, run: self._complete(json_fields, db, run, 0, finder_in(db)))

    def complete_page(self, number: int, with_files: bool, first: int, page_bytes: int) -> Run:
        """Return a run with its complete readings from `first` on, as raw JSON, until they pass this size.

        If any are left, `next_reading` says where they start.
        """
        rest: Run = {}

        def fill_page(db: sqlite3.Connection, run: int) -> list[msgspec.Raw]:
            page: list[msgspec.Raw] = []
            taken_bytes = 0
            for position, fields in self._complete(lambda row: (row.values[0], json_fields(row)), db, run, first):
                if taken_bytes > page_bytes:
                    rest["next_reading"] = position
                    break
                page.append(msgspec.Raw(msgspec.json.encode(fields)))
                taken_bytes += len(page[-1])
            return page

        (run,) = self._runs([number], with_files, fill_page)
        return run | rest

    def complete_readings(self, run: int) -> Iterator[RecordedReading]:
        """Yield a run's readings in order, each with its time and with its words as NumPy arrays."""
        with self._snapshot() as db:
            self._row_of(db, run)
            assert db is not None
            yield from self._complete(recorded_reading, db, run, 0)

    def _complete[T](
        self,
        convert: Callable[[ReadingRow], T],
        db: sqlite3.Connection,
        run: int,
        first: int,
        finder: SettingFinder | None = None,
    ) -> Iterator[T]:
        try:
            with explaining(self._path):
                yield from map(convert, select_readings(db, run, first, finder))
        except ValueError, TypeError:
            raise _damaged(self._path) from None

    def _runs(
        self, wanted: Sequence[int], with_files: bool, readings_of: Callable[[sqlite3.Connection, int], Iterable[Any]]
    ) -> Iterator[Run]:
        with self._snapshot() as db:
            for row in (self._row_of(db, number) for number in wanted) if wanted else _rows_in_order(db):
                assert db is not None
                run = self._own_fields(db, row) | (_json(self._path, row["result"]) or {})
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

    def _own_fields(self, db: sqlite3.Connection, row: sqlite3.Row) -> Run:
        run = {key: row[key] for key in _OWN_FIELDS}
        if run["state"] == "running" and not is_alive(self._path.resolve(), row["writer"]):
            run["state"] = "interrupted"
        return run | _origin(run["operation"], self._outline(db, row["config"]), self._outline(db, row["codebook"]))

    def _outline(self, db: sqlite3.Connection, digest: str | None) -> _Outline:
        """Most runs share their files, so each is read once. A damaged one must not keep the runs from being listed."""
        if (outline := self._outlines.get(digest)) is None:
            found = db.execute("SELECT json FROM documents WHERE digest = ?", [digest]).fetchone()
            outline = _Outline()
            with suppress(msgspec.DecodeError, TypeError):
                outline = msgspec.json.decode(found[0], type=_Outline)
            if len(self._outlines) >= _MOST_OUTLINES:
                self._outlines.clear()
            self._outlines[digest] = outline
        return outline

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
    """Return the readings as a result lists them, but each with its `utc_s`."""
    readings = []
    present = columns_of_readings(db)
    columns = ", ".join(name if name in present else "NULL" for name in (*_LISTED_COLUMNS, "utc_s", "rx_setting"))
    rows = db.execute(f"SELECT {columns} FROM readings WHERE run = ? ORDER BY position LIMIT ?", [run, limit])
    for beam, power_db, stage, az_deg, el_deg, *rx_aim, utc_s, rx_setting in rows:
        reading = {"beam": beam, "power_db": power_db, "stage": stage, "utc_s": utc_s}
        if az_deg is not None:
            reading["az_deg"], reading["el_deg"] = az_deg, el_deg
        if rx_setting is not None or rx_aim != [None, None, None]:
            reading["rx"] = dict(zip(RX_FIELDS, rx_aim, strict=True))
        readings.append(reading)
    return readings


def _json(path: Path, text: str | None, kind: Any = Any) -> Any:
    try:
        return msgspec.json.decode(text, type=kind) if text else None
    except msgspec.DecodeError:
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: a stored run is damaged; restore the file from a backup")
