"""Record runs so that a finished one survives a crash, and an unfinished one shows as such."""

import contextlib
import hashlib
import secrets
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from phasectl.errors import InputError, encodable
from phasectl.version import __version__

from .database import (
    MIGRATIONS,
    SCHEMA,
    VERSION,
    connect,
    explaining,
    is_alive,
    is_empty,
    live_writers,
    lock_path,
    open_to_read,
    refuse_unwritable,
)

_FLUSH_S = 1.0


class RunWriter:
    """Writes one run at a time. Readings are saved about once a second, and the end of a run at once."""

    def __init__(self, path: str) -> None:
        self._path = Path(path).resolve()
        self._name = secrets.token_hex(6)
        self._pending: list[tuple[object, ...]] = []
        self._position, self._flushed_s = 0, 0.0
        self.run = 0
        with explaining(self._path), contextlib.ExitStack() as stack:
            refuse_unwritable(self._path)
            if self._path.exists():  # read-only first, so that a file we refuse is not touched
                with open_to_read(self._path) as probe:
                    is_empty(probe, self._path)
            self._db = stack.enter_context(contextlib.closing(connect(self._path, "rwc")))
            self._db.execute("PRAGMA journal_mode = WAL")  # readers and the writer do not wait for each other
            with self._transaction():
                self._bring_up_to_date()
            stack.callback(lock_path(self._path, self._name).unlink, missing_ok=True)
            lock = stack.enter_context(contextlib.closing(connect(lock_path(self._path, self._name), "rwc")))
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
            with self._transaction(durable=True):
                self._mark_interrupted()
            self.close = stack.pop_all().close

    def begin(self, operation: str, label: str | None, config: object, documents: dict[str, bytes]) -> int:
        with self._transaction():
            digests = {
                name: self._keep(data) for name, data in {"config": msgspec.json.encode(config), **documents}.items()
            }
            started = datetime.now(UTC).isoformat(timespec="milliseconds")
            row = self._db.execute(
                "INSERT INTO runs (started_utc, operation, label, state, software, writer, config, codebook, "
                "calibration, rx_codebook, rx_calibration) VALUES (?, ?, ?, 'running', ?, ?, ?, ?, ?, ?, ?)",
                [
                    started,
                    operation,
                    label,
                    __version__,
                    self._name,
                    *map(digests.get, ("config", "codebook", "calibration", "rx_codebook", "rx_calibration")),
                ],
            )
        self.run = row.lastrowid or 0
        self._position, self._pending, self._flushed_s = 0, [], time.monotonic()
        return self.run

    def last_run_was_calibrated(self, prefix: str) -> bool:
        """`prefix` is that of an end's columns: nothing, or "rx_"."""
        return self._last(f"SELECT {prefix}calibration FROM runs") is not None

    def last_codebook_was_not(self, codebook: bytes) -> bool:
        last = self._last("SELECT codebook FROM runs WHERE codebook IS NOT NULL")
        return last not in (None, hashlib.sha256(codebook).hexdigest())

    def add(self, reading: tuple[object, ...]) -> None:
        """Add a reading: its beam, power_db, stage, az_deg and el_deg, and the receiving end's beam and angles."""
        self._pending.append((self.run, self._position, *reading))
        self._position += 1
        if time.monotonic() > self._flushed_s + _FLUSH_S:
            with self._transaction():
                self._insert_readings()
            self._pending, self._flushed_s = [], time.monotonic()

    def finish(
        self, state: str, result: object, error: str | None, made_calibration: bytes | None = None, prefix: str = ""
    ) -> None:
        with self._transaction(durable=True):
            if made_calibration:
                self._db.execute(
                    f"UPDATE runs SET {prefix}calibration = ? WHERE run = ?", [self._keep(made_calibration), self.run]
                )
            self._insert_readings()
            self._db.execute(
                "UPDATE runs SET state = ?, result = ?, error = ? WHERE run = ?",
                [state, msgspec.json.encode(result).decode(), error and encodable(error), self.run],
            )
        self._pending = []

    def _bring_up_to_date(self) -> None:
        """Make the tables of an empty database, or migrate those of an older version."""
        if is_empty(self._db, self._path):
            statements = list(SCHEMA)
        else:
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            statements = [statement for older in range(max(version, 1), VERSION) for statement in MIGRATIONS[older]]
            # An older release could no longer add its readings.
            if statements and live_writers(self._path):
                raise InputError(
                    f"{self._path}: an older phasectl is recording there, so the file cannot be upgraded; "
                    "stop that program, or set runs.file to another name"
                )
        for statement in statements:
            self._db.execute(statement)

    def _last(self, query: str) -> object:
        with explaining(self._path):
            return (self._db.execute(query + " ORDER BY run DESC LIMIT 1").fetchone() or [None])[0]

    def _insert_readings(self) -> None:
        self._db.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", self._pending)

    def _keep(self, data: bytes) -> str:
        """Store a document unless it is there already, and return its digest."""
        digest = hashlib.sha256(data).hexdigest()
        if not self._db.execute("SELECT 1 FROM documents WHERE digest = ?", [digest]).fetchone():
            self._db.execute("INSERT INTO documents VALUES (?, ?)", [digest, data.decode()])
        return digest

    def _mark_interrupted(self) -> None:
        for (writer,) in self._db.execute("SELECT DISTINCT writer FROM runs WHERE state = 'running'").fetchall():
            if not is_alive(self._path, writer):
                self._db.execute(
                    "UPDATE runs SET state = 'interrupted' WHERE state = 'running' AND writer = ?", [writer]
                )
                with contextlib.suppress(OSError):
                    lock_path(self._path, writer).unlink()

    @contextlib.contextmanager
    def _transaction(self, durable: bool = False) -> Iterator[None]:
        """Any commit survives kill -9. A durable one waits for the disk, and survives a power cut too."""
        with explaining(self._path):
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield
