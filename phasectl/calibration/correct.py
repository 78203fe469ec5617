"""Choose words and chain weights for the array as it was measured, with its errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.beam import Beam, phasors, weights
from phasectl.model.maths import Complexes, Integers, Reals, from_polar, normalized, power
from phasectl.model.quantize import least_squares

from .file import Calibration
from .states import States

_PASSES = 3
_MOST_TRIM_DB = 3.0
_DEEPEST_TRIM_DB = -15.0  # This is the gain control's range, without its step attenuator.
# The ridge is about the variance of a measured error. It keeps the fit from choosing large chain weights that cancel
# in the model, and would not cancel on the real array.
_RIDGE = 2e-3
_BATCH_WORDS = 1 << 18
_NO_LOSS = 1e-9
_SLIGHT_SHARE = 0.02  # A rounded beam has been made again if that loses this share of what its rounding lost, or less.
_FINE_STATES = 32  # With this many even steps or more, turning the whole beam gains nothing.


class _Attempt(NamedTuple):
    """Words and chain weights for some beams, and the element weights that they give, at any scale."""

    words: Integers
    baseband: Complexes
    beams: Complexes


class Corrector:
    """Finds the words and chain weights with which a measured array comes closest to the wanted beams.

    Wanted beams are given for the real array. Words and outputs are numbered as the config has the elements, which
    differs if the calibration has found the array mirrored. `as_wired` converts between the two.
    """

    def __init__(self, array: Array, calibration: Calibration, states: States, trim_db: Reals | None) -> None:
        self._array = array
        self._states = states
        self._is_sense_reversed = calibration.reversal.sense
        order = calibration.reversal.element_order(array)
        if order is None:
            raise InputError(f"the calibration's orientation mirrors an array that has no mirror image ({array})")
        self._order = order
        self.is_movable: NDArray[np.bool_] = calibration.is_live if calibration.errors else array.is_wired
        """Which slots, as [chain, slot], hold a shifter that follows its word."""
        # Measured errors include the mean gain of each shifter's own states.
        errors, is_stuck = (array.is_wired * states.gain).astype(np.complex128), np.zeros_like(array.is_wired)
        if calibration.errors is not None:
            gain_db, is_stuck = array.padded(calibration.errors.gain_db), calibration.is_stuck
            if trim_db is not None:
                gain_db = gain_db + trim_db.reshape(errors.shape)
            errors = from_polar(gain_db, array.padded(calibration.errors.phase_deg)) * (self.is_movable | is_stuck)
        errors /= np.sqrt(power(errors[array.is_wired]).mean())
        self._errors: Complexes = errors * self.is_movable
        self._fixed: Complexes = errors * is_stuck
        self._turns = _common_phases(states)

    def outputs(self, words: Integers) -> Complexes:
        """Return what each slot does to its chain's signal when it is sent these words, as [..., chain, slot].

        A stuck shifter gives its fixed field whatever its word, and a dead or unwired one gives nothing.
        """
        return self._errors * self._as_turned(self._states.outputs(words)) + self._fixed

    def as_wired(self, values: NDArray[Any]) -> NDArray[Any]:
        """Renumber values [..., element] from the real array's elements to the config's, or back again."""
        return values[..., self._order]

    def beam(self, nominal: Beam) -> Beam:
        """Return the beam to send for this one. A raw beam is sent as it is."""
        if nominal.is_raw:
            return nominal
        rounded = weights(self._array, nominal.words, nominal.baseband)
        target = rounded if nominal.unrounded is None else nominal.unrounded
        words, baseband = self.fit(nominal.words[None], rounded[None], target[None])
        return replace(nominal, words=words[0], baseband=baseband[0], is_raw=True, unrounded=None)

    def fit(self, nominal_words: Integers, rounded: Complexes, unrounded: Complexes) -> tuple[Integers, Complexes]:
        """Return the words and chain weights to send for some beams, given their weights after and before rounding.

        The fit aims at the unrounded beam, so that no phase is rounded twice. But a design may have chosen its words
        with more care than that, so its rounded beam is kept wherever the measured array can make it again.
        """
        step = max(1, _BATCH_WORDS // nominal_words[0].size)
        batches = [slice(start, start + step) for start in range(0, len(rounded), step)]
        fits = [self._fit_batch(nominal_words[batch], rounded[batch], unrounded[batch]) for batch in batches]
        words, baseband = zip(*fits, strict=True)
        return np.concatenate(words), np.concatenate(baseband)

    def radiated(self, words: Integers, baseband: Complexes) -> Complexes:
        """Return the weights that the measured array radiates for these beams, as [beam, element] with unit norm."""
        beams = [self._array.combine(self.outputs(own), chains) for own, chains in zip(words, baseband, strict=True)]
        return normalized(self.as_wired(np.array(beams)))

    def offset(self, words: Integers) -> Integers:
        """Return the words that make the measured shifters give the nominal phases of these words."""
        return self._nearest(phasors(self._array.phase_bits)[words])

    def _as_turned(self, values: Complexes) -> Complexes:
        """With a reversed phase sense, each word turns the signal the other way from what its state says."""
        return values.conj() if self._is_sense_reversed else values

    def _nearest(self, wanted: Complexes) -> Integers:
        """Return the words whose outputs are nearest in phase to `wanted`, which is [..., chain, slot]."""
        return self._states.nearest(self._as_turned(wanted * self._errors.conj()))

    def _turned_to_stuck(self, wanted: Complexes) -> Complexes:
        """Turn each chain's wanted outputs until they agree with its stuck shifter, which cannot be turned itself."""
        if not self._fixed.any():
            return wanted
        return np.asarray(wanted * np.exp(1j * np.angle(np.sum(self._fixed * wanted.conj(), axis=-1, keepdims=True))))

    def _fit_batch(
        self, nominal_words: Integers, rounded: Complexes, unrounded: Complexes
    ) -> tuple[Integers, Complexes]:
        words, baseband, remade = self._closest(nominal_words, rounded)
        first_loss, second_loss = 1 - _match(rounded, unrounded), 1 - _match(remade, rounded)
        again = np.flatnonzero((first_loss > _NO_LOSS) & (second_loss > _SLIGHT_SHARE * first_loss))
        if len(again):
            fresh = self._closest(nominal_words[again], unrounded[again])
            is_closer = _match(fresh.beams, unrounded[again]) > _match(remade[again], unrounded[again])
            words[again[is_closer]], baseband[again[is_closer]] = fresh.words[is_closer], fresh.baseband[is_closer]
        return words, baseband

    def _closest(self, nominal_words: Integers, targets: Complexes) -> _Attempt:
        """Return, for each target, the attempt that matches it best. Its beams are for the real array."""
        best_words = nominal_words.copy()
        best_baseband = np.zeros((len(targets), self._array.rf_chains), np.complex128)
        best_beams = np.zeros(targets.shape, np.complex128)
        best_match = np.full(len(targets), -1.0)
        targets = self.as_wired(targets)
        if self._array.is_phase_only:
            attempts = self._phase_only_attempts(targets)
        else:
            attempts = self._several_chain_attempts(self.as_wired(nominal_words), targets)
        for words, baseband, beams in attempts:
            match = _match(beams, targets)
            better = match > best_match + 1e-9
            best_words[better] = words[better]
            best_baseband[better] = baseband[better]
            best_match[better] = match[better]
            best_beams[better] = beams[better]
        return _Attempt(best_words, best_baseband, self.as_wired(best_beams))

    def _phase_only_attempts(self, targets: Complexes) -> Iterator[_Attempt]:
        """Each element has one shifter, which simply takes the word nearest to its target."""
        array, wanted = self._array, self._array.spread(targets)
        baseband = np.ones((len(targets), 1), np.complex128)
        aligned = self._turned_to_stuck(wanted)
        for turn in self._turns:
            words = self._nearest(turn * aligned) * array.is_wired
            outputs = self.outputs(words)
            if array.has_subarrays:
                baseband = np.sum(outputs.conj() * wanted, axis=-1) / (power(outputs).sum(axis=-1) + _RIDGE)
                norm = np.linalg.norm(array.combine(outputs, baseband), axis=1, keepdims=True)
                baseband /= np.maximum(norm, 1e-12)
            yield _Attempt(words, baseband, array.combine(outputs, baseband))

    def _several_chain_attempts(self, nominal_words: Integers, targets: Complexes) -> Iterator[_Attempt]:
        """Fit the chain weights and choose each chain's words again, in turn. An attempt lasts until the next."""
        scale = 1 / np.sqrt(self._array.elements)
        aligned = self._turned_to_stuck(phasors(self._array.phase_bits)[nominal_words])
        for turn in self._turns:
            words = self._nearest(turn * aligned)
            for _ in range(_PASSES + 1):
                columns = scale * self.outputs(words)
                baseband = least_squares(columns, targets, _RIDGE)
                beams = (baseband[:, None] @ columns)[:, 0]
                # The chain weights are scaled so that the real array radiates |c| = 1.
                norm = np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1e-12)
                yield _Attempt(words, baseband / norm, beams)
                for chain in range(self._array.rf_chains):
                    states = self._states.of_chain(chain)
                    weight = baseband[:, chain, None] * scale * self._errors[chain]
                    beams -= weight * self._as_turned(states.outputs(words[:, chain]))
                    words[:, chain] = states.nearest(self._as_turned((targets - beams) * weight.conj()))
                    beams += weight * self._as_turned(states.outputs(words[:, chain]))


def _match(beams: Complexes, targets: Complexes) -> Reals:
    """Return the share of each beam's power that goes into its target, which has unit norm."""
    return power(np.sum(normalized(beams) * targets.conj(), axis=1))


def _common_phases(states: States) -> Complexes:
    """Return the phases to try adding to a whole beam.

    Such a phase does not change the pattern, but it can keep the words clear of a gap in the table, or make coarse
    steps round better.
    """
    count = len(states.words)
    has_gap = states.widest_gap_deg > 1.5 * 360 / count
    if has_gap:
        return np.asarray(np.exp(2j * np.pi * np.arange(24) / 24))  # These go around the whole circle.
    if count < _FINE_STATES:
        return np.asarray(np.exp(2j * np.pi * np.arange(8) / 8 / count))  # These divide one step.
    return np.ones(1, np.complex128)


def gain_trim_db(calibration: Calibration) -> Reals | None:
    """Return how far to turn each shifter down so that its chain's gains are even.

    The level aimed at is that of the chain's weakest live shifter, but never far below the chain's median.
    """
    if calibration.errors is None or calibration.trim_gain is False:
        return None
    gain_db, is_live = calibration.array.padded(calibration.errors.gain_db), calibration.is_live
    trim_db = np.zeros(gain_db.shape)
    for chain in np.flatnonzero(is_live.any(axis=1)):
        live_db = gain_db[chain, is_live[chain]]
        level_db = max(live_db.min(), np.median(live_db) - _MOST_TRIM_DB)
        trim_db[chain, is_live[chain]] = np.clip(level_db - live_db, _DEEPEST_TRIM_DB, 0)
    return trim_db.ravel()
