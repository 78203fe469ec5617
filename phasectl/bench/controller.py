"""The heart of a bench: one operation at a time, each recorded, and a known state after any failure."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import msgspec

from phasectl.bench.operations.operation import Operation
from phasectl.errors import BenchError, InputError, PhasectlError
from phasectl.hardware.receivers.meter import Meter
from phasectl.model.codebook import Codebook
from phasectl.settings.user_code import UserCode

from .config import Config
from .end import End
from .ends import Ends
from .last_resort import last_resort
from .performer import Performer
from .receiver_link import ReceiverLink
from .recorder import EventListener, Recorder
from .recovery import Recovery
from .requests import Abort, Aborted, GetArray, GetStatus, LoadCalibration, LoadCodebook, Request, Safe
from .results import Status

if TYPE_CHECKING:
    from .far_end.service import EndService


class Controller:
    """Performs one request at a time on the devices, records it, and leaves a known state after any failure.

    A `Bench` and the daemon each have one. `meter` replaces the config's receiver, and `own_board` and
    `own_rx_board` its boards.
    """

    def __init__(
        self,
        config: Config,
        meter: Meter | None = None,
        progress: Callable[[float], None] | None = None,
        own_board: object = None,
        own_rx_board: object = None,
    ) -> None:
        self._lock = threading.Lock()
        """Held by whichever thread is using the devices."""
        self._abort: threading.Event | None = None
        """Belongs to the request under way, if there is one. Setting it ends that request."""
        self._stops = 0
        """How many times anybody has asked to abort or to make the bench safe."""
        code = UserCode()
        self._ends = Ends(config, code, (own_board, own_rx_board), progress, self._raise_if_aborted)
        self._config = self._ends.tx.config
        self._receiver = ReceiverLink(self._ends, code, meter, self._raise_if_aborted)
        self._service: EndService | None = None
        """Lends the array to another bench, if one has asked for it as its far end."""
        self._recorder = Recorder(self._config, self._ends.tx.beams.book)
        self._recovery = Recovery(self._ends)
        self._performer = Performer(self._ends, self._receiver, self._recorder, self._recovery, code)
        self._has_amplifier_or_motor = config.positioner is not None or any(end.has_safe_state for end in self._ends)
        if self._has_amplifier_or_motor:
            last_resort.guard(self)

    @property
    def codebook(self) -> Codebook:
        return self._ends.tx.beams.codebook

    @property
    def ends(self) -> list[End]:
        """For looking at, from any thread. Only the controller may drive them."""
        return list(self._ends)

    def close(self) -> None:
        last_resort.release(self)
        with ExitStack() as stack:
            for part in (self._recorder, self._ends, self._receiver, self._performer):
                stack.callback(part.close)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close. If an error ends the `with` block, pinch off the amplifiers first, unless that has been seen to."""
        try:
            if error is not None and self._recovery.is_needed_on_leaving(error):
                with last_resort.driving():
                    self._take_devices_by_force()
                    try:
                        self._recovery.make_safe_on_leaving(error)
                    finally:
                        self._lock.release()
        finally:
            self.close()

    def shut_down(self) -> str:
        self._take_devices_by_force()  # for good, so that no other thread keys the transmitter again
        return self._ends.make_safe() or "the board had not been opened"

    def _take_devices_by_force(self) -> None:
        while not self._lock.acquire(timeout=0.01):
            self.abort()

    def start_serving(self, listener: EventListener) -> None:
        """For the daemon: open the run database and load the codebook. The board may stay unplugged for now."""
        self._recorder.listener = listener
        self._recorder.compare_with_earlier_runs(self._ends.tx.beams.book)

    def perform(self, request: Request, abort: threading.Event) -> Any:
        """Answer one request. Every method and the daemon come through here. Setting `abort` ends the request."""
        if isinstance(request, GetStatus):
            return self.status()
        if isinstance(request, Abort):
            return self.abort()
        if self._has_amplifier_or_motor:
            last_resort.guard(self)  # it may have been closed, and be opening again
        with last_resort.driving(), self._lock:
            self._abort = abort
            try:
                return self._perform_alone(request, abort)
            finally:
                self._abort = None

    def _perform_alone(self, request: Request, abort: threading.Event) -> Any:
        if isinstance(request, Operation) and request.stops_seen not in (msgspec.UNSET, self._stops):
            raise Aborted("somebody has aborted or made the bench safe, or the daemon has restarted; no beam was sent")
        if isinstance(request, Operation | Safe | LoadCodebook | LoadCalibration):
            self.interrupt_other_bench()
        match request:
            case Operation():
                return self._performer.perform(request, abort)
            case Safe():
                return self._safe(request.reset)
            case GetArray():
                return self._get_array(self._ends.named(request.end_name))
            case LoadCodebook():
                with (end := self._ends.named(request.end_name)).naming_errors():
                    end.load_codebook(request.codebook)
                self._recorder.note_new_codebook(end.name)
                return self.last_known_status()
            case LoadCalibration():
                with (end := self._ends.named(request.end_name)).naming_errors():
                    end.load_calibration(request.calibration)
                self._recorder.note_new_calibration(end.name)
                if self._service is not None:
                    self._recorder.note_use_as_far_end(self._config, end.beams)
                return self.last_known_status()
        return self._serve_as_far_end(request)

    def _get_array(self, end: End) -> object:
        with end.naming_errors():
            end.refresh()
        return end.config.array.without_responses()

    def _serve_as_far_end(self, request: Request) -> object:
        from .far_end.messages import Describe, Drive, SimulatedFields  # Only a far end waits for these.
        from .far_end.service import EndService

        if not isinstance(request, Describe | Drive | SimulatedFields):
            raise InputError(f"{request.op}: only a daemon answers this")
        if self._ends.rx is not None:
            raise InputError("this daemon has two ends itself, so it cannot be the far end of another")
        service = self._service = self._service or EndService(self._ends.tx)
        if isinstance(request, Describe):
            described = service.describe()
            described.warnings += self._recorder.warnings_for_other_bench(self._ends.tx.beams)
            return described
        if isinstance(request, SimulatedFields):
            return service.simulated_fields(request)
        self._performer.tracker = None
        try:
            if request.step == "begin":
                self._recorder.note_use_as_far_end(self._config, self._ends.tx.beams)
            return service.drive(request)
        except BaseException as error:
            service.interrupt()
            failure = error if request.step == "recover" else self._recovery.after(error)
            self._recorder.report_error(failure)
            raise failure from None

    def abort(self) -> bool:
        """End the request under way, and return whether there was one. Any thread may call this."""
        under_way = self._abort
        if under_way is not None:
            under_way.set()
        return under_way is not None

    def count_stop(self) -> None:
        """Count a request to abort or to make the bench safe, as soon as it arrives. Any thread may call this."""
        self._stops += 1

    def interrupt_other_bench(self) -> None:
        """Make the next step fail, if another bench is using this one as its far end. Any thread may call this."""
        if self._service is not None:
            self._service.interrupt()

    def status(self) -> Status:
        """Return the status, having checked that an idle board is still there. Any thread may call this."""
        self._check_idle_board()
        return self.last_known_status()

    def last_known_status(self) -> Status:
        """Return the status at once, without asking the board whether it is still there."""
        rx = self._ends.rx.status() if self._ends.rx else msgspec.UNSET
        tx = msgspec.structs.asdict(self._ends.tx.status())
        return msgspec.structs.replace(self._recorder.status(), **tx, rx=rx, stops=self._stops)

    def _check_idle_board(self) -> None:
        """A board can die between operations, and its beam must not be reported as latched after that."""
        for end in self._ends:
            end.poll()
        with last_resort.driving():
            if not self._lock.acquire(blocking=False):
                return
            try:
                for end in self._ends:
                    if end.state.now.name == "latched":
                        with end.naming_errors():
                            end.check_idle()
            except PhasectlError as error:
                end.state.forget()
                self._recorder.report_error(self._recovery.after(error))
            finally:
                self._lock.release()

    def _safe(self, reset: bool) -> bool:
        for end in self._ends:
            try:
                with end.naming_errors():
                    end.open_to_switch_off(reset)
            except BaseException as error:
                raise self._recovery.after(error) from None
        try:
            return self._ends.switch_off()
        except BenchError as unsafe:
            self._recovery.dealt_with = unsafe
            raise

    def _raise_if_aborted(self) -> None:
        if self._abort is not None and self._abort.is_set():
            raise Aborted
