"""What a strategy may know: the codebook, and what has been worked out from it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from phasectl.errors import InputError
from phasectl.model.codebook import Codebook
from phasectl.model.probes import Choice, Strategy
from phasectl.model.stored_beams import BeamSet

from .numbering import renumbered
from .registry import STRATEGIES
from .settings import USUAL_MAX_PROBES, SoundingSettings
from .trust.confirm import WinnerCheck
from .trust.judge import judged

T = TypeVar("T")


class SweepContext:
    """Starts strategies on one codebook, and keeps what they work out from one sweep to the next.

    The bench and the offline evaluation both start their strategies here.
    """

    def __init__(self, beam_set: BeamSet) -> None:
        self.beam_set = beam_set
        self.beams = len(beam_set)
        """How many beams there are. A strategy counts them from 0, whatever a board's own numbers for them are."""
        self.names: Sequence[object] = beam_set.numbers
        """What each beam is called in a warning."""
        self.winner_check = WinnerCheck(self.names)
        self.probes_set_aside = 0
        """How many of a sweep's probes the bench needs for itself."""
        self._derived: dict[Callable[[Codebook], Any], Any] = {}

    @property
    def codebook(self) -> Codebook:
        """The beams with their words. Only a strategy that needs `Feature.WORDS` can be sure that there are some."""
        if not isinstance(self.beam_set, Codebook):
            raise InputError("this strategy needs the beams' words, and only the board knows those of stored beams")
        return self.beam_set

    def numbered_choices(self, places: Sequence[int]) -> list[Choice]:
        return [self.beam_set.numbers[place] for place in places]

    def check(self, settings: SoundingSettings) -> None:
        """Refuse settings under which a sweep would take too many readings."""
        settings.check_count(2 * self.beams)  # A close result sounds every beam twice.

    def start(self, settings: SoundingSettings, is_judged: bool = True) -> Strategy:
        """Start the strategy that the settings name. Judging how sure it is takes no readings, but some time."""
        strategy = STRATEGIES[settings.strategy](self, settings)
        return renumbered(judged(strategy, self, settings) if is_judged else strategy, self.beam_set.numbers)

    def probes_for(self, settings: SoundingSettings) -> int:
        """Return how many beams `adaptive` may measure. Stored beams may each need a reading, however many they are."""
        usual = USUAL_MAX_PROBES if isinstance(self.beam_set, Codebook) else max(USUAL_MAX_PROBES, self.beams + 16)
        return (settings.max_probes or usual) - self.probes_set_aside

    def derived(self, work_out: Callable[[Codebook], T]) -> T:
        """Return `work_out(codebook)`, which is called only the first time."""
        if work_out not in self._derived:
            self._derived[work_out] = work_out(self.codebook)
        result: T = self._derived[work_out]
        return result
