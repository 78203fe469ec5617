"""The file in which a scan keeps each angle as soon as it is measured, so that it can go on after an interruption."""

import os
from pathlib import Path

import msgspec

from phasectl.bench.operations.scan import Point
from phasectl.errors import BenchError, InputError
from phasectl.files.text import write_atomically

FORMAT, VERSION = "phasectl-scan", 1


class Header(msgspec.Struct, kw_only=True):
    """The first line, which says what is being scanned. Each further line is a `Point`."""

    format: str = FORMAT
    version: int = VERSION
    fingerprint: str
    az_deg: list[float]
    el_deg: list[float]


class Journal:
    """With no path, the points are kept only in memory."""

    def __init__(self, path: Path | None, header: Header, restart: bool) -> None:
        self._path = path
        self.points: list[Point] = []
        if path is None:
            return
        if path.exists() and not restart:
            self.points = _read(path, header)
        # Writing it anew drops a last line that was cut short.
        write_atomically(path, (msgspec.json.encode(line) + b"\n" for line in (header, *self.points)))

    def add(self, point: Point) -> None:
        self.points.append(point)
        if self._path is None:
            return
        try:
            with self._path.open("ab") as file:
                file.write(msgspec.json.encode(point) + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise BenchError(f"{self._path}: cannot add to it: {error.strerror}") from None

    def remove(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)


def _read(path: Path, header: Header) -> list[Point]:
    remedy = "name another output, or discard it with --restart"
    try:
        first, *lines = path.read_bytes().split(b"\n")
        if msgspec.json.decode(first, type=Header) != header:
            raise InputError(f"{path} holds an unfinished scan of other angles, beams or settings; {remedy}")
        return [msgspec.json.decode(line, type=Point) for line in lines[:-1]]
    except (OSError, msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path}: cannot go on from it ({error}); {remedy}") from None
