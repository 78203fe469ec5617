"""Turn a stream of samples into powers in bins of time, and tie those to this computer's clock."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasectl.hardware.receivers.streaming import MOST_BINS
from phasectl.model.maths import Reals

_GROUPS = 6
_LEAST_SPAN_S = 0.2
_CLEAR_SLOPE = 12.0  # its rise over the capture, in units of the worst misfit; one step of lost samples gives about 4
_MOST_SLOPE = 0.3  # A steeper one is a backlog that is draining.


class Envelope:
    """One capture. `power_of` takes samples as [bin, sample, I or Q], and returns the power of each bin."""

    def __init__(self, rate_hz: float, bin_samples: int, power_of: Callable[[NDArray[Any]], Reals]) -> None:
        self._rate_hz, self._bin_samples, self._power_of = rate_hz, bin_samples, power_of
        self._unbinned: list[NDArray[Any]] = []
        self._powers: list[float] = []
        self._samples = self._bins = 0
        self._next_index: int | None = None
        self._stream_times_s: list[float] = []
        self._offsets_s: list[float] = []
        self._loudest_power = -np.inf
        self.loudest: NDArray[Any] | None = None
        """The samples of the strongest bin so far, which show clipping best."""
        self.lost_samples = 0

    def add(self, arrival_s: float, index: int | None, samples: NDArray[Any]) -> None:
        """Take in a message. `index` is that of its first sample, if the stream gives it."""
        if self._bins > MOST_BINS or not len(samples):
            return
        if index is not None and self._next_index is not None:
            self.lost_samples += abs(index - self._next_index)
        self._next_index = None if index is None else index + len(samples)
        self._samples += len(samples)
        self._stream_times_s.append(self._samples / self._rate_hz)
        self._offsets_s.append(arrival_s - self._stream_times_s[-1])
        self._unbinned.append(samples)
        if self._samples >= (self._bins + 1) * self._bin_samples:
            self._fill_bins()

    def take(self, most_bins: int) -> Reals:
        """Remove and return the oldest powers."""
        taken = np.array(self._powers[:most_bins])
        del self._powers[:most_bins]
        return taken

    def clock(self) -> tuple[float, float] | None:
        """Return when the first sample was taken, and the true sample rate. Return None before any message.

        A message's offset is its arrival less its place in the stream, and the smallest belong to messages that did not
        wait. If these lie on a straight line that slopes, the receiver's clock runs at another rate than ours.
        """
        if not self._offsets_s:
            return None
        times_s, offsets_s = np.array(self._stream_times_s), np.array(self._offsets_s)
        if len(times_s) >= _GROUPS and np.ptp(times_s) > _LEAST_SPAN_S:
            groups = np.array_split(np.arange(len(times_s)), _GROUPS)
            slope = 0.0
            for _ in range(2):  # The second time, the slope no longer favours one end of each group.
                quickest = [group[(offsets_s[group] - slope * times_s[group]).argmin()] for group in groups]
                slope, start_s = np.polyfit(times_s[quickest], offsets_s[quickest], 1)
            misfit_s = np.abs(offsets_s[quickest] - start_s - slope * times_s[quickest]).max()
            if abs(slope) < _MOST_SLOPE and abs(slope) * np.ptp(times_s) > _CLEAR_SLOPE * misfit_s:
                return float(start_s), float(self._rate_hz / (1 + slope))
        return float(offsets_s.min()), self._rate_hz

    def _fill_bins(self) -> None:
        samples = np.concatenate(self._unbinned)
        count = len(samples) // self._bin_samples
        binned = samples[: count * self._bin_samples].reshape(count, self._bin_samples, -1)
        self._unbinned = [samples[count * self._bin_samples :]]
        powers = self._power_of(binned)
        loudest = int(powers.argmax())  # NaN counts as the loudest, so that misread bytes are looked at.
        if not powers[loudest] <= self._loudest_power:
            self._loudest_power, self.loudest = powers[loudest], binned[loudest]
        self._powers += powers.tolist()
        self._bins += count
