"""Take a search's outcome from its first check to its last word."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from phasectl.errors import CodedWarning, codes_of, with_codes
from phasectl.model.probes import EndChoice, Outcome, Procedure, Strategy, Towards
from phasectl.model.receiver import ReceiverModel
from phasectl.sounding.trust.examine import examine_receiver
from phasectl.sounding.trust.judge import SURE, report_confirmed, report_fault, report_moved, report_outdone
from phasectl.warning_codes import WarningCode

from . import causes
from .check import Checker
from .diagnosis import Diagnosis
from .finding import Finding
from .listener import Listener, OutOfProbesError
from .parts import joined, parts_of

_CHANGING = {WarningCode.LAG, WarningCode.INTERMITTENT}
_MISREADING = {WarningCode.SATURATED, WarningCode.AUTOMATIC_GAIN, WarningCode.RECEIVER_FLOOR}
"""With these faults of a receiver, the check would be misled as the search has been."""
_STRONGER = 2.0
_WEAKENED_COPIES = 3


class Verification:
    """`listener` has heard the search that gave `outcome`, and `search_again` starts the same search anew.

    With `keeps_choice`, a stronger beam that the check comes across is reported, and not latched.
    """

    def __init__(
        self,
        checker: Checker,
        outcome: Outcome,
        listener: Listener,
        search_again: Callable[[], Strategy],
        keeps_choice: bool = False,
    ) -> None:
        self._checker, self._outcome, self._listener, self._search_again = checker, outcome, listener, search_again
        self._finding = Finding(outcome.choice)
        self._receiver_faults: list[CodedWarning] = []
        self._keeps_choice = keeps_choice
        self._searched = replace(outcome)
        """The outcome as the search gave it, before the check could move it."""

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
        if self._keeps_choice and self._outcome.choice != self._searched.choice:
            yield from self._move_back()
        return self._outcome

    def _investigate(self, may_lag: bool) -> Procedure[None]:
        codes = codes_of(self._outcome.warnings)
        is_knowingly_weak = self._keeps_choice and self._is_knowingly_weak()
        first = yield from self._check()
        if WarningCode.FLAT in codes and not (first.is_short or first.is_told):
            return  # The scrambled beams have heard no more than the search did.
        if is_knowingly_weak or (self._keeps_choice and self._outdoes_search(first.power) and not first.is_unsteady):
            return  # The strategy is at fault and not the lab, so it would only choose such a beam again.
        is_spoiled = first.is_unsteady or bool(codes & _CHANGING)
        if not (is_spoiled or first.may_be_limited):
            if not first.is_short:
                self._accept()
                return
            if not (yield from self._diagnosis().array_faults()):
                self._report_shortfall([])  # The search's own readings have shown the other paths.
                return
            if (yield from self._passes_at_loudest_beam()):
                self._accept()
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
        if self._finding.is_short and (aims := (yield from self._diagnosis().survey())):
            yield from self._check_anew(aims)
        if self._finding.is_short:
            self._report_shortfall((yield from self._diagnosis().array_faults()))
        elif not self._finding.is_unsteady:
            self._accept()
        elif not self._outcome.warnings:
            remedy = "check the receiver's range, and that the source is steady"
            report_fault(self._outcome, causes.unexplained(None, remedy))

    def _is_knowingly_weak(self) -> bool:
        """Return whether the search has itself read a far stronger beam than its choice, and is doubted for it."""
        assert self._outcome.confidence is not None
        strongest = max(map(self._listener.level_of, self._listener.by_beam))
        return self._outcome.confidence.chance < SURE and self._outdoes_search(strongest)

    def _outdoes_search(self, power: float) -> bool:
        return power > _STRONGER * self._listener.level_of(self._searched.choice)

    def _move_back(self) -> Procedure[None]:
        """Return to the search's own beam, and say by how much the one that the check has found outdoes it."""
        own, found = self._searched.choice, self._outcome.choice
        yield from self._listener.read([own, found])
        gain = self._listener.level_of(found) / max(self._listener.level_of(own), 1e-300)
        is_best = self._finding.is_told and not (self._finding.is_short or self._finding.is_unsteady)
        if gain > _STRONGER:  # These were said of the other beam.
            self._withdraw({WarningCode.NO_PLANE_WAVE, WarningCode.SEVERAL_PATHS, WarningCode.CODEBOOK_HOLE})
        report_outdone(self._outcome, self._searched, gain, is_best)

    def _check(self, aims: Sequence[EndChoice] = ()) -> Procedure[Finding]:
        assert self._outcome.confidence is not None
        chance = self._outcome.confidence.chance
        self._finding = yield from self._checker.check(self._outcome.choice, chance, self._listener, aims)
        if self._finding.choice != self._outcome.choice:
            report_moved(self._outcome, self._finding.choice, self._finding.power)
        return self._finding

    def _passes_at_loudest_beam(self) -> Procedure[bool]:
        """The look for other paths may have come across the main one, and then the search need not be made again."""
        loudest = self._listener.loudest()
        is_aimed = all(isinstance(part, Towards) for part in parts_of(loudest))
        if not (is_aimed and self._listener.level_of(loudest) > _STRONGER * self._finding.reference_power):
            return False
        yield from self._listener.read([loudest])
        yield from self._check_anew(parts_of(loudest))
        return self._finding.is_told and not (self._finding.is_short or self._finding.is_unsteady)

    def _examine_receiver(self) -> Procedure[ReceiverModel]:
        strong, weakened = joined(parts_of(self._outcome.choice)), None
        if copies := self._checker.weakened(self._finding, _WEAKENED_COPIES):
            # Other paths can lift one copy by chance, but a ceiling hides the weakening of them all.
            powers = yield from self._listener.read(copies)
            strong, weakened = self._finding.reference, copies[int(np.nan_to_num(powers, nan=np.inf).argmin())]
        if (loudest := self._listener.loudest()) != strong:
            yield from self._listener.read([loudest] * 2)  # Its reading was an outlier only if it does not repeat.
        earlier = {choice: list(powers) for choice, powers in self._listener.by_beam.items()}
        found = yield from self._listener.follow(examine_receiver(strong, self._listener.darkest(), weakened, earlier))
        self._receiver_faults = found.warnings
        return found.model

    def _search_again_carefully(self, receiver: ReceiverModel) -> Procedure[None]:
        """Search with every strong reading outvoted, and keep the earlier beam only if it is clearly the stronger."""
        earlier, listener = self._outcome, Listener(receiver, self._listener.probes_left, self._listener.batch)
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
            self._outcome, self._searched, self._listener = outcome, replace(outcome), listener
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
            self._finding = replace(first, choice=second.choice, power=second.power)  # Nothing has cleared the doubt.
        if gain > _STRONGER and not (self._receiver_faults or self._finding.is_short):
            self._outcome.warnings.append(causes.passing_fault(gain))

    def _check_anew(self, aims: Sequence[EndChoice]) -> Procedure[None]:
        """Check against a stronger path that has been found. A freely aimed beam moves there."""
        earlier = self._finding
        if self._checker.is_free:
            report_moved(self._outcome, joined(aims), self._listener.level_of(joined(aims)))
        anew = yield from self._check(aims)
        if not (anew.is_told or anew.is_short):
            self._finding = replace(earlier, choice=anew.choice, power=anew.power)

    def _report_shortfall(self, array_faults: list[CodedWarning]) -> None:
        """With no fault in an array, other paths hold the missing power."""
        self._withdraw({WarningCode.NO_PLANE_WAVE, WarningCode.FLAT})
        for fault in array_faults:
            report_fault(self._outcome, fault)
        if array_faults:
            return
        self._outcome.warnings = [*self._outcome.warnings, causes.several_paths(self._finding.shortfall or 1.0)]
        self._report_codebook_faults()

    def _accept(self) -> None:
        """The beam is as good as its codebook allows, though that may be poor where the receiver is."""
        if self._finding.is_told:
            report_confirmed(self._outcome, self._finding.odds)
        if self._finding.residuals:
            self._report_codebook_faults()

    def _report_codebook_faults(self) -> None:
        """A beam that hears the receiver only with a sidelobe names a wrong direction, and so is not called sure."""
        for fault in self._diagnosis().codebook_faults():
            self._withdraw({WarningCode.FLAT, WarningCode.SEARCHED_AGAIN})
            if fault.code == WarningCode.CODEBOOK_HOLE or self._finding.choice == self._finding.reference:
                self._outcome.warnings = [*self._outcome.warnings, fault]
            else:
                report_fault(self._outcome, fault)

    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._checker.ends, self._finding, self._listener)

    def _withdraw(self, codes: set[WarningCode]) -> None:
        """Take back warnings whose true cause is now known."""
        self._outcome.warnings = [each for each in with_codes(self._outcome.warnings) if each.code not in codes]
