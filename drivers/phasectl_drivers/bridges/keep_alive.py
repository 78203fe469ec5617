"""Keeps a bridge's watchdog from tripping for as long as this process runs."""

import threading
from collections.abc import Callable

from ..errors import BenchError

_PINGS_A_TIMEOUT = 4


class KeepAlive:
    """A thread that pings the bridge until it is stopped, or until a ping fails."""

    def __init__(self, ping: Callable[[], None], timeout_s: float) -> None:
        self.failure: BenchError | None = None
        """Why a ping failed. The bridge's next request raises it, since nobody waits for this thread."""
        self._stopped = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(ping, timeout_s / _PINGS_A_TIMEOUT), name="bridge keep-alive", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _run(self, ping: Callable[[], None], interval_s: float) -> None:
        try:
            while not self._stopped.wait(interval_s):
                ping()
        except BenchError as error:
            self.failure = error
