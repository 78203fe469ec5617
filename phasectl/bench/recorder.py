"""Tells the rest of the world what the bench does: its status, its events and its run database."""

import contextlib
import math
from collections.abc import Callable, Iterator

import msgspec

from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning, PhasectlError, UnsafeError
from phasectl.link.messages import Message
from phasectl.model.probes import EndName
from phasectl.model.reading import Reading
from phasectl.warning_codes import WarningCode
lazy from phasectl.runs.writer import RunWriter

from .config import Config
from .ends.book import BeamBook
from .ends.resolver import BeamResolver
from .operations.operation import Operation
from .recorded_config import PassedDevices, RecordedConfig
from .requests import Aborted
from .results import ListedReading, Report, Result, Status, Timing, add_warning

type EventListener = Callable[[str, Message], None]

LABEL_DROPPED = CodedWarning(
    WarningCode.LABEL_DROPPED, "the label was dropped, because no run is recorded; set runs.file"
)
_PREFIXES: dict[EndName, str] = {"tx": "", "rx": "rx_"}
"""What each end's columns start with in the run database."""
_CODEBOOK_CHANGED = CodedWarning(
    WarningCode.CODEBOOK_CHANGED,
    "the runs before the daemon started used another codebook, so a beam's number now means another beam; "
    "set codebook.file to keep a codebook over a restart",
)
_CALIBRATION_GONE = CodedWarning(
    WarningCode.CALIBRATION_GONE,
    "the last run before the daemon started used a calibration, and this one has none; "
    "send it with `phasectl load FILE`, and set calibration.file to keep it over a restart",
)


class Recorder:
    """Follows each operation from its start to its end, for the status, the listener and the run database."""

    def __init__(self, config: Config, book: BeamBook, passed: PassedDevices | None = None) -> None:
        self.listener: EventListener | None = None
        self._config = RecordedConfig(passed or PassedDevices())
        self._digests: dict[str, str] = {}
        """Those of the codebook and the calibration of the run under way, which not every report names."""
        self._path = config.runs.file
        self._writer: RunWriter | None = None
        self._has_open_run = False
        self._status = Status()
        self._book = book
        self._is_map_of_this_run = False
        self._has_dropped_label = False
        self._lent_calibration: str | None = None
        self._has_lost_codebook = False
        self._ends_without_their_calibration: set[EndName] = set()

    def open(self) -> RunWriter | None:
        """Return the run database's writer, if the config names a database."""
        if self._path and self._writer is None:
            self._writer = RunWriter(self._path)
        return self._writer

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Record no runs meanwhile."""
        self.close()
        path, self._path = self._path, None
        try:
            yield
        finally:
            self._path = path

    def compare_with_earlier_runs(self, book: BeamBook) -> None:
        """Notice what a restarted daemon has lost, because its clients may believe that it is still loaded."""
        writer, codebook = self.open(), book.encoded
        if writer is not None:
            self._has_lost_codebook = writer.last_codebook_was_not(codebook)
            self._ends_without_their_calibration = {
                end for end, prefix in _PREFIXES.items() if writer.last_run_was_calibrated(prefix)
            }

    def note_new_codebook(self, end: EndName) -> None:
        """Drop the last sweep's powers, whose beams belonged to the codebook that has been replaced."""
        self._config.ends_with_loaded_codebook.add(end)
        self._has_lost_codebook &= end != "tx"
        self._change(beam_power_db=[], beam_directions_deg=[], grid=None)

    def note_new_calibration(self, end: EndName) -> None:
        self._config.ends_with_loaded_calibration.add(end)
        self._ends_without_their_calibration.discard(end)

    def note_use_as_far_end(self, config: Config, beams: BeamResolver) -> None:
        """The other bench records the runs. This records which calibration they used, so that a restart can tell."""
        if beams.calibration_digest != self._lent_calibration and (writer := self.open()):
            recorded = self._config.of_run(config, {"tx": beams}, None)
            writer.begin("far_end", None, recorded, beams.documents(with_codebook=False), {})
            writer.finish("done", {}, None)
            self._lent_calibration = beams.calibration_digest

    def warnings_for_other_bench(self, beams: BeamResolver) -> list[CodedWarning]:
        is_lost = "tx" in self._ends_without_their_calibration and beams.calibration is None
        return [_CALIBRATION_GONE] if is_lost else []

    def status(self) -> Status:
        """Return a copy of the part of the status that concerns operations."""
        status = self._status
        return msgspec.structs.replace(status, beam_power_db=list(status.beam_power_db))

    def begin(self, operation: Operation, config: Config, beams: dict[EndName, BeamResolver]) -> None:
        run = None
        if writer := self.open():
            documents = {
                _PREFIXES[end] + name: document
                for end, own in beams.items()
                for name, document in own.documents(operation.uses_codebook).items()
            }
            arrays = {end: own.array for end, own in beams.items()}
            digests = {"codebook": beams["tx"].book.digest, "calibration": beams["tx"].calibration_digest}
            self._digests = {name: digest for name, digest in digests.items() if digest and name in documents}
            recorded = self._config.of_run(config, beams, operation)
            run = writer.begin(operation.op, operation.label, recorded, documents, arrays)
            self._has_open_run = True
        self._book = beams["tx"].radiated
        self._is_map_of_this_run = False
        self._has_dropped_label = bool(operation.label) and run is None
        self._change(operation=operation.op, error=None)
        self._emit("started", operation=operation.op, run=run, **({"end": "rx"} if operation.end == "rx" else {}))

    def add_reading(self, whole: Reading, reading: ListedReading) -> None:
        if self._writer is not None:
            self._writer.add(whole)
        if reading.beam is not None:
            if not self._is_map_of_this_run:
                self._start_map()
            powers_db = self._status.beam_power_db
            # With two ends, the map shows each beam with the best of the receiver's so far.
            if reading.rx is None or (powers_db[reading.beam] or -math.inf) < (reading.power_db or -math.inf):
                powers_db[reading.beam] = reading.power_db
        if self.listener is not None:
            fields = msgspec.structs.asdict(reading)
            if reading.rx is None:
                del fields["rx"]
            self.listener("reading", fields)

    def store(self, report: Report, new_calibration: Calibration | None, end: EndName) -> None:
        """Add the warnings that only the records can give, and put the run on disk before anybody hears of it."""
        self._add_warnings(report)
        if new_calibration is not None:
            self._config.ends_with_loaded_calibration.add(end)
            if end == "tx":
                self._digests["calibration"] = new_calibration.digest
        if self._writer is None:
            return
        self._writer.follow_path()  # first, since it may change the run's number and add a warning
        report.run = self._writer.run
        for warning in self._writer.take_warnings():
            add_warning(report, warning)
        made = msgspec.json.encode(new_calibration) if new_calibration else None
        self._writer.finish("done", self._as_stored(report), None, made, _PREFIXES[end])
        self._has_open_run = False

    def announce(self, report: Report) -> None:
        if isinstance(report, Result) and report.beam_power_db:
            self._change(
                beam_power_db=list(report.beam_power_db),
                beam_directions_deg=report.beam_directions_deg,
                grid=report.grid,
            )
        self._change(operation=None)
        self._emit("result", result=report)

    def fail(self, error: BaseException, timing: Timing) -> None:
        if self._writer is not None and self._has_open_run:
            self._has_open_run = False
            try:
                self._writer.finish(_run_state(error), {"timing": timing, **self._digests}, _describe(error))
            except PhasectlError:
                # As on a full disk. A run whose writer has gone is listed as interrupted, and not as running.
                with contextlib.suppress(OSError):
                    self.close()
        self.report_error(error)

    def report_error(self, error: BaseException) -> None:
        self._change(operation=None, error=_describe(error))
        self._emit("failed", error=_describe(error))

    def forget_danger(self) -> None:
        """Take the advice to switch off by hand out of the status, now that the bench has been made safe."""
        if self._status.error and self._status.error == str(UnsafeError(self._status.error)):
            self._change(error=None)

    def _as_stored(self, report: Report) -> object:
        """Leave out the readings, which have a table of their own."""
        if isinstance(report, Result):
            return msgspec.structs.replace(report, readings=[])
        fields: Message = self._digests | msgspec.to_builtins(report)
        fields.pop("readings", None)
        return fields

    def _start_map(self) -> None:
        directions_deg = self._book.directions_deg
        blank = [None] * len(directions_deg)
        self._change(beam_power_db=blank, beam_directions_deg=directions_deg, grid=self._book.beam_set.grid)
        self._is_map_of_this_run = True

    def _add_warnings(self, report: Report) -> None:
        lost, rx = self._ends_without_their_calibration, getattr(report, "rx", None)
        if "tx" in lost and not getattr(report, "calibration", None):
            add_warning(report, _CALIBRATION_GONE)
        is_said = _CALIBRATION_GONE.code in (getattr(report, "warning_codes", None) or ()) and "tx" not in lost
        if "rx" in lost and rx is not None and not rx.calibration and not is_said:
            add_warning(report, _CALIBRATION_GONE._replace(text=f"rx: {_CALIBRATION_GONE.text}"))
        if self._has_lost_codebook and getattr(report, "beam", None) is not None:
            add_warning(report, _CODEBOOK_CHANGED)
            self._has_lost_codebook = False
        if self._has_dropped_label:
            add_warning(report, LABEL_DROPPED)

    def _change(self, **fields: object) -> None:
        """Replace the status whole, because another thread may be reading it."""
        self._status = msgspec.structs.replace(self._status, **fields)

    def _emit(self, event: str, **fields: object) -> None:
        if self.listener is not None:
            self.listener(event, fields)


def _describe(error: BaseException) -> str:
    return str(error) or "interrupted"


def _run_state(error: BaseException) -> str:
    if isinstance(error, Aborted):
        return "aborted"
    return "failed" if isinstance(error, Exception) else "interrupted"
