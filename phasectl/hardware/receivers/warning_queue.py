"""Warnings that wait for a reading to carry them."""

from phasectl.errors import CodedWarning
from phasectl.warning_codes import WarningCode


class WarningQueue:
    """Holds warnings until readings can carry them. A reading carries only one, so the kinds take turns."""

    def __init__(self) -> None:
        self._waiting: dict[str, CodedWarning] = {}

    def add(self, code: WarningCode, text: str) -> None:
        self.put(CodedWarning(code, text))

    def put(self, warning: CodedWarning) -> None:
        """Queue a warning, unless one with this code is waiting already."""
        self._waiting.setdefault(warning.code, warning)

    def take(self) -> CodedWarning | None:
        """Remove and return the warning that has waited longest."""
        if not self._waiting:
            return None
        return self._waiting.pop(next(iter(self._waiting)))
