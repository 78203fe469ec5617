"""The bench: one operation at a time, each recorded, and a known state after any failure."""

import threading
from collections.abc import Callable
from typing import Any

import msgspec

from phasectl.calibration.file import Calibration, check_board, table_alone
from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import BenchError, InputError, PhasectlError
from phasectl.hardware.receivers.function import FunctionMeter
from phasectl.model.codebook import Codebook, adapt_to_array
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.track import Tracker

from . import jobs
from .config import Config, or_defaults
from .devices import Devices
from .interface import BenchInterface
from .last_resort import last_resort
from .recorder import LABEL_DROPPED, Recorder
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
    explain_invalid,
)
from .resolver import BeamResolver, LazyCodebook
from .results import Checkup, Result, Status
from .runner import Aborted, ProbeRunner
from .state import BeamState


class Bench(BenchInterface):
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
        self._lock = threading.Lock()
        """Held by whichever thread is using the devices."""
        self._abort: threading.Event | None = None
        """Belongs to the request under way, if there is one. Setting it ends that request."""
        self._devices = Devices(self._config, FunctionMeter(receiver) if receiver else None, self._raise_if_aborted)
        self._state = BeamState(self._devices)
        self._beams = BeamResolver.of(self._config, progress)
        self._last_beams = self._beams
        self._tracker: Tracker | None = None
        self._recorder = Recorder(self._config, self._beams, self._devices.world is not None)
        self._recovered_from: BaseException | None = None
        self._has_safe_state = self._devices.board.has_safe_state
        if self._has_safe_state:
            last_resort.guard(self)

    @property
    def codebook(self) -> Codebook:
        return self._beams.codebook

    def close(self) -> None:
        last_resort.release(self)
        try:
            self._devices.close()
        finally:
            self._recorder.close()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            is_refusal = isinstance(error, InputError) and not self._state.has_moved
            is_dealt_with = error is self._recovered_from and self._state.now.name != "latched"
            if error is not None and not is_refusal and not is_dealt_with:
                self._make_safe_on_leaving(error)
        finally:
            self.close()

    def _make_safe_on_leaving(self, error: BaseException) -> None:
        with last_resort.driving():
            self._take_devices_by_force()
            try:
                is_safe = self._state.make_safe()
            except BenchError as unsafe:
                raise _both(error, unsafe) from None
            finally:
                self._lock.release()
        if is_safe:
            _add_state(error, "the amplifiers are pinched off")

    def _shut_down(self) -> None:
        self._take_devices_by_force()  # for good, so that no other thread keys the transmitter again
        self._state.make_safe()

    def _take_devices_by_force(self) -> None:
        while not self._lock.acquire(timeout=0.01):
            self.abort()

    def _perform(self, request: Request, returns: type = object, abort: threading.Event | None = None) -> Any:
        if isinstance(request, GetStatus):
            self._check_idle_board()
            return self._status()
        if isinstance(request, Abort):
            under_way = self._abort
            if under_way is not None:
                under_way.set()
            return under_way is not None
        if self._has_safe_state:
            last_resort.guard(self)  # it may have been closed, and be opening again
        with last_resort.driving(), self._lock:
            self._abort = abort or threading.Event()
            try:
                return self._perform_alone(request, self._abort)
            finally:
                self._abort = None

    def _perform_alone(self, request: Request, abort: threading.Event) -> Any:
        if isinstance(request, Operation):
            return self._operate(request, abort)
        if isinstance(request, Safe):
            return self._safe(request.reset)
        if isinstance(request, LoadCodebook):
            codebook = decode_codebook(msgspec.json.encode(request.codebook), "the codebook", self._config.array)
            codebook = adapt_to_array(codebook, self._config.array)
            self._beams = BeamResolver(self._config, LazyCodebook.holding(codebook), self._beams.calibration)
            self._state.forget_index()
            self._recorder.forget_sweep()
        if isinstance(request, LoadCalibration):
            if request.calibration and self._devices.board.identity.strip(" +"):
                check_board(request.calibration, self._devices.board.identity)
            self._beams = BeamResolver(self._config, self._beams.book, request.calibration)
        return self._status()

    def _status(self) -> Status:
        status, now = self._recorder.status(), self._state.now
        status.state, status.board = now.name, self._devices.board.identity
        status.codebook, status.calibration = self._beams.book.digest, self._beams.calibration_digest
        if now.latched is not None:
            beam, status.beam = now.latched
            status.az_deg, status.el_deg = beam.az_deg, beam.el_deg
        return status

    def _check_idle_board(self) -> None:
        """A board can die between operations, and its beam must not be reported as latched after that."""
        with last_resort.driving():
            if not self._lock.acquire(blocking=False):
                return
            try:
                if self._state.now.name == "latched" and self._devices.board.is_ready:
                    self._devices.board.verify()
            except PhasectlError as error:
                self._state.forget()
                self._recorder.report_error(self._recover(error))
            finally:
                self._lock.release()

    def _operate(self, request: Operation, abort: threading.Event) -> Result | Checkup | Calibration | None:
        config = msgspec.structs.replace(self._config, sounding=_overridden(self._config.sounding, request.sounding))
        beams = self._beams_for(request)
        runner = ProbeRunner(config, self._devices, self._state, beams, abort, self._recorder.reading)
        jobs.validate(request, runner)
        goes_on = isinstance(request, Track) and not request.restart and beams is self._last_beams
        tracker = (self._tracker if goes_on else None) or (
            beams.book.planner.tracker() if isinstance(request, Track) else None
        )
        has_begun = False
        try:
            self._recorder.begin(request, config, beams)
            has_begun = True
            self._last_beams, self._tracker = beams, None
            if self._devices.trim(beams.trim_db):
                self._state.forget()
            result = jobs.perform(request, runner, tracker)
            if isinstance(result, Checkup):
                self._state.recover()
            else:
                self._add_warnings(result)
                if request.label and not config.runs.file:
                    result.warn(LABEL_DROPPED)
            self._recorder.store(result, runner.beams)
        except BaseException as error:
            if isinstance(error, InputError) and not has_begun:
                raise  # bad input that is found this early has touched nothing
            failure = self._recover(error)
            self._recorder.fail(failure, runner.timing)
            if failure is error:
                raise
            raise failure from None
        if isinstance(result, Result) and runner.last_beam is not None:
            self._state.accept(runner.last_beam, result.beam)
            self._tracker = tracker
        self._recorder.announce(result)
        if isinstance(request, Calibrate):
            self._beams = runner.beams
            return self._beams.calibration
        return result

    def _add_warnings(self, result: Result) -> None:
        """For a subclass, before the result is recorded."""

    def _beams_for(self, request: Operation) -> BeamResolver:
        book, calibration = self._beams.book, request.calibration
        if isinstance(request, Calibrate):  # only a table of states carries over
            return BeamResolver(self._config, book, table_alone(calibration or self._beams.calibration))
        if calibration is None:
            return self._beams
        if self._last_beams.book is book and self._last_beams.calibration == calibration:
            return self._last_beams
        return BeamResolver(self._config, book, calibration)

    def _safe(self, reset: bool) -> bool:
        try:
            if reset:
                self._state.forget()
                self._devices.board.reset()
            else:
                self._devices.board.prepare()
        except BaseException as error:
            raise self._recover(error) from None
        try:
            return self._state.make_safe()
        except BenchError as unsafe:
            self._recovered_from = unsafe
            raise

    def _recover(self, error: BaseException) -> BaseException:
        """Put the bench in a known state, and return the error to raise, which names that state."""
        try:
            _add_state(error, self._state.recover())
        except BenchError as unsafe:
            error = _both(error, unsafe)
        self._recovered_from = error
        return error

    def _raise_if_aborted(self) -> None:
        if self._abort is not None and self._abort.is_set():
            raise Aborted


def _add_state(error: BaseException, state: str) -> None:
    """Our own errors say it in their message. Any other exception gets a note, which its traceback shows."""
    if isinstance(error, PhasectlError):
        error.args = (f"{error}; {state}",)
    else:
        error.add_note(state)


def _both(error: BaseException, unsafe: BenchError) -> BenchError:
    return BenchError(f"{str(error) or 'interrupted'}. Also, {unsafe}")


def _overridden(sounding: SoundingSettings, changes: dict[str, Any]) -> SoundingSettings:
    for key in changes.keys() - set(sounding.__struct_fields__):
        raise InputError(f"unknown key sounding.{key}; use one of {', '.join(sounding.__struct_fields__)}")
    try:
        return msgspec.convert(msgspec.structs.asdict(sounding) | changes, SoundingSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"sounding.{explain_invalid(error)}") from None
