"""The bench's side: a strategy like any other, which does as a lab's function asks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.model.given_beams import GivenBeams
from phasectl.model.maths import Complexes, Reals, decibels
from phasectl.model.probes import EndChoice, Measure, Outcome, Procedure, Readings, Strategy
from phasectl.model.stored_beams import StoredBeams
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.declarations import Traits
from phasectl.sounding.settings import MAX_READINGS, SoundingSettings
from phasectl.sounding.trust.warnings import invalid_readings
from phasectl_drivers.deadline import Deadline
from phasectl_drivers.features import Feature

from .messages import AskWeights, Fail, Latch, Move, Powers, Prompt, Read, Search, SettingsWithPartner, Weights
from .skipped_beams import confidence_among_stored, unread_around_strongest

_WAIT_SLICE_S = 0.02
_PAUSE = Measure((), "wait")
"""Asking for no beams lets the bench see an abort."""


@declare(needs=Feature.POWERS, traits=Traits(keeps_its_choice=True, remedy="or have the strategy read more beams"))
def own_strategy(context: SweepContext, settings: SoundingSettings) -> Strategy:
    assert isinstance(settings, SettingsWithPartner), "whoever starts a lab's strategy must have its function running"
    return _Search(context, settings).run()


class _Search:
    """One call of the function. It knows beams by their numbers, and a strategy by their places."""

    def __init__(self, context: SweepContext, settings: SettingsWithPartner) -> None:
        self._context, self._settings = context, settings
        self._given = GivenBeams.of(context.beam_set)
        self._place_of = {number: place for place, number in enumerate(context.beam_set.numbers)}
        self._heard: dict[EndChoice, list[float]] = {}
        self._powers: list[float] = []

    def run(self) -> Strategy:
        prompt: Prompt = self._opening()
        while True:
            match (yield from self._move_after(prompt)):
                case Read(beams=beams):
                    powers = yield from self._read([self._choice(beam, "asked for") for beam in beams], "sweep")
                    prompt = Powers(power_db=_with_nulls(decibels(powers)))
                case AskWeights():
                    yield _PAUSE
                    prompt = self._weights()
                case Latch(beam=beam):
                    return (yield from self._conclude(self._choice(beam, "returned")))
                case Fail(error=error):
                    raise BenchError(f"strategy {self._settings.strategy} failed: {error}")

    def _opening(self) -> Search:
        beams = self._context.beam_set
        return Search(
            beams=list(beams.numbers),
            az_deg=_with_nulls(beams.az_deg),
            el_deg=_with_nulls(beams.el_deg),
            phase_bits=self._context.codebook.array.phase_bits if beams.has_words else None,
            has_weights=beams.has_words or self._recorded_weights is not None,
        )

    @property
    def _recorded_weights(self) -> Complexes | None:
        beams = self._context.beam_set
        return beams.recorded_weights if isinstance(beams, StoredBeams) else None

    def _weights(self) -> Weights:
        if self._recorded_weights is not None:
            return Weights(chain_sizes=[], words=b"", weights=self._recorded_weights.astype("<c16").tobytes())
        codebook = self._context.codebook
        words, weights = codebook.words.astype("<u2"), codebook.weights.astype("<c16")
        return Weights(chain_sizes=list(codebook.array.chain_sizes), words=words.tobytes(), weights=weights.tobytes())

    def _move_after(self, prompt: Prompt) -> Procedure[Move]:
        settings = self._settings
        settings.partner.tell(prompt)
        deadline = Deadline(settings.think_s)
        while (move := settings.partner.listen(_WAIT_SLICE_S)) is None:
            if deadline.passed:
                raise BenchError(
                    f"strategy {settings.strategy} has neither measured nor returned for {settings.think_s:g} s; "
                    "raise sounding.think_s if it needs longer"
                )
            yield _PAUSE
        return move

    def _choice(self, beam: Any, verb: str) -> EndChoice:
        try:
            choice = self._given.choice(beam)
        except InputError as refusal:
            raise InputError(f"strategy {self._settings.strategy} {verb} a beam that was refused: {refusal}") from None
        return self._place_of[choice] if isinstance(choice, int) else choice

    def _read(self, choices: Sequence[EndChoice], stage: str) -> Procedure[Reals]:
        if (len(self._powers) + len(choices)) * (self._settings.discard + self._settings.average) > MAX_READINGS:
            raise InputError(
                f"strategy {self._settings.strategy} has asked for more than the limit of {MAX_READINGS:,} readings "
                "for one operation; check that its loop ends"
            )
        readings: Readings = yield Measure(choices, stage)
        self._powers += readings.power.tolist()
        for choice, power in zip(choices, readings.power.tolist(), strict=True):
            if not math.isnan(power):
                self._heard.setdefault(choice, []).append(power)
        return readings.power

    def _conclude(self, choice: EndChoice) -> Strategy:
        """The function may return a beam that it has only predicted, so that beam is always read once more."""
        beams = self._context.beam_set
        cycles = min(len(self._heard.get(place, ())) for place in range(len(beams)))
        (again,) = yield from self._read([choice], "confirm")
        if choice not in self._heard:
            raise BenchError(
                f"the receiver gave no valid reading of the beam that strategy {self._settings.strategy} returned; "
                "check the receiver's range"
            )
        warnings = yield from self._watch_source(choice, again)
        if self._settings.verify and not beams.has_words:
            yield from self._climb()

        outcome = Outcome(choice, float(np.mean(self._heard[choice])), cycles=cycles)
        outcome.warnings = invalid_readings(np.array(self._powers)) + warnings
        levels = {place: float(np.mean(powers)) for place, powers in self._numbered().items()}
        if levels:
            outcome.beam_power = np.array([levels.get(place, np.nan) for place in range(len(beams))])
        if rivals := [place for place, level in levels.items() if place != choice and level > 0]:
            outcome.runner_up = max(rivals, key=levels.__getitem__)
            outcome.margin = float(np.mean(self._heard[choice])) / levels[outcome.runner_up]
        if isinstance(choice, int) and not beams.has_words:
            outcome.confidence = confidence_among_stored(beams, self._numbered(), choice)
        return outcome

    def _numbered(self) -> dict[int, list[float]]:
        return {choice: powers for choice, powers in self._heard.items() if isinstance(choice, int)}

    def _climb(self) -> Procedure[None]:
        """Stored beams cannot be scrambled, so their check looks for a stronger one up the slope of the lobe."""
        tried: set[int] = set()
        while untried := sorted(set(unread_around_strongest(self._context.beam_set, self._numbered())) - tried):
            tried.update(untried)
            yield from self._read(untried, "verify")

    def _watch_source(self, choice: EndChoice, again: float) -> Procedure[list[CodedWarning]]:
        if len(self._heard) < 2 or len(self._heard[choice]) < 2 or math.isnan(again):
            return []
        first_readings = np.array([powers[0] for powers in self._heard.values()])
        place, check = list(self._heard).index(choice), self._context.winner_check
        return (yield from check.dropouts(first_readings, place, choice, again, self._settings.confirm))


def _with_nulls(values: Reals) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
