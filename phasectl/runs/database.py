"""The run database's schema, and what its reader and writer share."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from ..errors import BenchError, InputError

VERSION = 1
APPLICATION_ID = 0x50484354  # "PHCT"
BUSY_WAIT_S = 5.0

SCHEMA = (
    "CREATE TABLE documents (digest TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE runs (
        run INTEGER PRIMARY KEY AUTOINCREMENT,
        started_utc TEXT NOT NULL,
        operation TEXT NOT NULL,
        label TEXT,
        state TEXT NOT NULL,
        error TEXT,
        software TEXT NOT NULL,
        writer TEXT NOT NULL,
        config TEXT NOT NULL REFERENCES documents,
        codebook TEXT REFERENCES documents,
        calibration TEXT REFERENCES documents,
        result TEXT
    )""",
    "CREATE INDEX unfinished ON runs (writer) WHERE state = 'running'",
    """CREATE TABLE readings (
        run INTEGER NOT NULL REFERENCES runs,
        position INTEGER NOT NULL,
        beam INTEGER,
        power_db REAL,
        stage TEXT NOT NULL,
        PRIMARY KEY (run, position)
    ) WITHOUT ROWID""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


def connect(path: Path, mode: str, wait_s: float = BUSY_WAIT_S) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, wait_s, isolation_level=None, check_same_thread=False, uri=True)


def is_empty(connection: sqlite3.Connection, path: Path) -> bool:
    """Refuses a file that is anything but empty or ours."""
    query = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
    owner, version, tables = connection.execute(query + "FROM pragma_application_id, pragma_user_version").fetchone()
    if version > VERSION and (owner == APPLICATION_ID or not tables):
        raise InputError(
            f"{path}: run database version {version} is newer than this release's {VERSION}; upgrade phasectl"
        )
    if owner != APPLICATION_ID and (owner or version or tables):
        raise InputError(f"{path}: this database belongs to another program; set runs.file to another name")
    return not tables


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if kind in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise BenchError(f"{path}: cannot record the run ({error}); if the disk is full, free some space") from None
        if kind in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise BenchError(f"{path}: another program has it locked; close that program") from None
        raise InputError(f"{path}: cannot use it as a run database ({error}); check runs.file and its folder") from None


def lock_path(path: Path, writer: str) -> Path:
    """Each writer keeps a side file locked. The system frees the lock however the writer ends."""
    return path.with_name(f"{path.name}-writer-{''.join(filter(str.isalnum, writer))}")


def is_alive(path: Path, writer: str) -> bool:
    try:
        with contextlib.closing(connect(lock_path(path, writer), "ro", 0)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
