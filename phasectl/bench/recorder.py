"""Tells the rest of the world what the bench does: its status, its events and its run database."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import msgspec

from phasectl.errors import CodedWarning, PhasectlError
from phasectl.link.messages import Message

from .config import Config
from .requests import Calibrate, Mark, Operation, Steer, op_of
from .resolver import BeamResolver
from .results import Checkup, Reading, Result, Status, Timing
from .runner import Aborted

if TYPE_CHECKING:
    from phasectl.runs.writer import RunWriter

EventListener: TypeAlias = Callable[[str, Message], None]

LABEL_DROPPED = CodedWarning("label_dropped", "the label was dropped, because no run is recorded; set runs.file")


class Recorder:
    """Follows each operation from its start to its end, for the status, the listener and the run database."""

    def __init__(self, config: Config, beams: BeamResolver, simulated: bool) -> None:
        self.listener: EventListener | None = None
        self._path = config.runs.file
        self._writer: RunWriter | None = None
        self._has_open_run = False
        self._status = Status(array=str(config.array), simulated=simulated)
        self._source = beams
        self._is_map_fresh = False

    def open(self) -> "RunWriter | None":
        if self._path and self._writer is None:
            from phasectl.runs.writer import RunWriter

            self._writer = RunWriter(self._path)
        return self._writer

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()

    def status(self) -> Status:
        """Return a copy of the part of the status that concerns operations."""
        status = self._status
        return msgspec.structs.replace(status, beam_power_db=list(status.beam_power_db))

    def begin(self, request: Operation, config: Config, beams: BeamResolver) -> None:
        operation, self._source = op_of(request), beams
        run = None
        if writer := self.open():
            documents = beams.documents(with_codebook=not isinstance(request, Steer | Mark | Calibrate))
            run = writer.begin(operation, request.label, config, documents)
            self._has_open_run = True
        self._is_map_fresh = False
        self._change(operation=operation, error=None)
        self._emit("started", operation=operation, run=run)

    def reading(self, reading: Reading) -> None:
        if self._writer is not None:
            self._writer.add(reading.beam, reading.power_db, reading.stage)
        if reading.beam is not None:
            if not self._is_map_fresh:
                self._change(beam_power_db=[None] * len(self._source.codebook), grid=self._source.codebook.grid)
                self._is_map_fresh = True
            self._status.beam_power_db[reading.beam] = reading.power_db
        if self.listener is not None:
            self._emit("reading", beam=reading.beam, power_db=reading.power_db, stage=reading.stage)

    def store(self, result: Result | Checkup, beams: BeamResolver) -> None:
        """Put the run on disk. This comes before anybody hears of it."""
        if self._writer is not None:
            result.run = self._writer.run
            stored = msgspec.structs.replace(result, readings=[]) if isinstance(result, Result) else result
            made = None if beams is self._source else beams.documents(False)["calibration"]
            self._writer.finish("done", stored, None, made)
            self._has_open_run = False

    def announce(self, result: Result | Checkup) -> None:
        if isinstance(result, Result) and result.beam_power_db:
            self._change(beam_power_db=list(result.beam_power_db), grid=result.grid)
        self._change(operation=None)
        self._emit("result", result=result)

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

    def forget_sweep(self) -> None:
        """Drop the last sweep's powers, whose beams belonged to a codebook that has been replaced."""
        self._change(beam_power_db=[], grid=None)

    def _change(self, **fields: object) -> None:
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
