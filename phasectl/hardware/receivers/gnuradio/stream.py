"""Work out which samples of a stream were taken after a given moment.

A sample's arrival time says little about its age, because a backlog may be draining. So the stream's own sample count
serves as the clock. Each message gives an offset, `arrival - count / rate`, and the smallest recent offset belongs to a
message that did not wait in a queue. While a backlog drains, that offset keeps falling, and no sample is trusted.

An SDR may hand over a large buffer at a time, which arrives as a burst of messages. Only the last message of a burst
did not wait, so the window in which the smallest offset is sought grows to hold a whole burst and the gap before it.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LONGEST_GAP_S = 2.0
"""By default, a longer silence is a pause of the flowgraph, and not the gap between two bursts."""

_MIN_WINDOW_S = 0.1
_MESSAGES_IN_A_WINDOW = 3
_GAPS_IN_A_WINDOW = 1.5
_STEADY_SHARE = 0.1  # of the window, by which the smallest offset may fall from one window to the next
_MIN_RATE_SPAN_S = 0.5
_GAPS_IN_A_RATE_SPAN = 10
_GAP_DECAY = 0.9  # each burst may shorten the remembered gap to this share of it


class _Arrival(NamedTuple):
    time_s: float
    offset_s: float
    samples: int


class _Gap(NamedTuple):
    length_s: float
    ended_s: float


class _RateCounter:
    """Measures the sample rate, over spans that are long enough for bursts to change it by at most a tenth."""

    def __init__(self) -> None:
        self.rate_hz: float | None = None
        self.begin_span()

    def begin_span(self) -> None:
        self._span_s = self._longest_gap_s = 0.0
        self._samples = 0

    def add(self, gap_s: float, samples: int) -> None:
        self._span_s += gap_s
        self._samples += samples
        self._longest_gap_s = max(self._longest_gap_s, gap_s)
        if self._span_s >= max(_MIN_RATE_SPAN_S, _GAPS_IN_A_RATE_SPAN * self._longest_gap_s):
            self.rate_hz = self._samples / self._span_s
            self.begin_span()


class Stream:
    """Holds the latest `count` samples of a stream, and knows how old they may be."""

    def __init__(self, rate_hz: float, count: int, longest_gap_s: float = LONGEST_GAP_S) -> None:
        self._rate_hz = rate_hz
        self._count = count
        self._longest_gap_s = longest_gap_s
        self._arrivals: deque[_Arrival] = deque()
        self._messages: deque[NDArray[Any]] = deque()
        self._held_samples = 0
        self._next_index = 0
        self._largest_message_samples = 0
        self._gap = _Gap(0.0, 0.0)
        self._counter = _RateCounter()
        self.has_begun = False
        self.messages = 0
        self.lost = 0

    @property
    def gap_s(self) -> float:
        """The longest recent wait between two messages."""
        return self._gap.length_s

    @property
    def steady_rate_hz(self) -> float | None:
        """The samples that come each second, once the stream has run for long enough to tell."""
        return self._counter.rate_hz

    @property
    def _window_s(self) -> float:
        message_s = self._largest_message_samples / self._rate_hz
        return max(_MIN_WINDOW_S, _MESSAGES_IN_A_WINDOW * message_s, _GAPS_IN_A_WINDOW * self.gap_s)

    def add(self, arrival_s: float, index: int | None, samples: NDArray[Any]) -> None:
        """Take in a message. `index` is that of its first sample, if the stream gives it."""
        if index is not None and index != self._next_index:
            self._jump_to(index)
        self.has_begun = True
        self.messages += 1
        self._next_index += len(samples)
        self._hold(samples)
        self._largest_message_samples = max(self._largest_message_samples, len(samples))
        if self._arrivals:
            self._note_gap(arrival_s, len(samples))
        self._arrivals.append(_Arrival(arrival_s, arrival_s - self._next_index / self._rate_hz, len(samples)))
        oldest_s = arrival_s - 2 * self._window_s
        while self._arrivals[0].time_s < oldest_s:
            self._arrivals.popleft()

    def taken_after(self, moment_s: float) -> NDArray[Any] | None:
        """Return the latest `count` samples, if they are contiguous and all surely newer than that moment."""
        if self._held_samples < self._count or self._arrivals[-1].time_s <= moment_s:
            return None
        times_s, offsets_s, sizes = np.array(self._arrivals).T
        is_older = times_s < times_s[-1] - self._window_s
        if not is_older.any():
            return None
        offset_fall_s = offsets_s[is_older].min() - offsets_s[~is_older].min()
        if offset_fall_s > _STEADY_SHARE * self._window_s:  # a backlog is still draining
            return None
        # A source may make a whole message or burst at once and then hold it, so that much time is left as a margin.
        burst_s = np.ptp(offsets_s) + sizes.max() / self._rate_hz
        first_taken_s = (self._next_index - self._count) / self._rate_hz + offsets_s.min()
        if first_taken_s - burst_s < moment_s:
            return None
        return np.concatenate(self._messages)[-self._count :]

    def measured_rate_hz(self, since_s: float) -> float:
        """Return the recent sample rate, or 0 if no samples have come since that moment."""
        if len(self._arrivals) < 2 or self._arrivals[-1].time_s < since_s:
            return 0.0
        if self.steady_rate_hz:
            return self.steady_rate_hz
        first, *later = self._arrivals
        span_s = max(later[-1].time_s - first.time_s, 1e-9)
        return sum(arrival.samples for arrival in later) / span_s

    def _jump_to(self, index: int) -> None:
        if index < self._next_index:  # the flowgraph restarted
            self._arrivals.clear()
        elif self.has_begun:
            self.lost += index - self._next_index
        self._messages.clear()
        self._held_samples = 0
        self._next_index = index

    def _hold(self, samples: NDArray[Any]) -> None:
        self._messages.append(samples)
        self._held_samples += len(samples)
        while self._held_samples - len(self._messages[0]) >= self._count:
            self._held_samples -= len(self._messages.popleft())

    def _note_gap(self, arrival_s: float, samples: int) -> None:
        gap_s = arrival_s - self._arrivals[-1].time_s
        if gap_s > self._longest_gap_s:
            self._gap = _Gap(0.0, arrival_s)
            self._counter.begin_span()
            return
        self._counter.add(gap_s, samples)
        # Bursts renew the gap, though each differs a little. A single stall is forgotten.
        if gap_s > self.gap_s / 2:
            self._gap = _Gap(max(gap_s, _GAP_DECAY * self.gap_s), arrival_s)
        elif arrival_s - self._gap.ended_s > 2 * self.gap_s:
            self._gap = _Gap(gap_s, arrival_s)
