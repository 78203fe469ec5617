"""Notice a receiver whose readings come late, measure by how much, and search again allowing for it.

Under lag, every reading is credited to a later beam than its own, and the sweep still looks sound. So the first search
on a bench ends with a few more readings, of the winner and of a weak beam. Only if those disagree with the search, or
if it heard nothing at all, is the lag measured.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Integers, Reals
from phasectl.model.probes import Choice, Measure, Outcome, Strategy
from phasectl.sounding.judge import SURE
from phasectl.sounding.settings import USUAL_MAX_PROBES
from phasectl.sounding.warnings import FLAT, INTERMITTENT, LAG

from .results import Lag

if TYPE_CHECKING:
    from .runner import ProbeRunner

# Each entry of a test is a reading of the winner (True) or of the weakest beam. No delay turns one into itself.
_SHORT_TEST, _TEST, _SECOND_TEST = (True, False), (True, False, True), (False, False, True, False, True)
STEP_TEST_PROBES = len(_TEST)
_SHORT_SEARCH = 24  # readings; a search that is sure so soon has already shown that its readings fit their beams
_HEARD_SOMETHING = 0.4  # as a confidence
_STAGE = "lag"
_MOST_BEAMS, _LEAST_SLOTS = 256, 32
_PASS_S = 0.33
_PASSES = 4
_LONGEST_LAG_S = 0.55
_MOST_LATE_READINGS = 16
_CLEAR_PEAK = 9.0  # a power over the mean of the rest, which noise reaches once in some thousands of readings
_GOOD_FIT = 0.65  # the share of the readings' variance that may be left
_EDGES = 4
_SAFETY = 1.25
_ATTEMPTS = 2
_FIRST_PATIENCE = 16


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
    memory, outcome = runner.receiver.lag, runner.run_strategy(search)
    if runner.bursts is not None:
        return outcome  # Each burst has found the lag for itself.
    for _ in range(_ATTEMPTS):
        if outcome.confidence is None or runner.search_context().beams < 2 or not _is_in_doubt(runner, outcome):
            break
        if not memory.may_measure():
            break
        lag = _measure(runner)
        if lag is None:
            break
        if lag == Lag(0, 0.0):
            memory.is_verified = True
            break
        earlier = memory.found or lag
        found = Lag(max(lag.readings, earlier.readings), max(lag.settle_s, earlier.settle_s))
        runner.receiver.lag = memory = LagMemory(found)
        runner.weakest = None
        outcome = runner.run_strategy(again())
        outcome.warnings = [_corrected(found), *outcome.warnings]
    return outcome


def _is_in_doubt(runner: "ProbeRunner", outcome: Outcome) -> bool:
    memory, codes = runner.receiver.lag, {each.code for each in outcome.warnings if isinstance(each, CodedWarning)}
    if LAG in codes:
        return True
    if memory.is_verified:
        return False
    assert outcome.confidence is not None
    if INTERMITTENT in codes:
        return True
    if FLAT in codes or outcome.confidence.chance < _HEARD_SOMETHING:
        # A receiver that is later than the whole search hears none of it. A user who limits the probes has no more.
        return (runner.config.sounding.max_probes or USUAL_MAX_PROBES) >= USUAL_MAX_PROBES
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
    amplitudes = np.sqrt(runner.measure(Measure(beams, _STAGE)).power)
    return bool(np.all(np.abs(amplitudes - np.where(is_strong, high, low)) < 0.45 * (high - low)))


def _corrected(lag: Lag) -> CodedWarning:
    late, settings = [], []
    if lag.readings:
        late.append(f"{lag.readings} reading{'s' * (lag.readings > 1)}")
        settings.append(f"sounding.discard: {lag.readings}")
    if lag.settle_s:
        late.append(f"about {1e3 * lag.settle_s / _SAFETY:.3g} ms")
        settings.append(f"sounding.settle_s: {lag.settle_s:g}")
    text = (
        f"the receiver lags, by {' and '.join(late)}, so the search was made again allowing for that; to make this "
        f"permanent and save the time, set {' and '.join(settings)}"
    )
    return CodedWarning("lag_corrected", text)


class _Contrast(NamedTuple):
    """Two beams that read clearly apart, their amplitudes, the noise, and a time within which a change shows."""

    beams: tuple[Choice, Choice]
    amplitudes: tuple[float, float]
    scatter: float
    within_s: float


def _measure(runner: "ProbeRunner") -> Lag | None:
    """Return the lag, which may be none, or None if the readings do not show it."""
    contrast = _find_contrast(runner)
    if contrast is None:
        return None
    wait_s = _SAFETY * contrast.within_s
    _readings_until_shown(runner, contrast, 0, [wait_s] * _MOST_LATE_READINGS)

    # Readings that are still old after a long wait are late by their number, and not by time.
    edges = [_readings_until_shown(runner, contrast, side, [wait_s] * _MOST_LATE_READINGS) for side in (1, 0, 1)]
    counts = sorted(len(times_s) for times_s in edges if times_s is not None)
    if len(counts) < len(edges):
        return None
    late_readings = counts[1] - 1

    waits_s = [0.0, *np.geomspace(3e-4, wait_s, 24), *[wait_s] * late_readings]
    shown_s = []
    for edge in range(_EDGES):
        times_s = _readings_until_shown(runner, contrast, edge % 2, waits_s)
        if times_s is None:
            return None
        shown_s.append(times_s[-1 - late_readings] if len(times_s) > 1 + late_readings else 0.0)
    # One slow edge may be noise, or a pause of this computer's.
    return Lag(late_readings, float(f"{_SAFETY * sorted(shown_s)[-2]:.2g}"))


def _readings_until_shown(
    runner: "ProbeRunner", contrast: _Contrast, side: int, waits_s: list[float]
) -> list[float] | None:
    """Latch one of the two beams, and read after each wait until it shows. Return when each reading ended."""
    step = contrast.amplitudes[1] - contrast.amplitudes[0]
    tolerance = min(max(0.15 * step, 4.5 * contrast.scatter), 0.5 * step)
    runner.latch(contrast.beams[side])
    latched_s, times_s = time.perf_counter(), []
    for wait_s in waits_s:
        runner.settle(wait_s)
        amplitude = 10 ** (runner.read(_STAGE).power_db / 20)
        times_s.append(time.perf_counter() - latched_s)
        if (amplitude - contrast.amplitudes[side]) * (1 if side else -1) > -tolerance:
            return times_s
    return None


def _find_contrast(runner: "ProbeRunner") -> _Contrast | None:
    """Go through the beams slowly, in random orders, and find the delay at which each one's readings agree."""
    context = runner.search_context()
    beams = context.numbered_choices(
        np.unique(np.linspace(0, context.beams - 1, _MOST_BEAMS).astype(np.int64)).tolist()
    )
    one_pass = np.resize(np.arange(len(beams)), max(len(beams), _LEAST_SLOTS))
    rng, slots = np.random.default_rng(0), []
    for passes in range(1, _PASSES + 1):
        for place in rng.permutation(one_pass).tolist():
            runner.latch(beams[place])
            latched_s = time.perf_counter()
            runner.settle(_PASS_S / len(one_pass))
            slots.append((place, latched_s, time.perf_counter(), 10 ** (runner.read(_STAGE).power_db / 20)))
        places, latches_s, reads_s, amplitudes = np.array(slots).T
        if passes == 2 and not _holds_signal(amplitudes):
            return None

    dwell_s = float(np.median(np.diff(latches_s)))
    shifts = [np.arange(len(slots)) - count for count in range(_MOST_LATE_READINGS + 1)]
    shifts += [np.searchsorted(latches_s, reads_s - lag_s) - 1 for lag_s in np.arange(0, _LONGEST_LAG_S, dwell_s / 3)]
    fits = [_fit(places.astype(np.int64), shift, amplitudes) for shift in shifts]
    best = min(range(len(fits)), key=lambda index: fits[index][0])
    variance, means = fits[best]
    if not variance < _GOOD_FIT * np.nanvar(amplitudes):
        return None
    weak, strong = int(np.nanargmin(means)), int(np.nanargmax(means))
    within_s = float(np.median((reads_s - latches_s[shifts[best]])[shifts[best] >= 0])) + dwell_s
    levels = (float(means[weak]), float(means[strong]))
    return _Contrast((beams[weak], beams[strong]), levels, math.sqrt(variance), within_s)


def _holds_signal(amplitudes: Reals) -> bool:
    """Return whether some readings stand out from thermal noise, or from the scatter of a steady floor."""
    powers = np.sort(amplitudes[~np.isnan(amplitudes)] ** 2)
    if len(powers) < _LEAST_SLOTS:
        return False
    low, median = np.quantile(powers, [0.16, 0.5])
    return bool(powers[-1] - median > _CLEAR_PEAK * 2 * (median - low) or median > 30 * low)


def _fit(places: Integers, slots: Integers, amplitudes: Reals) -> tuple[float, Reals]:
    """Credit each reading to the beam of its slot. Return the variance within the beams, and each one's mean."""
    is_used = (slots >= 0) & ~np.isnan(amplitudes)
    beams, values = places[slots[is_used]], amplitudes[is_used]
    counts = np.bincount(beams, minlength=places.max() + 1)
    means = np.bincount(beams, values, len(counts)) / np.where(counts > 1, counts, np.nan)
    freedom = int(np.maximum(counts - 1, 0).sum())
    # A delay must not win by leaving the strongest readings out.
    if freedom < len(amplitudes) // 4 or not np.nanmax(means) > 0.5 * np.nanmax(amplitudes[len(amplitudes) // 2 :]):
        return math.inf, means
    return float(np.nansum((values - means[beams]) ** 2)) / freedom, means
