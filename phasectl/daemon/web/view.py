"""The state that the page draws, in sections. Each is encoded once, however many pages are open."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec

from phasectl.bench.config import Config
from phasectl.bench.ends.beam_picture import picture_of
from phasectl.bench.ends.end import End
from phasectl.bench.ends.near import NearEnd
from phasectl.bench.results import Result
from phasectl.daemon.service import BenchService
from phasectl.link.messages import Message, encode
from phasectl.sounding.registry import STRATEGIES

from .history import History
from .sweep_map import Directions, sweep_map

log = logging.getLogger("phasectl.web")

_END_FIELDS = ("state", "safe_state", "beam", "az_deg", "el_deg", "array", "board", "simulated", "calibration")
_RESULT_FIELDS = ("power_db", "margin_db", "confidence", "probes", "elapsed_s", "warnings", "run")
_REST_FOR_WORK = 50  # so that drawing patterns takes at most a fiftieth of the time
_LONGEST_REST_S = 5.0


class View:
    """`refresh` brings `sections` up to date. A section that has not changed stays the same object."""

    def __init__(self, service: BenchService, config: Config) -> None:
        self._service, self._ends = service, service.bench.ends
        self._history = History()
        strategy = (
            config.sounding.strategy
        )  # If that is a lab's function, it is the only one that the daemon has loaded.
        self._choices = {"strategies": list(dict.fromkeys([*STRATEGIES, strategy])), "strategy": strategy}
        self._made_from: dict[str, object] = {}
        self._codebooks = self._codebook_digests()
        self._painter = ThreadPoolExecutor(1, "beam picture")
        self._painting: Future[None] | None = None
        self._next_painting_s = 0.0
        self._painted: tuple[list[object], bytes] = ([None] * len(self._ends), b"{}")
        """The state of each end that the pictures show, and the pictures."""
        self.sections: dict[str, bytes] = {}
        self.safety: object = None
        """It changes with anything that a page must be told at once, such as that a transmitter has come on."""
        service.listeners.append(self._follow)

    def refresh(self) -> None:
        history, changes = self._history, dict(self._history.changes)
        self._notice_new_codebook()
        self._start_painting()
        painted_states, self.sections["pictures"] = self._painted
        facts = self._bench(painted_states, changes["runs"])
        states = [
            ("latched" if facts["operation"] else end["state"], end["may_yet_act"]) for end in facts["ends"].values()
        ]
        self.safety = (states, facts["error"], facts["holder"], facts["stops"])
        bench = encode(facts)
        if bench != self.sections.get("bench"):
            self.sections["bench"] = bench
        self._update("map", history.changes["map"], self._map)
        self._update("track", changes["track"], lambda: list(history.track))
        self._update("scan", changes["scan"], self._scan)
        self._update("check", changes["check"], lambda: history.checkup)

    def close(self) -> None:
        self._painter.shutdown(cancel_futures=True)

    def _follow(self, event: str, fields: Message) -> None:
        if event == "started":
            self._notice_new_codebook()
        self._history.follow(event, fields)

    def _notice_new_codebook(self) -> None:
        """A number in the last search means another beam once the codebook has changed."""
        if (digests := self._codebook_digests()) != self._codebooks:
            pairs, self._codebooks = zip(self._codebooks, digests, strict=True), digests
            if any(before not in (None, now) for before, now in pairs):
                self._history.forget_search()
            self._history.changes["map"] += 1

    def _codebook_digests(self) -> list[str | None]:
        return [end.beams.book.digest for end in self._ends]

    def _update(self, name: str, version: int, make: Callable[[], object]) -> None:
        if self._made_from.get(name) != version:
            self._made_from[name], self.sections[name] = version, encode(make())

    def _bench(self, painted_states: list[object], runs_changed: int) -> Message:
        status = self._service.status()
        ends: dict[str, Message] = {
            end.name: self._end(end, status if end.name == "tx" else status["rx"]) | {"is_pictured": now is end.state}
            for end, now in zip(self._ends, painted_states, strict=True)
        }
        about = {key: status[key] for key in ("daemon", "operation", "error", "holder", "waiting", "stops")}
        counts = {"readings": self._history.readings, "runs_changed": runs_changed}
        result = self._history.result
        facts = {key: getattr(result, key) for key in _RESULT_FIELDS} if result and _is_latched(result, ends) else None
        return {"ends": ends, "result": facts, **about, **counts, **self._choices}

    def _end(self, end: End, status: Message) -> Message:
        is_waiting = status["state"] == "latched" and status["calibration"] != end.accepted_beams.calibration_digest
        return {key: status[key] for key in _END_FIELDS} | {
            "is_calibration_waiting": is_waiting,
            "only_receives": getattr(end.config.board, "mode", None) == "rx",
            "may_yet_act": isinstance(end, NearEnd) and end.devices.board.may_yet_act,
            "has_words": end.beams.book.has_words,
            "sector": end.config.codebook.sector,
            "dead": self._dead_shifters(end),
        }

    def _dead_shifters(self, end: End) -> list[tuple[int, int]]:
        calibration = end.beams.calibration or end.accepted_beams.calibration
        calibrated = calibration.errors.dead if calibration and calibration.errors else []
        return sorted({*calibrated, *self._history.dead_in_check.get(end.name, [])})

    def _map(self) -> Message:
        history = self._history
        directions: dict[str, Directions] = {end.name: _directions_of(end) for end in self._ends}
        result: Message = msgspec.to_builtins(history.search_result) or {}
        if history.has_user_moved:
            result.pop("truth", None)
        search = {"run": history.search_run, "has_ended": bool(result), "has_failed": history.has_search_failed}
        return sweep_map(dict(history.heard), directions, result) | search

    def _scan(self) -> Message | None:
        """Return the cut that is being measured: along azimuth, unless the scan has only one."""
        points = list(self._history.scan)
        if not points:
            return None
        along = 0 if len({az_deg for az_deg, _, _ in points}) > 1 or len(points) == 1 else 1
        at_deg = points[-1][:2][1 - along]
        cut = {point[:2][along]: point[2] for point in points if point[:2][1 - along] == at_deg}
        names = self._history.scan_names
        return {"along": ("az", "el")[along], "at_deg": at_deg, "names": names, "points": sorted(cut.items())}

    def _start_painting(self) -> None:
        """A large array's pattern takes a while, so it is worked out aside."""
        states = [end.state for end in self._ends]
        is_new = any(now.latched and now is not then for now, then in zip(states, self._painted[0], strict=True))
        is_busy = self._painting is not None and not self._painting.done()
        if is_new and not is_busy and time.monotonic() >= self._next_painting_s:
            self._painting = self._painter.submit(self._paint)

    def _paint(self) -> None:
        began_s, states = time.thread_time(), [end.state for end in self._ends]
        try:
            pictures = {end.name: picture_of(end) for end in self._ends}
        except Exception:
            log.exception("the beam could not be drawn")
            pictures = {}
        self._painted = (list(states), encode(pictures))
        self._next_painting_s = time.monotonic() + min(_REST_FOR_WORK * (time.thread_time() - began_s), _LONGEST_REST_S)


def _directions_of(end: End) -> Directions:
    """A codebook that nothing has needed yet is not designed just to be shown."""
    beams, book = end.beams, end.beams.book
    return {number: beams.radiated.directions_deg[number] for number in book.beam_set.numbers} if book.digest else {}


def _is_latched(result: Result, ends: dict[str, Message]) -> bool:
    """Return whether the beams that are latched now are still those of this result."""
    parts = {"tx": result, "rx": result.rx}
    named = [(part, ends[name]) for name, part in parts.items() if part is not None]
    known = [(part, end) for part, end in named if part.beam is not None or part.baseband is not None]
    return all(
        end["state"] == "latched"
        and (part.beam, part.az_deg, part.el_deg) == (end["beam"], end["az_deg"], end["el_deg"])
        for part, end in known
    )
