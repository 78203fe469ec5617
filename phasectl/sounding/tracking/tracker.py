"""Follow a moving user with a few probes an update, and search again when the link is lost."""

from abc import ABC, abstractmethod

from phasectl.errors import CodedWarning, with_codes
from phasectl.model.probes import Choice, Outcome, Strategy
from phasectl.model.receiver import ReceiverModel, noise_bound
from phasectl.sounding.context import SweepContext, spec_of
from phasectl.sounding.numbering import renumbered
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.judge import judged
from phasectl.warning_codes import WarningCode

_LEVEL_GAIN = 0.2
LOST_BELOW = 0.1  # of the recent level
_CHANCE_OF_NOISE = 0.02  # A search is costly, so a weak link gets the benefit of the doubt.
_MOST_PATIENCE = 64  # in updates
_SEARCHES_TO_CLEAR_LAG = 3  # a lag often hides from one search


class Tracker(ABC):
    """Decides at each update whether to follow the user or to search for them, from the level that the link has had."""

    faded_below = 0.25
    """The share of the best level so far, below which a stronger path may exist."""
    first_patience = 8
    """How many updates a faded link is borne before the first search."""

    def __init__(self) -> None:
        self.receiver = ReceiverModel(0.0)
        self.level = 0.0
        """The recent power of the latched beam. A tracker that moves to another path sets it anew."""
        self.suspects_stronger_path = False
        self._has_searched = False
        self._best_level = 0.0
        self._updates_in_doubt = 0
        self._patience: int | None = None
        self._lag_warnings: dict[str, CodedWarning] = {}
        """What recent searches have warned of, by code. The updates cannot see lag, so they repeat this."""
        self._clean_searches = 0

    @abstractmethod
    def search(self, settings: SoundingSettings) -> Strategy:
        """Search everywhere. The outcome must have a confidence and `noise_power`."""

    @abstractmethod
    def follow_user(self) -> Strategy:
        """Look around where the user was at the last update."""

    def update(self, settings: SoundingSettings) -> Strategy:
        if not self._has_searched:
            return (yield from self._search(settings))
        outcome = yield from self.follow_user()
        power = outcome.power or 0.0
        if not power > LOST_BELOW * self.level or self.receiver.chance_from_noise(power) > _CHANCE_OF_NOISE:
            outcome = yield from self._search(settings)
            lost = CodedWarning(WarningCode.LINK_LOST, "the link was lost, so the beams were swept again")
            outcome.warnings = [lost, *outcome.warnings]
            return outcome
        self.level += _LEVEL_GAIN * (power - self.level)
        self._best_level = max(self._best_level, self.level)
        if self.suspects_stronger_path or self._is_search_due():
            return (yield from self._search(settings))
        return self._with_reminders(outcome)

    def _is_search_due(self) -> bool:
        """On a weaker path, or after a hint of lag, search now and then, and ever less often."""
        if self.level >= self.faded_below * self._best_level and not self._lag_warnings:
            self._updates_in_doubt, self._patience = 0, None
            return False
        patience = self.first_patience if self._patience is None else self._patience
        if self._updates_in_doubt < patience:
            self._updates_in_doubt += 1
            return False
        self._updates_in_doubt, self._patience = 0, min(max(2 * patience, 1), _MOST_PATIENCE)
        return True

    def _with_reminders(self, outcome: Outcome) -> Outcome:
        for warning in self._lag_warnings.values():
            if warning not in outcome.warnings:
                outcome.warnings = [*outcome.warnings, warning._replace(text=f"in a recent search, {warning.text}")]
        return outcome

    def _search(self, settings: SoundingSettings) -> Strategy:
        outcome = yield from self.search(settings)
        self.suspects_stronger_path = False
        assert outcome.noise_power is not None
        self._has_searched = True
        self.level = outcome.power or 0.0
        warnings = with_codes(outcome.warnings)
        noise_power = outcome.noise_power
        if all(warning.code != WarningCode.FLAT for warning in warnings):
            # Sidelobes inflate the bound on a small array, and must not make a sound link look lost.
            noise_power = min(noise_power, self.level / 16)
        self.receiver = ReceiverModel(noise_power)

        lag_warnings = {
            warning.code: warning for warning in warnings if warning.code in (WarningCode.LAG, WarningCode.INTERMITTENT)
        }
        self._lag_warnings |= lag_warnings
        self._clean_searches = 0 if lag_warnings else self._clean_searches + 1
        if self._clean_searches >= _SEARCHES_TO_CLEAR_LAG:
            self._lag_warnings = {}
        return self._with_reminders(outcome)


class EndTracker(Tracker):
    """Follows the user with one array."""

    def __init__(self, context: SweepContext) -> None:
        super().__init__()
        self.context = context

    @abstractmethod
    def find_user(self, settings: SoundingSettings) -> Strategy:
        """Search the whole sector. The outcome must have `beam_power`."""

    @abstractmethod
    def start_from(self, choice: Choice, power: float, noise_power: float) -> None:
        """Follow on from a beam that a search of both ends has found."""

    def update(self, settings: SoundingSettings) -> Strategy:
        return renumbered(super().update(settings), self.context.beam_set.numbers)

    def search(self, settings: SoundingSettings) -> Strategy:
        outcome = yield from judged(self.find_user(settings), self.context, spec_of(settings.strategy).traits)
        assert outcome.beam_power is not None
        outcome.noise_power = noise_bound(outcome.beam_power)
        return outcome
