"""Design a shaped beam, and predict what it does."""

import math
from dataclasses import dataclass, replace

import numpy as np

from phasectl.errors import InputError
from phasectl.model.beam import Beam
from phasectl.model.maths import Complexes, Reals, decibels, power
from phasectl.model.probes import Towards
from phasectl.model.shapes import beam_shapes

from .cost import DEEP_ENOUGH, Cost
from .goal import Goal
from .ideal import ideal_weights
from .rounding import rounded
from .search import improved
from .shifters import Setting, Shifters

# The ideal weights aim this far under the wanted level, which leaves room for rounding and for tops between samples.
_MARGIN_DB = 1.7
_ROUNDING_MARGIN_DB = 0.3  # This is the part of the margin that the words may use up.
_FIRST_WIDENING, _WIDENING_STEP = 1.05, 1.1
_FURTHER_ATTEMPTS = 2
_HOPELESS_DB = 12.0
_MOST_STARTS = 8
_SHIFTERS_OF_ALL_STARTS = 384


@dataclass(frozen=True, eq=False)
class ShapedBeam:
    """A beam to send as it is, and its predicted pattern. Levels are in dB relative to the gain towards the aim."""

    beam: Beam
    gain_db: Reals
    """The gain of each [chain, slot], which matters only if the chips have gain control."""
    weights: Complexes
    contributions: Reals
    """For each element, the sum of the powers that its shifters give it. Their errors scatter power in proportion."""
    nulls_db: Reals
    sidelobe_db: float | None
    peak: Towards
    peak_db: float


def design(goal: Goal, shifters: Shifters) -> ShapedBeam:
    """Return the best beam that was found. It may fall short of the goal, which the caller must tell the user."""
    check_freedom(goal, shifters)
    widening, margin_db = _FIRST_WIDENING, _MARGIN_DB
    best, has_given_way = _attempt(goal, shifters, widening, margin_db)
    for _ in range(_FURTHER_ATTEMPTS):
        miss_db = _miss_db(goal, best)
        if not miss_db or miss_db > _HOPELESS_DB:
            break
        if has_given_way:  # Even ideal weights fell short, and a wider main lobe makes room for lower sidelobes.
            widening *= _WIDENING_STEP
        else:
            margin_db += miss_db + _ROUNDING_MARGIN_DB
        shaped, has_given_way = _attempt(goal, shifters, widening, margin_db)
        if _miss_db(goal, shaped) >= miss_db:
            break
        best = shaped
    return best


def _miss_db(goal: Goal, shaped: ShapedBeam) -> float:
    if goal.sidelobes_db is None or shaped.sidelobe_db is None:
        return 0.0
    return max(0.0, shaped.sidelobe_db - goal.sidelobes_db)


def check_freedom(goal: Goal, shifters: Shifters) -> None:
    """Refuse too many nulls. Each takes one element's amplitude and phase, or the phases of two."""
    working = len(np.unique(goal.array.feeds[shifters.is_live]))
    has_amplitudes = shifters.means == "gains" or not goal.array.is_phase_only
    most = max(0, working - 1) // (1 if has_amplitudes else 2)
    if len(goal.nulls) > most:
        how = "" if has_amplitudes else " that are steered by phase alone"
        raise InputError(
            f"{len(goal.nulls)} nulls are too many for {working} working elements{how}; ask for at most {most}"
        )


def _attempt(goal: Goal, shifters: Shifters, widening: float, margin_db: float) -> tuple[ShapedBeam, bool]:
    """Return a beam, and whether its ideal weights already had to settle for higher sidelobes than they aimed at."""
    wanted_db = goal.sidelobes_db or 0.0
    cost = Cost(
        aim=goal.aim_response.conj(),
        nulls=goal.null_responses.conj(),
        sidelobes=goal.sidelobe_responses(widening).conj(),
        ceiling=10 ** ((wanted_db - margin_db) / 20),
        has_fixed_power=shifters.means != "gains",
    )
    ideal = ideal_weights(shifters, cost)
    room = 10 ** (_ROUNDING_MARGIN_DB / 20)
    has_given_way = ideal.ceiling > room * cost.ceiling
    cost = replace(cost, ceiling=room * ideal.ceiling)

    # Adding one phase to every element leaves the pattern alone, but the words round differently.
    count = int(np.clip(_SHIFTERS_OF_ALL_STARTS // goal.array.shifters, 1, _MOST_STARTS))
    found = []
    for start in range(count):
        turn = np.exp(2j * np.pi * start / count * (1 + 1 / len(shifters.words)))
        setting = improved(shifters, cost, rounded(shifters, ideal, turn))
        weights = shifters.radiated(setting)
        found.append((cost.of(weights), setting))
        if _is_met(cost, weights):
            break
    return _predicted(goal, shifters, min(found, key=lambda each: each[0])[1]), has_given_way


def _is_met(cost: Cost, weights: Complexes) -> bool:
    aim_power = power(cost.aim @ weights)
    are_nulls_deep = power(cost.nulls @ weights).sum() <= DEEP_ENOUGH * aim_power
    return bool(are_nulls_deep and power(cost.sidelobe_fields(weights)).max(initial=0) <= cost.ceiling**2 * aim_power)


def _predicted(goal: Goal, shifters: Shifters, setting: Setting) -> ShapedBeam:
    """Work the figures out afresh from the setting, with none of the search's own samples."""
    array = goal.array
    words = shifters.words[setting.places] * array.is_wired
    if array.rf_chains > 1:  # As for any beam, |F v| = 1 before the gain control.
        norm = np.linalg.norm(array.combine(shifters.outputs(words), setting.baseband))
        setting = setting._replace(baseband=setting.baseband / norm)
    weights = shifters.radiated(setting)
    slot_power = power(shifters.slot_fields(setting.places, setting.levels)).astype(np.complex128)
    chain_power = power(setting.baseband).astype(np.complex128)
    contributions = array.combine(slot_power, chain_power).real / math.sqrt(array.elements)

    aim_db = decibels(abs(np.vdot(goal.aim_response, weights)) ** 2)
    (shape,) = beam_shapes(array, weights, [goal.aim])
    peak_db = max(0.0, float(shape.peak_gain_db + decibels(power(weights).sum()) - aim_db))
    return ShapedBeam(
        beam=Beam(words, setting.baseband, *goal.aim, is_raw=True),
        gain_db=shifters.gain_db(setting.levels),
        weights=weights,
        contributions=contributions,
        nulls_db=decibels(power(goal.null_responses.conj() @ weights)) - aim_db,
        sidelobe_db=None if shape.sidelobe_db is None else shape.sidelobe_db + peak_db,
        peak=Towards(shape.peak_az_deg, shape.peak_el_deg),
        peak_db=peak_db,
    )
