"""A point on the monotonic clock by which a wait must end."""

import time


class Deadline:
    """The moment `timeout_s` from now. Several waits can share one, so that together they keep to the timeout."""

    def __init__(self, timeout_s: float) -> None:
        self._end_s = time.monotonic() + timeout_s

    @property
    def remaining_s(self) -> float:
        return max(0.0, self._end_s - time.monotonic())

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end_s
