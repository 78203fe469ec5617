"""Decide when an operation must measure the receiver's lag, and have it do its work again allowing for that.

Under lag, every reading is credited to a later beam than its own, and a sweep still looks sound. So the first search
on a bench ends with a few more readings, of the winner and of a weak beam. Only if those disagree with the search, or
if it heard nothing at all, is the lag measured.
"""

from collections.abc import Callable, Sequence

import numpy as np

from phasectl.bench.receiver.lag.contrast import STAGE
from phasectl.bench.receiver.lag.finding import describe_lag, is_covered, measure_lag, settings_for, shows_steps
from phasectl.bench.receiver.lag_memory import NO_LAG
from phasectl.bench.receiver.readings import ReadingLog
from phasectl.bench.results import Lag
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import BenchError, CodedWarning, codes_of
from phasectl.model.maths import Reals, spread_indices
from phasectl.model.probes import Choice, Measure, Outcome, Readings, Strategy
from phasectl.sounding.context import SweepContext, spec_of
from phasectl.sounding.settings import USUAL_MAX_PROBES
from phasectl.sounding.trust.judge import SURE, report_fault
from phasectl.sounding.trust.warnings import LAG_REMEDY
from phasectl.warning_codes import WarningCode
lazy from phasectl.sounding.two_ends.context import PairContext

type Overhear = Callable[[Measure, Readings], None]

_MOST_BEAMS = 256  # among which a weak and a strong one are sought
_BEAMS_FOR_CONTRAST = 32
_SHORT_SEARCH = 24  # readings; a search that is sure so soon has already shown that its readings fit their beams
_HEARD_SOMETHING = 0.4  # as a confidence
_FAR_STRONGER = 4.0  # as a ratio of powers
_CLEAR_CONTRAST = 30.0  # over the median, which noise alone reaches once in a billion readings
_MOST_CORRECTIONS = 2
_UNCONFIRMED = CodedWarning(
    WarningCode.LAG,
    "the receiver lags, and the readings do not show that the allowance made for it is enough; shorten the receiver's "
    f"averaging, or {LAG_REMEDY}",
)
_NOT_REPEATED = (
    "read otherwise when it was measured again, so the source comes and goes, the signal is too weak, or the receiver "
    "lags by more than can be measured; `phasectl check` says which, and what to set"
)


def search_allowing_for_lag(
    runner: ProbeRunner, search: Strategy, again: Callable[[], Strategy], overhear: Overhear | None = None
) -> Outcome:
    """Run the search. If the receiver turns out to lag, allow for that from now on, and run the search `again`.

    `overhear` is shown the few readings which prove that it does not.
    """
    outcome = runner.run_strategy(search)
    if runner.config.sounding.timing == "burst":
        return outcome  # Each burst has found the lag for itself.
    memory, corrections = runner.receiver.lag, 0
    while _is_in_doubt(runner, outcome, overhear):
        found = _learn_lag(runner, runner.search_context(), corrections)
        if found is None and memory.found and WarningCode.LAG not in codes_of(outcome.warnings):
            report_fault(outcome, _UNCONFIRMED)
        if found is None or found == NO_LAG:
            break
        corrections += 1
        outcome = runner.run_strategy(again())
        outcome.warnings = [_corrected(found, "the search was made again allowing for that"), *outcome.warnings]
    return outcome


def measure_allowing_for_lag(runner: ProbeRunner, request: Measure) -> Readings:
    """Read beams of a user's choice. If this bench has yet to test its receiver, do that, and read again if it lags."""
    readings, sounding = runner.measure(request), runner.config.sounding
    if sounding.timing == "burst" or not sounding.verify:
        return readings
    memory, corrections = runner.receiver.lag, 0
    while not memory.is_verified:
        context = runner.beams.radiated.sweep_context
        if _follows_extremes(runner, context, runner.measure):
            break
        found = _learn_lag(runner, context, corrections, is_thorough=_has_contrast(runner.log))
        if found is None:
            if memory.found or _has_contrast(runner.log):
                runner.log.warn(
                    _UNCONFIRMED if memory.found else CodedWarning(WarningCode.LAG, f"a beam {_NOT_REPEATED}")
                )
            break
        if found != NO_LAG:
            corrections += 1
            readings = runner.measure(request)
            runner.log.warnings.pop(WarningCode.LAG_CORRECTED, None)
            runner.log.warn(_corrected(found, "the beams were read again allowing for that"))
    return readings


def _learn_lag(
    runner: ProbeRunner, context: SweepContext | PairContext, corrections: int, is_thorough: bool = False
) -> Lag | None:
    """Measure the lag, and return the bench's new allowance. Return `NO_LAG` if there is none, and None if untold."""
    memory = runner.receiver.lag
    if corrections >= _MOST_CORRECTIONS or not memory.may_measure():
        return None
    lag = measure_lag(runner.stepper, context.numbered_choices(spread_places(context.beams)), is_thorough)
    if lag == NO_LAG:
        memory.is_verified = True
    elif lag is not None:
        runner.log.forget_extremes()
        return memory.allow_for(lag)
    return lag


def _follows_extremes(
    runner: ProbeRunner, context: SweepContext | PairContext, measure: Callable[[Measure], Readings]
) -> bool:
    """Test the receiver on the weakest and the strongest beam so far, and remember if it passes.

    A user's own beams may all read alike, or hear only noise. The codebook is then read to find two beams that do not.
    """
    log, memory = runner.log, runner.receiver.lag

    def passes() -> bool:
        return bool(log.weakest and log.strongest and shows_steps(measure, log.weakest, log.strongest, is_short=False))

    memory.is_verified = _has_contrast(log) and passes()
    if not memory.is_verified:
        measure(Measure(context.numbered_choices(spread_indices(context.beams, _BEAMS_FOR_CONTRAST).tolist()), STAGE))
        memory.is_verified = passes()
    return memory.is_verified


def _has_contrast(log: ReadingLog) -> bool:
    return log.weakest is not None and log.highest_power > _CLEAR_CONTRAST * log.weakest[0]


def read_allowing_for_lag(runner: ProbeRunner, numbers: Sequence[int], stage: str) -> Reals:
    """Return the power of each beam. If one stands out, it must do so again, or else the lag is measured."""
    for corrections in range(_MOST_CORRECTIONS + 1):
        powers = runner.measure(Measure(numbers, stage)).power
        known = np.nan_to_num(powers)
        weak, strong = ((float(known[place]), numbers[place]) for place in (int(known.argmin()), int(known.argmax())))
        has_contrast = strong[0] > _CLEAR_CONTRAST * np.median(known) and len(numbers) > 2
        if not has_contrast or shows_steps(runner.measure, weak, strong, is_short=True):
            return powers
        if corrections == _MOST_CORRECTIONS or runner.config.sounding.timing == "burst":
            break
        beams: list[Choice] = [numbers[place] for place in spread_places(len(numbers))]
        lag, memory = measure_lag(runner.stepper, beams), runner.receiver.lag
        if lag is None:
            break
        # If the receiver proves prompt enough, one odd reading has failed the test, and reading again settles that.
        if not is_covered(lag, *memory.allowance(runner.config.sounding)):
            runner.log.warn(_corrected(memory.allow_for(lag), "the beams were read again allowing for that"))
    raise BenchError(f"beam {strong[1]} {_NOT_REPEATED}")


def spread_places(beams: int) -> list[int]:
    """Return the places of the beams with which to measure the lag."""
    places: list[int] = spread_indices(beams, _MOST_BEAMS).tolist()
    return places


def _is_in_doubt(runner: ProbeRunner, outcome: Outcome, overhear: Overhear | None) -> bool:
    """Return whether lag may have misled this search. Unless the receiver is verified, this takes a few readings."""
    if outcome.confidence is None or runner.search_context().beams < 2:
        return False
    memory, codes = runner.receiver.lag, codes_of(outcome.warnings)
    if WarningCode.LAG in codes:
        return True
    if memory.is_verified:
        return False
    if WarningCode.INTERMITTENT in codes:
        return True
    taken: list[tuple[Measure, Readings]] = []

    def measure(request: Measure) -> Readings:
        taken.append((request, runner.measure(request)))
        return taken[-1][1]

    if spec_of(runner.config.sounding.strategy).traits.keeps_its_choice:
        # Such a strategy may return any beam, so a weak or doubtful one says nothing about the receiver.
        _follows_extremes(runner, runner.search_context(), measure)
    elif WarningCode.FLAT in codes or outcome.confidence.chance < _HEARD_SOMETHING:
        # A receiver that is later than the whole search hears none of it. A user who limits the probes has no more.
        return (runner.config.sounding.max_probes or USUAL_MAX_PROBES) >= USUAL_MAX_PROBES
    elif outcome.power is not None and runner.log.highest_power > _FAR_STRONGER * outcome.power:
        return True  # The best of the last beams has shown only after the search had chosen.
    elif runner.log.weakest is not None and outcome.power is not None:
        is_quick = runner.log.probes < _SHORT_SEARCH and outcome.confidence.chance > SURE and not outcome.cycles
        memory.is_verified = shows_steps(measure, runner.log.weakest, (outcome.power, outcome.choice), is_quick)
    if memory.is_verified and overhear:
        for request, readings in taken:
            overhear(request, readings)
    return not memory.is_verified


def _corrected(lag: Lag, remedy: str) -> CodedWarning:
    text = f"{describe_lag(lag)}, so {remedy}; to make this permanent and save the time, set {settings_for(lag)}"
    return CodedWarning(WarningCode.LAG_CORRECTED, text)
