"""One check of one result: by scrambled beams where the arrays take words, and otherwise by reading beams again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, EndChoice, Pair, Procedure, Towards
from phasectl.model.receiver import ReceiverModel

from .listener import Listener
from .residual import Residual, measure_residual
from .steered_end import Reference, SteeredEnd

_ALLOWED = 2.0  # A result may fall 3 dB short.
_LEAST_ALLOWED = 1.4
_CLEARLY_LESS = 0.6
_SHADOW_READINGS = 6  # A passer-by darkens at least so many readings in a row.
_READ_AGAIN = 4
_TIE = 1.04  # Readings against a ceiling still jitter a little.


@dataclass
class Finding:
    """What a check has found. Each list has an entry for each end, the transmitter first."""

    is_unsteady: bool = False
    """A beam has read otherwise than it did before, or than the others say that it must."""
    may_be_limited: bool = False
    """Different beams have read so much alike that the receiver may be against its ceiling or its floor."""
    power: float = math.nan
    """The power of the beam under test."""
    references: list[Reference] = field(default_factory=list)
    reference_power: float = math.nan
    residuals: list[Residual] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    """How many times the reference's power the end could deliver."""

    @property
    def is_short(self) -> bool:
        return any(each.verdict == "short" for each in self.residuals)

    @property
    def is_told(self) -> bool:
        return bool(self.residuals) and all(each.verdict != "untold" for each in self.residuals)

    @property
    def shortfall(self) -> float | None:
        """The most that the link could deliver, over the power of the beam under test."""
        if not (self.is_told or self.is_short):
            return None
        return max(self.reference_power * math.prod(self.factors) / self.power, 1.0)


class Checker:
    """Checks results on one link. `ends` is empty if any array or the receiver knows only numbered beams."""

    def __init__(self, beam_sets: Sequence[BeamSet], ends: Sequence[SteeredEnd], rng: np.random.Generator) -> None:
        self.ends = ends
        self._beam_sets, self._rng = beam_sets, rng

    def check(self, choice: Choice, listener: Listener) -> Procedure[Finding]:
        if not self.ends:
            return (yield from self._read_again(choice, listener))
        receiver, is_free = listener.receiver(), steers_freely(listener)
        references = [
            end.reference_for(own, self.heard_at(place, choice, listener))
            for place, (end, own) in enumerate(zip(self.ends, parts_of(choice), strict=True))
        ]
        reference = joined([each.choice for each in references])
        power, shows_trouble = listener.level_of(choice), self._shows_trouble(choice, listener, receiver)
        (fresh,) = yield from listener.read([reference])
        finding = Finding(power=power, references=references, reference_power=float(fresh))
        if not fresh > 0 or not power > 0:
            return finding

        best_share = 1.0 if is_free else math.prod(each.best_share for each in references)
        own_share = math.prod(each.own_share for each in references)
        if not is_free and fresh < power / best_share:
            # The fitted direction is believed to lie in a dip of the codebook only as far as the reference bears out.
            best_share = max(best_share, min(power / fresh, math.prod(end.typical_share for end in self.ends)))
        if listener.powers_of(choice) is listener.powers_of(reference):
            finding.is_unsteady = _has_changed(receiver, power, fresh)
            finding.power = finding.reference_power = listener.level_of(choice)
        else:
            is_outshone = power < best_share * fresh and _has_changed(receiver, power, best_share * fresh)
            is_outranked = own_share < _CLEARLY_LESS * math.prod(each.best_share for each in references)
            finding.is_unsteady = is_outshone or (
                is_outranked and receiver.agree(power, fresh) and _is_loud(receiver, power)
            )
        finding.is_unsteady |= shows_trouble
        allowed = _ALLOWED * finding.power / (best_share * finding.reference_power)
        yield from self._measure_ends(finding, listener, allowed)
        finding.may_be_limited = any(each.is_steady and each.verdict != "sound" for each in finding.residuals)
        if _has_tie(listener) and (pair := self.weakened(finding)):
            (weak,) = yield from listener.read([pair[1]])
            finding.may_be_limited |= bool(weak > finding.reference_power / _ALLOWED)
        return finding

    def weakened(self, finding: Finding) -> tuple[Choice, Choice] | None:
        """Return the reference, and a copy of it that is about 6 dB weaker."""
        if not finding.references or not finding.reference_power > finding.power / 2:
            return None
        parts = [each.choice for each in finding.references]
        place = int(np.argmax([end.array.elements for end in self.ends]))
        if self.ends[place].array.elements < 4:
            return None
        weak = self.ends[place].weakened(finding.references[place].beam, self._rng)
        return joined(parts), with_part(parts, place, weak)

    def heard_at(self, place: int, choice: Choice, listener: Listener) -> dict[EndChoice, float]:
        """Return the powers of one end's beams, from its fullest search with the other end standing still."""
        searches: dict[tuple[EndChoice, ...], dict[EndChoice, float]] = {}
        for each in listener.by_beam:
            parts = parts_of(each)
            searches.setdefault((*parts[:place], *parts[place + 1 :]), {})[parts[place]] = listener.level_of(each)
        own = parts_of(choice)[place]
        return max(searches.values(), key=lambda heard: (own in heard, len(heard) > 3, heard.get(own, 0.0)))

    def _measure_ends(self, finding: Finding, listener: Listener, allowed: float) -> Procedure[None]:
        """The ends share the 3 dB. The receiving one goes first, since it is usually smaller and so quicker to tell."""
        parts, level = [each.choice for each in finding.references], finding.reference_power
        for place in reversed(range(len(self.ends))):
            end, reference = self.ends[place], finding.references[place]
            others, whole = end.array.elements - 1, 1 + reference.unused
            sound, short = (
                (factor * whole - 1) * level / max(others, 1)
                for factor in (max(allowed / _ALLOWED, 1), max(allowed, _LEAST_ALLOWED))
            )
            residual = Residual(0.0, 0.0, "sound", False)
            if others:
                scrambled = partial(self._scrambled, parts, place, reference)
                residual = yield from measure_residual(listener, scrambled, sound, short, end.array.phase_bits == 1)
            factor = max((1 + others * residual.power / level) / whole, 1.0)
            finding.residuals.insert(0, residual)
            finding.factors.insert(0, factor)
            if residual.verdict == "sound":
                allowed /= factor

    def _scrambled(self, parts: list[EndChoice], place: int, reference: Reference) -> Choice:
        return with_part(parts, place, self.ends[place].scrambled(reference.beam, self._rng))

    def _shows_trouble(self, choice: Choice, listener: Listener, receiver: ReceiverModel) -> bool:
        """Return whether some reading has far outdone the result."""
        power = listener.level_of(choice)
        highest = max(listener.highest_in_lag_test, *(max(powers) for powers in listener.by_beam.values()))
        return highest > _ALLOWED * power and _has_changed(receiver, power, highest)

    def _read_again(self, choice: Choice, listener: Listener) -> Procedure[Finding]:
        receiver = listener.receiver()
        finding = Finding(
            self._shows_trouble(choice, listener, receiver), _has_tie(listener), listener.level_of(choice)
        )
        suspects = self._suspects(choice, listener)
        if len(listener.powers_of(choice)) < 2:
            suspects = [choice, *suspects][:_READ_AGAIN]
        if suspects and not finding.is_unsteady:
            before = [listener.level_of(each) for each in suspects]
            after = yield from listener.read(suspects)
            finding.is_unsteady = any(
                _has_changed(receiver, then, now) for then, now in zip(before, after, strict=True)
            )
        return finding

    def _suspects(self, winner: Choice, listener: Listener) -> list[Choice]:
        """Return the beams that would be the best if a shadow had passed over them.

        In a run of darkened readings the best beam is still the strongest, and it is often near the winner.
        """
        beams = list(listener.by_beam)
        powers = np.array([listener.by_beam[each][0] for each in beams])
        if len(beams) <= _SHADOW_READINGS:
            return [each for each in beams if len(listener.by_beam[each]) == 1][:_READ_AGAIN]
        runs = np.lib.stride_tricks.sliding_window_view(powers, _SHADOW_READINGS)
        tops = np.unique(runs.argmax(axis=1) + np.arange(len(runs)))
        level, near = listener.level_of(winner), self._neighbours(winner)
        tops = tops[powers[tops] < level / _ALLOWED]
        ranked = sorted(tops.tolist(), key=lambda place: -powers[place] * (1 + 9 * (beams[place] in near)))
        return [beams[place] for place in ranked[:_READ_AGAIN]]

    def _neighbours(self, choice: Choice) -> set[Choice]:
        parts, near = parts_of(choice), set()
        for place, (beams, own) in enumerate(zip(self._beam_sets, parts, strict=True)):
            if isinstance(own, int) and beams.has_directions:
                others = beams.neighbours(beams.numbers.index(own))
                near |= {with_part(parts, place, beams.numbers[other]) for other in others}
        return near


def _has_changed(receiver: ReceiverModel, one: float, other: float) -> bool:
    """A change counts if the receiver's scatter cannot explain it, and it is large enough to cost a beam much."""
    return min(one, other) < _CLEARLY_LESS * max(one, other) and not receiver.agree(one, other)


def _has_tie(listener: Listener) -> bool:
    """Return whether the two strongest beams read alike, as they do against a ceiling and now and then by chance."""
    second, first = sorted(map(listener.level_of, listener.by_beam))[-2:]
    return first < _TIE * second


def _is_loud(receiver: ReceiverModel, power: float) -> bool:
    return not receiver.agree(power, _CLEARLY_LESS * power / _ALLOWED)


def steers_freely(listener: Listener) -> bool:
    """A search that has aimed beams of its own is held to full gain, even if it has ended on a codebook's beam."""
    return any(isinstance(part, Towards) for choice in listener.by_beam for part in parts_of(choice))


def parts_of(choice: Choice) -> list[EndChoice]:
    return [choice.tx, choice.rx] if isinstance(choice, Pair) else [choice]


def joined(parts: Sequence[EndChoice]) -> Choice:
    return parts[0] if len(parts) == 1 else Pair(parts[0], parts[1])


def with_part(parts: Sequence[EndChoice], place: int, part: EndChoice) -> Choice:
    return joined([*parts[:place], part, *parts[place + 1 :]])
