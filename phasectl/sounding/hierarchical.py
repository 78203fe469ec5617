"""Descend through ever narrower beams, two at each level."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.probes import Measure, Outcome, Readings, Strategy

from .beam_tree import TreeBeam
from .confirm import WinnerCheck
from .selection import select, winner_of
from .warnings import disagree, invalid_readings, lag_warning

_LEAST_SNR = 7.0
_STEADY = 0.01
_LEAST_GROWTH = 1.2
_LEAST_OF_PEAK = 0.5
_REMEDY = "so it may have taken a wrong turn; use strategy exhaustive or refine, or raise sounding.average"


def hierarchical(top: tuple[TreeBeam, ...], beams: int, check: WinnerCheck) -> Strategy:
    nodes, levels = top, []
    beam_power = np.full(beams, np.nan)
    while nodes:
        answer: Readings = yield Measure([node.beam for node in nodes], "descend")
        levels.append(answer.power)
        for node, power in zip(nodes, answer.power, strict=True):
            if isinstance(node.beam, int):
                beam_power[node.beam] = power
        chosen = nodes[winner_of(select([answer], 1))]
        nodes = chosen.children
    first, repeat = float(np.nanmax(levels[-1])), float((yield Measure([chosen.beam], "confirm")).power[0])

    warnings = invalid_readings(np.concatenate([*levels, [repeat]]))
    # A losing beam reads noise and leakage, and so does the change in the winner.
    losers = sorted(float(np.nanmin(level)) for level in levels)[: 1 + len(levels) // 2]
    noise = max(float(np.mean(losers)) * 1.5, 0.5 * (first**0.5 - repeat**0.5) ** 2)
    peaks = np.nanmax(levels, axis=1)
    is_steady = abs(first - repeat) < _STEADY * first  # then the losers read leakage, not noise
    if not is_steady and not peaks[:2].mean() > _LEAST_SNR * noise:
        text = f"the SNR is too low for hierarchical: its widest beams hardly rise above the noise, {_REMEDY}"
        warnings.append(CodedWarning("low_snr", text))
    # Each halving of a beam about doubles its gain, unless the user was in the other half.
    elif not min(first, repeat) > max(_LEAST_GROWTH * peaks[:2].max(), _LEAST_OF_PEAK * peaks.max()):
        text = (
            "the narrow beams read no stronger than the wide ones: the SNR is too low for hierarchical, the source "
            "comes and goes, the receiver lags (`phasectl check` says whether to raise sounding.settle_s or "
            f"sounding.discard), or this array's wide beams ripple, {_REMEDY}"
        )
        warnings.append(CodedWarning("wrong_turn", text))
    elif disagree(first, repeat, noise):
        warnings.append(lag_warning(chosen.beam, first, repeat))
    if isinstance(chosen.beam, int):
        powers = np.concatenate(levels)
        place = len(powers) - len(levels[-1]) + int(np.nanargmax(levels[-1]))
        warnings += yield from check.dropouts(powers, place, chosen.beam, repeat)
    return Outcome(chosen.beam, power=first, cycles=1, beam_power=beam_power, warnings=warnings)
