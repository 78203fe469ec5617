"""Which samples of a stream were taken after a given moment.

A sample's arrival says little about its age, because a backlog may be draining. So the stream's own count is
the clock: each message gives `arrival - count / rate`, and the least of those lately belongs to a message
that did not queue. While a backlog drains that least keeps falling, and no sample is trusted.
"""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_WINDOW_S = 0.1
_WINDOW_MESSAGES = 3
_STEADY_SHARE = 0.1


class Stream:
    def __init__(self, rate_hz: float, count: int) -> None:
        self._rate_hz = rate_hz
        self._count = count
        self._arrivals: deque[tuple[float, float, int]] = deque()  # time, offset, items
        self._recent: deque[NDArray[Any]] = deque()
        self._held = self._end = 0
        self._window_s = _LEAST_WINDOW_S
        self.has_begun = False
        self.lost = 0

    def add(self, arrival_s: float, index: int | None, items: NDArray[Any]) -> None:
        if index is not None and index != self._end:
            if index < self._end:  # the flowgraph restarted
                self._arrivals.clear()
            elif self.has_begun:
                self.lost += index - self._end
            self._recent.clear()
            self._held, self._end = 0, index
        self.has_begun = True
        self._end += len(items)
        self._held += len(items)
        self._recent.append(items)
        while self._held - len(self._recent[0]) >= self._count:
            self._held -= len(self._recent.popleft())
        self._window_s = max(self._window_s, _WINDOW_MESSAGES * len(items) / self._rate_hz)
        self._arrivals.append((arrival_s, arrival_s - self._end / self._rate_hz, len(items)))
        while self._arrivals[0][0] < arrival_s - 2 * self._window_s:
            self._arrivals.popleft()

    def taken_after(self, moment_s: float) -> NDArray[Any] | None:
        """The latest `count` samples, if they are contiguous and all newer than that."""
        if self._held < self._count or self._arrivals[-1][0] <= moment_s:
            return None
        times_s, offsets_s, sizes = np.array(self._arrivals).T
        older = times_s < times_s[-1] - self._window_s
        if not older.any() or offsets_s[older].min() - offsets_s[~older].min() > _STEADY_SHARE * self._window_s:
            return None
        # One message is spared, because a source may make a whole message at once.
        if (self._end - self._count - sizes.max()) / self._rate_hz + offsets_s.min() < moment_s:
            return None
        return np.concatenate(self._recent)[-self._count :]

    def measured_rate_hz(self, since_s: float) -> float:
        """Lately; 0 if nothing has come since then."""
        if len(self._arrivals) < 2 or self._arrivals[-1][0] < since_s:
            return 0.0
        span_s = max(self._arrivals[-1][0] - self._arrivals[0][0], 1e-9)
        return (sum(items for _, _, items in self._arrivals) - self._arrivals[0][2]) / span_s
