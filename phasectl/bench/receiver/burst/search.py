"""Follow the receiver's stream until a burst has shown in it, and cut it into readings."""

from typing import NamedTuple

from phasectl.model.maths import Reals
from phasectl.sounding.burst.alignment import Alignment, align
from phasectl.sounding.burst.cut import cut
from phasectl.sounding.burst.timeline import Schedule

from .capture import Capture, Spoiled

_SAME_LATENCY = 0.4  # periods

DISAGREE = (
    "the visits of one beam read differently, so samples were lost, a step came late, or the signal is not steady; "
    "raise sounding.dwell_s, check receiver.sample_rate_hz, and keep the source on"
)
_NOTHING_HEARD = (
    "no change of beam showed in the stream within receiver.timeout_s; check that the receiver hears the array, raise "
    "the signal or sounding.dwell_s, or raise receiver.timeout_s if the SDR's latency is longer"
)
_AMBIGUOUS = "the stream fits it at more than one delay; raise the signal or sounding.average"


class CutBurst(NamedTuple):
    """A burst's readings, with NaN for a beam whose visits disagreed, and the latency at which it was cut."""

    power: Reals
    latency_s: float
    is_as_before: bool
    """Whether that is the latency which was known already."""
    is_aligned: bool = True
    """It is false if the beams read so much alike that only the known latency could be used."""


def find_burst(capture: Capture, schedule: Schedule, known_s: float | None, longest_s: float) -> CutBurst:
    """Seek it at any latency up to `longest_s`. Raise `Spoiled` if it cannot be found, or cannot be trusted."""
    fit: Alignment | None = None

    def is_as_before(fit: Alignment) -> bool:
        return known_s is not None and abs(fit.delay_s - known_s) < _SAME_LATENCY * schedule.period_s

    def is_good(fit: Alignment | None) -> bool:
        return fit is not None and fit.is_clear and fit.is_consistent and (fit.is_unique or is_as_before(fit))

    def has_shown() -> bool:
        nonlocal fit
        fit = align(capture.trace, schedule)
        if fit is None or not is_good(fit):
            return False
        # Among a few beams, part of a burst can fit roughly before the whole of it has come.
        return is_as_before(fit) or cut(capture.trace, schedule.moved(fit.delay_s, fit.stretch)) is not None

    capture.follow(schedule.to_s[-1] + longest_s + 2 * schedule.period_s, has_shown)
    if fit is None:
        raise Spoiled(DISAGREE)
    if is_good(fit):
        return CutBurst(_cut(capture, schedule.moved(fit.delay_s, fit.stretch)), fit.delay_s, is_as_before(fit))
    if fit.is_clear:
        raise Spoiled(_AMBIGUOUS if fit.is_consistent else DISAGREE)
    if known_s is None:
        raise Spoiled(_NOTHING_HEARD if fit.is_consistent else DISAGREE)
    return CutBurst(_cut(capture, schedule.moved(known_s)), known_s, is_as_before=True, is_aligned=False)


def _cut(capture: Capture, schedule: Schedule) -> Reals:
    power = cut(capture.trace, schedule)
    if power is None:
        raise Spoiled(DISAGREE)
    return power
