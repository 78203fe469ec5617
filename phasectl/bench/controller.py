"""The heart of a bench: one operation at a time, each recorded, and a known state after any failure."""

import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import msgspec

from phasectl.hardware.receivers.meter import Meter
from phasectl.model.codebook import Codebook
from phasectl.settings.user_code import UserCode
from phasectl.sounding.registry import is_own
from phasectl_drivers.clock import Clock
lazy from phasectl.sounding.own.link import OwnStrategy
lazy from phasectl.sounding.own.loading import load_for_sweep
lazy from phasectl.sounding.own.messages import Partner

from .config import Config
from .ends.both import Ends
from .ends.end import End, naming_errors, status_of
from .executor import OperationExecutor
from .operations.operation import Operation
from .receiver.link import ReceiverLink
from .recorded_config import PassedDevices
from .recorder import EventListener, Recorder
from .requests import Abort, Aborted, GetArray, GetStatus, LoadCalibration, LoadCodebook, Request, Safe
from .results import Status
from .safety.motor import Motor
from .safety.safety import Safety
from .safety.turns import Turns
lazy from .lending import Lender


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
        code, clock, self._turns = UserCode(), Clock(), Turns()
        self._code = code
        self._ends = Ends(config, code, (own_board, own_rx_board), progress, self._turns.raise_if_aborted, clock)
        self._config = self._ends.tx.config
        self._receiver = ReceiverLink(self._ends, code, meter, self._turns.raise_if_aborted, clock)
        self.lender: Lender | None = None
        """Lends the array to another bench, if one has asked for it as its far end."""
        passed = PassedDevices(meter is not None, own_board, own_rx_board)
        self._recorder = Recorder(self._config, self._ends.tx.beams.book, passed)
        self._motor = Motor(self._config, code)
        self.safety = Safety(self._ends, self._motor, self._turns, self._recorder.report_error, self.close)
        self._executor = OperationExecutor(
            self._ends, self._receiver, self._recorder, self.safety.recovery, self._motor, clock
        )

    @property
    def codebook(self) -> Codebook:
        return self._ends.tx.beams.codebook

    @property
    def ends(self) -> list[End]:
        """For looking at, from any thread. Only the controller may drive them."""
        return list(self._ends)

    def close(self) -> None:
        with ExitStack() as stack:
            for part in (self.safety, self._recorder, self._ends, self._receiver, self._motor):
                stack.callback(part.close)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close. If an error ends the `with` block, pinch off the amplifiers first."""
        try:
            if error is not None:
                self.safety.make_safe_on_leaving(error)
        finally:
            self.close()

    def start_serving(self, listener: EventListener) -> None:
        """For the daemon: open the run database and load the codebook. The board may stay unplugged for now."""
        self._recorder.listener = listener
        self._recorder.compare_with_earlier_runs(self._ends.tx.beams.book)

    def unrecorded(self) -> AbstractContextManager[None]:
        """For operations that only bring a simulation back to where it was, and have been recorded once already."""
        return self._recorder.paused()

    def own_strategy(self, changes: Mapping[str, Any]) -> OwnStrategy | None:
        """Load the lab's function that a sweep with these keys of `sounding` would run, if it would run one."""
        configured = self._config.sounding
        strategy = changes.get("strategy", configured.strategy)
        if isinstance(strategy, str) and not is_own(strategy):
            return None  # The loader is then never imported, which keeps start-up quick.
        return load_for_sweep(msgspec.structs.asdict(configured), changes, self._code)

    def perform(self, request: Request, abort: threading.Event, partner: Partner | None = None) -> Any:
        """Answer one request. Every method and the daemon come through here. Setting `abort` ends the request.

        A sweep with a lab's own strategy needs the `partner` that runs it, because a request never loads code.
        """
        if isinstance(request, GetStatus):
            return self.status()
        if isinstance(request, Abort):
            return self.abort()
        self.safety.catch_signals()
        if isinstance(request, Safe):
            self.interrupt_other_bench()
            is_safe = self.safety.safe(request.reset)
            self._recorder.forget_danger()
            return is_safe
        with self._turns.wait(abort):
            return self._perform_alone(request, abort, partner)

    def _perform_alone(self, request: Request, abort: threading.Event, partner: Partner | None) -> Any:
        if isinstance(request, Operation) and request.stops_seen not in (msgspec.UNSET, self.safety.stops):
            raise Aborted("somebody has aborted or made the bench safe, or the daemon has restarted; no beam was sent")
        if isinstance(request, Operation | LoadCodebook | LoadCalibration):
            self.interrupt_other_bench()
        match request:
            case Operation():
                self.safety.arm_watchdog()
                answer = self._executor.perform(request, abort, partner)
                if self.lender is not None:
                    self.lender.end_loan()
                return answer
            case GetArray():
                return self._get_array(self._ends.named(request.end_name))
            case LoadCodebook():
                with naming_errors(end := self._ends.named(request.end_name)):
                    end.load_codebook(request.codebook)
                self._recorder.note_new_codebook(end.name)
                return self.last_known_status()
            case LoadCalibration():
                with naming_errors(end := self._ends.named(request.end_name)):
                    end.load_calibration(request.calibration)
                self._recorder.note_new_calibration(end.name)
                if self.lender is not None:
                    self._recorder.note_use_as_far_end(self._config, end.beams)
                return self.last_known_status()
        return self._serve_other_bench(request)

    def _get_array(self, end: End) -> object:
        try:
            with naming_errors(end):
                end.reserve(end.config)  # A far end's array is known only then.
        finally:
            end.release()
        return end.config.array.without_responses()

    def _serve_other_bench(self, request: Request) -> object:
        self.lender = self.lender or Lender(self._ends, self._recorder, self.safety)
        if request.respects_lease:  # It may move the beam.
            self._executor.forget_tracking()
        return self.lender.answer(request)

    def abort(self) -> bool:
        """End the request under way, and return whether there was one. Any thread may call this."""
        return self._turns.abort()

    def interrupt_other_bench(self) -> None:
        """Make the next step fail, if another bench is using this one as its far end. Any thread may call this."""
        if self.lender is not None:
            self.lender.interrupt()

    def status(self) -> Status:
        """Return the status, having checked that an idle board is still there. Any thread may call this."""
        self.safety.check_idle_boards()
        return self.last_known_status()

    def last_known_status(self) -> Status:
        """Return the status at once, without asking the board whether it is still there."""
        rx = status_of(self._ends.rx) if self._ends.rx else msgspec.UNSET
        tx = msgspec.structs.asdict(status_of(self._ends.tx))
        return msgspec.structs.replace(self._recorder.status(), **tx, rx=rx, stops=self.safety.stops)
