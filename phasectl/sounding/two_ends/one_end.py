"""One end of a link, as a search of both sees it: the beams that it can hold, and a search of it alone."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import msgspec
import numpy as np

from phasectl.errors import CodedWarning, with_codes
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, EndName, Outcome, Pair, Procedure, Strategy, Towards
from phasectl.sounding.belief.path_search import SearchTools
from phasectl.sounding.context import SweepContext
from phasectl.sounding.registry import FOR_ANY_BEAMS, needs_of
from phasectl.sounding.relay import relayed
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.judge import describe_rival, weights_of
from phasectl_drivers.features import Feature

_SAME_LOBE = 0.4  # as the power that one beam gives in the direction of another
_STORED_WIDE_BEAMS = 5
_SIDELOBE_GAIN = 0.02


@dataclass(frozen=True, eq=False)
class EndSearch:
    """What a search of one end ended on, how sure it was, and every power that it read."""

    choice: Choice
    power: float
    chance: float
    rival: int | Towards | None
    warnings: list[CodedWarning]
    powers: Reals
    beam_power: Reals | None


class OneEnd(ABC):
    """`end_of` makes the kind that suits an end's beams."""

    hears_through_sidelobes: bool
    """Whether it has no wide beams, and holds narrow ones in their place."""
    size: int
    """About how many directions it can tell apart."""
    wide_beams_needed: int
    """How many of its wide beams it takes to be sure of hearing any path."""
    wide_gain: float
    """What a wide beam typically gets of a full-gain beam's power."""
    usual_probes_of_link: float
    """How many probes both ends may take, if this one is searched first and `max_probes` is not set."""
    most_probes_from_wide: float
    """How many probes a search of it may take while the other end holds a wide beam."""

    def __init__(self, name: EndName, context: SweepContext) -> None:
        self.name = name
        self._context = context

    @abstractmethod
    def wide_beams(self) -> list[Choice]:
        """Return beams to hold while the other end is searched."""

    @abstractmethod
    def are_alike(self, one: Choice, other: Choice) -> bool:
        """Return whether two of this end's beams would serve the same path."""

    def paired(self, own: Choice, others: Choice) -> Pair:
        assert not isinstance(own, Pair) and not isinstance(others, Pair)
        return Pair(own, others) if self.name == "tx" else Pair(others, own)

    def beside(self, strategy: Strategy, held: Choice, powers: list[float]) -> Procedure[Outcome]:
        """Run a strategy on this end while the other holds a beam, and add each power that it reads to `powers`.

        The outcome's choice is this end's alone.
        """
        outcome = yield from relayed(
            strategy,
            translate=lambda own: self.paired(own, held),
            overhear=lambda _, readings: powers.extend(readings.power.tolist()),
        )
        outcome.choice = getattr(outcome.choice, self.name)
        return outcome

    def search(self, settings: SoundingSettings, held: Choice, most_probes: float) -> Procedure[EndSearch]:
        self._context.probes_set_aside = 0
        usual = self._context.probes_for(msgspec.structs.replace(settings, max_probes=None))
        settings = msgspec.structs.replace(settings, max_probes=int(min(most_probes, usual)))
        powers: list[float] = []
        outcome = yield from self.beside(self._context.start(settings), held, powers)
        assert outcome.confidence is not None
        warnings = with_codes(outcome.warnings)
        power = 0.0 if outcome.power is None or math.isnan(outcome.power) else outcome.power
        return EndSearch(outcome.choice, power, *outcome.confidence, warnings, np.array(powers), outcome.beam_power)

    def named(self, warning: CodedWarning) -> CodedWarning:
        return warning._replace(text=f"{self.name}: {warning.text}")

    def describe_rival(self, found: EndSearch) -> str:
        return f"{describe_rival(found.rival, self._context) or 'another beam'} of {self.name}"


class _SteeredEnd(OneEnd):
    """An end that takes any words, so wide beams can be designed for it."""

    hears_through_sidelobes = False
    usual_probes_of_link = 192
    most_probes_from_wide = 28  # A search that needs more is better made again with the other end's full gain.

    def __init__(self, name: EndName, context: SweepContext) -> None:
        super().__init__(name, context)
        self.size = context.codebook.array.elements
        self.wide_beams_needed = min(2, self.size)
        self.wide_gain = 1 / self.size

    def wide_beams(self) -> list[Choice]:
        return [each.beam for each in self._context.derived(SearchTools).designer.wide]

    def are_alike(self, one: Choice, other: Choice) -> bool:
        return bool(abs(np.vdot(*weights_of(self._context.codebook, [one, other]))) ** 2 > _SAME_LOBE)


class _StoredEnd(OneEnd):
    """An end with only the board's own beams, each of which may need a reading."""

    hears_through_sidelobes = True
    usual_probes_of_link = most_probes_from_wide = math.inf
    wide_gain = _SIDELOBE_GAIN

    def __init__(self, name: EndName, context: SweepContext) -> None:
        super().__init__(name, context)
        self.size = context.beams
        self.wide_beams_needed = min(3, self.size)

    def wide_beams(self) -> list[Choice]:
        beams = self._context.beam_set
        by_azimuth = np.argsort(np.nan_to_num(beams.az_deg), kind="stable")
        shares = (0.5 + 0.618034 * np.arange(_STORED_WIDE_BEAMS)) % 1
        places = by_azimuth[(shares * len(beams)).astype(np.int64)] if len(beams) > 2 * len(shares) else by_azimuth
        return [beams.numbers[place] for place in places]

    def are_alike(self, one: Choice, other: Choice) -> bool:
        beams = self._context.beam_set
        places = [beams.numbers.index(each) for each in (one, other)]
        return one == other or (beams.has_directions and places[1] in beams.neighbours(places[0]))

    def search(self, settings: SoundingSettings, held: Choice, most_probes: float) -> Procedure[EndSearch]:
        if Feature.WORDS in needs_of(settings.strategy):
            settings = settings.with_strategy(FOR_ANY_BEAMS)
        return super().search(settings, held, most_probes)


def end_of(name: EndName, context: SweepContext) -> OneEnd:
    return _SteeredEnd(name, context) if context.beam_set.has_words else _StoredEnd(name, context)
