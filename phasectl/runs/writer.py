"""Record runs so that a finished one survives a crash, and an unfinished one shows as such."""

import contextlib
import hashlib
import math
import secrets
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from phasectl.errors import CodedWarning, encodable
from phasectl.model.array import Array
from phasectl.model.probes import EndName
from phasectl.model.reading import Reading
from phasectl.version import __version__
from phasectl.warning_codes import WarningCode

from .database import KEPT_OPEN_S, connect, explaining, is_empty, lock_path, open_to_read, refuse_unwritable, size_bytes
from .open_file import OpenFile, rescue_stranded_log
from .resting_file import RestingFile
from .unsaved import UnsavedReadings

MOST_RUN_BYTES = 1 << 30
"""Once a run has added this much to the file, its readings are recorded without any new settings."""

_FLUSH_S = 1.0
_MOST_UNSAVED = 1024  # Saving them holds up the probes, and this many take some 10 ms.


class RunWriter:
    """Writes one run at a time. Readings are saved about once a second, and the end of a run at once.

    The database is open only during a run, or a close series of runs. Between any two it is one whole file, which
    people may move, delete or replace. A run always ends in the file that the path names at that time.
    """

    def __init__(self, path: str) -> None:
        self.run = 0
        self._path = Path(path).resolve()
        self._name = secrets.token_hex(6)
        self._lock_path = lock_path(self._path, self._name)
        self._file: OpenFile | None = None
        self._resting = RestingFile()
        self._ended_s, self._is_in_series = -math.inf, False
        self._lock: sqlite3.Connection | None = None
        self._newest: tuple[int, str] | None = None
        """The number and the start of the newest run that has been seen, by which the database is known again."""
        self._warnings: dict[str, CodedWarning] = {}
        self._row: dict[str, object] = {}
        self._documents: Mapping[str, bytes] = {}
        self._unsaved = UnsavedReadings()
        self._flushed_s, self._size_at_start = 0.0, 0
        self._is_past_limit = False
        with explaining(self._path):
            refuse_unwritable(self._path)
            if self._path.exists():  # read-only first, so that a file we refuse is not touched
                with open_to_read(self._path) as probe:
                    is_empty(probe, self._path)
        self._open()
        self._close_file()

    def close(self) -> None:
        try:
            self._unsaved.clear()
            self._resting.close()
            self._close_file()
        finally:
            self._unlock()

    def begin(
        self,
        operation: str,
        label: str | None,
        config: object,
        documents: dict[str, bytes],
        arrays: Mapping[EndName, Array],
    ) -> int:
        """`documents` holds the codebooks and calibrations, by the names of their columns."""
        self._is_in_series = time.monotonic() < self._ended_s + KEPT_OPEN_S
        self._row = {
            "started_utc": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "operation": operation,
            "label": label,
            "state": "running",
            "software": __version__,
            "writer": self._name,
        }
        self._documents = {"config": msgspec.json.encode(config), **documents}
        self._insert_run(self._newest[0] + 1 if self._newest else 1)
        self._unsaved.begin(arrays)
        self._flushed_s, self._is_past_limit = time.monotonic(), False
        return self.run

    def last_run_was_calibrated(self, prefix: str) -> bool:
        """`prefix` is that of an end's columns: nothing, or "rx_"."""
        return self._last(f"SELECT {prefix}calibration FROM runs") is not None

    def last_codebook_was_not(self, codebook: bytes) -> bool:
        last = self._last("SELECT codebook FROM runs WHERE codebook IS NOT NULL")
        return last not in (None, hashlib.sha256(codebook).hexdigest())

    def add(self, reading: Reading) -> None:
        if self._unsaved.add(reading) >= _MOST_UNSAVED or time.monotonic() > self._flushed_s + _FLUSH_S:
            self.follow_path()
            with self._transaction() as db:
                self._unsaved.insert(db, self.run, with_new_settings=not self._is_past_limit)
                self._check_size(db)
            self._unsaved.clear()
            self._flushed_s = time.monotonic()

    def follow_path(self) -> None:
        """If the database has gone from its path during this run, record the whole run again in the file that is there.

        The run keeps its number unless that file has used it.
        """
        if self._file is None or self._file.is_in_place:
            return
        with explaining(self._path):
            self._unsaved.take_back(self._file.db, self.run)
        self._warn_of_move()
        self._insert_run(self.run)

    def take_warnings(self) -> list[CodedWarning]:
        """Return what has happened to the file since this was last called."""
        warnings, self._warnings = self._warnings, {}
        return list(warnings.values())

    def finish(
        self, state: str, result: object, error: str | None, made_calibration: bytes | None = None, prefix: str = ""
    ) -> None:
        self.follow_path()
        with self._transaction(durable=True) as db:
            if made_calibration:
                db.execute(
                    f"UPDATE runs SET {prefix}calibration = ? WHERE run = ?", [_keep(db, made_calibration), self.run]
                )
            self._unsaved.insert(db, self.run, with_new_settings=not self._is_past_limit)
            db.execute(
                "UPDATE runs SET state = ?, result = ?, error = ? WHERE run = ?",
                [state, msgspec.json.encode(result).decode(), error and encodable(error), self.run],
            )
        self._unsaved.clear()
        self._documents = {}
        if self._is_in_series and self._file is not None and self._resting.keep(self._file):
            self._file = None
        self._close_file()
        self._ended_s = time.monotonic()

    def _insert_run(self, least_number: int) -> None:
        """Add the run's row to the file that the path names. A new file goes on counting, so no number comes twice."""
        self._close_file()
        with contextlib.suppress(OSError):  # opening the file will say what is wrong
            self._path.parent.mkdir(parents=True, exist_ok=True)  # it was there when this writer started
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self._close_file)
            with (self._wake() or self._open()).transaction() as db:
                self._size_at_start = size_bytes(db)
                (last,) = db.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'runs'").fetchone()
                run = max(last + 1, least_number)
                row = {"run": run, **self._row, **{name: _keep(db, data) for name, data in self._documents.items()}}
                db.execute(f"INSERT INTO runs ({', '.join(row)}) VALUES ({_marks(list(row))})", list(row.values()))
            on_failure.pop_all()
        self.run, self._newest = run, (run, str(row["started_utc"]))

    def _check_size(self, db: sqlite3.Connection) -> None:
        if not self._is_past_limit and size_bytes(db) - self._size_at_start > MOST_RUN_BYTES:
            self._is_past_limit = True
            self._warn(
                WarningCode.WORDS_NOT_RECORDED,
                f"run {self.run} has passed the limit of {MOST_RUN_BYTES / 2**30:g} GiB, so after its first "
                f"{self._unsaved.count} readings, new words, chain weights and gains were not recorded; "
                "measure in several shorter runs",
            )

    @contextlib.contextmanager
    def _transaction(self, durable: bool = False) -> Iterator[sqlite3.Connection]:
        if self._file is None:  # it was moved, and no other could be opened; the run goes into one now, or fails
            self._insert_run(self.run)
        assert self._file is not None
        with self._file.transaction(durable) as db:
            yield db

    def _last(self, query: str) -> Any:
        with explaining(self._path), open_to_read(self._path) as db:
            return (db.execute(query + " ORDER BY run DESC LIMIT 1").fetchone() or [None])[0]

    def _wake(self) -> OpenFile | None:
        """Go on with the file that the last run left open, if there is one and it is just as it was left."""
        self._file = self._resting.take()
        with explaining(self._path):
            if self._file is not None and not (self._holds_newest_run(self._file) and self._lock_path.exists()):
                self._close_file()
        return self._file

    def _holds_newest_run(self, file: OpenFile) -> bool:
        assert self._newest is not None
        found = file.db.execute("SELECT run, started_utc FROM runs WHERE run = ?", self._newest[:1]).fetchone()
        return bool(found == self._newest)

    def _open(self) -> OpenFile:
        if log := rescue_stranded_log(self._path):
            self._warn(
                WarningCode.RUNS_LEFT_BEHIND,
                f"{self._path} was taken away without its -wal file, which may hold its last runs and is now {log}; "
                "if they are missing, put that file beside the database, under the database's name with -wal added",
            )
        file = OpenFile(self._path, self._name)
        with explaining(self._path), contextlib.ExitStack() as on_failure:
            on_failure.callback(file.close)
            if self._newest is None:
                self._newest = file.db.execute("SELECT run, started_utc FROM runs ORDER BY run DESC LIMIT 1").fetchone()
            elif not self._holds_newest_run(file):
                self._warn_of_move()
            self._hold_lock(on_failure)
            on_failure.pop_all()
        self._file = file
        return file

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _hold_lock(self, on_failure: contextlib.ExitStack) -> None:
        """Keep a file locked beside the database, which tells readers that this writer is alive."""
        if self._lock is None or not self._lock_path.exists():
            self._unlock()
            on_failure.callback(self._unlock)
            self._lock = connect(self._lock_path, "rwc")
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")

    def _unlock(self) -> None:
        lock, self._lock = self._lock, None
        if lock is not None:
            lock.close()
            self._lock_path.unlink(missing_ok=True)

    def _warn_of_move(self) -> None:
        self._warn(
            WarningCode.RUNS_MOVED,
            f"{self._path} was moved, deleted or replaced; this run and later ones are in the file that has that name "
            "now, and the earlier ones went with the old file",
        )

    def _warn(self, code: WarningCode, text: str) -> None:
        self._warnings[code] = CodedWarning(code, encodable(text))


def _keep(db: sqlite3.Connection, data: bytes) -> str:
    """Store a document unless it is there already, and return its digest."""
    digest = hashlib.sha256(data).hexdigest()
    if not db.execute("SELECT 1 FROM documents WHERE digest = ?", [digest]).fetchone():
        db.execute("INSERT INTO documents VALUES (?, ?)", [digest, data.decode()])
    return digest


def _marks(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))
