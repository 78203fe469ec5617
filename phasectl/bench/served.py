"""What the daemon needs of a bench beyond its public methods."""

from typing import Any

from .bench import Bench
from .journal import Listener
from .requests import Request


class ServedBench(Bench):
    def start(self, listener: Listener) -> None:
        """Fails on what no later request could mend. An absent board is not that."""
        self._journal.listener = listener
        self._journal.open()
        if self._journal.last_run_was_calibrated():
            self._uncalibrated_warnings = [
                "the last run before the daemon started used a calibration, and this one has none; "
                "send it with `phasectl load FILE`, and set calibration.file to keep it over a restart"
            ]
        _ = self.codebook

    def perform(self, request: Request) -> Any:
        return self._perform(request)
