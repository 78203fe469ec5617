"""One request at a time may use the devices, and a request to switch off goes ahead of all others."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from phasectl.bench.requests import Aborted

from .exit_guard import exit_guard

_RETRY_S = 0.01


class Turns:
    """The lock on a bench's devices. It knows how to end the request that holds it, and those that wait for it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: int | None = None
        self._under_way: threading.Event | None = None
        self._requests: set[threading.Event] = set()
        """The event that aborts each request, whether that runs or waits."""

    @contextmanager
    def wait(self, abort: threading.Event) -> Iterator[None]:
        """Take a turn after the requests that came earlier. Setting `abort` ends this one."""
        self._requests.add(abort)
        try:
            with exit_guard.driving(), self._lock, self._holding(abort):
                self.raise_if_aborted()
                yield
        finally:
            self._requests.discard(abort)

    @contextmanager
    def overtake(self, for_good: bool = False) -> Iterator[None]:
        """Take the next turn, by aborting whoever has one. With `for_good`, nobody ever gets another."""
        if self._thread == threading.get_ident():  # as from a signal handler, which would wait for itself for ever
            raise Aborted("this thread was asked to make the bench safe in the middle of its own operation")
        with exit_guard.driving():
            while not self._lock.acquire(timeout=_RETRY_S):
                self.abort_all()
            try:
                with self._holding(None):
                    yield
            finally:
                if not for_good:
                    self._lock.release()

    @contextmanager
    def take_if_free(self) -> Iterator[bool]:
        """Take a turn only if that needs no waiting, and yield whether it did."""
        with exit_guard.driving():
            if not self._lock.acquire(blocking=False):
                yield False
                return
            try:
                with self._holding(None):
                    yield True
            finally:
                self._lock.release()

    def abort(self) -> bool:
        """End the request under way, and return whether there was one."""
        under_way = self._under_way
        if under_way is not None:
            under_way.set()
        return under_way is not None

    def abort_all(self) -> None:
        for abort in list(self._requests):
            abort.set()

    def raise_if_aborted(self) -> None:
        if self._under_way is not None and self._under_way.is_set():
            raise Aborted

    @contextmanager
    def _holding(self, abort: threading.Event | None) -> Iterator[None]:
        try:
            self._thread, self._under_way = threading.get_ident(), abort
            yield
        finally:
            self._thread = self._under_way = None
