"""Time, as an object that can be handed to whatever measures it or waits."""

import threading
import time
from collections.abc import Callable


class Clock:
    """The computer's own time. A test hands out a subclass whose time passes only when the bench waits."""

    now_s: Callable[[], float] = staticmethod(time.perf_counter)

    def wait(self, wait_s: float, abort: threading.Event) -> bool:
        """Wait for about so long, or until the event is set. Return whether it is."""
        return abort.wait(wait_s)

    def sleep(self, wait_s: float) -> None:
        """Wait more exactly than `wait`, which on Windows is good to only 15 ms. Nothing can cut this short."""
        time.sleep(wait_s)

    def epoch_s(self) -> float:
        """Return what to add to a moment of `now_s` to get the seconds since 1970, UTC."""
        return time.time() - time.perf_counter()


SYSTEM_CLOCK = Clock()
