"""Descend through ever narrower beams, two at each level."""

import numpy as np

from phasectl.errors import CodedWarning, codes_of
from phasectl.model.maths import Reals, decibels
from phasectl.model.probes import Choice, Measure, Outcome, Procedure, Readings, Strategy
from phasectl.model.receiver import FALSE_ALARM, ReceiverModel
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.declarations import Caution, Traits
from phasectl.sounding.selection import select, winner_of
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.warnings import invalid_readings, lag_warning
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature

from .beam_tree import beam_tree
from .exhaustive import sound_every_beam

_FEWEST_BEAMS = 5  # with fewer, a descent would save no probe, and has too few readings to judge its noise
_STEADY_WITHIN = 0.01
_WORTH_PROVING_DB = 1.5  # a winner that repeats this closely may be on a wide lobe, and not in the noise
_MOST_REPEATS = 4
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
    probed: list[Choice] = []
    beam_power = np.full(context.beams, np.nan)
    while candidates:
        answer: Readings = yield Measure([candidate.beam for candidate in candidates], "descend")
        levels.append(answer.power)
        probed += [candidate.beam for candidate in candidates]
        for candidate, power in zip(candidates, answer.power, strict=True):
            if isinstance(candidate.beam, int):
                beam_power[candidate.beam] = power
        chosen = candidates[winner_of(select([answer], 1))]
        candidates = chosen.children
    confirmation: Readings = yield Measure([chosen.beam], "confirm")
    repeat = float(confirmation.power[0])

    powers = np.concatenate(levels)
    warnings = invalid_readings(np.append(powers, repeat)) + _descent_warnings(levels, chosen.beam, repeat)
    if (
        WarningCode.FLAT in codes_of(warnings)
        and abs(decibels(repeat) - decibels(np.nanmax(levels[-1]))) < _WORTH_PROVING_DB
    ):
        is_real = yield from _prove_peak(chosen.beam, probed[int(np.nanargmin(powers))], repeat)
        warnings = [warning for warning in warnings if not (is_real and warning.code == WarningCode.FLAT)]
    if isinstance(chosen.beam, int):
        place = len(powers) - len(levels[-1]) + int(np.nanargmax(levels[-1]))
        warnings += yield from context.winner_check.dropouts(powers, place, chosen.beam, repeat, settings.confirm)
    return Outcome(chosen.beam, power=float(np.nanmax(levels[-1])), cycles=1, beam_power=beam_power, warnings=warnings)


def _prove_peak(winner: Choice, weakest: Choice, repeat: float) -> Procedure[bool]:
    """Return whether the winner stands clear of the weakest beam and of the noise, as fresh repeats of both show it.

    The losers of a descent stand for the noise, but on a wide lobe they are nearly as strong as the winner.
    """
    lows, highs = [], [repeat]
    for _ in range(_MOST_REPEATS):
        answer: Readings = yield Measure([weakest, winner], "repeat")
        lows.append(float(answer.power[0]))
        highs.append(float(answer.power[1]))
        high, receiver = float(np.mean(highs)), ReceiverModel.fit([lows, highs])
        if not high > np.mean(lows) or np.ptp(decibels(highs)) > 2 * _WORTH_PROVING_DB:
            return False
        chance_of_lead = receiver.chance_of_lead(np.array(highs), np.array(lows))
        if len(lows) > 1 and max(chance_of_lead, receiver.chance_from_noise(high)) < FALSE_ALARM:
            return True
    return False


def _descent_warnings(levels: list[Reals], winner: Choice, repeat: float) -> list[CodedWarning]:
    """Warn if the winner reads otherwise the second time, or is only noise. A wrong turn lowers the confidence."""
    first = float(np.nanmax(levels[-1]))
    losers = sorted(float(np.nanmin(level)) for level in levels)  # These read only noise and leakage.
    if ReceiverModel.fit([loser] for loser in losers).has_changed(first, repeat):
        return [lag_warning(winner, first, repeat)]
    # A fit to so few readings would doubt even a strong winner, so the noise is taken to be just what they suggest.
    # The change in the winner shows the noise too, however weak the losers happened to be.
    noise_power = max(1.5 * float(np.mean(losers[: 1 + len(levels) // 2])), 0.5 * (first**0.5 - repeat**0.5) ** 2)
    chance = ReceiverModel(noise_power).chance_from_noise(repeat, among=len(levels))
    if chance > FALSE_ALARM and abs(first - repeat) > _STEADY_WITHIN * first:
        text = "the winner hardly rises above the noise; the SNR is too low for hierarchical, or nothing is heard"
        return [CodedWarning(WarningCode.FLAT, text)]
    return []
