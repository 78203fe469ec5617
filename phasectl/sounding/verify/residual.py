"""Decide from a few scrambled beams whether a beam leaves much of the link's power unused.

A scrambled beam reads, on average, the residual, which is what the beam leaves unused over the number of elements, plus
the receiver's background. The readings go on until a sound link or a short one is far likelier than the other.
"""

import math
from collections.abc import Callable
from statistics import fmean
from typing import Literal, NamedTuple

from phasectl.model.probes import Choice, Procedure
from phasectl.model.receiver import ReceiverModel

from .listener import Listener
from .residual_belief import ResidualBelief

ODDS_TO_PASS = 30.0
_ODDS_TO_DOUBT, _ODDS_TO_DOUBT_AT_LAST = 100.0, 10.0
_MOST_SCRAMBLED, _MOST_REPEATS = 20, 10
_LEAST_TO_DOUBT = 12  # Naming a cause needs the size of the shortfall, and these give it to about 1.3 dB.
_HIGH = 0.6  # of the way to a link that is 3 dB short
_STEADY = 1.1  # as a ratio of powers

type Verdict = Literal["sound", "short", "untold"]


class Residual(NamedTuple):
    """A scrambled beam's mean power without the background, that background, and what they say of the beam."""

    power: float
    background: float
    verdict: Verdict
    is_steady: bool
    """Whether different scrambled beams all read alike, which only a floor or a ceiling makes them do."""


def measure_residual(
    listener: Listener,
    receiver: ReceiverModel,
    scrambled: Callable[[], Choice],
    sound: float,
    short: float,
    is_real: bool,
    odds: float,
) -> Procedure[Residual]:
    """Tell a residual near `sound` from one of `short` or more. The first must become `odds` times the likelier."""
    unit, (noise_power, chance) = short - sound, receiver.possible_noise()
    searched = [power for powers in listener.by_beam.values() for power in powers]
    belief = ResidualBelief(sound / unit, is_real, (noise_power / unit, chance), min(searched) / unit, len(searched))
    heard: dict[Choice, list[float]] = {}

    def read(beams: list[Choice]) -> Procedure[None]:
        edge = [listener.loudest()] if listener.batch > 1 else []  # A burst needs a strong beam to be aligned by.
        for beam, power in zip(beams, (yield from listener.read(beams + edge)).tolist(), strict=False):
            if not math.isnan(power):
                heard.setdefault(beam, []).append(power)
                belief.add(beam, power / unit)

    repeats = 0
    for taken in range(listener.batch, _MOST_SCRAMBLED + 1, listener.batch):
        yield from read([scrambled() for _ in range(listener.batch)])
        # Low readings speak for themselves. High ones may be the receiver's own, and those do not repeat.
        is_high = sum(powers[0] for powers in heard.values()) > len(heard) * (sound + _HIGH * unit)
        if is_high and len(heard) > 1 and repeats < _MOST_REPEATS:
            ranked = sorted(heard, key=lambda beam: fmean(heard[beam]))
            extremes = (ranked[-1], ranked[0])
            yield from read([extremes[(repeats + each) % 2] for each in range(listener.batch)])
            repeats += listener.batch
        has_enough = taken >= _LEAST_TO_DOUBT or listener.probes_left < 2 * listener.batch
        if belief.odds_of_sound() > odds or (has_enough and belief.odds_of_short() > _ODDS_TO_DOUBT):
            break

    firsts = [powers[0] for powers in heard.values()]
    if not firsts:
        return Residual(0.0, 0.0, "untold", is_steady=False)
    background = min(belief.background() * unit, fmean(firsts))
    verdict: Verdict = "untold"
    if belief.odds_of_short() > _ODDS_TO_DOUBT_AT_LAST:
        verdict = "short"
    elif 2 * background < unit:
        verdict = "sound" if belief.odds_of_sound() > 1 else "short"
    is_steady = len(firsts) > 2 and max(firsts) < _STEADY * min(firsts)
    return Residual(fmean(firsts) - background, background, verdict, is_steady)
