"""Let only one command at a time write an experiment's files."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from phasectl.errors import InputError
from phasectl.files.text import check_writable
from phasectl.runs.database import connect


@contextlib.contextmanager
def sole_writer(table: Path) -> Iterator[None]:
    """Keep a side file locked. SQLite does that alike on every system, which frees it however the process ends."""
    check_writable(table)
    real = table.resolve()
    path = real.with_name(f"{real.name}.journal-lock")
    with contextlib.ExitStack() as held:
        try:
            lock = held.enter_context(contextlib.closing(connect(path, "rwc", wait_s=0)))
            opened = path.stat()
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
            is_ours = path.stat().st_ino == opened.st_ino  # Its last holder may have removed it meanwhile.
        except FileNotFoundError:
            is_ours = False
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: cannot lock it ({error}); name an output in another folder") from None
            is_ours = False
        if not is_ours:
            raise InputError(f"another experiment is writing {table}; wait for it to end, or name another output")
        try:
            yield
        finally:
            try:
                path.unlink(missing_ok=True)
            except OSError:  # Windows removes no file that is open.
                lock.close()
                with contextlib.suppress(OSError):
                    path.unlink()
