"""Switch the amplifiers off when a Python program is ended or paused with a bench still open.

A `with` block covers exceptions. This covers the signals that end or pause Python without running any clean-up, and
an exception that ends a program which never closed its bench. A signal that the program handles itself is left alone.
"""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from phasectl.errors import PhasectlError, UnsafeError

from .signals import ENDING_SIGNALS, PAUSING_SIGNALS, ignoring

_SIGNALS = (*ENDING_SIGNALS, *PAUSING_SIGNALS)


class Guarded(Protocol):
    def hurry(self) -> None:
        """End the operation under way soon, even if a board hangs, because `shut_down` is waiting for it."""

    def shut_down(self, for_good: bool) -> str:
        """End any operation, switch the amplifiers off, and describe the state. `for_good` lets no other start."""

    def leave(self) -> None:
        """Let the program end normally with its beam latched, although it has not closed the bench."""


class _ExitGuard:
    """Keeps the open benches that have amplifiers or a motor. The signals are caught only while there is one."""

    def __init__(self) -> None:
        self._benches: dict[Guarded, int] = {}  # with the process that opened each, since a forked child has a copy
        self._is_catching = False
        self._is_main_thread_driving = False
        self._postponed_signal: int | None = None
        atexit.register(self._at_exit)

    def guard(self, bench: Guarded) -> None:
        self._benches[bench] = os.getpid()
        if _is_main_thread() and not self._is_catching:
            self._is_catching = True
            for number in _SIGNALS:
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, self._on_signal)

    def release(self, bench: Guarded) -> None:
        self._benches.pop(bench, None)
        if _is_main_thread() and self._is_catching and not self._benches:
            self._is_catching = False
            for number in _SIGNALS:
                if signal.getsignal(number) == self._on_signal:
                    signal.signal(number, signal.SIG_DFL)

    @contextmanager
    def driving(self) -> Iterator[None]:
        """A handler runs on the main thread, so it cannot use a board while that thread does. It waits until after."""
        if not _is_main_thread() or self._is_main_thread_driving:
            yield
            return
        self._is_main_thread_driving = True
        try:
            yield
        finally:
            self._is_main_thread_driving = False
            number, self._postponed_signal = self._postponed_signal, None
            if number is not None:
                self._obey(number)

    def _on_signal(self, number: int, _frame: object) -> None:
        if not self._is_main_thread_driving:
            self._obey(number)
            return
        if self._postponed_signal not in ENDING_SIGNALS:  # A pause must not take the place of an end.
            self._postponed_signal = number
        for bench in self._own_benches():
            bench.hurry()

    def _obey(self, number: int) -> None:
        """Make the benches safe. The process then dies or pauses, just as it would have without us."""
        is_ending = number in ENDING_SIGNALS
        with ignoring(_SIGNALS if is_ending else PAUSING_SIGNALS):
            try:
                self._shut_all_down(is_ending)
            finally:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)

    def _at_exit(self) -> None:
        if hasattr(sys, "last_value"):  # Python sets it when it prints an exception that nothing caught
            self._shut_all_down(is_ending=True)
            return
        for bench in self._own_benches():
            bench.leave()

    def _shut_all_down(self, is_ending: bool) -> None:
        event = "the program is ending" if is_ending else "the program is pausing"
        for bench in self._own_benches():
            try:
                outcome = f"{event}; {bench.shut_down(for_good=is_ending)}"
            except UnsafeError as error:
                outcome = f"{error}; {event}"
            except PhasectlError as error:
                outcome = f"{event}; {error}"
            with suppress(OSError):  # not print, which the signal may have interrupted
                os.write(2, f"phasectl: {outcome}\n".encode(errors="replace"))

    def _own_benches(self) -> list[Guarded]:
        return [bench for bench, process in list(self._benches.items()) if process == os.getpid()]


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


exit_guard = _ExitGuard()
