"""The file in which a scan keeps each angle as soon as it is measured, so that it can go on after an interruption."""

import os
from pathlib import Path

import msgspec

from phasectl.bench.operations.scan import Plan, Point
from phasectl.errors import BenchError, InputError
from phasectl.files.text import write_atomically

FORMAT, VERSION = "phasectl-scan", 1

# Both are well beyond any valid reading.
_POWERS_DB = (-4000.0, 400.0)
_LARGEST_RESPONSE = 1e20


class Header(msgspec.Struct, kw_only=True):
    """The first line, which says what is being scanned. Each further line is a `Point`."""

    format: str = FORMAT
    version: int = VERSION
    fingerprint: str
    az_deg: list[float]
    el_deg: list[float]


class Journal:
    """With no path, the points are kept only in memory."""

    def __init__(self, path: Path | None, header: Header, plan: Plan, restart: bool) -> None:
        self._path, self._header = path, header
        self.points: list[Point] = []
        if path is not None and path.exists() and not restart:
            self.points = _read(path, header, plan)
        self.keep_first(len(self.points))  # Writing it anew drops a last line that was cut short.

    def keep_first(self, count: int) -> None:
        del self.points[count:]
        if self._path is not None:
            write_atomically(self._path, (msgspec.json.encode(line) + b"\n" for line in (self._header, *self.points)))

    def add(self, point: Point) -> None:
        self.points.append(point)
        if self._path is not None:
            append_line(self._path, point)

    def remove(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)


def append_line(path: Path, line: msgspec.Struct) -> None:
    """Add one line of JSON, and return once it is on the disk."""
    try:
        with path.open("ab") as file:
            file.write(msgspec.json.encode(line) + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise BenchError(f"{path}: cannot add to it: {error.strerror}") from None


def _read(path: Path, header: Header, plan: Plan) -> list[Point]:
    remedy = "name another output, or discard it with --restart"
    try:
        first, *lines = path.read_bytes().split(b"\n")
        if msgspec.json.decode(first, type=Header) != header:
            raise InputError(f"{path} holds an unfinished scan of other angles, beams or settings; {remedy}")
        points = [msgspec.json.decode(line, type=Point) for line in lines[:-1]]
    except (OSError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: cannot go on from it ({error}); {remedy}") from None
    azimuths, elevations = set(header.az_deg), set(header.el_deg)
    for line, point in enumerate(points, 2):
        if point.az_deg not in azimuths or point.el_deg not in elevations or not _has_readings_for(plan, point):
            raise InputError(f"{path}:{line}: this scan cannot have measured that point; {remedy}")
    return points


def _has_readings_for(plan: Plan, point: Point) -> bool:
    """A single power, for one, would otherwise be taken for that of every beam."""
    if len(point.powers_db) != len(plan.beams):
        return False
    if point.responses is None:
        if not plan.beams:
            return bool(point.notes)  # They say why the fit failed.
        return all(power is None or _POWERS_DB[0] < power < _POWERS_DB[1] for power in point.powers_db)
    is_in_range = all(abs(part) < _LARGEST_RESPONSE for response in point.responses for part in response)
    return not plan.beams and len(point.responses) == plan.array.elements and is_in_range
