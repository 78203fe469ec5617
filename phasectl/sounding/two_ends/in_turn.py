"""Search each end in turn, while the other holds a beam. docs/two-ends.md explains the method.

The first end is searched while the second holds a wide beam, and the second while the first holds what it has found.
A wide beam has dips, so the first search may have followed a weaker path, or noise. It is therefore made again from
another wide beam, whose dips lie elsewhere, and whatever new direction that finds is aligned too. The best pair wins.
"""

import math
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import decibels
from phasectl.model.probes import Choice, Confidence, Measure, Outcome, Pair, Procedure, Readings, Strategy
from phasectl.model.receiver import noise_bound
from phasectl.sounding.context import SweepContext
from phasectl.sounding.registry import requirements_of
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.judge import SURE
from phasectl.warning_codes import WarningCode

from .one_end import EndSearch, OneEnd, end_of

LEAST_PROBES = 24

_LEAST_A_SEARCH = 6
_HEARD_SOMETHING = 0.15  # as a confidence
_SETTLED = 0.97
_TURNS = 2
_CLEARLY_STRONGER = 2.5
_PRIOR_OF_HIDDEN, _UNTRIED_RISK = 0.4, 0.05  # Both are estimates; benchmarks/two_ends.py shows the result.
# Where a second path of this share has turned up through sidelobes, a third and stronger one may well not have.
_RIVAL_SHARE, _RISK_THROUGH_SIDELOBES = 0.3, 0.1
_PEAK_SNR, _PEAK_SHARE = 4.0, 0.04
_SURVEY_LOSS_DB = 12.0  # by which the beams that open a search read less than a full-gain beam would


@dataclass
class _Alignment:
    """A beam at each end, each found with the other's held, and the power of the two together."""

    first: EndSearch
    second: EndSearch
    power: float


def align_in_turn(tx: SweepContext, rx: SweepContext, settings: SoundingSettings, set_aside: int = 0) -> Strategy:
    """Find the best pair. `set_aside` is how many of the allowed probes the bench needs for itself."""
    aligner = _Aligner(end_of("tx", tx), end_of("rx", rx), settings, set_aside)
    return aligner.align()


class _Aligner:
    def __init__(self, tx: OneEnd, rx: OneEnd, settings: SoundingSettings, set_aside: int) -> None:
        # An end with stored beams has no wide one to hold. Otherwise the larger goes first, for the gain that it adds.
        self._first, self._second = sorted([tx, rx], key=lambda end: (not end.hears_through_sidelobes, -end.size))
        self._settings = msgspec.structs.replace(settings, paths=1)
        self._asks_for_paths = settings.paths > 1
        self._probes_left: float = math.inf
        if "max_probes" in requirements_of(settings.strategy).reads:
            self._probes_left = (settings.max_probes or self._first.usual_probes_of_link) - set_aside
        self._surveys: list[EndSearch] = []
        """Each search of the first end that was made from a wide beam at the second."""
        self._followed_up: list[EndSearch] = []
        self._alignments: list[_Alignment] = []

    def align(self) -> Strategy:
        wide_beams = self._second.wide_beams()
        for tried, wide in enumerate(wide_beams):
            if self._is_done(tried):
                break
            # The first search leaves enough probes for the second end. A later one may turn out to need none.
            probes = self._probes_left if self._alignments else self._probes_left / 2
            survey = yield from self._search(self._first, wide, min(probes, self._first.most_probes_from_wide))
            self._surveys.append(survey)
            is_last_chance = tried == len(wide_beams) - 1 or self._probes_left < 4 * _LEAST_A_SEARCH
            is_worth_aligning = survey.chance > _HEARD_SOMETHING or (is_last_chance and not self._alignments)
            if is_worth_aligning and not self._is_known(survey) and self._probes_left >= _LEAST_A_SEARCH:
                self._followed_up.append(survey)
                self._alignments.append((yield from self._align_on(survey)))
            if self._second.hears_through_sidelobes and self._alignments:
                yield from self._follow_up_unexplained(survey)
        best = yield from self._strongest()
        return self._outcome(best)

    def _is_done(self, tried: int) -> bool:
        if not self._alignments:
            return False
        if self._probes_left < 2 * _LEAST_A_SEARCH:
            return True
        best = max(self._alignments, key=lambda each: each.power)
        return tried >= self._second.wide_beams_needed and self._own_chance(best) >= SURE

    def _is_known(self, survey: EndSearch) -> bool:
        known = [*self._followed_up, *(each.first for each in self._alignments)]
        return any(self._first.are_alike(survey.choice, each.choice) for each in known)

    def _follow_up_unexplained(self, survey: EndSearch) -> Procedure[None]:
        """Through a sidelobe, the strongest path need not read the most. It still shows as a peak of its own."""
        if survey.beam_power is None or self._probes_left < 2 * _LEAST_A_SEARCH:
            return
        heard = np.sqrt(np.nan_to_num(survey.beam_power))
        unexplained = heard.copy()
        for known in (each.first for each in self._alignments):
            if known.beam_power is not None and isinstance(known.choice, int):
                pattern = np.sqrt(np.nan_to_num(known.beam_power) / max(known.power, 1e-300))
                unexplained -= pattern * heard[known.choice]
        peak = replace(survey, choice=int(unexplained.argmax()), chance=0.0)
        least_power = max(_PEAK_SNR * noise_bound(survey.powers), _PEAK_SHARE * survey.power)
        if unexplained.max() < least_power**0.5 or self._is_known(peak):
            return
        self._followed_up.append(peak)
        second = yield from self._search(self._second, peak.choice, self._probes_left)
        if not any(each.second.choice == second.choice for each in self._alignments):
            self._alignments.append((yield from self._align_on(peak, second)))

    def _align_on(self, first: EndSearch, second: EndSearch | None = None) -> Procedure[_Alignment]:
        """Search the second end, and then, while either is in doubt, each again with the other's full gain."""
        if second is None:
            second = yield from self._search(self._second, first.choice, self._probes_left)
        power = second.power
        for _ in range(_TURNS):
            # A stored beam's sidelobes are far from even, so what was found through one is always tried again.
            is_settled = first.chance >= _SETTLED and not (
                self._second.hears_through_sidelobes and first in self._surveys
            )
            if is_settled or self._probes_left < 2 * _LEAST_A_SEARCH:
                break
            earlier, first = first, (yield from self._search(self._first, second.choice, self._probes_left))
            power = first.power
            has_stayed = self._first.are_alike(first.choice, earlier.choice)
            if (has_stayed and second.chance >= _SETTLED) or self._probes_left < _LEAST_A_SEARCH:
                if not has_stayed:
                    second = replace(second, chance=min(second.chance, 0.5))
                break
            second = yield from self._search(self._second, first.choice, self._probes_left)
            power = second.power
        return _Alignment(first, second, power)

    def _search(self, end: OneEnd, held: Choice, probes: float) -> Procedure[EndSearch]:
        found = yield from end.search(self._settings, held, probes)
        self._probes_left -= len(found.powers)
        return found

    def _strongest(self) -> Procedure[_Alignment]:
        """Two alignments that read much alike are compared afresh, since each one's reading helped to choose it."""
        ranked = sorted(self._alignments, key=lambda each: -each.power)
        if len(ranked) > 1 and ranked[0].power < _CLEARLY_STRONGER * ranked[1].power and self._probes_left >= 2:
            again: Readings = yield Measure([self._pair_of(each) for each in ranked[:2]], "confirm")
            for alignment, power in zip(ranked, again.power.tolist(), strict=False):
                if not math.isnan(power):
                    alignment.power = (alignment.power + power) / 2
        return max(ranked, key=lambda each: each.power)

    def _pair_of(self, alignment: _Alignment) -> Pair:
        return self._first.paired(alignment.first.choice, alignment.second.choice)

    def _own_chance(self, alignment: _Alignment) -> float:
        return alignment.first.chance * alignment.second.chance

    def _chance_that_none_hides(self, best: _Alignment) -> float:
        """Return the chance that no path of twice the power went unnoticed behind the wide beams."""
        hidden_db = float(decibels(2 * best.power * self._second.wide_gain))
        chance = (1 - _UNTRIED_RISK) ** max(self._second.wide_beams_needed - len(self._surveys), 0)
        for survey in self._surveys:
            if survey is best.first:
                continue  # Its doubt is a part of the pair's own.
            doubt = 1 - survey.chance
            if survey.chance > _HEARD_SOMETHING:
                # Its doubt is then mostly between neighbours, unless no probes were left to follow its direction up.
                doubt = doubt / self._second.wide_beams_needed**2 if self._is_known(survey) else 1.0
            # A search in which every reading was far weaker than such a path would give has ruled it out.
            lead_db = hidden_db - _SURVEY_LOSS_DB - float(decibels(np.nanmax(survey.powers)))
            chance *= 1 - _PRIOR_OF_HIDDEN * doubt * (1 - math.tanh(lead_db / 3)) / 2
        if self._second.hears_through_sidelobes and any(
            _RIVAL_SHARE * best.power < each.power for each in self._rivals_of(best)
        ):
            chance *= 1 - _RISK_THROUGH_SIDELOBES
        return chance

    def _rivals_of(self, best: _Alignment) -> list[_Alignment]:
        return [each for each in self._alignments if not self._first.are_alike(each.first.choice, best.first.choice)]

    def _outcome(self, best: _Alignment) -> Outcome:
        ends = ((self._first, best.first), (self._second, best.second))
        warnings = [
            end.named(each) for end, found in ends for each in found.warnings if each.code != WarningCode.LOW_CONFIDENCE
        ]
        for survey in self._surveys:
            warnings += [
                each
                for each in survey.warnings
                if each.code in (WarningCode.INTERMITTENT, WarningCode.INVALID_READINGS, WarningCode.LAG)
            ]
        warnings = list({warning.code: warning for warning in reversed(warnings)}.values())[::-1]
        if self._asks_for_paths:
            text = "sounding.paths had no effect, because with two ends only the strongest path is aligned"
            warnings.append(CodedWarning(WarningCode.UNUSED_KEY, text))

        none_hides = self._chance_that_none_hides(best)
        chance = round(self._own_chance(best) * none_hides, 3)
        if chance < SURE:
            end, found = min(ends, key=lambda each: each[1].chance)
            rival = "a path that the wide beams missed" if none_hides < found.chance else end.describe_rival(found)
            text = (
                f"only {int(100 * chance)}% sure that this pair is within 3 dB of the best; the likeliest rival is "
                f"{rival}; raise the signal, sounding.average or sounding.max_probes"
            )
            warnings.append(CodedWarning(WarningCode.LOW_CONFIDENCE, text))
        noise_power = min(noise_bound(survey.powers) for survey in self._surveys)
        pair = self._pair_of(best)
        return Outcome(pair, best.power, warnings=warnings, confidence=Confidence(chance), noise_power=noise_power)
