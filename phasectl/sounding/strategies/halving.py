"""Sweep once, and then measure again only the beams that could still win."""

import numpy as np

from phasectl.model.probes import Measure, Readings, Strategy
from phasectl.model.receiver import noise_bound
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.declarations import Traits
from phasectl.sounding.selection import select, winner_of
from phasectl.sounding.settings import SoundingSettings
from phasectl_drivers.features import Feature

from .exhaustive import confirm_winner

_EXTRA_SHARE = 0.37  # of one sweep, at most
_CLEAR = 0.9  # in noise amplitudes: how far apart the leader and a rival must be


@declare(needs=Feature.POWERS, traits=Traits(sounds_every_pair=True))
def halving(context: SweepContext, settings: SoundingSettings) -> Strategy:
    """Each round measures the beams that could be the strongest, and half as many as the round before."""
    beams = context.beams
    sweep: Readings = yield Measure(range(beams), "sweep")
    winner_of(select([sweep], 1))  # this raises if no reading was valid
    cycles, times_measured = [sweep], np.ones(beams)
    noise_amplitude = np.sqrt(noise_bound(sweep.power))
    probes_left = max(2, round(_EXTRA_SHARE * beams)) if beams > 1 else 0
    round_size = probes_left // 3
    while probes_left:
        amplitude = np.nan_to_num(np.sqrt(select(cycles, 1).power), nan=-np.inf)
        uncertainty = noise_amplitude / np.sqrt(times_measured)
        leader = amplitude.argmax()
        could_win = amplitude + _CLEAR * uncertainty > amplitude[leader] - _CLEAR * uncertainty[leader]
        if could_win.sum() < 2:
            break
        contenders = np.argsort(-(amplitude + uncertainty))[: min(probes_left, max(round_size, 2))].tolist()
        answer: Readings = yield Measure(contenders, "resound")
        cycles.append(_as_whole_cycle(answer, contenders, beams))
        times_measured[contenders] += 1
        probes_left -= len(contenders)
        round_size //= 2
    return (yield from confirm_winner(select(cycles, 1), [sweep], context.winner_check, settings.confirm))


def _as_whole_cycle(answer: Readings, measured: list[int], beams: int) -> Readings:
    """Return readings of every beam, with NaN for those that were left out."""
    power = np.full(beams, np.nan)
    power[measured] = answer.power
    if answer.field is None:
        return Readings(power)
    field = np.zeros(beams, np.complex128)
    field[measured] = answer.field
    return Readings(power, field)
