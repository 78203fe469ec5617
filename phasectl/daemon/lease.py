"""One client's hold on the bench."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from phasectl.errors import BenchError


class Lease:
    """Keeps other clients off the bench. It runs from its holder's last use, and never ends during an operation."""

    def __init__(self, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._clock_s = clock_s
        self._lock = threading.RLock()
        self._token = self._holder = ""
        self._length_s = self._ends_s = 0.0
        self._in_use = False

    @property
    def holder(self) -> str | None:
        return self._holder if self._token and (self._in_use or self._clock_s() < self._ends_s) else None

    def admit(self, token: str | None) -> None:
        """Raise unless the bearer of this token, or of none, may use the bench now."""
        with self._lock:
            if self.holder is not None and token != self._token:
                left_s = self._length_s if self._in_use else self._ends_s - self._clock_s()
                raise BenchError(
                    f"the bench is held by {self._holder} for up to {left_s:.0f} s more; ask them, or wait"
                )
            if self.holder is None and token:
                raise BenchError("the lease has ended, so others may have moved the beam; hold the bench again")

    def take(self, token: str | None, holder: str, length_s: float) -> str:
        with self._lock:
            if self.holder is None:
                self._token = secrets.token_hex(8)
            else:
                self.admit(token)
            self._holder, self._length_s, self._ends_s = holder, length_s, self._clock_s() + length_s
            return self._token

    def release(self, token: str | None) -> None:
        with self._lock:
            if self.holder is not None:
                self.admit(token)
            self._token, self._in_use = "", False

    @contextmanager
    def used(self, token: str | None) -> Iterator[None]:
        with self._lock:
            self.admit(token)
            self._in_use = bool(token)
        try:
            yield
        finally:
            with self._lock:
                if self._in_use:
                    self._in_use, self._ends_s = False, self._clock_s() + self._length_s
