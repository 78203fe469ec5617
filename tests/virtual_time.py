"""A clock that only the bench moves, so that a test of lag gives one result however busy the computer is."""

import numpy as np

from phasectl_drivers.clock import Clock


class VirtualClock(Clock):
    """Time passes when the bench waits, and by `look_s` whenever anything reads the clock."""

    def __init__(self):
        self.time_s = 1000.0
        self.look_s = 0.00025
        self._pause_s = lambda: 0.0

    def hand_to_every_bench(self, monkeypatch):
        monkeypatch.setattr("phasectl.bench.controller.Clock", lambda: self)
        return self

    def be_busy(self, seed):
        """From now on, pause for some milliseconds at one look in twenty, as a loaded computer does."""
        rng = np.random.default_rng(seed)
        self._pause_s = lambda: rng.exponential(0.005) * (rng.random() < 0.05)

    def now_s(self):
        self.time_s += self.look_s + self._pause_s()
        return self.time_s

    def wait(self, wait_s, abort):
        self.sleep(wait_s)
        return abort.is_set()

    def sleep(self, wait_s):
        self.time_s += max(wait_s, 0)
