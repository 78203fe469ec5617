"""The two records of a burst: when each beam was on the air, and the power that the receiver heard meanwhile."""

from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Integers, Reals

SCATTER_OF_MEDIAN_STEP = 1.05
"""Turns the median step between neighbouring values of Gaussian noise into its standard deviation."""


class Trace(NamedTuple):
    """The receiver's power in consecutive bins of time. Times count from the start of the capture."""

    power: Reals
    start_s: float
    bin_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.power) * self.bin_s

    def bins_between(self, from_s: Reals, to_s: Reals) -> tuple[Integers, Integers]:
        """Return the first bin of each span, and the one after its last. A span has at least one."""
        first = np.clip(np.rint((from_s - self.start_s) / self.bin_s).astype(np.int64), 0, len(self.power) - 1)
        after = np.clip(np.rint((to_s - self.start_s) / self.bin_s).astype(np.int64), first + 1, len(self.power))
        return first, after


class Schedule(NamedTuple):
    """What the board did. Step k held beam `order.ravel()[k]` steadily from `from_s[k]` to `to_s[k]`."""

    order: Integers
    from_s: Reals
    to_s: Reals
    clock_error: float = 0.0
    """By how much, as a share, the clock that timed the steps may differ from the receiver's."""

    @property
    def period_s(self) -> float:
        """The usual time from one step to the next."""
        return float(np.median(np.diff(self.from_s)))

    @property
    def visits(self) -> Integers:
        """The step at which each pass visited each beam, as [pass, beam]."""
        passes, beams = self.order.shape
        return np.asarray(np.argsort(self.order, axis=1) + beams * np.arange(passes)[:, None])

    def moved(self, delay_s: float, stretch: float = 0.0) -> Schedule:
        """Return the schedule as a receiver sees it, which is late by `delay_s` at the middle of the burst."""
        middle_s = (self.from_s[0] + self.to_s[-1]) / 2
        from_s, to_s = (times_s + delay_s + stretch * (times_s - middle_s) for times_s in (self.from_s, self.to_s))
        return self._replace(from_s=from_s, to_s=to_s)
