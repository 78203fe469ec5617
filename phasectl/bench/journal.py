"""Tells the rest of the world what the bench does: its status, its events and its run database."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeAlias

import msgspec

from ..config.schema import Config
from ..errors import PhasectlError
from ..link.messages import Message
from .beams import Beams
from .loop import Aborted
from .requests import Calibrate, Mark, Operation, Steer, op_of
from .results import Checkup, Reading, Result, Status, Timing

if TYPE_CHECKING:
    from ..runs.writer import RunWriter

Listener: TypeAlias = Callable[[str, Message], None]


class Journal:
    def __init__(self, config: Config, beams: Beams, simulated: bool) -> None:
        self.listener: Listener | None = None
        self._path = config.runs.file
        self._writer: RunWriter | None = None
        self._status = Status(array=str(config.array), simulated=simulated)
        self._good = self._status
        self._source = beams
        self._is_map_fresh = False

    def open(self) -> "RunWriter | None":
        if self._path and self._writer is None:
            from ..runs.writer import RunWriter  # only a bench that records waits for sqlite3

            self._writer = RunWriter(self._path)
        return self._writer

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()

    def status(self, board: str, beams: Beams) -> Status:
        status, names = self._status, {"codebook": beams.book.digest, "calibration": beams.calibration_digest}
        return msgspec.structs.replace(status, board=board, beam_power_db=list(status.beam_power_db), **names)

    def begin(self, request: Operation, config: Config, beams: Beams) -> None:
        operation, self._source = op_of(request), beams
        self.open()
        run = None
        if self._writer is not None:
            documents = beams.documents(with_codebook=not isinstance(request, Steer | Mark | Calibrate))
            run = self._writer.begin(operation, request.label, config, documents)
        self._is_map_fresh = False
        self._change(operation=operation, error=None)
        self._emit("started", operation=operation, run=run)

    def reading(self, reading: Reading) -> None:
        if self._writer is not None:
            self._writer.add(reading.beam, reading.power_db, reading.stage)
        if not self._is_map_fresh:
            self._change(state="unknown", beam=None, az_deg=None, el_deg=None)
        if reading.beam is not None:
            if not self._is_map_fresh:
                self._change(beam_power_db=[None] * len(self._source.codebook), grid=self._source.codebook.grid)
                self._is_map_fresh = True
            self._status.beam_power_db[reading.beam] = reading.power_db
        if self.listener is not None:
            self._emit("reading", beam=reading.beam, power_db=reading.power_db, stage=reading.stage)

    def finish(self, result: Result | Checkup, beams: Beams) -> None:
        """The run is on disk before anybody hears of it."""
        if self._writer is not None:
            result.run = self._writer.run
            stored = msgspec.structs.replace(result, readings=[]) if isinstance(result, Result) else result
            made = None if beams is self._source else beams.documents(False)["calibration"]
            self._writer.finish("done", stored, None, made)
        if isinstance(result, Result):
            self._change(state="latched", beam=result.beam, az_deg=result.az_deg, el_deg=result.el_deg)
            if result.beam_power_db:
                self._change(beam_power_db=list(result.beam_power_db), grid=result.grid)
            self._good = self._status
        self._change(operation=None)
        self._emit("result", result=result)

    def fail(self, error: BaseException, timing: Timing) -> None:
        text = str(error) or "interrupted"
        state = "aborted" if isinstance(error, Aborted) else "failed" if isinstance(error, Exception) else "interrupted"
        if self._writer is not None:
            with contextlib.suppress(PhasectlError):  # the first error matters more, and may be the same one
                self._writer.finish(state, {"timing": timing}, text)
        self._change(operation=None, error=text)
        self._emit("failed", error=text)

    def restored(self) -> None:
        good = self._good
        self._change(state="latched", beam=good.beam, az_deg=good.az_deg, el_deg=good.el_deg)

    def lost(self, state: Literal["unknown", "safe"]) -> None:
        self._change(state=state, beam=None, az_deg=None, el_deg=None)

    def renumber(self) -> None:
        """The latched beam's index belonged to the old codebook."""
        self._good = msgspec.structs.replace(self._good, beam=None)
        self._change(beam=None, beam_power_db=[], grid=None)

    def _change(self, **fields: object) -> None:
        self._status = msgspec.structs.replace(self._status, **fields)

    def _emit(self, event: str, **fields: object) -> None:
        if self.listener is not None:
            self.listener(event, fields)
