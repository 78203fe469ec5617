"""Descend through ever narrower beams, two at each level."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, Measure, Outcome, Readings, Strategy
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.declarations import Caution, Traits
from phasectl.sounding.selection import select, winner_of
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.warnings import FLAT, disagree, invalid_readings, lag_warning
from phasectl_drivers.features import Feature

from .beam_tree import beam_tree
from .exhaustive import sound_every_beam

_FEWEST_BEAMS = 5  # with fewer, a descent would save no probe, and has too few readings to judge its noise
_LEAST_SNR = 8.0
_STEADY_WITHIN = 0.01
_TRAITS = Traits(
    remedy="if the SNR is too low for its wide beams, or use strategy adaptive",
    caution=Caution(hidden_pair_risk=0.07, exponent=1.3),  # Both were fitted to simulated sweeps.
)


@declare(needs=Feature.WORDS | Feature.POWERS, traits=_TRAITS)
def hierarchical(context: SweepContext, settings: SoundingSettings) -> Strategy:
    """Measure two wide beams, then the two halves of the stronger one, and so on down to a beam of the codebook."""
    if context.beams < _FEWEST_BEAMS:
        return (yield from sound_every_beam(context.beams, 1, context.winner_check, settings.confirm))
    candidates, levels = context.derived(beam_tree), []
    beam_power = np.full(context.beams, np.nan)
    while candidates:
        answer: Readings = yield Measure([candidate.beam for candidate in candidates], "descend")
        levels.append(answer.power)
        for candidate, power in zip(candidates, answer.power, strict=True):
            if isinstance(candidate.beam, int):
                beam_power[candidate.beam] = power
        chosen = candidates[winner_of(select([answer], 1))]
        candidates = chosen.children
    confirmation: Readings = yield Measure([chosen.beam], "confirm")
    repeat = float(confirmation.power[0])

    powers = np.concatenate(levels)
    warnings = invalid_readings(np.append(powers, repeat)) + _descent_warnings(levels, chosen.beam, repeat)
    if isinstance(chosen.beam, int):
        place = len(powers) - len(levels[-1]) + int(np.nanargmax(levels[-1]))
        warnings += yield from context.winner_check.dropouts(powers, place, chosen.beam, repeat, settings.confirm)
    return Outcome(chosen.beam, power=float(np.nanmax(levels[-1])), cycles=1, beam_power=beam_power, warnings=warnings)


def _descent_warnings(levels: list[Reals], winner: Choice, repeat: float) -> list[CodedWarning]:
    """Warn if the winner reads otherwise the second time, or is only noise. A wrong turn lowers the confidence."""
    first = float(np.nanmax(levels[-1]))
    losers = sorted(float(np.nanmin(level)) for level in levels)  # These read only noise and leakage.
    noise_power = 1.5 * float(np.mean(losers[: 1 + len(levels) // 2]))
    if disagree(first, repeat, noise_power):
        return [lag_warning(winner, first, repeat)]
    # The change in the winner shows the noise too, however weak the losers happened to be.
    noise_power = max(noise_power, 0.5 * (first**0.5 - repeat**0.5) ** 2)
    if repeat < _LEAST_SNR * noise_power and abs(first - repeat) > _STEADY_WITHIN * first:
        text = "the winner hardly rises above the noise; the SNR is too low for hierarchical, or nothing is heard"
        return [CodedWarning(FLAT, text)]
    return []
