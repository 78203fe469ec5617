"""What a search may know before it reads anything: the beams, and what has been worked out from them."""

from collections.abc import Callable, Sequence
from typing import Any

from phasectl.model.beam_set import BeamSet, codebook_of
from phasectl.model.codebook import Codebook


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
        return codebook_of(self.beam_set)

    def derived[T](self, work_out: Callable[[Codebook], T]) -> T:
        """Return `work_out(codebook)`, which is called only the first time."""
        if work_out not in self._derived:
            self._derived[work_out] = work_out(self.codebook)
        result: T = self._derived[work_out]
        return result
