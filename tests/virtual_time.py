"""A clock that only the bench moves, so that a test of lag gives one result however busy the computer is."""

from types import SimpleNamespace

import numpy as np

from phasectl.bench.runner import ProbeRunner

_MODULES_THAT_TELL_TIME = [
    "phasectl.bench.runner",
    "phasectl.bench.receiver.lag.contrast",
    "phasectl.bench.receiver.lag.steps",
    "phasectl.bench.check.lag",
    "phasectl.hardware.simulated.air",
    "phasectl.hardware.simulated.own_board",
    "phasectl.hardware.simulated.stored",
    "phasectl_drivers.emulators.target",
]
_LOOKS_A_PROBE = 4  # before and after the latch, and before and after the reading


class VirtualClock:
    """Time passes when the bench waits, and a little whenever it looks at its stopwatch."""

    def __init__(self, monkeypatch):
        self.now_s = 1000.0
        self.probe_s = 0.001
        self._pause_s = lambda: 0.0
        clock = SimpleNamespace(perf_counter=self._look, monotonic=lambda: self.now_s)
        for module in _MODULES_THAT_TELL_TIME:
            monkeypatch.setattr(f"{module}.time", clock)
        monkeypatch.setattr("phasectl.bench.executor.ProbeRunner", self._runner)

    def be_busy(self, seed):
        """From now on, pause for some milliseconds in one probe of five, as a loaded computer does."""
        rng = np.random.default_rng(seed)
        self._pause_s = lambda: rng.exponential(0.005) * (rng.random() < 0.2 / _LOOKS_A_PROBE)

    def _look(self):
        self.now_s += self.probe_s / _LOOKS_A_PROBE + self._pause_s()
        return self.now_s

    def _runner(self, *arguments):
        runner = ProbeRunner(*arguments)
        is_aborted = runner._abort.is_set

        def wait(wait_s):
            self.now_s += max(wait_s, 0)
            return is_aborted()

        runner._abort = SimpleNamespace(is_set=is_aborted, wait=wait)
        return runner
