"""Switch the amplifiers off when a Python program is ended with a bench still open.

A `with` block covers exceptions. This covers SIGTERM and SIGHUP, which end Python without running any clean-up, and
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

from phasectl.errors import PhasectlError

_SIGNALS = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]


class Guarded(Protocol):
    def abort(self) -> bool: ...

    def shut_down(self) -> str:
        """End any operation, switch the amplifiers off, let no other operation start, and describe the state."""


class _LastResort:
    """Keeps the open benches that have amplifiers. The signals are caught only while there is one."""

    def __init__(self) -> None:
        self._benches: dict[Guarded, int] = {}  # with the process that opened each, since a forked child has a copy
        self._is_main_thread_driving = False
        self._postponed_signal: int | None = None
        atexit.register(self._at_exit)

    def guard(self, bench: Guarded) -> None:
        self._benches[bench] = os.getpid()
        for number in _SIGNALS:
            if _is_main_thread() and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, self._on_signal)

    def release(self, bench: Guarded) -> None:
        self._benches.pop(bench, None)
        for number in _SIGNALS:
            if not self._benches and _is_main_thread() and signal.getsignal(number) == self._on_signal:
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
            if self._postponed_signal is not None:
                self._end_process(self._postponed_signal)

    def _on_signal(self, number: int, _frame: object) -> None:
        if not self._is_main_thread_driving:
            self._end_process(number)
            return
        self._postponed_signal = number
        for bench in self._own_benches():
            bench.abort()

    def _end_process(self, number: int) -> None:
        """The process then dies of the signal, just as it would have without us."""
        for each in (*_SIGNALS, signal.SIGINT):
            signal.signal(each, signal.SIG_IGN)  # a second signal must not cut this short
        try:
            self._shut_all_down()
        finally:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    def _at_exit(self) -> None:
        if hasattr(sys, "last_value"):  # Python sets it when it prints an exception that nothing caught
            self._shut_all_down()

    def _shut_all_down(self) -> None:
        for bench in self._own_benches():
            try:
                outcome = bench.shut_down()
            except PhasectlError as error:
                outcome = str(error)
            with suppress(OSError):  # not print, which the signal may have interrupted
                os.write(2, f"phasectl: the program is ending; {outcome}\n".encode(errors="replace"))

    def _own_benches(self) -> list[Guarded]:
        return [bench for bench, process in list(self._benches.items()) if process == os.getpid()]


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


last_resort = _LastResort()
