"""What the bench has done lately, as far as the page shows it. Every part has a fixed limit of size."""

import math
import time
from collections import deque

import msgspec

from phasectl.bench.operations.scan import Plan, Point
from phasectl.bench.results import Checkup, Result
from phasectl.link.messages import Message

from .sweep_map import Heard, note

SEARCHES = ("sweep", "track")

_POINTING = ("steer", "select", "mark")
_TRACK_UPDATES = 300
_SCAN_DIRECTIONS, _SCAN_CURVES = 1500, 64


class History:
    """Follows the events on the bench's own thread, so it does next to nothing for a reading.

    Another thread reads it. That thread copies a container before it looks inside, and `changes` tells it when to.
    """

    def __init__(self) -> None:
        self.changes = dict.fromkeys(("map", "track", "scan", "check", "runs"), 0)
        self.readings = 0
        """How many the operation under way has taken."""
        self.heard: Heard = {}
        self.search_run: int | None = None
        self.search_result: Result | None = None
        self.has_search_failed = False
        self.has_user_moved = False
        self.result: Result | None = None
        self.checkup: Checkup | None = None
        self.dead_in_check: dict[str, list[tuple[int, int]]] = {}
        self.track: deque[list[float | None]] = deque(maxlen=_TRACK_UPDATES)
        self.scan_names: list[str] = []
        self.scan: deque[tuple[float, float, list[float | None]]] = deque(maxlen=_SCAN_DIRECTIONS)
        self._operation, self._end = "", "tx"
        self._scan_step = 1

    def follow(self, event: str, fields: Message) -> None:
        if event == "reading":
            self.readings += 1
            if self._operation in SEARCHES:
                note(self.heard, fields, msgspec.structs.astuple(fields["rx"]) if "rx" in fields else None)
                self.changes["map"] += 1
        elif event == "started":
            self._start(fields)
        elif event in ("result", "failed"):
            if event == "failed" and self.search_run is not None and self.search_result is None:
                self.has_search_failed = True
                self.changes["map"] += 1
            self._finish(fields.get("result"))
            self.changes["runs"] += 1

    def forget_search(self) -> None:
        self.heard, self.search_run, self.search_result, self.has_search_failed = {}, None, None, False
        self.changes["map"] += 1

    def _start(self, fields: Message) -> None:
        if fields["operation"] == "track" and self._operation != "track":
            self.track.clear()
        self._operation, self._end, self.readings = fields["operation"], fields.get("end", "tx"), 0
        if self._operation in SEARCHES:
            self.forget_search()
            self.search_run, self.has_user_moved = fields["run"], False
        elif self._operation not in _POINTING:  # The simulated user goes wherever such an operation says.
            self.has_user_moved = True
            self.changes["map"] += 1

    def _finish(self, report: object) -> None:
        if isinstance(report, Result):
            self.result = msgspec.structs.replace(report, readings=[], words=None, pair_power_db=None)
            if self._operation in SEARCHES:
                self.search_result = self.result
                self.changes["map"] += 1
            if self._operation == "track":
                self.track.append(_update_of(report))
                self.changes["track"] += 1
            if self._operation == "calibrate":  # It has looked at the elements more closely.
                self.dead_in_check.pop(self._end, None)
        elif isinstance(report, Checkup):
            self.checkup = report
            if report.dead is not None:
                self.dead_in_check[self._end] = report.dead
            self.changes["check"] += 1
        elif isinstance(report, Plan | Point):
            self._follow_scan(report)
            self.changes["scan"] += 1

    def _follow_scan(self, report: Plan | Point) -> None:
        if isinstance(report, Plan):
            names = [f"beam {beam.number}" for beam in report.beams]
            names = names or [f"element {element}" for element in range(report.array.elements)]
            self._scan_step = math.ceil(len(names) / _SCAN_CURVES)
            self.scan_names = names[:: self._scan_step]
            self.scan.clear()
            return
        levels_db = report.powers_db or [20 * math.log10(math.hypot(*pair) + 1e-15) for pair in report.responses or ()]
        shown_db = [None if level_db is None else round(level_db, 1) for level_db in levels_db[:: self._scan_step]]
        self.scan.append((report.az_deg, report.el_deg, shown_db[:_SCAN_CURVES]))


def _update_of(result: Result) -> list[float | None]:
    """Return the time, the power, and then az and el of the transmitter, its truth, the receiver and its truth."""
    truth, rx = result.truth, result.rx
    values = [time.monotonic(), result.power_db, result.az_deg, result.el_deg]
    values += [truth.az_deg, truth.el_deg] if truth else [None, None]
    if rx is not None:
        values += [rx.az_deg, rx.el_deg]
        if truth and isinstance(truth.rx_az_deg, float) and isinstance(truth.rx_el_deg, float):
            values += [truth.rx_az_deg, truth.rx_el_deg]
    return [None if value is None else round(value, 2) for value in values]
