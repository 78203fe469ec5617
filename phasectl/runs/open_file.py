"""A run database while it is open for writing, and what becomes of its side files when somebody moves it."""

import contextlib
import secrets
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from phasectl.errors import InputError

from .database import (
    BUSY_WAIT_S,
    MIGRATIONS,
    SCHEMA,
    VERSION,
    connect_to_database,
    explaining,
    is_alive,
    is_empty,
    live_writers,
    lock_path,
    refuse_unwritable,
    side_files,
)
from .location import is_on_network_share

_PAGES_A_CHECKPOINT = 1000  # SQLite's default


class OpenFile:
    """A connection that may write, to a database that has been made or brought up to date."""

    def __init__(self, path: Path, writer: str) -> None:
        self._path, self._log = path, side_files(path)[0]
        self._state_at_rest: object = None
        with explaining(path), contextlib.ExitStack() as on_failure:
            refuse_unwritable(path)
            self.db = on_failure.enter_context(contextlib.closing(connect_to_database(path, "rwc")))
            is_empty(self.db, path)  # it refuses another program's file before anything is changed
            # In WAL mode, readers and the writer do not wait for each other. But it needs memory that all of them
            # share, so two computers that used it on one file would damage that file.
            self.db.execute(f"PRAGMA journal_mode = {'DELETE' if is_on_network_share(path) else 'WAL'}")
            with self.transaction():
                self._bring_up_to_date(writer)
                self._mark_interrupted()
            self._opened, self._opened_log = _identity(path), _identity(self._log)
            on_failure.pop_all()

    @property
    def is_in_place(self) -> bool:
        """Whether the path still leads to the file that is open."""
        return _identity(self._path) == self._opened

    @contextlib.contextmanager
    def transaction(self, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """Any commit survives kill -9. A durable one waits for the disk, and survives a power cut too."""
        with explaining(self._path):
            level = "FULL" if durable else "NORMAL"
            if not durable and self._is_log_empty():
                level = "OFF"  # NORMAL would wait for the log's header, which guards only what the log held before.
            self.db.execute(f"PRAGMA synchronous = {level}")
            # A checkpoint must always wait for the disk.
            self.db.execute(f"PRAGMA wal_autocheckpoint = {0 if level == 'OFF' else _PAGES_A_CHECKPOINT}")
            with self.db:
                self.db.execute("BEGIN IMMEDIATE")
                yield self.db

    def rest(self) -> bool:
        """Make the main file whole and its log empty, so that it may stay open between runs. Say if that worked.

        It does not while somebody is reading, nor on a share, where there is no log.
        """
        if not self.is_in_place:
            return False
        try:
            self.db.execute("PRAGMA busy_timeout = 0")
            outcome = self._checkpoint("TRUNCATE")
            self.db.execute(f"PRAGMA busy_timeout = {1000 * BUSY_WAIT_S:.0f}")
            self.db.execute("PRAGMA shrink_memory")  # SQLite would trust its cache even if the file were copied over.
        except sqlite3.Error:
            return False
        if outcome == (0, 0, 0):
            self._state_at_rest = self._state()
        return self._state_at_rest is not None

    def wake(self) -> bool:
        """End a rest. Return False if anybody has touched the file or its log meanwhile, so that it must be closed."""
        if not self.is_in_place or self._state() != self._state_at_rest:
            return False
        self._state_at_rest = None
        return True

    def close(self) -> None:
        """Move the log into the main file, wherever that is now, so that it is whole by itself.

        SQLite does this unasked only if the file is in place, and no other program has it open.
        """
        if self._state_at_rest is not None:
            # It is whole already, and whatever is in the log by now may belong to a file that has taken its place.
            self.db.close()
            if not self._path.exists() and _identity(self._log) == self._opened_log and self._is_log_empty():
                with contextlib.suppress(InputError):  # the next run will say so
                    _clear_side_files(self._path)
            return
        is_in_place = self.is_in_place
        with contextlib.suppress(sqlite3.Error):  # on a full disk, the runs stay in the log
            self._checkpoint("PASSIVE" if is_in_place else "TRUNCATE")
        self.db.close()
        if not is_in_place and self._opened_log and _identity(self._log) == self._opened_log:
            _clear_side_files(self._path)  # they would damage a file that has taken this one's place

    def _checkpoint(self, mode: str) -> object:
        self.db.execute("PRAGMA synchronous = NORMAL")
        return self.db.execute(f"PRAGMA wal_checkpoint({mode})").fetchone()

    def _is_log_empty(self) -> bool:
        """It is False where there is no log, as on a share."""
        try:
            return self._log.stat().st_size == 0
        except OSError:
            return False

    def _state(self) -> object:
        """Return what changes whenever the main file, or its log, is written to or replaced."""
        try:
            main, log = self._path.stat(), self._log.stat()
        except OSError:
            return None
        return main.st_size, main.st_mtime_ns, main.st_ctime_ns, log.st_ino, log.st_size

    def _bring_up_to_date(self, writer: str) -> None:
        """Make the tables of an empty database, or migrate those of an older version."""
        if is_empty(self.db, self._path):
            statements = list(SCHEMA)
        else:
            (version,) = self.db.execute("PRAGMA user_version").fetchone()
            statements = [statement for older in range(max(version, 1), VERSION) for statement in MIGRATIONS[older]]
            # An older release could no longer add its readings.
            if statements and set(live_writers(self._path)) - {writer}:
                raise InputError(
                    f"{self._path}: an older phasectl is recording there, so the file cannot be upgraded; "
                    "stop that program, or set runs.file to another name"
                )
        for statement in statements:
            self.db.execute(statement)

    def _mark_interrupted(self) -> None:
        for (writer,) in self.db.execute("SELECT DISTINCT writer FROM runs WHERE state = 'running'").fetchall():
            if not is_alive(self._path, writer):
                self.db.execute(
                    "UPDATE runs SET state = 'interrupted' WHERE state = 'running' AND writer = ?", [writer]
                )
                with contextlib.suppress(OSError):
                    lock_path(self._path, writer).unlink()


def rescue_stranded_log(path: Path) -> Path | None:
    """If the database has been taken away without its log, keep that log from SQLite, and return its new name."""
    # In this order, because another program that is making the database makes the side files last.
    if any(side_file.exists() for side_file in side_files(path)) and not path.exists():
        return _clear_side_files(path)
    return None


def _clear_side_files(path: Path) -> Path | None:
    """Remove the side files. A log that holds anything is only renamed, and its new name is returned."""
    log, shared_memory = side_files(path)
    kept = None
    try:
        if log.exists() and log.stat().st_size:
            kept = log.rename(f"{log}-left-{secrets.token_hex(3)}")
        log.unlink(missing_ok=True)
        shared_memory.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{error.filename} belongs to a run database that has been moved, and cannot be cleared away "
            f"({error.strerror}); put it beside that database"
        ) from None
    return kept


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
