"""Take a search's outcome from its first check to its last word."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from phasectl.errors import CodedWarning, codes_of, with_codes
from phasectl.model.probes import EndChoice, Outcome, Procedure, Strategy, Towards
from phasectl.model.receiver import ReceiverModel
from phasectl.sounding.trust.examine import examine_receiver
from phasectl.sounding.trust.judge import report_confirmed, report_fault, report_moved
from phasectl.warning_codes import WarningCode

from . import causes
from .check import WORTH_A_MOVE, Checker
from .finding import Finding
from .listener import Listener, OutOfProbesError
from .parts import is_numbered, joined, parts_of, with_part

_CHANGING = {WarningCode.LAG, WarningCode.INTERMITTENT}
_MISREADING = {WarningCode.SATURATED, WarningCode.AUTOMATIC_GAIN, WarningCode.RECEIVER_FLOOR}
"""With these faults of a receiver, the check would be misled as the search has been."""
_STRONGER = 2.0


class Verification:
    """`listener` has heard the search that gave `outcome`, and `search_again` starts the same search anew."""

    def __init__(
        self, checker: Checker, outcome: Outcome, listener: Listener, search_again: Callable[[], Strategy]
    ) -> None:
        self._checker, self._outcome, self._listener, self._search_again = checker, outcome, listener, search_again
        self._has_read_all = self._is_whole_sweep(listener)
        self._finding = Finding(outcome.choice)
        self._receiver_faults: list[CodedWarning] = []
        self._surveys: dict[int, dict[EndChoice, float]] = {}

    def run(self, may_lag: bool) -> Strategy:
        """Return the outcome to latch. `may_lag` says that the receiver has not been shown to be prompt."""
        try:
            yield from self._investigate(may_lag)
        except OutOfProbesError:
            if self._finding.is_short or self._finding.is_unsteady:
                remedy = "raise sounding.max_probes, so that it can be looked for"
                report_fault(self._outcome, causes.unexplained(self._finding.shortfall, remedy))
        if not codes_of(self._receiver_faults) & _MISREADING:
            self._outcome.shortfall = self._finding.shortfall
        return self._outcome

    def _investigate(self, may_lag: bool) -> Procedure[None]:
        codes = codes_of(self._outcome.warnings)
        first = yield from self._check()
        if WarningCode.FLAT in codes and not (first.is_short or first.is_told):
            return  # The scrambled beams have heard no more than the search did.
        is_spoiled = first.is_unsteady or bool(codes & _CHANGING)
        if not (is_spoiled or first.may_be_limited):
            if not first.is_short:
                self._accept()
                return
            if (yield from self._is_explained_by_paths()):
                return

        receiver = yield from self._examine_receiver()
        fault_codes = codes_of(self._receiver_faults)
        if fault_codes & _MISREADING:
            self._withdraw({*_CHANGING, WarningCode.NO_PLANE_WAVE})
            for fault in self._receiver_faults:
                report_fault(self._outcome, fault)
            return
        if WarningCode.LAG in codes and may_lag and not fault_codes:
            return  # Another search would lag as this one has, and it has its warning.
        if not (first.is_short or is_spoiled or fault_codes):
            self._accept()
            return

        yield from self._search_again_carefully(receiver)
        if self._finding.is_short:
            yield from self._survey()
        if self._finding.is_short:
            yield from self._name_causes()
        elif not self._finding.is_unsteady:
            self._accept()
        elif not self._outcome.warnings:
            remedy = "check the receiver's range, and that the source is steady"
            report_fault(self._outcome, causes.unexplained(None, remedy))

    def _check(self, aims: Sequence[EndChoice] = ()) -> Procedure[Finding]:
        assert self._outcome.confidence is not None
        chance = self._outcome.confidence.chance
        self._finding = yield from self._checker.check(self._outcome.choice, chance, self._listener, aims)
        if self._finding.choice != self._outcome.choice:
            report_moved(self._outcome, self._finding.choice, self._finding.power)
        return self._finding

    def _examine_receiver(self) -> Procedure[ReceiverModel]:
        strong, weakened = self._checker.weakened(self._finding) or (joined(parts_of(self._outcome.choice)), None)
        earlier = {choice: list(powers) for choice, powers in self._listener.by_beam.items()}
        found = yield from self._listener.follow(examine_receiver(strong, self._listener.darkest(), weakened, earlier))
        self._receiver_faults = found.warnings
        return found.model

    def _search_again_carefully(self, receiver: ReceiverModel) -> Procedure[None]:
        """Search with every strong reading outvoted, and keep the earlier beam only if it is clearly the stronger."""
        earlier, listener = self._outcome, Listener(receiver, self._listener.probes_left)
        outcome = yield from listener.follow(self._search_again())
        gain = 1.0
        if outcome.choice != earlier.choice:
            before, now = yield from listener.read([earlier.choice, outcome.choice])
            gain = float(now / before) if before > 0 else 1.0
        kept = [each for each in with_codes(earlier.warnings) if each.code == WarningCode.LAG_CORRECTED]
        if gain < 1 / _STRONGER:
            self._listener.probes_left = listener.probes_left
            self._withdraw(_CHANGING if self._receiver_faults else set())
        else:
            self._outcome, self._listener = outcome, listener
            outcome.warnings = [*kept, *outcome.warnings]
            if self._receiver_faults:
                self._withdraw(_CHANGING)
            elif WarningCode.INTERMITTENT in codes_of(earlier.warnings) - codes_of(outcome.warnings):
                outcome.warnings += [
                    each for each in with_codes(earlier.warnings) if each.code == WarningCode.INTERMITTENT
                ]
        self._outcome.warnings = [*self._outcome.warnings, *self._receiver_faults]
        first = self._finding
        second = yield from self._check()
        if first.is_short and not (second.is_told or second.is_short or self._receiver_faults or gain > _STRONGER):
            self._finding = first  # The second check has not cleared a beam that is no better than the first.
        if gain > _STRONGER and not (self._receiver_faults or self._finding.is_short):
            self._outcome.warnings.append(causes.passing_fault(gain))

    def _survey(self) -> Procedure[None]:
        """Read each end that falls short in every direction, and check anew if that finds a stronger path."""
        finding, listener = self._finding, self._listener
        parts, best_power = [each.choice for each in finding.references], finding.reference_power
        for place, (end, residual) in enumerate(zip(self._checker.ends, finding.residuals, strict=True)):
            if residual.verdict != "short":
                continue
            beams = {own: with_part(parts, place, own) for own in end.survey_beams}
            yield from listener.read([each for each in beams.values() if not listener.powers_of(each)], "survey")
            heard = {own: listener.level_of(each) for own, each in beams.items() if listener.powers_of(each)}
            self._surveys[place] = heard
            aim, _ = end.fit_path(heard)
            (power,) = yield from listener.read([with_part(parts, place, aim)], "survey")
            if power > WORTH_A_MOVE * best_power:
                parts[place], best_power = aim, float(power)
        if best_power == finding.reference_power:
            return
        if self._checker.is_free:
            report_moved(self._outcome, joined(parts), best_power)
        anew = yield from self._check(aims=parts)
        if not (anew.is_told or anew.is_short):
            self._finding = replace(finding, choice=anew.choice, power=anew.power)

    def _name_causes(self) -> Procedure[None]:
        finding, faults = self._finding, []
        for place, (end, residual) in enumerate(zip(self._checker.ends, finding.residuals, strict=True)):
            if residual.verdict != "short":
                continue
            heard = self._surveys.get(place) or self._listener.heard_at(place, finding.choice)
            if not (yield from self._has_several_paths(place, heard)):
                is_scattered = causes.is_scattered(end, heard, self._missing_power(place), residual.background)
                faults.append(self._named(place, causes.no_plane_wave(finding.shortfall or 1.0, is_scattered)))
        self._withdraw({WarningCode.NO_PLANE_WAVE})
        for fault in faults:
            report_fault(self._outcome, fault)
        if not faults:
            self._note_several_paths()

    def _is_explained_by_paths(self) -> Procedure[bool]:
        """The search's own readings may show the other paths, and then there is no need to search again."""
        for place, residual in enumerate(self._finding.residuals):
            heard = self._listener.heard_at(place, self._outcome.choice)
            if residual.verdict == "short" and not (yield from self._has_several_paths(place, heard)):
                return False
        self._note_several_paths()
        return True

    def _missing_power(self, place: int) -> float:
        return self._finding.reference_power * (self._finding.factors[place] - 1)

    def _has_several_paths(self, place: int, heard: Mapping[EndChoice, float]) -> Procedure[bool]:
        """Aim at the other peaks that were heard, and return whether they hold the power that the reference misses."""
        finding, end, missing = self._finding, self._checker.ends[place], self._missing_power(place)
        aims = causes.other_peaks(end, heard, finding.references[place].aim)
        if not aims or causes.is_scattered(end, heard, missing, finding.residuals[place].background):
            return False
        parts = [each.choice for each in finding.references]
        powers = np.nan_to_num(
            (yield from self._listener.read([with_part(parts, place, aim) for aim in aims], "survey"))
        )
        # A far stronger peak means that the reference is not on the main path at all.
        return bool(powers.sum() > missing / 2 and powers.max() < _STRONGER * finding.reference_power)

    def _note_several_paths(self) -> None:
        """No beam of a codebook could have done better if every one has been read, unless it misses the main path."""
        self._withdraw({WarningCode.NO_PLANE_WAVE})
        if self._checker.is_free or not self._has_read_all:
            self._outcome.warnings = [*self._outcome.warnings, causes.several_paths(self._finding.shortfall or 1.0)]
        self._warn_of_codebook()

    def _accept(self) -> None:
        """The beam is as good as its codebook allows, though that may be poor where the receiver is."""
        if self._finding.is_told:
            report_confirmed(self._outcome, self._finding.odds)
        if self._finding.references:
            self._warn_of_codebook()

    def _warn_of_codebook(self) -> None:
        """Warn if the codebook does not reach the receiver, as far as the reference's power bears that out."""
        finding, ends = self._finding, self._checker.ends
        share, faults = finding.power / finding.reference_power, []
        for place, (end, reference, own) in enumerate(
            zip(ends, finding.references, parts_of(finding.choice), strict=True)
        ):
            is_aimed = isinstance(own, Towards)
            is_borne_out = finding.is_told if is_aimed else share < 1 / _STRONGER and self._has_clear_lead()
            if reference.aim and is_borne_out and (fault := causes.beyond_codebook(end, reference.aim, is_aimed)):
                faults.append(self._named(place, fault))
        if not faults and causes.is_far_below_typical(ends, share) and self._has_clear_lead():
            faults.append(causes.unexplained(1 / share, "use strategy refine"))
        if faults:
            self._withdraw({WarningCode.FLAT})
        for fault in faults:
            if fault.code == WarningCode.CODEBOOK_HOLE or (self._checker.is_free and share > 1 / _STRONGER):
                self._outcome.warnings = [*self._outcome.warnings, fault]
            else:
                report_fault(self._outcome, fault)

    def _has_clear_lead(self) -> bool:
        """Return whether the reference outdoes the beam under test by more than noise could."""
        return not self._listener.receiver().agree(self._finding.power, self._finding.reference_power)

    def _withdraw(self, codes: set[WarningCode]) -> None:
        """Take back warnings whose true cause is now known."""
        self._outcome.warnings = [each for each in with_codes(self._outcome.warnings) if each.code not in codes]

    def _named(self, place: int, warning: CodedWarning) -> CodedWarning:
        if len(self._checker.ends) == 1:
            return warning
        return warning._replace(text=f"{('tx', 'rx')[place]}: {warning.text}")

    def _is_whole_sweep(self, listener: Listener) -> bool:
        numbered = sum(map(is_numbered, listener.by_beam))
        return numbered >= math.prod(len(end.codebook) for end in self._checker.ends)
