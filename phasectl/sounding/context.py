"""What a strategy may know: the codebook, and what has been worked out from it."""

from collections.abc import Callable
from typing import Any, TypeVar

from phasectl.errors import InputError
from phasectl.model.codebook import Codebook
from phasectl.model.probes import Strategy
from phasectl.model.stored_beams import BeamSet

from .confirm import WinnerCheck
from .numbering import renumbered
from .registry import STRATEGIES
from .settings import SoundingSettings

T = TypeVar("T")


class SweepContext:
    """Starts strategies on one codebook, and keeps what they work out from one sweep to the next.

    The bench and the offline evaluation both start their strategies here.
    """

    def __init__(self, beam_set: BeamSet) -> None:
        self.beam_set = beam_set
        self.beams = len(beam_set)
        """How many beams there are. A strategy counts them from 0, whatever a board's own numbers for them are."""
        self.winner_check = WinnerCheck(beam_set.numbers)
        self._derived: dict[Callable[[Codebook], Any], Any] = {}

    @property
    def codebook(self) -> Codebook:
        """The beams with their words. Only a strategy that needs `Feature.WORDS` can be sure that there are some."""
        if not isinstance(self.beam_set, Codebook):
            raise InputError("this strategy needs the beams' words, and only the board knows those of stored beams")
        return self.beam_set

    def start(self, settings: SoundingSettings) -> Strategy:
        """Start the strategy that the settings name."""
        return renumbered(STRATEGIES[settings.strategy](self, settings), self.beam_set.numbers)

    def derived(self, work_out: Callable[[Codebook], T]) -> T:
        """Return `work_out(codebook)`, which is called only the first time."""
        if work_out not in self._derived:
            self._derived[work_out] = work_out(self.codebook)
        result: T = self._derived[work_out]
        return result
