"""The one owner of the ways in which a bench is switched off."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress

from phasectl.bench.ends.both import Ends
from phasectl.bench.ends.end import naming_errors
from phasectl.errors import BenchError, PhasectlError, unsafe_after

from .exit_guard import exit_guard
from .motor import Motor
from .recovery import Recovery
from .turns import Turns
lazy from .watchdog import Watchdog

log = logging.getLogger("phasectl")

_PATIENCE_S = 0.25
"""How long `safe` lets an aborted operation take to end, before it switches the boards off around it."""


class Safety:
    """Switches a bench off on request, when it is found in a bad state, and when its program ends, pauses or dies.

    `report` is told of each error that nobody is waiting for. `close_bench` closes the whole bench.
    """

    def __init__(
        self,
        ends: Ends,
        motor: Motor,
        turns: Turns,
        report: Callable[[BaseException], None],
        close_bench: Callable[[], None],
    ) -> None:
        self._ends, self._motor, self._turns = ends, motor, turns
        self._report, self._close_bench = report, close_bench
        self.recovery = Recovery(ends)
        self.stops = 0
        """How many times anybody has asked to abort or to make the bench safe."""
        self._hurrying: list[threading.Timer] = []
        self._has_amplifier_or_motor = motor.settings is not None or any(end.board.has_safe_state for end in ends)
        self._is_closed = False
        self._watchdog: Watchdog | None = None
        if ends.tx.config.safety.watchdog_s is not None:
            self._watchdog = Watchdog(ends.near, motor.settings)
        self.catch_signals()

    def catch_signals(self) -> None:
        """It is called again before each request, since a bench that has been closed may be used again."""
        self._is_closed = False
        if self._has_amplifier_or_motor:
            exit_guard.guard(self)

    def arm_watchdog(self) -> None:
        """Call this before anything may key a transmitter or start the motor."""
        if self._watchdog is not None:
            self._watchdog.arm()

    def close(self) -> None:
        self._is_closed = True
        exit_guard.release(self)
        self._stop_hurrying()
        if self._watchdog is not None:
            self._watchdog.dismiss()

    def hurry(self) -> None:
        self._turns.abort()
        for end in self._ends.near:
            end.devices.board.cut_wait_short()

    def count_stop(self) -> None:
        """Count a request to abort or to make the bench safe, as soon as it arrives. Any thread may call this."""
        self.stops += 1

    def expect_safe(self) -> None:
        """Clear the way for a call of `safe` that is coming. Any thread may call this."""
        self.count_stop()
        self._turns.abort_all()
        if not self._hurrying:
            timer = threading.Timer(_PATIENCE_S, self._switch_off_around_operation)
            timer.daemon = True
            timer.start()
            self._hurrying.append(timer)

    def safe(self, reset: bool) -> bool:
        """Switch off every end and stop the motor, ahead of any other request. Return whether there were amplifiers."""
        with self._turns.overtake():
            self._stop_hurrying()
            try:
                return self._switch_off(reset)
            except PhasectlError as error:
                self.recovery.dealt_with = error
                self._report(error)
                raise

    def take_over(self) -> None:
        """For a daemon that starts: whatever had the bench before may have died with it transmitting or turning."""
        with self._turns.overtake():
            try:
                self._ends.make_safe()
            except PhasectlError as error:
                self._report(error)
                log.warning("%s", error)
            self._motor.stop()

    def give_up(self, reason: str) -> BaseException:
        """Bring the bench to a known state, as after a fault, because its user has gone. Return what was reported."""
        with self._turns.overtake():
            self._report(error := self.recovery.after(BenchError(reason)))
        return error

    def check_idle_boards(self) -> None:
        """A board can die or be switched on between operations, and its old state must not be reported after that."""
        for end in self._ends:
            end.poll()
        with self._turns.take_if_free() as is_free:
            if not is_free:
                return
            for end in self._ends:
                try:
                    with naming_errors(end):
                        end.check_idle()
                    if end.state.name == "latched" and not self._is_closed:
                        self.arm_watchdog()
                except PhasectlError as error:
                    self._report(self.recovery.after(error))
                    return

    def make_safe_on_leaving(self, error: BaseException) -> None:
        """Switch the amplifiers off as an error ends a `with` block, unless that has been seen to."""
        if self.recovery.is_needed_on_leaving(error):
            with self._turns.overtake():
                self.recovery.make_safe_on_leaving(error)

    def shut_down(self, for_good: bool) -> str:
        self.count_stop()
        with self._turns.overtake(for_good):
            try:
                return self._ends.make_safe() or "no transmitter was switched off"
            finally:
                if for_good and self._watchdog is not None:
                    self._watchdog.dismiss()

    def leave(self) -> None:
        """Without this, a watchdog or a far end would take the end of the program for its death."""
        if self._watchdog is not None or len(self._ends.near) < len(list(self._ends)):
            with self._turns.take_if_free() as is_free:
                if is_free:
                    self._close_bench()

    def _switch_off(self, reset: bool) -> bool:
        try:
            is_safe = self._ends.switch_off(reset)
        except PhasectlError as error:
            try:
                self._motor.stop()
            except BenchError as unsafe:
                raise unsafe_after(error, unsafe) from None
            raise
        self._motor.stop()
        return is_safe

    def _switch_off_around_operation(self) -> None:
        """An operation that is calculating sees no abort until it has finished, but it will send no further beam."""
        self.hurry()
        with suppress(PhasectlError):  # `safe` tries again, and says what went wrong.
            self._ends.switch_off(reset=False)

    def _stop_hurrying(self) -> None:
        while self._hurrying:
            timer = self._hurrying.pop()
            timer.cancel()
            timer.join()
