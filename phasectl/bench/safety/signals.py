"""The signals that would end or pause this process while its transmitter is on."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


def _known(names: str) -> list[signal.Signals]:
    return [signal.Signals[name] for name in names.split() if hasattr(signal, name)]


ENDING_SIGNALS = _known(
    "SIGINT SIGTERM SIGHUP SIGQUIT SIGBREAK SIGABRT SIGUSR1 SIGUSR2 SIGALRM SIGVTALRM SIGPROF SIGXCPU SIGPWR"
)
PAUSING_SIGNALS = _known("SIGTSTP SIGTTIN SIGTTOU")
"""Ctrl-Z, and a background job's use of its terminal."""


@contextmanager
def ignoring(numbers: Iterable[signal.Signals]) -> Iterator[None]:
    """Keep these signals from cutting a switch-off short. Only the main thread can do that."""
    if threading.current_thread() is not threading.main_thread():
        numbers = ()
    handlers = {each: signal.signal(each, signal.SIG_IGN) for each in numbers if signal.getsignal(each) is not None}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
