"""What a search of two ends may know, and which way each strategy goes about it."""

from collections.abc import Sequence
from functools import cached_property

from phasectl.errors import InputError
from phasectl.model.probes import Choice, Pair, Strategy
from phasectl.sounding.context import SweepContext, spec_of
from phasectl.sounding.registry import FOR_TRACKING
from phasectl.sounding.settings import SoundingSettings

from .every_pair import EveryPair
from .in_turn import LEAST_PROBES, align_in_turn

_MOST_PAIRS = 1 << 16
_MOST_PAIRS_BY_INDEX = 4096


class PairContext:
    """Starts strategies on the beams of both ends. Their choices are all `Pair`s."""

    def __init__(self, tx: SweepContext, rx: SweepContext) -> None:
        self.tx = tx
        self.rx = rx
        self.beams = tx.beams * rx.beams
        self.probes_set_aside = 0

    @cached_property
    def every_pair(self) -> EveryPair:
        return EveryPair(self.tx.beam_set, self.rx.beam_set)

    def numbered_choices(self, places: Sequence[int]) -> list[Choice]:
        tx_numbers, rx_numbers = self.tx.beam_set.numbers, self.rx.beam_set.numbers
        return [Pair(tx_numbers[place // self.rx.beams], rx_numbers[place % self.rx.beams]) for place in places]

    def check(self, settings: SoundingSettings) -> None:
        """Refuse settings that a search of two ends cannot keep to."""
        if settings.library is not None:
            raise InputError("sounding.library holds sweeps of one array, so it cannot serve a link of two; remove it")
        if spec_of(settings.strategy).traits.sounds_every_pair:
            most = _MOST_PAIRS_BY_INDEX if settings.feedback == "index" else _MOST_PAIRS
            if self.beams > most:
                raise InputError(
                    f"{self.tx.beams} beams by {self.rx.beams} are {self.beams} pairs, past the limit of {most} for "
                    f"strategy {settings.strategy} with {settings.feedback} feedback; use strategy adaptive"
                )
            settings.check_count(2 * self.beams)
            return
        if settings.feedback == "index":
            raise InputError("with two ends, only strategy exhaustive works with sounding.feedback: index")
        if settings.max_probes is not None and settings.max_probes < LEAST_PROBES:
            raise InputError(f"sounding.max_probes: two ends need at least {LEAST_PROBES}")
        settings.check_count(8 * (self.tx.beams + self.rx.beams))

    def check_tracking(self, settings: SoundingSettings) -> None:
        """Refuse settings that a tracker's search of two ends cannot keep to."""
        self.check(settings.with_strategy(FOR_TRACKING))

    def start(self, settings: SoundingSettings, is_judged: bool = True) -> Strategy:
        if spec_of(settings.strategy).traits.sounds_every_pair:
            return self.every_pair.start(settings, is_judged)
        return align_in_turn(self.tx, self.rx, settings, self.probes_set_aside)
