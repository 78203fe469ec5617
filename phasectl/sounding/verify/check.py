"""One check of one result: by scrambled beams where the arrays take words, and otherwise by reading beams again."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, EndChoice, Procedure
from phasectl.model.receiver import ReceiverModel
from phasectl.sounding.trust.judge import SURE

from .finding import Finding
from .listener import CLEARLY_LESS, Listener, has_changed
from .parts import joined, parts_of, with_part
from .read_again import check_by_reading_again
from .residual import ODDS_TO_PASS, Residual, measure_residual
from .steered_end import Reference, SteeredEnd

WORTH_A_MOVE = 1.25  # as a ratio of powers

_ALLOWED = 2.0  # A result may fall 3 dB short.
_LEAST_ALLOWED = 1.4
_ODDS_OF_SURE, _MOST_ODDS = 12.0, 500.0
_MOST_REAIMS = 2
_TIE = 1.12  # Readings against a ceiling still jitter a little.


class Checker:
    """Checks results on one link. `ends` is empty if any array or the receiver knows only numbered beams.

    `is_free` says that the search has aimed beams of its own. It is then held to full gain, and not to its codebook.
    """

    def __init__(
        self, beam_sets: Sequence[BeamSet], ends: Sequence[SteeredEnd], is_free: bool, rng: np.random.Generator
    ) -> None:
        self.ends, self.is_free = ends, is_free
        self._beam_sets, self._rng = beam_sets, rng

    def check(self, choice: Choice, chance: float, listener: Listener, aims: Sequence[EndChoice]) -> Procedure[Finding]:
        """Check a beam, or a stronger one that turns up. The lower the search's `chance`, the more it must prove.

        `aims` has each end's reference, if a survey has found them.
        """
        if not self.ends:
            return (yield from check_by_reading_again(choice, listener, self._beam_sets))
        receiver = listener.receiver()  # It is fitted first, so that a change cannot explain itself as noise.
        odds = min(max(_ODDS_OF_SURE * (1 - chance) / max(chance, 1e-3), ODDS_TO_PASS), _MOST_ODDS)
        finding = Finding(choice, listener.level_of(choice), odds=odds)
        if aims:
            ends = zip(self.ends, parts_of(choice), aims, strict=True)
            finding.references = [end.reference_at(aim, own) for end, own, aim in ends]
            finding.reference_power = listener.level_of(joined(aims))
        else:
            yield from self._find_reference(finding, listener, receiver)
        if chance < SURE:  # A doubt must not be lifted by a reading that is wild or out of date.
            beams = list(dict.fromkeys([finding.reference, joined(parts_of(choice))]))
            again = yield from listener.read(beams)
            finding.reference_power = min(finding.reference_power, float(again[0]))
            finding.power = min(finding.power, float(again[-1]))
        if not finding.reference_power > 0 or not finding.power > 0:
            return finding
        yield from self._try_predicted_best(finding, listener, receiver)
        finding.is_unsteady = listener.has_been_unsteady(finding.choice, receiver)
        yield from self._measure_ends(finding, listener, receiver)
        yield from self._look_for_limits(finding, listener)
        return finding

    def weakened(self, finding: Finding, count: int) -> list[Choice]:
        """Return different copies of the reference that are about 6 dB weaker, or none if it is not fit for that."""
        if not finding.references or not finding.reference_power > finding.power / 2:
            return []
        place = int(np.argmax([end.array.elements for end in self.ends]))
        end, beam = self.ends[place], finding.references[place].beam
        if end.array.elements < 4:
            return []
        return [with_part(parts_of(finding.reference), place, end.weakened(beam, self._rng)) for _ in range(count)]

    def _find_reference(self, finding: Finding, listener: Listener, receiver: ReceiverModel) -> Procedure[None]:
        """Read the reference. If it gets far less than its fitted path promised, fit again with that reading too."""
        owns = parts_of(finding.choice)
        for reaims in range(_MOST_REAIMS + 1):
            references = [
                end.reference_for(own, listener.heard_at(place, finding.choice))
                for place, (end, own) in enumerate(zip(self.ends, owns, strict=True))
            ]
            reference = joined([each.choice for each in references])
            if len(listener.powers_of(reference)) < 2:
                yield from listener.read([reference])
            power = listener.level_of(reference)
            if not reaims or power > finding.reference_power:
                finding.references, finding.reference_power = references, power
            promised = finding.power / max(math.prod(each.own_share for each in references), 1e-3)
            if parts_of(reference) == owns or not (power < promised and has_changed(receiver, power, promised)):
                break
            if len(owns) > 1 and reaims < _MOST_REAIMS:  # Either end may be the one that is aimed amiss.
                yield from listener.read([with_part(owns, place, each.choice) for place, each in enumerate(references)])
        finding.power = listener.level_of(finding.choice)

    def _try_predicted_best(self, finding: Finding, listener: Listener, receiver: ReceiverModel) -> Procedure[None]:
        """Read the beam that should be the best if the reference is right, and move to it if it is the stronger."""
        best, predicted = finding.reference, finding.reference_power
        if not self.is_free:
            best = joined([each.choice if each.best is None else each.best for each in finding.references])
            predicted *= math.prod(each.best_share for each in finding.references)
        is_same = parts_of(best) == parts_of(finding.choice)
        if predicted < finding.power * (1 / CLEARLY_LESS if is_same else WORTH_A_MOVE):
            return
        (power,) = yield from listener.read([best])
        if power < predicted and has_changed(receiver, power, predicted):
            yield from listener.read([finding.reference])  # Its first reading may have been the wrong one.
            finding.reference_power = listener.level_of(finding.reference)
        if not is_same and power > WORTH_A_MOVE * finding.power:
            before, again = yield from listener.read([finding.choice, best])
            if again > before:
                finding.choice, finding.power = best, float(min(power, again))

    def _allowed_factor(self, finding: Finding) -> float:
        """Return how many times the reference's power the link may have, before another beam could be 3 dB better."""
        share = finding.power / finding.reference_power
        best_share = 1.0 if self.is_free else math.prod(each.best_share for each in finding.references)
        if share > WORTH_A_MOVE:
            best_share = 1.0  # No plane wave has explained the beam's power, so its codebook is no excuse.
        elif share > best_share:
            # The fitted direction is believed to lie in a dip of the codebook only as far as the reference bears out.
            best_share = max(best_share, min(share, math.prod(end.typical_share for end in self.ends)))
        return _ALLOWED * share / best_share

    def _measure_ends(self, finding: Finding, listener: Listener, receiver: ReceiverModel) -> Procedure[None]:
        """The ends share the 3 dB. The receiving one goes first, since it is usually smaller and so quicker to tell."""
        parts, level = [each.choice for each in finding.references], finding.reference_power
        allowed = self._allowed_factor(finding)
        odds = finding.odds / len(self.ends)  # A fault is at only one of the ends.
        for place in reversed(range(len(self.ends))):
            end, reference = self.ends[place], finding.references[place]
            others, whole = end.array.elements - 1, 1 + reference.unused
            sound, short = (
                (factor * whole - 1) * level / max(others, 1)
                for factor in (max(allowed / _ALLOWED, 1), max(allowed, _LEAST_ALLOWED))
            )
            residual = Residual(0.0, 0.0, "sound", False)
            if others:
                scrambled, is_real = partial(self._scrambled, parts, place, reference), end.array.phase_bits == 1
                residual = yield from measure_residual(listener, receiver, scrambled, sound, short, is_real, odds)
            factor = max((1 + others * residual.power / level) / whole, 1.0)
            finding.residuals.insert(0, residual)
            finding.factors.insert(0, factor)
            if residual.verdict == "sound":
                allowed /= factor

    def _scrambled(self, parts: list[EndChoice], place: int, reference: Reference) -> Choice:
        return with_part(parts, place, self.ends[place].scrambled(reference.beam, self._rng))

    def _look_for_limits(self, finding: Finding, listener: Listener) -> Procedure[None]:
        """The two strongest beams read alike against a ceiling, but also by chance. A weakened beam tells which."""
        finding.may_be_limited = any(each.is_steady and each.verdict != "sound" for each in finding.residuals)
        second, first = sorted(map(listener.level_of, listener.by_beam))[-2:]
        if first < _TIE * second and (weakened := self.weakened(finding, 1)):
            (weak,) = yield from listener.read(weakened)
            finding.may_be_limited |= bool(weak > finding.reference_power / _ALLOWED)
