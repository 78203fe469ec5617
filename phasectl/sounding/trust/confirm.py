"""Decide whether a sweep's winner is real, by measuring it again.

One more reading settles most sweeps. More are taken only where they can settle a doubt: when a small peak seems to
repeat, when the new reading contradicts the sweep, or when the source may have been off for some of the beams.
"""

from collections.abc import Sequence

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals, decibels
from phasectl.model.probes import Choice, Measure, Procedure, Readings
from phasectl.warning_codes import WarningCode

from .evidence import Evidence
from .warnings import LAG_REMEDY, invalid_readings, lag_warning

_MOST_REPEATS = 4
_REPEATS_FOR_DROPOUTS = 8
_REPEATS_AFTER_DROPOUTS = 32


class WinnerCheck:
    """Confirms the winners of one bench's sweeps, and remembers from one to the next that its source dropped out."""

    def __init__(self, numbers: Sequence[object], may_repeat: bool = True) -> None:
        self.numbers = numbers
        """What each beam is called in a warning."""
        self._may_repeat = may_repeat
        self._has_seen_dropouts = False

    def run(self, sweeps: Reals, winner: int, repeat: float, confirmations: int) -> Procedure[list[CodedWarning]]:
        """Return the warnings for a winner.

        `sweeps` is [cycle, beam], and `repeat` is the winner measured again. A winner that stands out is measured
        `confirmations` times in all, even when nothing is in doubt.
        """
        evidence = Evidence(sweeps, winner, repeat)
        if self._may_repeat and evidence.has_rivals and not np.isnan(repeat):
            for _ in range(_MOST_REPEATS):
                if not evidence.contradicts_sweep() and (evidence.stands_out() or not evidence.is_promising()):
                    break
                # In turn with a weak beam, so that a drifting level cannot pass for a peak.
                pair = [evidence.weak_beam, winner]
                answer: Readings = yield Measure(pair, "repeat")
                evidence.add(pair, answer.power)
            if evidence.stands_out():
                yield from self._watch_source(evidence, winner, evidence.has_holes(), confirmations)

        warnings = invalid_readings(evidence.taken)
        if dropout := evidence.dropout():
            self._has_seen_dropouts = True
            warnings.append(_intermittent_warning(*dropout))
        elif evidence.contradicts_sweep():
            warnings.append(lag_warning(self.numbers[winner], evidence.sweep_power, evidence.fresh_power))
        elif evidence.has_rivals and not evidence.stands_out():
            text = (
                "the sweep is flat: no beam stands out from the rest by more than the readings scatter, so the winner "
                "may be chance; check that the board changes phase and that the receiver hears the array"
            )
            warnings.append(CodedWarning(WarningCode.FLAT, text))
        return warnings

    def dropouts(
        self, powers: Reals, place: int, beam: Choice, repeat: float, confirmations: int
    ) -> Procedure[list[CodedWarning]]:
        """Look only for dropouts, after a search that was not a sweep. `powers[place]` was the winning `beam`."""
        evidence = Evidence(powers[None], place, repeat)
        had_seen_dropouts = self._has_seen_dropouts
        yield from self._watch_source(evidence, beam, evidence.contradicts_sweep(), confirmations)
        # A beam that hears next to nothing cannot show that the source has become steady.
        self._has_seen_dropouts = had_seen_dropouts and not evidence.stands_out()
        if dropout := evidence.dropout():
            self._has_seen_dropouts = True
            return [_intermittent_warning(*dropout)]
        return []

    def _watch_source(self, evidence: Evidence, beam: Choice, is_suspect: bool, confirmations: int) -> Procedure[None]:
        """Read the winner until the source drops out, or has stayed on for long enough to be trusted."""
        count = confirmations - 1
        if self._has_seen_dropouts:
            count = max(count, _REPEATS_AFTER_DROPOUTS)
        elif is_suspect:
            count = max(count, _REPEATS_FOR_DROPOUTS)
        for _ in range(count):
            if evidence.dropout():
                return
            answer: Readings = yield Measure([beam], "repeat")
            evidence.add([evidence.winner], answer.power)
        self._has_seen_dropouts = False


def _intermittent_warning(low: float, high: float) -> CodedWarning:
    low_db, high_db = decibels([low, high])
    text = (
        f"the source comes and goes: one beam read {high_db:.1f} dB at one time and {low_db:.1f} dB at another, so "
        "the best beam may have been measured while it was off; keep the source on, or raise sounding.average to "
        f"span its bursts. If it is steady, receiver lag is the cause, so {LAG_REMEDY}"
    )
    return CodedWarning(WarningCode.INTERMITTENT, text)
