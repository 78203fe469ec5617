"""Tells the rest of the world what the bench does: its status, its events and its run database."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import msgspec

from phasectl.bench.operations.operation import Operation
from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning, PhasectlError
from phasectl.link.messages import Message

from .config import Config
from .resolver import BeamResolver, LazyCodebook
from .results import Reading, Report, Result, Status, Timing, add_warning
from .runner import Aborted

if TYPE_CHECKING:
    from phasectl.runs.writer import RunWriter

EventListener: TypeAlias = Callable[[str, Message], None]

LABEL_DROPPED = CodedWarning("label_dropped", "the label was dropped, because no run is recorded; set runs.file")
_CODEBOOK_CHANGED = CodedWarning(
    "codebook_changed",
    "the runs before the daemon started used another codebook, so a beam's number now means another beam; "
    "set codebook.file to keep a codebook over a restart",
)
_CALIBRATION_GONE = CodedWarning(
    "calibration_gone",
    "the last run before the daemon started used a calibration, and this one has none; "
    "send it with `phasectl load FILE`, and set calibration.file to keep it over a restart",
)


class Recorder:
    """Follows each operation from its start to its end, for the status, the listener and the run database."""

    def __init__(self, config: Config, book: LazyCodebook, is_simulated: bool) -> None:
        self.listener: EventListener | None = None
        self._path = config.runs.file
        self._writer: RunWriter | None = None
        self._has_open_run = False
        self._status = Status(array=str(book.stored or config.array), simulated=is_simulated)
        self._book = book
        self._is_map_of_this_run = False
        self._has_dropped_label = False
        self._has_lost_codebook = False
        self._has_lost_calibration = False

    def open(self) -> "RunWriter | None":
        """Return the run database's writer, if the config names a database."""
        if self._path and self._writer is None:
            from phasectl.runs.writer import RunWriter  # only a bench that records waits for sqlite3

            self._writer = RunWriter(self._path)
        return self._writer

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()

    def compare_with_earlier_runs(self, book: LazyCodebook) -> None:
        """Notice what a restarted daemon has lost, because its clients may believe that it is still loaded."""
        writer, codebook = self.open(), book.encoded
        if writer is not None:
            self._has_lost_codebook = writer.last_codebook_was_not(codebook)
            self._has_lost_calibration = writer.last_run_was_calibrated()

    def note_new_codebook(self) -> None:
        """Drop the last sweep's powers, whose beams belonged to the codebook that has been replaced."""
        self._has_lost_codebook = False
        self._change(beam_power_db=[], beam_directions_deg=[], grid=None)

    def note_new_calibration(self) -> None:
        self._has_lost_calibration = False

    def status(self) -> Status:
        """Return a copy of the part of the status that concerns operations."""
        status = self._status
        return msgspec.structs.replace(status, beam_power_db=list(status.beam_power_db))

    def begin(self, operation: Operation, config: Config, beams: BeamResolver) -> None:
        run = None
        if writer := self.open():
            run = writer.begin(operation.op, operation.label, config, beams.documents(operation.uses_codebook))
            self._has_open_run = True
        self._book = beams.book
        self._is_map_of_this_run = False
        self._has_dropped_label = bool(operation.label) and run is None
        self._change(operation=operation.op, error=None)
        self._emit("started", operation=operation.op, run=run)

    def add_reading(self, reading: Reading) -> None:
        if self._writer is not None:
            self._writer.add(msgspec.structs.astuple(reading))
        if reading.beam is not None:
            if not self._is_map_of_this_run:
                self._start_map()
            self._status.beam_power_db[reading.beam] = reading.power_db
        if self.listener is not None:
            self.listener("reading", msgspec.structs.asdict(reading))

    def store(self, report: Report, new_calibration: Calibration | None) -> None:
        """Add the warnings that only the records can give, and put the run on disk before anybody hears of it."""
        self._add_warnings(report)
        if self._writer is None:
            return
        report.run = self._writer.run
        # The readings have a table of their own.
        stored = msgspec.structs.replace(report, readings=[]) if isinstance(report, Result) else report
        self._writer.finish("done", stored, None, msgspec.json.encode(new_calibration) if new_calibration else None)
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
                self._writer.finish(_run_state(error), {"timing": timing}, _describe(error))
            except PhasectlError:
                # As on a full disk. A run whose writer has gone is listed as interrupted, and not as running.
                with contextlib.suppress(OSError):
                    self.close()
        self.report_error(error)

    def report_error(self, error: BaseException) -> None:
        self._change(operation=None, error=_describe(error))
        self._emit("failed", error=_describe(error))

    def _start_map(self) -> None:
        directions_deg = self._book.directions_deg
        blank = [None] * len(directions_deg)
        self._change(beam_power_db=blank, beam_directions_deg=directions_deg, grid=self._book.beam_set.grid)
        self._is_map_of_this_run = True

    def _add_warnings(self, report: Report) -> None:
        if self._has_lost_calibration and not getattr(report, "calibration", None):
            add_warning(report, _CALIBRATION_GONE)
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
