"""The heart of a bench: one operation at a time, each recorded, and a known state after any failure."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import msgspec

from phasectl.bench.operations.operation import Completed, Operation, describe_end
from phasectl.calibration.file import Calibration
from phasectl.errors import BenchError, InputError, PhasectlError
from phasectl.hardware.receivers.meter import Meter
from phasectl.model.codebook import Codebook
from phasectl.settings.user_code import UserCode
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.track import Tracker
from phasectl_drivers.features import Feature

from .config import Config
from .end import End, Latcher
from .ends import Ends
from .last_resort import last_resort
from .receiver_link import ReceiverLink
from .recorder import EventListener, Recorder
from .requests import Abort, Aborted, GetArray, GetStatus, LoadCalibration, LoadCodebook, Request, Safe, explain_invalid
from .results import Report, Result, Status
from .runner import ProbeRunner

if TYPE_CHECKING:
    from phasectl.hardware.positioners.turntable import Turntable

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
        self._code = code = UserCode()
        self._turntable: Turntable | None = None
        self._ends = Ends(config, code, (own_board, own_rx_board), progress, self._raise_if_aborted)
        self._config = self._ends.tx.config
        self._receiver = ReceiverLink(self._ends, code, meter, self._raise_if_aborted)
        self._tracker: Tracker | None = None
        self._service: EndService | None = None
        """Lends the array to another bench, if one has asked for it as its far end."""
        self._recorder = Recorder(self._config, self._ends.tx.beams.book)
        self._recovered_from: BaseException | None = None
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
            for part in (self._recorder, self._ends, self._receiver, self._turntable):
                if part is not None:
                    stack.callback(part.close)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close. If an error ends the `with` block, pinch off the amplifiers first, unless that has been seen to."""
        try:
            is_refusal = isinstance(error, InputError) and not any(end.state.has_moved for end in self._ends)
            is_dealt_with = error is self._recovered_from and not any(
                end.has_safe_state and end.state.now.name == "latched" for end in self._ends
            )
            if error is not None and not is_refusal and not is_dealt_with:
                self._make_safe_on_leaving(error)
        finally:
            self.close()

    def _make_safe_on_leaving(self, error: BaseException) -> None:
        with last_resort.driving():
            self._take_devices_by_force()
            try:
                state = self._ends.make_safe()
            except BenchError as unsafe:
                raise _both(error, unsafe) from None
            finally:
                self._lock.release()
        if state is not None:
            _add_state(error, state)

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
        if isinstance(request, Operation | Safe | LoadCodebook | LoadCalibration):
            self.interrupt_other_bench()
        match request:
            case Operation():
                return self._operate(request, abort)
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
        self._tracker = None
        try:
            if request.step == "begin":
                self._recorder.note_use_as_far_end(self._config, self._ends.tx.beams)
            return service.drive(request)
        except BaseException as error:
            service.interrupt()
            failure = error if request.step == "recover" else self._recover(error)
            self._recorder.report_error(failure)
            raise failure from None

    def abort(self) -> bool:
        """End the request under way, and return whether there was one. Any thread may call this."""
        under_way = self._abort
        if under_way is not None:
            under_way.set()
        return under_way is not None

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
        return msgspec.structs.replace(self._recorder.status(), **msgspec.structs.asdict(self._ends.tx.status()), rx=rx)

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
                self._recorder.report_error(self._recover(error))
            finally:
                self._lock.release()

    def _operate(self, operation: Operation, abort: threading.Event) -> Report | Calibration:
        config = msgspec.structs.replace(self._config, sounding=_overridden(self._config.sounding, operation.sounding))
        own = self._ends.named(operation.end_name)
        other = None if operation.other_end == "untouched" else self._ends.other_than(own)
        if operation.hold is not msgspec.UNSET and (other is None or operation.other_end != "held"):
            raise InputError(f"hold: {operation.op} holds no beam at another end of this bench")
        if own.name == "rx" and operation.other_end == "searched":
            raise InputError(f"end: {operation.op} works on both ends together")
        with ExitStack() as stack:
            for end in filter(None, (own, other)):
                stack.callback(end.disconnect)
                self._connect(end, config)
            return self._run_and_record(operation, self._runner_for(operation, own, other, config, abort), config)

    def _connect(self, end: End, config: Config) -> None:
        try:
            with end.naming_errors():
                end.connect(config)
        except InputError:
            raise
        except BaseException as error:
            failure = self._recover(error)
            self._recorder.report_error(failure)
            raise failure from None

    def _runner_for(
        self, operation: Operation, own: End, other: End | None, config: Config, abort: threading.Event
    ) -> ProbeRunner:
        """Return the runner, or raise an InputError if the operation does not suit the bench."""
        own_config = msgspec.structs.replace(own.config, sounding=config.sounding)
        with own.naming_errors():
            own.devices.require(operation.needs(own_config), operation.describe(own_config), config.sounding)
            beams = own.beams_with(operation.calibration_to_use(own.beams.calibration))
        is_unchanged, other_latcher = beams is own.last_beams, None
        if other is not None:
            with other.naming_errors():
                other.devices.require(Feature.NONE, operation.op, config.sounding)
            is_unchanged &= other.beams is other.last_beams
            other_latcher = Latcher(other, other.beams)
        tracker = self._tracker if is_unchanged else None
        runner = ProbeRunner(
            own_config,
            Latcher(own, beams),
            other_latcher,
            self._receiver,
            self._get_turntable,
            abort,
            self._recorder.add_reading,
            tracker,
        )
        with nullcontext() if operation.other_end == "searched" else own.naming_errors():
            operation.validate(runner)
        if other_latcher is not None and operation.other_end == "held":
            runner.held = operation.beam_to_hold(other_latcher)
        return runner

    def _get_turntable(self) -> "Turntable":
        """Only a scan waits for the positioner's code. A rehearsal keeps the limits, but must turn nothing."""
        from phasectl.hardware.positioners.turntable import Turntable

        if self._turntable is None:
            self._turntable = Turntable(self._config.positioner, self._code, self._config.simulation.emulate)
        return self._turntable

    def _run_and_record(self, operation: Operation, runner: ProbeRunner, config: Config) -> Report | Calibration:
        has_begun = False
        try:
            beams = {end.name: end.beams for end in self._ends}
            self._recorder.begin(
                operation, config, beams | {name: each.beams for name, each in runner.latchers.items()}
            )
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

        for latcher in runner.latchers.values():
            if isinstance(completed.report, Result) and latcher.probe is not None:
                latcher.end.state.accept(latcher.probe)
        self._tracker = completed.tracker
        self._recorder.announce(completed.report)
        return completed.calibration or completed.report

    def _run(self, operation: Operation, runner: ProbeRunner) -> Completed:
        self._tracker = None
        for latcher in runner.latchers.values():
            latcher.end.last_beams = latcher.beams
            latcher.use(latcher.beams)
        completed = operation.run(runner)
        if not isinstance(completed.report, Result):
            self._ends.recover()  # it chose no beam, so whatever it sent last must not stay on the air
        elif runner.other is None and (untouched := self._ends.other_than(runner.own.end)):
            _add_untouched_end(completed.report, untouched)
        if completed.calibration is not None:
            runner.own.end.keep_calibration(completed.calibration)
        self._recorder.store(completed.report, completed.calibration, runner.own.end.name)
        return completed

    def _safe(self, reset: bool) -> bool:
        for end in self._ends:
            try:
                with end.naming_errors():
                    end.open_to_switch_off(reset)
            except BaseException as error:
                raise self._recover(error) from None
        try:
            return self._ends.switch_off()
        except BenchError as unsafe:
            self._recovered_from = unsafe
            raise

    def _recover(self, error: BaseException) -> BaseException:
        """Put the bench in a known state, and return the error to raise, which names that state."""
        try:
            # A command prints only the last note, so keep in it what the operation said, such as that a motor stopped.
            earlier = [] if isinstance(error, PhasectlError) else getattr(error, "__notes__", [])[-1:]
            _add_state(error, "; ".join([*earlier, self._ends.recover()]))
        except BenchError as unsafe:
            error = _both(error, unsafe)
        self._recovered_from = error
        return error

    def _raise_if_aborted(self) -> None:
        if self._abort is not None and self._abort.is_set():
            raise Aborted


def _add_untouched_end(result: Result, end: End) -> None:
    """Say what the other end still holds, if that is known."""
    if end.state.now.name != "latched":
        return
    with suppress(PhasectlError):
        end.poll()
        end.check_idle()
        latcher = Latcher(end, end.last_beams)
        latcher.probe = end.state.now.latched
        if latcher.probe is not None and end.name == "rx":
            result.rx = describe_end(latcher)
        elif latcher.probe is not None:
            for name, value in msgspec.structs.asdict(describe_end(latcher)).items():
                setattr(result, name, value)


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
