"""The readings of the current run that are not in the database yet."""

import contextlib
import itertools
import os
import pickle
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from typing import IO

from phasectl.errors import BenchError
from phasectl.model.array import Array
from phasectl.model.probes import EndName
from phasectl.model.reading import Reading

from .packing import Noted, SettingPacker
from .rows import ReadingRow, insert_readings, select_readings, values_of

_PACKED_AT_A_TIME = 64  # The words of a survey are packed several times faster together.
_ROWS_AT_A_TIME = 256


class UnsavedReadings:
    """They are the latest few, and after the database has been moved, also those that it took with it."""

    def __init__(self) -> None:
        self.count = 0
        """How many readings the run has had, saved or not."""
        self._packers: dict[EndName, SettingPacker] = {}
        self._unpacked: list[tuple[Sequence[object], Noted, Noted]] = []
        self._latest: list[ReadingRow] = []
        self._taken_back: list[IO[bytes]] = []
        """Temporary files, because a whole run may not fit in memory."""

    def begin(self, arrays: Mapping[EndName, Array]) -> None:
        self.clear()
        self.count = 0
        for end, array in arrays.items():
            if end not in self._packers or self._packers[end].array is not array:
                self._packers[end] = SettingPacker(array)

    def add(self, reading: Reading) -> int:
        """Return how many readings are now waiting in memory."""
        tx = self._packers["tx"].note(reading.tx)
        rx = None if reading.rx is None else self._packers["rx"].note(reading.rx)
        self._unpacked.append((values_of(reading, self.count), tx, rx))
        self.count += 1
        if len(self._unpacked) >= _PACKED_AT_A_TIME:
            self._pack()
        return len(self._latest) + len(self._unpacked)

    def take_back(self, db: sqlite3.Connection, run: int) -> None:
        """Count this run's readings in that file as unsaved again."""
        saved = select_readings(db, run)
        try:
            with contextlib.ExitStack() as on_failure:
                file = on_failure.enter_context(tempfile.TemporaryFile())
                while rows := list(itertools.islice(saved, _ROWS_AT_A_TIME)):
                    pickle.dump(rows, file)
                file.flush()
                on_failure.pop_all()
        except OSError as error:
            raise BenchError(
                f"the run database was moved, and the run cannot be copied by way of {tempfile.gettempdir()}: "
                f"{error.strerror}"
            ) from None
        self._taken_back.append(file)

    def insert(self, db: sqlite3.Connection, run: int, with_new_settings: bool) -> None:
        """Add them all to the database. Call `clear` once that has been committed."""
        for rows in self._read_taken_back():
            insert_readings(db, run, rows, with_new_settings=True)
        self._pack()
        if self._latest:
            insert_readings(db, run, self._latest, with_new_settings)

    def clear(self) -> None:
        self._unpacked, self._latest = [], []
        while self._taken_back:
            self._taken_back.pop().close()

    def _pack(self) -> None:
        if not self._unpacked:
            return
        values, tx, rx = zip(*self._unpacked, strict=True)
        packed_rx = self._packers["rx"].pack(rx) if "rx" in self._packers else rx
        self._latest += list(map(ReadingRow, values, self._packers["tx"].pack(tx), packed_rx, strict=True))
        self._unpacked = []

    def _read_taken_back(self) -> Iterator[list[ReadingRow]]:
        for file in self._taken_back:
            end = file.seek(0, os.SEEK_END)
            file.seek(0)
            while file.tell() < end:
                yield pickle.load(file)
