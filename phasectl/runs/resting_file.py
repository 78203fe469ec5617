"""Keep the run database open between runs that follow each other closely, because opening it takes milliseconds."""

import os
import threading
import time

from .database import KEPT_OPEN_S
from .open_file import OpenFile


class RestingFile:
    """Holds an open file from one run to the next, and closes it if none comes in time."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._file: OpenFile | None = None
        self._due_s = 0.0
        self._has_closer = False

    def keep(self, file: OpenFile) -> bool:
        """Take the file over. Return False if it cannot rest, so that the caller must close it."""
        if os.name != "posix" or not file.rest():  # Windows would let nobody move it.
            return False
        with self._changed:
            self._file, self._due_s = file, time.monotonic() + KEPT_OPEN_S
            if not self._has_closer:
                # It is no daemon thread, so a program that ends without closing its bench leaves no log behind.
                threading.Thread(target=self._close_when_due, name="run database", daemon=False).start()
                self._has_closer = True
        return True

    def take(self) -> OpenFile | None:
        """Return the file, unless it has been closed, or somebody has touched it."""
        with self._changed:
            if self._file is not None and self._file.wake():
                file, self._file = self._file, None
                return file
            self.close()
            return None

    def close(self) -> None:
        with self._changed:
            file, self._file = self._file, None
            self._changed.notify()
            if file is not None:
                file.close()

    def _close_when_due(self) -> None:
        with self._changed:
            while self._file is not None and (left_s := self._due_s - time.monotonic()) > 0:
                self._changed.wait(left_s)
            self._has_closer = False
            self.close()
