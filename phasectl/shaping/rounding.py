"""Turn ideal weights into the nearest words, gains and chain weights, from which the search then starts."""

import numpy as np

from phasectl.model.beam import phasors
from phasectl.model.factorize import factorize
from phasectl.model.maths import Complexes, Integers, decibels, normalized, power
from phasectl.model.quantize import least_squares

from .ideal import Ideal
from .shifters import Setting, Shifters

_WORDS_TRIED = 16
_ROUNDS = 3
_RIDGE = 2e-3  # It keeps chains from cancelling each other, which would magnify every error of the real array.


def rounded(shifters: Shifters, ideal: Ideal, turn: complex) -> Setting:
    """Return a setting that is close to the ideal weights, once `turn` has been added to all of their phases."""
    array = shifters.array
    if shifters.means == "chains" and not array.has_subarrays:
        return _shared_among_chains(shifters, normalized(turn * ideal.weights))
    levels = shifters.top_levels
    if shifters.means == "gains":
        ordinary_db = shifters.gain_db(levels)
        amplitudes = np.abs(shifters.table).mean(axis=-1) * 10 ** (ordinary_db / 20) * shifters.is_live
        fullest = array.combine(amplitudes, ideal.baseband)
        most = np.abs(fullest)
        lowered_db = array.spread(decibels(power(ideal.steered) / (most**2 + 1e-30)))
        levels = np.where(shifters.is_live, shifters.nearest_levels(ordinary_db + lowered_db), levels)
    return Setting(_nearest_phases(shifters, array.spread(turn * ideal.steered)), levels, ideal.baseband)


def _nearest_phases(shifters: Shifters, wanted: Complexes) -> Integers:
    table = shifters.table
    return np.asarray(((table * wanted[..., None].conj()).real / (np.abs(table) + 1e-30)).argmax(axis=-1))


def _shared_among_chains(shifters: Shifters, target: Complexes) -> Setting:
    """Make each element's amplitude from the sum of its chains. Two starts are tried, and the closer fit is kept."""
    array = shifters.array
    # Equal chains, turned either way from the target's phase, give any amplitude, and can stand in for a dead one.
    size = np.abs(target)
    sides = np.resize([1, -1], array.rf_chains)[:, None]
    apart = np.exp(1j * (np.angle(target) + sides * np.arccos(size / size.max())))
    equal = np.full(array.rf_chains, 1.05 * size.max() * np.sqrt(array.elements) / array.rf_chains, np.complex128)
    # Unequal chains give more amplitudes when the shifters have few bits.
    words, unequal = factorize(array, target[None])
    rounded = phasors(array.phase_bits)[words[0]]
    starts = [(apart, equal), (rounded, unequal[0])]
    fits = [_fitted(shifters, target, _nearest_phases(shifters, wanted), baseband) for wanted, baseband in starts]
    return min(fits, key=lambda fit: power(shifters.radiated(fit) - target).sum() + _RIDGE * power(fit.baseband).sum())


def _fitted(shifters: Shifters, target: Complexes, places: Integers, baseband: Complexes) -> Setting:
    """Choose the words of two chains at a time, in turn with a fit of the chain weights."""
    chains, elements, count = shifters.table.shape
    table, element = shifters.table / np.sqrt(elements), np.arange(elements)
    steps = np.arange(min(_WORDS_TRIED, count)) - min(_WORDS_TRIED, count) // 2
    for fitting_round in range(_ROUNDS):
        columns = np.take_along_axis(table, places[..., None], axis=-1)[..., 0]
        if fitting_round:
            baseband = baseband + least_squares(columns[None], (target - baseband @ columns)[None], _RIDGE)[0]
        parts = baseband[:, None] * columns
        for first in range(chains):
            second = (first + 1) % chains
            wanted = target - parts.sum(axis=0) + parts[first] + parts[second]
            tried = (places[first, :, None] + steps) % count
            rest = wanted[:, None] - baseband[first] * table[first, element[:, None], tried]
            misses = power(rest[..., None] - baseband[second] * table[second, :, None])
            best, places[second] = np.divmod(misses.reshape(elements, -1).argmin(axis=1), count)
            places[first] = tried[element, best]
            for chain in (first, second):
                parts[chain] = baseband[chain] * table[chain, element, places[chain]]
    return Setting(places, shifters.top_levels, baseband)
