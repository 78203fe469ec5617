"""Descend through ever narrower beams, two at each level."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, Measure, Outcome, Readings, Strategy
from phasectl_drivers.features import Feature

from .beam_tree import beam_tree
from .context import SweepContext
from .exhaustive import sound_every_beam
from .registry import needs
from .selection import select, winner_of
from .settings import SoundingSettings
from .warnings import disagree, invalid_readings, lag_warning

_FEWEST_BEAMS = 5  # with fewer, a descent would save no probe, and has too few readings to judge its noise
_LEAST_SNR = 7.0
_STEADY_WITHIN = 0.01
_LEAST_GROWTH = 1.2
_LEAST_SHARE_OF_PEAK = 0.5
_REMEDY = "so it may have taken a wrong turn; use strategy exhaustive or refine, or raise sounding.average"


@needs(Feature.WORDS | Feature.POWERS)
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
    """Judge a descent from the powers at each of its levels, and from the winner's power when it was read again."""
    peaks = np.nanmax(levels, axis=1)
    first = float(peaks[-1])
    # A losing beam reads noise and leakage, and so does the change in the winner.
    weakest_losers = sorted(float(np.nanmin(level)) for level in levels)[: 1 + len(levels) // 2]
    noise = max(float(np.mean(weakest_losers)) * 1.5, 0.5 * (first**0.5 - repeat**0.5) ** 2)
    is_steady = abs(first - repeat) < _STEADY_WITHIN * first  # then the losers read leakage, not noise
    if not is_steady and not peaks[:2].mean() > _LEAST_SNR * noise:
        text = f"the SNR is too low for hierarchical: its widest beams hardly rise above the noise, {_REMEDY}"
        return [CodedWarning("low_snr", text)]
    # Each halving of a beam about doubles its gain, unless the user was in the other half.
    if not min(first, repeat) > max(_LEAST_GROWTH * peaks[:2].max(), _LEAST_SHARE_OF_PEAK * peaks.max()):
        text = (
            "the narrow beams read no stronger than the wide ones: the SNR is too low for hierarchical, the source "
            "comes and goes, the receiver lags (`phasectl check` says whether to raise sounding.settle_s or "
            f"sounding.discard), or this array's wide beams ripple, {_REMEDY}"
        )
        return [CodedWarning("wrong_turn", text)]
    if disagree(first, repeat, noise):
        return [lag_warning(winner, first, repeat)]
    return []
