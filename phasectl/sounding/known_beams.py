"""What a search may know before it reads anything: the beams, and what has been worked out from them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from phasectl.errors import InputError
from phasectl.model.codebook import Codebook
from phasectl.model.stored_beams import BeamSet

T = TypeVar("T")


class KnownBeams:
    """One set of beams, as the strategies and the judge of their outcomes see it."""

    def __init__(self, beam_set: BeamSet) -> None:
        self.beam_set = beam_set
        self.beams = len(beam_set)
        """How many beams there are. A strategy counts them from 0, whatever a board's own numbers for them are."""
        self.names: Sequence[object] = beam_set.numbers
        """What each beam is called in a warning."""
        self._derived: dict[Callable[[Codebook], Any], Any] = {}

    @property
    def codebook(self) -> Codebook:
        """The beams with their words. Only a strategy that needs `Feature.WORDS` can be sure that there are some."""
        if not isinstance(self.beam_set, Codebook):
            raise InputError("this strategy needs the beams' words, and only the board knows those of stored beams")
        return self.beam_set

    def derived(self, work_out: Callable[[Codebook], T]) -> T:
        """Return `work_out(codebook)`, which is called only the first time."""
        if work_out not in self._derived:
            self._derived[work_out] = work_out(self.codebook)
        result: T = self._derived[work_out]
        return result
