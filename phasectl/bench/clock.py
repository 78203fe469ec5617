"""The time of one operation, whose waits end when it is aborted."""

import threading

from phasectl_drivers.clock import Clock

from .requests import Aborted

_LONGEST_SLEEP_S = 0.02


class OperationClock:
    def __init__(self, clock: Clock, abort: threading.Event) -> None:
        self._clock, self._abort = clock, abort
        self.now_s = clock.now_s
        self.epoch_s = clock.epoch_s()
        """What to add to a moment of `now_s` to get the seconds since 1970, UTC."""

    def raise_if_aborted(self) -> None:
        if self._abort.is_set():
            raise Aborted

    def wait(self, wait_s: float) -> None:
        if self._clock.wait(wait_s, self._abort):
            raise Aborted

    def wait_exactly_until(self, moment_s: float) -> None:
        while (left_s := moment_s - self.now_s()) > 0:
            self._clock.sleep(min(left_s, _LONGEST_SLEEP_S))
            self.raise_if_aborted()
