"""Calls code that we do not control, such as a lab's class or a vendor's library, and holds it to a deadline."""

import queue
import threading
import traceback
from collections.abc import Callable
from typing import Any

from .deadline import Deadline
from .errors import BenchError, PhasectlError

_OWN_PACKAGES = ("phasectl", "phasectl_drivers", "importlib")
_WAIT_SLICE_S = 0.1  # on Windows, a wait cannot be interrupted by Ctrl-C
_LAST_CHANCE_S = 1.0


def describe_error(error: BaseException) -> str:
    """Return the exception's type and text as one line, with the place in the outside code at which it was raised."""
    if isinstance(error, PhasectlError):
        return " ".join(str(error).split())
    summary = traceback.TracebackException(type(error), error, None)
    summary.__notes__ = None
    text = " ".join(list(summary.format_exception_only())[-1].split())[:400].encode(errors="replace").decode()
    if isinstance(error, SyntaxError):
        return f"{text} ({error.filename}:{error.lineno})"
    for frame, line in traceback.walk_tb(error.__traceback__):
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _OWN_PACKAGES:
            return f"{text} ({frame.f_code.co_filename}:{line})"
    return text


class _Call:
    """One call of outside code, which its caller may have stopped waiting for."""

    def __init__(self, name: str, function: Callable[[], Any], timeout_s: float) -> None:
        self.name = name
        self.deadline = Deadline(timeout_s)
        self.may_be_cut_short = self.was_cut_short = False
        self.value: Any = None
        self.error: BaseException | None = None
        self.afterwards: Callable[[], object] | None = None
        self.has_returned = threading.Event()
        self._function = function

    def run(self) -> None:
        try:
            self.value = self._function()
        except BaseException as error:  # even sys.exit, which would otherwise end the thread in silence
            self.error = error
        if self.afterwards is not None:
            _Call(self.name, self.afterwards, 0).run()
        self.has_returned.set()

    def wait(self) -> bool:
        """Wait for as long as the deadline allows, and return whether the call has returned."""
        while not self.has_returned.wait(min(self.deadline.remaining_s, _WAIT_SLICE_S)):
            if self.deadline.passed:
                return False
        return True


class Worker:
    """Makes calls one after another on a thread of its own, since a library may insist on always being on the same one.

    Python cannot stop a call that hangs. The caller gets an error at the deadline, and further calls are refused for
    as long as that one has not returned, because it may yet move the beam. `owner` names the code in errors.
    """

    def __init__(self, owner: str, timeout_s: float, timeout_key: str) -> None:
        self._owner = owner
        self._timeout = (timeout_s, timeout_key)
        self._calls: queue.SimpleQueue[_Call | None] | None = None
        self._latest: _Call | None = None

    @property
    def is_stuck(self) -> bool:
        """Whether an earlier call has outlasted its deadline. If it was interrupted, this waits for it first."""
        return self._latest is not None and not self._latest.wait()

    @property
    def is_overdue(self) -> bool:
        """Whether a call is past its deadline and has not returned. Unlike `is_stuck`, this never waits."""
        latest = self._latest
        return latest is not None and latest.deadline.passed and not latest.has_returned.is_set()

    def cut_wait_short(self) -> None:
        """Give the call under way only a moment more, unless it opens the device or is switching it off."""
        call = self._latest
        if call is not None and call.may_be_cut_short and call.deadline.remaining_s > _LAST_CHANCE_S:
            call.deadline, call.was_cut_short = Deadline(_LAST_CHANCE_S), True

    def allow_a_moment_more(self) -> None:
        """Wait again for a stuck call, which is about to return because what it waited for has been ended."""
        if self._latest is not None:
            self._latest.deadline = Deadline(_LAST_CHANCE_S)

    def call[T](self, name: str, function: Callable[[], T], timeout: tuple[float, str] | None = None) -> T:
        """Return what the function returns, or raise one clear line. `timeout` is other seconds, and their key."""
        if self._latest is not None and self.is_stuck:
            raise BenchError(
                f"{self._owner} has still not returned from {self._latest.name}, and may yet act on it; "
                "wait for it, or start phasectl again"
            )
        if self._calls is None:
            self._calls = queue.SimpleQueue()
            threading.Thread(target=_serve, args=[self._calls], name=self._owner, daemon=True).start()
        is_ordinary, timeout = timeout is None, timeout or self._timeout
        self._latest = call = _Call(name, function, timeout[0])
        call.may_be_cut_short = is_ordinary
        self._calls.put(call)
        value: T = self._outcome(call, timeout)
        return value

    def call_even_if_stuck(self, name: str, function: Callable[[], object]) -> None:
        """For switching a transmitter off. Beside a stuck call it runs on another thread, and again when that ends."""
        if self._latest is None or not self.is_stuck:
            self.call(name, function, self._timeout)
            return
        self._latest.afterwards = function
        call = _Call(name, function, self._timeout[0])
        threading.Thread(target=call.run, name=self._owner, daemon=True).start()
        self._outcome(call, self._timeout)

    def close(self) -> None:
        """Let the thread end. A later call starts another."""
        calls, self._calls = self._calls, None
        if calls is not None:
            calls.put(None)

    def _outcome(self, call: _Call, timeout: tuple[float, str]) -> Any:
        if not call.wait():
            if call.was_cut_short:
                raise BenchError(f"{self._owner} had not returned from {call.name} when it had to be made safe")
            raise BenchError(
                f"{self._owner} did not return from {call.name} within {timeout[0]:g} s; "
                f"check its connection, and raise {timeout[1]} if it is slow"
            )
        if isinstance(call.error, PhasectlError):
            raise call.error
        if call.error is not None:
            raise BenchError(f"{self._owner} failed in {call.name}: {describe_error(call.error)}")
        return call.value


def _serve(calls: queue.SimpleQueue[_Call | None]) -> None:
    while (call := calls.get()) is not None:
        call.run()
