"""The heart of a bench: one operation at a time, each recorded, and a known state after any failure."""

import threading
from collections.abc import Callable
from typing import Any

import msgspec

from phasectl.bench.operations.operation import Completed, Operation
from phasectl.calibration.file import Calibration, check_board
from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import BenchError, InputError, PhasectlError
from phasectl.hardware.receivers.meter import Meter
from phasectl.model.codebook import Codebook, adapt_to_array
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.track import Tracker
from phasectl_drivers.features import Feature

from .config import Config
from .devices import Devices
from .last_resort import last_resort
from .recorder import EventListener, Recorder
from .requests import Abort, GetArray, GetStatus, LoadCalibration, LoadCodebook, Request, Safe, explain_invalid
from .resolver import BeamResolver, LazyCodebook
from .results import Report, Result, Status
from .runner import Aborted, ProbeRunner
from .state import BeamState


class Controller:
    """Performs one request at a time on the devices, records it, and leaves a known state after any failure.

    A `Bench` and the daemon each have one. `meter` replaces the config's receiver, and `own_board` its board.
    """

    def __init__(
        self,
        config: Config,
        meter: Meter | None = None,
        progress: Callable[[float], None] | None = None,
        own_board: object = None,
    ) -> None:
        self._lock = threading.Lock()
        """Held by whichever thread is using the devices."""
        self._abort: threading.Event | None = None
        """Belongs to the request under way, if there is one. Setting it ends that request."""
        self._devices = Devices(config, meter, self._raise_if_aborted, own_board)
        self._config = self._devices.config
        self._state = BeamState(self._devices)
        self._beams = BeamResolver.of(self._config, progress)
        self._last_beams = self._beams
        """Those of the latest operation, which may have brought its own calibration."""
        self._tracker: Tracker | None = None
        self._recorder = Recorder(self._config, self._beams.book, self._devices.world is not None)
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

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close. If an error ends the `with` block, pinch off the amplifiers first, unless that has been seen to."""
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
            _add_state(error, self._devices.board.safe_state)

    def shut_down(self) -> str:
        self._take_devices_by_force()  # for good, so that no other thread keys the transmitter again
        return self._devices.board.safe_state if self._state.make_safe() else "the board had not been opened"

    def _take_devices_by_force(self) -> None:
        while not self._lock.acquire(timeout=0.01):
            self.abort()

    def start_serving(self, listener: EventListener) -> None:
        """For the daemon: open the run database and load the codebook. The board may stay unplugged for now."""
        self._recorder.listener = listener
        self._recorder.compare_with_earlier_runs(self._beams.book)

    def perform(self, request: Request, abort: threading.Event) -> Any:
        """Answer one request. Every method and the daemon come through here. Setting `abort` ends the request."""
        if isinstance(request, GetStatus):
            return self.status()
        if isinstance(request, Abort):
            return self.abort()
        if self._has_safe_state:
            last_resort.guard(self)  # it may have been closed, and be opening again
        with last_resort.driving(), self._lock:
            self._abort = abort
            try:
                return self._perform_alone(request, abort)
            finally:
                self._abort = None

    def _perform_alone(self, request: Request, abort: threading.Event) -> Any:
        match request:
            case Operation():
                return self._operate(request, abort)
            case Safe():
                return self._safe(request.reset)
            case GetArray():
                return self._config.array.without_responses()
            case LoadCodebook():
                return self._load_codebook(request.codebook)
            case LoadCalibration():
                return self._load_calibration(request.calibration)
        raise InputError(f"{request.op}: only a daemon answers this")

    def _load_codebook(self, document: dict[str, Any]) -> Status:
        self._devices.require(Feature.WORDS, "a codebook", self._config.sounding)
        array = self._config.array
        codebook = adapt_to_array(decode_codebook(msgspec.json.encode(document), "the codebook", array), array)
        self._beams = BeamResolver(self._config, LazyCodebook.holding(codebook), self._beams.calibration)
        self._state.forget_number()
        self._recorder.note_new_codebook()
        return self.last_known_status()

    def _load_calibration(self, calibration: Calibration | None) -> Status:
        if calibration is not None and self._devices.board.identity:
            check_board(calibration, self._devices.board.identity)
        self._beams = BeamResolver(self._config, self._beams.book, calibration)
        self._recorder.note_new_calibration()
        return self.last_known_status()

    def abort(self) -> bool:
        """End the request under way, and return whether there was one. Any thread may call this."""
        under_way = self._abort
        if under_way is not None:
            under_way.set()
        return under_way is not None

    def status(self) -> Status:
        """Return the status, having checked that an idle board is still there. Any thread may call this."""
        self._check_idle_board()
        return self.last_known_status()

    def last_known_status(self) -> Status:
        """Return the status at once, without asking the board whether it is still there."""
        status, now = self._recorder.status(), self._state.now
        status.state, status.safe_state = now.name, self._devices.board.safe_state
        status.board = self._devices.board.identity
        status.codebook = self._beams.book.digest
        status.calibration = self._beams.calibration_digest
        if now.latched is not None:
            status.beam, status.az_deg, status.el_deg = now.latched.number, now.latched.az_deg, now.latched.el_deg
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

    def _operate(self, operation: Operation, abort: threading.Event) -> Report | Calibration:
        config = msgspec.structs.replace(self._config, sounding=_overridden(self._config.sounding, operation.sounding))
        self._devices.require(operation.needs(config), operation.describe(config), config.sounding)
        runner = self._runner_for(operation, config, abort)
        operation.validate(runner)
        has_begun = False
        try:
            self._recorder.begin(operation, runner.config, runner.beams)
            has_begun = True
            completed = self._run(operation, runner)
        except BaseException as error:
            if isinstance(error, InputError) and not has_begun:
                raise  # bad input that is found this early has touched nothing
            failure = self._recover(error)
            self._recorder.fail(failure, runner.timing)
            if failure is error:
                raise
            raise failure from None
        if isinstance(completed.report, Result) and runner.probe is not None:
            self._state.accept(runner.probe)
        self._tracker = completed.tracker
        self._recorder.announce(completed.report)
        if completed.calibration is None:
            return completed.report
        self._beams = BeamResolver(self._config, self._beams.book, completed.calibration)
        return completed.calibration

    def _runner_for(self, operation: Operation, config: Config, abort: threading.Event) -> ProbeRunner:
        beams = self._beams_with(operation.calibration_to_use(self._beams.calibration))
        tracker = self._tracker if beams is self._last_beams else None
        return ProbeRunner(config, self._devices, self._state, beams, abort, self._recorder.add_reading, tracker)

    def _beams_with(self, calibration: Calibration | None) -> BeamResolver:
        """Correcting a codebook and loading it into the board take time, so a resolver is used again if it fits."""
        for known in (self._beams, self._last_beams):
            if known.book is self._beams.book and known.calibration == calibration:
                return known
        return BeamResolver(self._config, self._beams.book, calibration)

    def _run(self, operation: Operation, runner: ProbeRunner) -> Completed:
        self._last_beams, self._tracker = runner.beams, None
        runner.use(runner.beams)
        completed = operation.run(runner)
        if not isinstance(completed.report, Result):
            self._state.recover()  # it chose no beam, so whatever it sent last must not stay on the air
        self._recorder.store(completed.report, completed.calibration)
        return completed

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
    unknown = [key for key in changes if key not in sounding.__struct_fields__]
    if unknown:
        raise InputError(f"unknown key sounding.{unknown[0]}; use one of {', '.join(sounding.__struct_fields__)}")
    try:
        return msgspec.convert(msgspec.structs.asdict(sounding) | changes, SoundingSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"sounding.{explain_invalid(error)}") from None
