"""What the daemon needs of a bench beyond its public methods."""

import threading
from collections.abc import Sequence
from typing import Any

from phasectl.errors import CodedWarning

from .bench import Bench
from .recorder import EventListener
from .requests import LoadCalibration, LoadCodebook, Request
from .results import Result, Status


class ServedBench(Bench):
    _renumbered_warnings: Sequence[str] = ()
    _uncalibrated_warnings: Sequence[str] = ()

    def start(self, listener: EventListener) -> None:
        """Fails on what no later request could mend. An absent board is not that."""
        self._recorder.listener = listener
        runs, codebook = self._recorder.open(), self._beams.book.encoded
        if runs and runs.last_codebook_was_not(codebook):
            self._renumbered_warnings = [
                "the runs before the daemon started used another codebook, so a beam's number now means another beam; "
                "set codebook.file to keep a codebook over a restart"
            ]
        if runs and runs.last_run_was_calibrated():
            self._uncalibrated_warnings = [
                "the last run before the daemon started used a calibration, and this one has none; "
                "send it with `phasectl load FILE`, and set calibration.file to keep it over a restart"
            ]

    def last_known_status(self) -> Status:
        """Return the status at once, without asking the board whether it is still there."""
        return self._status()

    def perform(self, request: Request, abort: threading.Event) -> Any:
        answer = self._perform(request, abort=abort)
        if isinstance(request, LoadCodebook):
            self._renumbered_warnings = ()
        if isinstance(request, LoadCalibration):
            self._uncalibrated_warnings = ()
        return answer

    def _add_warnings(self, result: Result) -> None:
        if result.calibration is None:
            for text in self._uncalibrated_warnings:
                result.warn(CodedWarning("calibration_gone", text))
        if result.beam is not None:
            for text in self._renumbered_warnings:
                result.warn(CodedWarning("codebook_changed", text))
            self._renumbered_warnings = ()
