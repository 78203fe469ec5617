"""The bench: one operation at a time, each recorded, and a known state after any failure."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import msgspec

from ..beam import Beam
from ..calibration.file import Calibration, check_board, table_alone
from ..codebook.file import decode_codebook
from ..codebook.model import Codebook, fitted
from ..config.schema import Config, or_defaults
from ..errors import BenchError, InputError, PhasectlError
from ..receivers.function import FunctionMeter
from ..sounding.settings import SoundingSettings
from ..sounding.track import Tracker
from . import jobs
from .beams import Beams, Book
from .journal import Journal
from .loop import Aborted, Loop
from .operations import Operations
from .requests import (
    Abort,
    Calibrate,
    GetStatus,
    LoadCalibration,
    LoadCodebook,
    Operation,
    Request,
    Safe,
    Track,
    explained,
)
from .results import Checkup, Result
from .rig import Rig


class Bench(Operations):
    """Owns the board and the receiver link, which open on first use. Closing leaves the beam latched.

    `receiver` replaces the config's: it returns a power in dB, or one complex IQ value.
    `progress` hears of a long codebook design, from 0 to 1.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        receiver: Callable[[], complex] | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._config = or_defaults(config)
        self._abort = threading.Event()
        self._busy = threading.Lock()
        self._rig = Rig(self._config, FunctionMeter(receiver) if receiver else None, self._checkpoint)
        self._beams = Beams.of(self._config, progress)
        self._last_beams = self._beams
        self._tracker: Tracker | None = None
        self._journal = Journal(self._config, self._beams, self._rig.world is not None)
        self._good: Beam | None = None
        self._handled: BaseException | None = None

    @property
    def codebook(self) -> Codebook:
        return self._beams.codebook

    def close(self) -> None:
        try:
            self._rig.close()
        finally:
            self._journal.close()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is not None and error is not self._handled and not isinstance(error, InputError):
                self._make_safe(error)
        finally:
            self.close()

    def _perform(self, request: Request, returns: type = object) -> Any:
        if isinstance(request, GetStatus):
            return self._journal.status(self._rig.board.identity, self._beams)
        if isinstance(request, Abort):
            was_busy = self._busy.locked()
            self._abort.set()
            return was_busy
        with self._busy:
            self._abort.clear()
            if isinstance(request, Operation):
                return self._operate(request)
            if isinstance(request, Safe):
                return self._safe(request.reset)
            if isinstance(request, LoadCodebook):
                codebook = decode_codebook(msgspec.json.encode(request.codebook), "the codebook", self._config.array)
                codebook = fitted(codebook, self._config.array)
                self._beams = Beams(self._config, Book.holding(codebook), self._beams.calibration)
                self._journal.renumber()
            if isinstance(request, LoadCalibration):
                if request.calibration and self._rig.board.identity.strip(" +"):
                    check_board(request.calibration, self._rig.board.identity)
                self._beams = Beams(self._config, self._beams.book, request.calibration)
        return self.status()

    def _operate(self, request: Operation) -> Result | Checkup | Calibration | None:
        config = msgspec.structs.replace(self._config, sounding=_overridden(self._config.sounding, request.sounding))
        beams = self._beams_for(request)
        loop = Loop(config, self._rig, beams, self._abort, self._journal.reading)
        jobs.validate(request, loop)
        goes_on = isinstance(request, Track) and not request.restart and beams is self._last_beams
        tracker = (self._tracker if goes_on else None) or (
            beams.book.planner.tracker() if isinstance(request, Track) else None
        )
        self._journal.begin(request, config, beams)
        self._last_beams, self._tracker = beams, None
        try:
            if self._rig.trim(beams.trim_db):
                self._good = None
            result = jobs.perform(request, loop, tracker)
            if isinstance(result, Checkup):
                self._restore(loop)
            else:
                self._add_warnings(result)
            self._journal.finish(result, loop.beams)
        except BaseException as error:
            failure = self._recover(error, loop)
            self._journal.fail(failure, loop.timing)
            if failure is error:
                raise
            raise failure from None
        if isinstance(result, Result):
            self._good, self._tracker = self._rig.latched, tracker
        if isinstance(request, Calibrate):
            self._beams = loop.beams
            return self._beams.calibration
        return result

    def _add_warnings(self, result: Result) -> None:
        """For a subclass, before the result is recorded."""

    def _beams_for(self, request: Operation) -> Beams:
        book, calibration = self._beams.book, request.calibration
        if isinstance(request, Calibrate):  # only a table of states carries over
            return Beams(self._config, book, table_alone(calibration or self._beams.calibration))
        if calibration is None:
            return self._beams
        if self._last_beams.book is book and self._last_beams.calibration == calibration:
            return self._last_beams
        return Beams(self._config, book, calibration)

    def _safe(self, reset: bool) -> bool:
        try:
            self._rig.board.reset() if reset else self._rig.board.prepare()
        except BaseException as error:
            self._make_safe(error)
            raise
        if reset:
            self._good = None
            self._journal.lost("unknown")
        self._make_safe(None)
        return self._rig.hardware.has_amplifiers

    def _recover(self, error: BaseException, loop: Loop) -> BaseException:
        """Put the bench in a known state, and return the error with that state added."""
        try:
            if self._rig.hardware.has_amplifiers:
                self._make_safe(error)
                state = "the amplifiers are pinched off"
            else:
                state = self._restore(loop)
        except BenchError as unsafe:
            return unsafe
        if isinstance(error, BenchError) and state:
            error = type(error)(f"{error}; {state}")
        self._handled = error
        return error

    def _restore(self, loop: Loop) -> str:
        if self._rig.hardware.has_amplifiers:
            self._make_safe(None)
            return ""
        if self._rig.board.is_ready and self._good is not None:
            with contextlib.suppress(PhasectlError):
                self._rig.board.verify()
                if not loop.has_moved and self._rig.latched is self._good:
                    return "the beam is unchanged"
                self._rig.latch(self._good, None)
                self._journal.restored()
                return "the last good beam is latched again"
        self._journal.lost("unknown")
        return "the beam's state is unknown"

    def _make_safe(self, cause: BaseException | None) -> None:
        self._handled = cause
        if not self._rig.hardware.has_amplifiers:
            return
        self._good = None
        self._journal.lost("unknown")
        try:
            self._rig.board.make_safe()
        except BenchError as unsafe:
            self._handled = BenchError(f"{str(cause) or 'interrupted'}. Also, {unsafe}") if cause else unsafe
            raise self._handled from None
        self._journal.lost("safe")

    def _checkpoint(self) -> None:
        if self._abort.is_set():
            raise Aborted


def _overridden(sounding: SoundingSettings, changes: dict[str, Any]) -> SoundingSettings:
    for key in changes.keys() - set(sounding.__struct_fields__):
        raise InputError(f"unknown key sounding.{key}; use one of {', '.join(sounding.__struct_fields__)}")
    try:
        return msgspec.convert(msgspec.structs.asdict(sounding) | changes, SoundingSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"sounding.{explained(error)}") from None
