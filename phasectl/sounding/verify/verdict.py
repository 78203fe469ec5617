"""Take a search's outcome from its first check to its last word."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from phasectl.errors import CodedWarning, codes_of, with_codes
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, EndChoice, Outcome, Procedure, Strategy, Towards
from phasectl.model.receiver import ReceiverModel
from phasectl.sounding.trust.examine import examine_receiver
from phasectl.sounding.trust.judge import report_confirmed, report_fault
from phasectl.warning_codes import WarningCode

from . import causes
from .check import Checker, Finding, joined, parts_of, steers_freely, with_part
from .listener import Listener, OutOfProbesError
from .residual import ODDS_TO_PASS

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
        self._is_free = steers_freely(listener)
        self._has_read_all = self._is_whole_sweep(listener)
        self._finding = Finding()
        self._receiver_faults: list[CodedWarning] = []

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
        first = self._finding = yield from self._checker.check(self._outcome.choice, self._listener)
        codes = codes_of(self._outcome.warnings)
        if not (first.is_unsteady or first.may_be_limited or codes & _CHANGING):
            if not first.is_short:
                self._accept()
                return
            if (yield from self._is_explained_by_paths()):
                return

        receiver = yield from self._examine_receiver()
        fault_codes = codes_of(self._receiver_faults)
        if fault_codes & _MISREADING:
            yield from self._try_predicted_beam()
            self._withdraw({*_CHANGING, WarningCode.NO_PLANE_WAVE})
            for fault in self._receiver_faults:
                report_fault(self._outcome, fault)
            return
        if WarningCode.LAG in codes and may_lag and not fault_codes:
            return  # Another search would lag as this one has, and it has its warning.
        if not (first.is_short or first.is_unsteady or fault_codes or codes & _CHANGING):
            self._accept()
            return

        yield from self._search_again_carefully(receiver)
        yield from self._try_predicted_beam()
        if self._finding.is_short:
            yield from self._find_cause()
        elif self._finding.is_unsteady and not self._outcome.warnings:
            remedy = "check the receiver's range, and that the source is steady"
            report_fault(self._outcome, causes.unexplained(None, remedy))
        elif not self._finding.is_unsteady:
            self._accept()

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
        first, self._finding = self._finding, (yield from self._checker.check(self._outcome.choice, self._listener))
        if first.is_short and not (self._finding.is_told or self._receiver_faults or gain > _STRONGER):
            self._finding = first  # The second check has not cleared a beam that is no better than the first.
        if gain > _STRONGER and not (self._receiver_faults or self._finding.is_short):
            self._outcome.warnings.append(causes.passing_fault(gain))

    def _find_cause(self) -> Procedure[None]:
        """Read each end that falls short in every direction. A freely aimed beam moves to a stronger path there."""
        finding, listener = self._finding, self._listener
        parts, faults, has_paths = [each.choice for each in finding.references], [], False
        for place, (end, residual) in enumerate(zip(self._checker.ends, finding.residuals, strict=True)):
            if residual.verdict != "short":
                continue
            beams = {own: with_part(parts, place, own) for own in end.survey_beams}
            yield from listener.read([each for each in beams.values() if not listener.powers_of(each)], "survey")
            heard = {own: listener.level_of(each) for own, each in beams.items() if listener.powers_of(each)}
            aim, _ = end.fit_path(heard)
            (power,) = yield from listener.read([with_part(parts, place, aim)], "survey")
            total = finding.reference_power * finding.factors[place]
            is_stronger = power > _STRONGER * finding.reference_power
            if is_stronger and self._is_free:
                yield from self._move_to(with_part(parts, place, aim), float(power))
                if self._finding.is_told and not self._finding.is_short:
                    self._accept()
                    return
            if is_stronger and (fault := causes.beyond_codebook(end, aim, self._is_free)):
                faults.append(self._named(place, fault))
            elif (yield from self._has_several_paths(place, heard, total - max(power, finding.reference_power))):
                has_paths = True
            elif is_stronger and power > total / _STRONGER:
                faults.append(causes.unexplained(finding.shortfall, "use strategy exhaustive or refine"))
            else:
                faults.append(self._named(place, causes.no_plane_wave(self._finding.shortfall or 1.0)))
        self._withdraw({WarningCode.NO_PLANE_WAVE})
        for fault in faults:
            report_fault(self._outcome, fault)
        if has_paths and not faults:
            self._note_several_paths()

    def _try_predicted_beam(self) -> Procedure[None]:
        """Where readings have misled the search, the reference still shows which of the codebook's beams is best."""
        parts = [each.choice if each.best is None else each.best for each in self._finding.references]
        if self._finding.is_unsteady and parts and parts != parts_of(self._outcome.choice):
            power = float(min((yield from self._listener.read([joined(parts)] * 2))))
            if power > _STRONGER * self._finding.power:
                yield from self._move_to(joined(parts), power)

    def _move_to(self, choice: Choice, power: float) -> Procedure[None]:
        self._outcome = replace(self._outcome, choice=choice, power=power, margin=None, runner_up=None)
        self._finding = yield from self._checker.check(choice, self._listener)

    def _is_explained_by_paths(self) -> Procedure[bool]:
        """The search's own readings may show the other paths, and then there is no need to search again."""
        finding = self._finding
        for place, residual in enumerate(finding.residuals):
            heard = self._checker.heard_at(place, self._outcome.choice, self._listener)
            missing = finding.reference_power * (finding.factors[place] - 1)
            if residual.verdict == "short" and not (yield from self._has_several_paths(place, heard, missing)):
                return False
        self._note_several_paths()
        return True

    def _has_several_paths(self, place: int, heard: Mapping[EndChoice, float], missing: float) -> Procedure[bool]:
        parts = [each.choice for each in self._finding.references]
        background = self._finding.residuals[place].background

        def read(owns: Sequence[EndChoice]) -> Procedure[Reals]:
            return self._listener.read([with_part(parts, place, own) for own in owns], "survey")

        return causes.has_several_paths(self._checker.ends[place], heard, read, missing, background)

    def _note_several_paths(self) -> None:
        """No beam of a codebook could have done better, if every one of them has been read."""
        self._withdraw({WarningCode.NO_PLANE_WAVE})
        if self._is_free or not self._has_read_all:
            self._outcome.warnings = [*self._outcome.warnings, causes.several_paths(self._finding.shortfall or 1.0)]

    def _accept(self) -> None:
        """The beam is as good as its codebook allows, though that may be poor where the receiver is."""
        finding = self._finding
        if not finding.is_told:
            return
        report_confirmed(self._outcome, ODDS_TO_PASS)
        owns = parts_of(self._outcome.choice)
        for place, (end, reference) in enumerate(zip(self._checker.ends, finding.references, strict=True)):
            is_aimed = isinstance(owns[place], Towards)
            if reference.aim is None or (is_aimed and end.is_in_sector(reference.aim)):
                continue
            is_borne_out = is_aimed or finding.reference_power > _STRONGER * finding.power
            if is_borne_out and (fault := causes.beyond_codebook(end, reference.aim, is_aimed)):
                self._outcome.warnings = [*self._outcome.warnings, self._named(place, fault)]

    def _withdraw(self, codes: set[WarningCode]) -> None:
        """Take back warnings whose true cause is now known."""
        self._outcome.warnings = [each for each in with_codes(self._outcome.warnings) if each.code not in codes]

    def _named(self, place: int, warning: CodedWarning) -> CodedWarning:
        if len(self._checker.ends) == 1:
            return warning
        return warning._replace(text=f"{('tx', 'rx')[place]}: {warning.text}")

    def _is_whole_sweep(self, listener: Listener) -> bool:
        numbered = sum(all(isinstance(part, int) for part in parts_of(each)) for each in listener.by_beam)
        return numbered >= math.prod(len(end.codebook) for end in self._checker.ends)
