"""What a bench has learned of its receiver's lag. Every operation reads it, and any may update it."""

from phasectl.bench.results import Lag
from phasectl.sounding.settings import SoundingSettings

NO_LAG = Lag(0, 0.0)

_FIRST_PATIENCE = 16


class LagMemory:
    def __init__(self) -> None:
        self.found: Lag | None = None
        """The lag that every reading allows for, besides the config's own settings."""
        self.is_verified = False
        """Whether a step from a weak beam to a strong one has shown at once, with any allowance in force."""
        self.stream_latency_s: float | None = None
        """How long a change of beam takes to show in the receiver's stream, once two bursts have agreed on it."""
        self._doubts_to_bear, self._patience = 0, _FIRST_PATIENCE

    def allowance(self, settings: SoundingSettings) -> tuple[int, float]:
        """Return how many readings to discard after each change of beam, and how long to wait before them."""
        found = self.found or NO_LAG
        return max(settings.discard, found.readings), max(settings.settle_s, found.settle_s)

    def allow_for(self, lag: Lag) -> Lag:
        """Raise the allowance to cover this lag, and return it. It has yet to be verified."""
        earlier = self.found or NO_LAG
        self.found = Lag(max(lag.readings, earlier.readings), max(lag.settle_s, earlier.settle_s))
        self.is_verified, self._doubts_to_bear, self._patience = False, 0, _FIRST_PATIENCE
        return self.found

    def may_measure(self) -> bool:
        """A measurement that has found nothing is repeated ever less often."""
        if self._doubts_to_bear:
            self._doubts_to_bear -= 1
            return False
        self._doubts_to_bear, self._patience = self._patience, 4 * self._patience
        return True
