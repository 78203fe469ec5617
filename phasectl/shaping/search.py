"""Improve a setting by changing its words and gains themselves, one or two shifters at a time.

Rounding scatters power into every direction, and fills the nulls. One shifter's step is often too coarse to empty them
again, but among the many pairs of steps there is one that nearly cancels what is left.
"""

from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Complexes, Integers, Reals, power

from .cost import Cost
from .shifters import Setting, Shifters

_ROUNDS = 40
_MOST_MOVES = 768
_WATCHED_DIRECTIONS = 256
_TRIED_A_ROUND = 24
_LEAST_IMPROVEMENT_DB = 1e-4
_PHASE_STEPS = [(1, 0), (-1, 0), (2, 0), (-2, 0)]
_GAIN_STEPS = [(0, 1), (0, -1), (0, 3), (0, -3)]


class _Moves(NamedTuple):
    """Changes of one shifter each: where it is, its new setting, and what that adds to its element's weight."""

    chain: Integers
    slot: Integers
    place: Integers
    level: Integers
    element: Integers
    change: Complexes


def improved(shifters: Shifters, cost: Cost, start: Setting) -> Setting:
    """Return a setting whose cost is no higher than that of the start."""
    setting = Setting(start.places.copy(), start.levels.copy(), start.baseband)
    weights = shifters.radiated(setting)
    lowest = cost.of(weights)
    rng = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        moves = _moves_from(shifters, setting, rng)
        is_changed = np.zeros(len(weights), np.bool_)
        for group in _promising(cost, weights, moves):
            elements = moves.element[group]
            if is_changed[elements].any():  # Its move was worked out from a setting that it no longer has.
                continue
            tried = weights.copy()
            tried[elements] += moves.change[group]
            if (value := cost.of(tried)) < lowest - _LEAST_IMPROVEMENT_DB:
                weights, lowest, is_changed[elements] = tried, value, True
                where = (moves.chain[group], moves.slot[group])
                setting.places[where], setting.levels[where] = moves.place[group], moves.level[group]
        if not is_changed.any():
            break
    return setting


def _moves_from(shifters: Shifters, setting: Setting, rng: np.random.Generator) -> _Moves:
    """Return the small steps that the shifters can take, or a sample of them if there are too many to pair up."""
    array = shifters.array
    steps = np.array(_PHASE_STEPS + (_GAIN_STEPS if shifters.means == "gains" else []))[..., None, None]
    places = (setting.places + steps[:, 0]) % len(shifters.words)
    stepped = setting.levels + steps[:, 1]
    levels = np.clip(stepped, shifters.top_levels, shifters.bottom_level)
    changes = shifters.slot_fields(places, levels) - shifters.slot_fields(setting.places, setting.levels)
    changes *= setting.baseband[:, None] / np.sqrt(array.elements)
    useful = np.argwhere(np.abs(changes) > 1e-12)
    if len(useful) > _MOST_MOVES:
        useful = rng.choice(useful, _MOST_MOVES, replace=False)
    at = step, chain, slot = tuple(useful.T)
    return _Moves(chain, slot, places[at], levels[at], array.feeds[chain, slot], changes[step, chain, slot])


def _promising(cost: Cost, weights: Complexes, moves: _Moves) -> list[list[int]]:
    """Return the single moves and the pairs that are likely to lower the cost most, with the best first."""
    element, change = moves.element, moves.change
    aim, nulls, sidelobes = cost.aim @ weights, cost.nulls @ weights, cost.sidelobe_fields(weights)
    watched = np.argsort(-np.abs(sidelobes), kind="stable")[:_WATCHED_DIRECTIONS]
    total = power(weights).sum()

    aim_power = power(aim + cost.aim[element] * change)
    total_power = total + power(weights[element] + change) - power(weights[element])
    moved = sidelobes[watched] + cost.sidelobes[watched].T[element] * change[:, None].astype(np.complex64)
    by_beam = cost.of_beam(aim_power, total_power, moved) - cost.of_beam(power(aim), total, sidelobes[watched])
    null_changes = cost.nulls.T[element] * change[:, None]
    null_power = power(nulls + null_changes).sum(axis=1)
    singles = by_beam + cost.of_nulls(aim_power, null_power)
    ranked = [(singles[move], [move]) for move in _lowest(singles)]

    if len(nulls) and len(change):
        # The nulls of a pair are exact. Its effect on the rest of the beam is taken to be the sum of its two moves'.
        both = null_power[:, None] + (null_power - power(nulls).sum()) + 2 * (null_changes @ null_changes.conj().T).real
        pairs = by_beam[:, None] + by_beam + cost.of_nulls(power(aim), both)
        pairs[element[:, None] >= element] = np.inf
        partners, best = pairs.argmin(axis=1), pairs.min(axis=1)
        ranked += [(best[move], [move, int(partners[move])]) for move in _lowest(best) if np.isfinite(best[move])]
    unmoved = cost.of_nulls(power(aim), power(nulls).sum())
    return [group for value, group in sorted(ranked) if value < unmoved]


def _lowest(costs: Reals) -> list[int]:
    return [int(move) for move in np.argsort(costs, kind="stable")[:_TRIED_A_ROUND]]
