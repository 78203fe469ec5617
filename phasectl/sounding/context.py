"""What a strategy may know: the codebook, and what has been worked out from it."""

from collections.abc import Sequence

from phasectl.model.codebook import Codebook
from phasectl.model.probes import Choice, Strategy
from phasectl.model.stored_beams import BeamSet

from .known_beams import KnownBeams
from .numbering import renumbered
from .registry import STRATEGIES
from .settings import USUAL_MAX_PROBES, SoundingSettings
from .trust.confirm import WinnerCheck
from .trust.judge import judged


class SweepContext(KnownBeams):
    """Starts strategies on one codebook, and keeps what they work out from one sweep to the next.

    The bench and the offline evaluation both start their strategies here.
    """

    def __init__(self, beam_set: BeamSet) -> None:
        super().__init__(beam_set)
        self.winner_check = WinnerCheck(self.names)
        self.probes_set_aside = 0
        """How many of a sweep's probes the bench needs for itself."""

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
