"""A run database while it is open for writing, and what becomes of its side files when somebody moves it."""

import contextlib
import secrets
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from phasectl.errors import InputError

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
    refuse_unwritable,
    side_files,
)
from .location import is_on_network_share


class OpenFile:
    """A connection that may write, to a database that has been made or brought up to date."""

    def __init__(self, path: Path, writer: str) -> None:
        self._path = path
        with explaining(path), contextlib.ExitStack() as on_failure:
            refuse_unwritable(path)
            self.db = on_failure.enter_context(contextlib.closing(connect(path, "rwc")))
            is_empty(self.db, path)  # it refuses another program's file before anything is changed
            # In WAL mode, readers and the writer do not wait for each other. But it needs memory that all of them
            # share, so two computers that used it on one file would damage that file.
            self.db.execute(f"PRAGMA journal_mode = {'DELETE' if is_on_network_share(path) else 'WAL'}")
            with self.transaction():
                self._bring_up_to_date(writer)
                self._mark_interrupted()
            self._opened, self._opened_log = _identity(path), _identity(side_files(path)[0])
            on_failure.pop_all()

    @property
    def is_in_place(self) -> bool:
        """Whether the path still leads to the file that is open."""
        return _identity(self._path) == self._opened

    @contextlib.contextmanager
    def transaction(self, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """Any commit survives kill -9. A durable one waits for the disk, and survives a power cut too."""
        with explaining(self._path):
            self.db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self.db:
                self.db.execute("BEGIN IMMEDIATE")
                yield self.db

    def close(self) -> None:
        """Move the log into the main file, wherever that is now, so that it is whole by itself.

        SQLite does this unasked only if the file is in place, and no other program has it open.
        """
        is_in_place = self.is_in_place
        with contextlib.suppress(sqlite3.Error):  # on a full disk, the runs stay in the log
            self.db.execute(f"PRAGMA wal_checkpoint({'PASSIVE' if is_in_place else 'TRUNCATE'})")
        self.db.close()
        if not is_in_place and self._opened_log and _identity(side_files(self._path)[0]) == self._opened_log:
            _clear_side_files(self._path)  # they would damage a file that has taken this one's place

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
