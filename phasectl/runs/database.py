"""The run database's schema, and what its reader and writer share."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from phasectl.errors import BenchError, InputError

from .location import file_uri, is_on_network_share

VERSION = 4
APPLICATION_ID = 0x50484354  # "PHCT"
BUSY_WAIT_S = 5.0
KEPT_OPEN_S = 0.1
"""How long a writer keeps the file open for its next run, while its runs follow each other as closely as this."""
_COPY_ATTEMPTS = 5
_LOOKS_AT_A_SIDE_FILE = 3
_LEAST_FREE_BYTES = 1 << 16  # SQLite's side files need about half of this

_TABLES_OF_SETTINGS = (
    "CREATE TABLE vectors (vector INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, data BLOB NOT NULL)",
    """CREATE TABLE settings (
        setting INTEGER PRIMARY KEY,
        digest BLOB NOT NULL UNIQUE,
        phase_bits INTEGER NOT NULL,
        words BLOB NOT NULL,
        chain_sizes INTEGER NOT NULL REFERENCES vectors,
        baseband INTEGER NOT NULL REFERENCES vectors,
        gain_db INTEGER REFERENCES vectors,
        word_pairs INTEGER REFERENCES vectors
    )""",
)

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
        result TEXT,
        rx_codebook TEXT REFERENCES documents,
        rx_calibration TEXT REFERENCES documents
    )""",
    "CREATE INDEX unfinished ON runs (writer) WHERE state = 'running'",
    """CREATE TABLE readings (
        run INTEGER NOT NULL REFERENCES runs,
        position INTEGER NOT NULL,
        beam INTEGER,
        power_db REAL,
        stage TEXT NOT NULL,
        az_deg REAL,
        el_deg REAL,
        rx_beam INTEGER,
        rx_az_deg REAL,
        rx_el_deg REAL,
        utc_s REAL,
        receiver TEXT,
        iq_real REAL,
        iq_imag REAL,
        setting INTEGER REFERENCES settings,
        rx_setting INTEGER REFERENCES settings,
        PRIMARY KEY (run, position)
    ) WITHOUT ROWID""",
    *_TABLES_OF_SETTINGS,
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)

MIGRATIONS = {
    1: (
        "ALTER TABLE readings ADD COLUMN az_deg REAL",
        "ALTER TABLE readings ADD COLUMN el_deg REAL",
        "PRAGMA user_version = 2",
    ),
    2: (
        "ALTER TABLE runs ADD COLUMN rx_codebook TEXT REFERENCES documents",
        "ALTER TABLE runs ADD COLUMN rx_calibration TEXT REFERENCES documents",
        "ALTER TABLE readings ADD COLUMN rx_beam INTEGER",
        "ALTER TABLE readings ADD COLUMN rx_az_deg REAL",
        "ALTER TABLE readings ADD COLUMN rx_el_deg REAL",
        "PRAGMA user_version = 3",
    ),
    3: (
        *_TABLES_OF_SETTINGS,
        "ALTER TABLE readings ADD COLUMN utc_s REAL",
        "ALTER TABLE readings ADD COLUMN receiver TEXT",
        "ALTER TABLE readings ADD COLUMN iq_real REAL",
        "ALTER TABLE readings ADD COLUMN iq_imag REAL",
        "ALTER TABLE readings ADD COLUMN setting INTEGER REFERENCES settings",
        "ALTER TABLE readings ADD COLUMN rx_setting INTEGER REFERENCES settings",
        "PRAGMA user_version = 4",
    ),
}
"""For each older version, the statements that bring it to the next. Only a writer runs them."""


def connect(path: Path, mode: str, wait_s: float = BUSY_WAIT_S) -> sqlite3.Connection:
    uri = f"{file_uri(path.absolute())}?mode={mode}"
    return sqlite3.connect(uri, timeout=wait_s, isolation_level=None, check_same_thread=False, uri=True)


def connect_to_database(path: Path, mode: str) -> sqlite3.Connection:
    """Connect, and wait for any writer to let go that still has the file open which this one has just replaced.

    Until it does, SQLite takes the database's size from that writer's -shm file, and so may find it damaged.
    """
    connection = connect(path, mode)
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_CORRUPT:
            raise
        time.sleep(3 * KEPT_OPEN_S)
        return connect(path, mode)
    return connection


@contextlib.contextmanager
def open_to_read(path: Path) -> Iterator[sqlite3.Connection]:
    """Open the database without changing it, and without leaving anything beside it.

    Even to read, SQLite makes a -wal and a -shm file, and only a connection that may write removes them. If they
    belonged to another user, the owner could record no more runs.
    """
    with contextlib.ExitStack() as stack:
        mode = _mode_to_read_in_place(path)
        if mode is None:
            path, mode = _copy(path, Path(stack.enter_context(tempfile.TemporaryDirectory()))), "rw"
        connection = stack.enter_context(contextlib.closing(connect_to_database(path, mode)))
        connection.execute("PRAGMA query_only = ON")
        yield connection


def _mode_to_read_in_place(path: Path) -> str | None:
    """Return the mode in which the file itself can be read, or None if a copy must be read."""
    wal, shared_memory = side_files(path)
    if _is_disk_full(path):
        return None
    if os.access(path.parent, os.R_OK | os.W_OK) and live_writers(path):
        # A run may start or end at any moment. Whoever closes the file last must be able to remove the side files.
        return "rw" if os.access(path, os.W_OK) else None
    if wal.exists():
        return "ro" if shared_memory.exists() else None
    return "rw" if _is_ours_to_write(path) else None


def side_files(path: Path) -> tuple[Path, Path]:
    return Path(f"{path}-wal"), Path(f"{path}-shm")


def refuse_unwritable(path: Path) -> None:
    """Raise before SQLite is asked to write what it may not, since it would first make its side files."""
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path}: you may not write to it; set runs.file to a file of your own")
    for side_file in side_files(path):
        # Side files come and go with other programs' runs, so a refusal counts only if the file is still there.
        if all(side_file.exists() and not os.access(side_file, os.W_OK) for _ in range(_LOOKS_AT_A_SIDE_FILE)):
            raise InputError(
                f"{side_file}: you may not write to it, so another user's program must have left it; "
                "if none is recording runs now, delete the -shm file, and the -wal file if it is empty"
            )


def _is_ours_to_write(path: Path) -> bool:
    is_owner = os.name != "posix" or path.stat().st_uid == os.geteuid() or is_on_network_share(path)
    return is_owner and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


def _copy(path: Path, folder: Path) -> Path:
    """Copy the database and its log or journal, and again if a writer changed them meanwhile."""
    copy = folder / path.name
    for _ in range(_COPY_ATTEMPTS):
        try:
            before_ns = path.stat().st_mtime_ns
            shutil.copyfile(path, copy)
            for ending in ("-wal", "-journal"):
                Path(f"{copy}{ending}").unlink(missing_ok=True)
                with contextlib.suppress(FileNotFoundError):
                    shutil.copyfile(f"{path}{ending}", f"{copy}{ending}")
            if path.stat().st_mtime_ns == before_ns:
                return copy
        except OSError as error:
            raise InputError(f"{path}: cannot copy it to {folder.parent} to read it: {error.strerror}") from None
    raise BenchError(f"{path}: it keeps changing while it is copied for reading; try again, or use --connect")


def is_empty(connection: sqlite3.Connection, path: Path) -> bool:
    """Return whether the database has no tables yet. Refuse one that is another program's or a later release's."""
    query = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
    owner, version, tables = connection.execute(query + "FROM pragma_application_id, pragma_user_version").fetchone()
    if version > VERSION and (owner == APPLICATION_ID or not tables):
        raise InputError(
            f"{path}: run database version {version} is newer than this release's {VERSION}; upgrade phasectl"
        )
    if owner != APPLICATION_ID and (owner or version or tables):
        raise InputError(f"{path}: this database belongs to another program; set runs.file to another name")
    return not tables


def size_bytes(connection: sqlite3.Connection) -> int:
    """Return the size of the database, with whatever is still in its log."""
    (pages,), (page_bytes,) = (connection.execute(f"PRAGMA {name}").fetchone() for name in ("page_count", "page_size"))
    return int(pages * page_bytes)


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ours, with a remedy."""
    try:
        yield
    except sqlite3.Error as error:
        kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if kind in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) or (
            kind == sqlite3.SQLITE_CANTOPEN and _is_disk_full(path)
        ):
            raise BenchError(f"{path}: cannot record the run ({error}); if the disk is full, free some space") from None
        if kind in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise BenchError(f"{path}: another program has it locked; close that program") from None
        raise InputError(f"{path}: cannot use it as a run database ({error}); check runs.file and its folder") from None


def _is_disk_full(path: Path) -> bool:
    return path.parent.is_dir() and shutil.disk_usage(path.parent).free < _LEAST_FREE_BYTES


def lock_path(path: Path, writer: str) -> Path:
    """Return the side file that a writer keeps locked. The system frees the lock however the writer ends."""
    return path.with_name(f"{path.name}-writer-{''.join(filter(str.isalnum, writer))}")


def is_alive(path: Path, writer: str) -> bool:
    try:
        with contextlib.closing(connect(lock_path(path, writer), "ro", 0)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def live_writers(path: Path) -> list[str]:
    prefix = lock_path(path, "").name
    writers = [each.name.removeprefix(prefix) for each in path.parent.iterdir() if each.name.startswith(prefix)]
    return [writer for writer in writers if is_alive(path, writer)]
