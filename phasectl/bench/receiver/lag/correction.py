"""Decide when to measure a receiver's lag, and search again allowing for it.

Under lag, every reading is credited to a later beam than its own, and the sweep still looks sound. So the first search
on a bench ends with a few more readings, of the winner and of a weak beam. Only if those disagree with the search, or
if it heard nothing at all, is the lag measured.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from phasectl.bench.results import Lag
from phasectl.errors import CodedWarning, codes_of
from phasectl.model.probes import Measure, Outcome, Strategy
from phasectl.sounding.settings import USUAL_MAX_PROBES
from phasectl.sounding.trust.judge import SURE, report_fault
from phasectl.sounding.trust.warnings import FLAT, INTERMITTENT, LAG, LAG_REMEDY

from .contrast import STAGE, find_contrast
from .steps import WAIT_MARGIN, time_steps

if TYPE_CHECKING:
    from phasectl.bench.runner import ProbeRunner

# Each entry of a test is a reading of the winner (True) or of the weakest beam. No delay turns one into itself.
_SHORT_TEST, _TEST, _SECOND_TEST = (True, False), (True, False, True), (False, False, True, False, True)
STEP_TEST_PROBES = len(_TEST)
_SHORT_SEARCH = 24  # readings; a search that is sure so soon has already shown that its readings fit their beams
_HEARD_SOMETHING = 0.4  # as a confidence
_FAR_STRONGER = 4.0  # as a ratio of powers
_MOST_CORRECTIONS = 2
_FIRST_PATIENCE = 16
_UNCONFIRMED = CodedWarning(
    LAG,
    "the receiver lags, and the readings do not show that the allowance made for it is enough; shorten the receiver's "
    f"averaging, or {LAG_REMEDY}",
)


@dataclass
class LagMemory:
    """What a bench has learned of its receiver. The runner applies `found` to every reading."""

    found: Lag | None = None
    is_verified: bool = False
    """Whether a step from a weak beam to a strong one has shown at once, with any correction in force."""
    _doubts_to_bear: int = 0
    _patience: int = _FIRST_PATIENCE

    def may_measure(self) -> bool:
        """A measurement that has found nothing is repeated ever less often."""
        if self._doubts_to_bear:
            self._doubts_to_bear -= 1
            return False
        self._doubts_to_bear, self._patience = self._patience, 4 * self._patience
        return True


def search_allowing_for_lag(runner: "ProbeRunner", search: Strategy, again: Callable[[], Strategy]) -> Outcome:
    """Run the search. If the receiver turns out to lag, allow for that from now on, and run the search `again`."""
    outcome = runner.run_strategy(search)
    if runner.bursts is not None:
        return outcome  # Each burst has found the lag for itself.
    corrections = 0
    while _is_in_doubt(runner, outcome):
        memory = runner.receiver.lag
        lag = _measure(runner) if corrections < _MOST_CORRECTIONS and memory.may_measure() else None
        if lag is None:
            if memory.found and LAG not in codes_of(outcome.warnings):
                report_fault(outcome, _UNCONFIRMED)
            break
        if lag == Lag(0, 0.0):
            memory.is_verified = True
            break
        earlier = memory.found or lag
        found = Lag(max(lag.readings, earlier.readings), max(lag.settle_s, earlier.settle_s))
        runner.receiver.lag = LagMemory(found)
        runner.weakest, runner.highest_power = None, 0.0
        corrections += 1
        outcome = runner.run_strategy(again())
        outcome.warnings = [_corrected(found), *outcome.warnings]
    return outcome


def _measure(runner: "ProbeRunner") -> Lag | None:
    """Return the lag, which may be none, or None if the readings do not show it."""
    contrast = find_contrast(runner)
    return time_steps(runner, contrast) if contrast else None


def _is_in_doubt(runner: "ProbeRunner", outcome: Outcome) -> bool:
    """Return whether lag may have misled this search. Unless the receiver is verified, this takes a few readings."""
    if outcome.confidence is None or runner.search_context().beams < 2:
        return False
    memory, codes = runner.receiver.lag, codes_of(outcome.warnings)
    if LAG in codes:
        return True
    if memory.is_verified:
        return False
    if INTERMITTENT in codes:
        return True
    if FLAT in codes or outcome.confidence.chance < _HEARD_SOMETHING:
        # A receiver that is later than the whole search hears none of it. A user who limits the probes has no more.
        return (runner.config.sounding.max_probes or USUAL_MAX_PROBES) >= USUAL_MAX_PROBES
    if outcome.power is not None and runner.highest_power > _FAR_STRONGER * outcome.power:
        return True  # The best of the last beams has shown only after the search had chosen.
    is_quick = runner.probes < _SHORT_SEARCH and outcome.confidence.chance > SURE and not outcome.cycles
    first_test = _SHORT_TEST if is_quick else _TEST
    memory.is_verified = _shows_steps(runner, outcome, first_test) or _shows_steps(runner, outcome, _SECOND_TEST)
    return not memory.is_verified


def _shows_steps(runner: "ProbeRunner", outcome: Outcome, is_strong: tuple[bool, ...]) -> bool:
    """Read the winner or the weakest beam for each entry, and return whether all read about as in the search."""
    if runner.weakest is None or outcome.power is None:
        return False
    beams = [outcome.choice if strong else runner.weakest[1] for strong in is_strong]
    low, high = runner.weakest[0] ** 0.5, outcome.power**0.5
    amplitudes = np.sqrt(runner.measure(Measure(beams, STAGE)).power)
    return bool(np.all(np.abs(amplitudes - np.where(is_strong, high, low)) < 0.45 * (high - low)))


def _corrected(lag: Lag) -> CodedWarning:
    late, settings = [], []
    if lag.readings:
        late.append(f"{lag.readings} reading{'s' * (lag.readings > 1)}")
        settings.append(f"sounding.discard: {lag.readings}")
    if lag.settle_s:
        late.append(f"about {1e3 * lag.settle_s / WAIT_MARGIN:.3g} ms")
        settings.append(f"sounding.settle_s: {lag.settle_s:g}")
    text = (
        f"the receiver lags, by {' and '.join(late)}, so the search was made again allowing for that; to make this "
        f"permanent and save the time, set {' and '.join(settings)}"
    )
    return CodedWarning("lag_corrected", text)
