"""What a strategy may know: the codebook, and what has been worked out from it."""

from collections.abc import Callable
from typing import Any, TypeVar

from phasectl.model.codebook import Codebook
from phasectl.model.probes import Strategy

from .confirm import WinnerCheck
from .registry import STRATEGIES
from .settings import SoundingSettings

T = TypeVar("T")


class SweepContext:
    """Starts strategies on one codebook, and keeps what they work out from one sweep to the next.

    The bench and the offline evaluation both start their strategies here.
    """

    def __init__(self, codebook: Codebook) -> None:
        self.codebook = codebook
        self.beams = len(codebook)
        """How many beams the codebook has."""
        self.winner_check = WinnerCheck()
        self._derived: dict[Callable[[Codebook], Any], Any] = {}

    def start(self, settings: SoundingSettings) -> Strategy:
        """Start the strategy that the settings name."""
        return STRATEGIES[settings.strategy](self, settings)

    def derived(self, work_out: Callable[[Codebook], T]) -> T:
        """Return `work_out(codebook)`, which is called only the first time."""
        if work_out not in self._derived:
            self._derived[work_out] = work_out(self.codebook)
        result: T = self._derived[work_out]
        return result
