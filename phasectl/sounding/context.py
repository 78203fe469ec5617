"""Declare a strategy, and start it on a set of beams. Each of these two names the other, so they share a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from msgspec import Struct

from phasectl.errors import InputError
from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, Strategy
from phasectl_drivers.features import Feature

from .declarations import Requirements, SearchKey, Traits
from .known_beams import KnownBeams
from .numbering import renumbered
from .registry import STRATEGIES
from .settings import USUAL_MAX_PROBES, SoundingSettings
from .trust.confirm import WinnerCheck
from .trust.judge import judged
lazy from .library.library import Library


class SweepContext(KnownBeams):
    """Starts strategies on one codebook, and keeps what they work out from one sweep to the next.

    The bench and the offline evaluation both start their strategies here.
    """

    def __init__(self, beam_set: BeamSet) -> None:
        super().__init__(beam_set)
        self.winner_check = WinnerCheck(self.names)
        self.probes_set_aside = 0
        """How many of a sweep's probes the bench needs for itself."""
        self.library: Library | None = None
        """The earlier sweeps that `sounding.library` names. Whoever starts a strategy has loaded them."""
        self.libraries: dict[object, Library] = {}
        """Those that have been loaded for these beams, so that each is read only once."""

    def numbered_choices(self, places: Sequence[int]) -> list[Choice]:
        return [self.beam_set.numbers[place] for place in places]

    def check(self, settings: SoundingSettings) -> None:
        """Refuse settings under which a sweep would take too many readings."""
        settings.check_count(2 * self.beams)  # A close result sounds every beam twice.

    def check_tracking(self, settings: SoundingSettings) -> None:
        """Refuse settings under which a tracker's search would take too many readings."""
        self.check(settings)

    def start(self, settings: SoundingSettings, is_judged: bool = True) -> Strategy:
        """Start the strategy that the settings name. Judging how sure it is takes no readings, but some time."""
        spec = spec_of(settings.strategy)
        strategy = spec(self, settings)
        return renumbered(judged(strategy, self, spec.traits) if is_judged else strategy, self.beam_set.numbers)

    def probes_for(self, settings: SoundingSettings) -> int:
        """Return how many beams a search may measure. Stored beams may each need a reading, however many they are."""
        usual = USUAL_MAX_PROBES if self.beam_set.has_words else max(USUAL_MAX_PROBES, self.beams + 16)
        return (settings.max_probes or usual) - self.probes_set_aside


type StrategyFunction = Callable[[SweepContext, SoundingSettings], Strategy]


@dataclass(frozen=True)
class StrategySpec(Requirements):
    """A strategy's function, with its needs, options and traits. Calling it calls the function."""

    function: StrategyFunction
    traits: Traits = field(default_factory=Traits)

    def __post_init__(self) -> None:
        if self.traits.sounds_every_pair and Feature.WORDS in self.needs:
            raise InputError(
                "a strategy with sounds_every_pair cannot need Feature.WORDS, because a pair of beams has only a "
                "number; declare needs=Feature.POWERS"
            )

    def __call__(self, context: SweepContext, settings: SoundingSettings) -> Strategy:
        return self.function(context, settings)


def declare(
    *,
    needs: Feature = Requirements.needs,
    reads: tuple[SearchKey, ...] = (),
    options: type[Struct] | None = None,
    traits: Traits | None = None,
) -> Callable[[StrategyFunction], StrategySpec]:
    """Return a decorator that makes a function into a `StrategySpec`."""
    return lambda function: StrategySpec(function, traits or Traits(), needs=needs, reads=reads, options=options)


def needs(features: Feature) -> Callable[[StrategyFunction], StrategySpec]:
    """Return the decorator for a strategy that has only its needs to declare."""
    return declare(needs=features)


def spec_of(name: str) -> StrategySpec:
    """Return the strategy that `sounding.strategy` names. One that declares nothing gets every default."""
    declared = STRATEGIES[name]
    if isinstance(declared, StrategySpec):
        return declared
    if not callable(declared):
        raise InputError(f"sounding.strategy: {name} is registered as {declared!r:.60}, which is not a function")
    return StrategySpec(declared)
