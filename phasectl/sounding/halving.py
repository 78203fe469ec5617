"""Sweep once, and then measure again only the beams that could still win."""

import numpy as np

from phasectl.model.probes import Measure, Readings, Strategy

from .confirm import WinnerCheck
from .exhaustive import confirmed
from .noise import noise_bound
from .selection import select, winner_of

_EXTRA_SHARE = 0.37  # of one sweep, at most
_CLEAR = 0.9  # in noise amplitudes: how far apart the leader and a rival must be


def halving(beams: int, check: WinnerCheck) -> Strategy:
    """Each round takes the beams with the highest upper bounds, half as many as the round before."""
    sweep: Readings = yield Measure(range(beams), "sweep")
    cycles, counts = [sweep], np.ones(beams)
    winner_of(select(cycles, 1))  # with no valid reading there is nothing to go on with
    spread = np.sqrt(noise_bound(sweep.power))
    left = max(2, round(_EXTRA_SHARE * beams)) if beams > 1 else 0
    size = left // 3
    while left:
        amplitude = np.nan_to_num(np.sqrt(select(cycles, 1).power), nan=-np.inf)
        reach, leader = spread / np.sqrt(counts), amplitude.argmax()
        if np.sum(amplitude + _CLEAR * reach > amplitude[leader] - _CLEAR * reach[leader]) < 2:
            break
        contenders = np.argsort(-(amplitude + reach))[: min(left, max(size, 2))]
        answer: Readings = yield Measure(contenders.tolist(), "resound")
        cycles.append(_spread_out(answer, contenders.tolist(), beams))
        counts[contenders] += 1
        left, size = left - len(contenders), size // 2
    return (yield from confirmed(select(cycles, 1), [sweep], check))


def _spread_out(answer: Readings, measured: list[int], beams: int) -> Readings:
    """As a whole cycle, with NaN for the beams left out."""
    power = np.full(beams, np.nan)
    power[measured] = answer.power
    if answer.field is None:
        return Readings(power)
    field = np.zeros(beams, np.complex128)
    field[measured] = answer.field
    return Readings(power, field)
