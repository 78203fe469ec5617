"""Choose words and chain weights for the array as it was measured, with its errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.beam import Beam, phasors
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, from_polar, normalized, power
from phasectl.model.quantize import least_squares
from phasectl.model.state_folder import State

from .file import Calibration

_PASSES = 3
_MOST_TRIM_DB = 3.0
_DEEPEST_TRIM_DB = -15.0  # This is the gain control's range, without its step attenuator.
# The ridge is about the variance of a measured error. It keeps the fit from choosing large chain weights that cancel
# in the model, and would not cancel on the real array.
_RIDGE = 2e-3
_BATCH_WORDS = 1 << 18
_FINE_STATES = 32  # With this many even steps or more, turning the whole beam gains nothing.


class States:
    """A phase shifter's usable `words`, and the complex `response` of every word, with its phase as a lag."""

    def __init__(self, bits: int, table: list[State] | None = None, scale: int = 1, chip_bits: int = 0) -> None:
        """Use the measured `table`, or ideal steps without one. A word reaches the chip multiplied by `scale`."""
        self.words: Integers = np.arange(1 << bits)
        self.response: Complexes = phasors(bits).copy()
        if table:
            by_word = {state.word: from_polar(state.gain_db, state.phase_deg) for state in table}
            if (table_bits := max(by_word).bit_length()) != chip_bits:
                raise InputError(
                    f"the state table has words up to {max(by_word)}, so it is for a {table_bits}-bit chip, but the "
                    f"board's has {chip_bits} bits; check the table and the board"
                )
            chip_words = self.words * scale % (1 << chip_bits)
            self.response = np.array([by_word.get(word, 0j) for word in chip_words.tolist()])
            self.words = np.flatnonzero(self.response)
            if len(self.words) < 2:
                raise InputError(f"array.phase_bits: {bits} reaches too few of the table's states; use {chip_bits}")
            self.response /= np.sqrt(power(self.response[self.words]).mean())
        self._order = self.words[np.argsort(np.angle(self.response[self.words]))]
        angles = np.angle(self.response[self._order])
        ring = np.concatenate([[angles[-1] - 2 * np.pi], angles, [angles[0] + 2 * np.pi]])
        self._borders = (ring[1:] + ring[:-1]) / 2
        self.widest_gap_deg = float(np.degrees(np.diff(ring).max()))

    def nearest(self, wanted: Complexes) -> Integers:
        """Return the words whose measured phases are nearest to those of `wanted`."""
        return self._order[(np.searchsorted(self._borders, np.angle(wanted)) - 1) % len(self._order)]


class _Attempt(NamedTuple):
    """Words and chain weights for some beams, and the element weights that they give, at any scale."""

    words: Integers
    baseband: Complexes
    beams: Complexes


class Corrector:
    """Finds the words and chain weights with which a measured array comes closest to the wanted beams."""

    def __init__(self, array: Array, calibration: Calibration, states: States, trim_db: Reals | None) -> None:
        self._array = array
        self._states = states
        self._errors: Complexes = array.is_wired.astype(np.complex128)
        if (errors := calibration.errors) is not None:
            gain_db = array.padded(errors.gain_db)
            if trim_db is not None:
                gain_db = gain_db + trim_db.reshape(self._errors.shape)
            self._errors *= from_polar(gain_db, array.padded(errors.phase_deg)) * calibration.is_live
            self._errors /= np.sqrt(power(self._errors[array.is_wired]).mean())
        self._turns = _common_phases(states)

    def steered(self, nominal: Beam) -> Beam:
        """Correct a steered beam. The fit aims at its exact direction, so that no phase is rounded twice."""
        target = normalized(self._array.model.response(nominal.az_deg or 0.0, nominal.el_deg or 0.0))
        return self.shaped(nominal, target)

    def shaped(self, nominal: Beam, target: Complexes) -> Beam:
        """Return the beam that comes closest to the target weights, starting from the nominal beam's words."""
        words, baseband = self._fit(nominal.words[None], target[None])
        return replace(nominal, words=words[0], baseband=baseband[0], is_raw=True)

    def codebook(self, nominal: Codebook) -> Codebook:
        """Return the codebook with every beam corrected."""
        step = max(1, _BATCH_WORDS // nominal.words[0].size)
        batches = [slice(start, start + step) for start in range(0, len(nominal), step)]
        fits = [self._fit(nominal.words[batch], nominal.weights[batch]) for batch in batches]
        words, baseband = zip(*fits, strict=True)
        return replace(nominal, words=np.concatenate(words), baseband=np.concatenate(baseband))

    def radiated(self, sent: Codebook) -> Complexes:
        """Return the weights that the measured array radiates for these words, as [beam, element] with unit norm."""
        beams = np.empty((len(sent), self._array.elements), np.complex128)
        for index, (words, baseband) in enumerate(zip(sent.words, sent.baseband, strict=True)):
            beams[index] = self._array.combine(self._errors * self._states.response[words], baseband)
        return normalized(beams)

    def outputs(self, words: Integers) -> Complexes:
        """Return what each slot does to its chain's signal for these words [chain, slot], with any trim included."""
        return np.asarray(self._errors * self._states.response[words])

    def offset(self, words: Integers, turn: complex = 1) -> Integers:
        """Return the words that make the measured shifters give the nominal phases of these words."""
        return self._states.nearest(turn * phasors(self._array.phase_bits)[words] * self._errors.conj())

    def _fit(self, nominal_words: Integers, targets: Complexes) -> tuple[Integers, Complexes]:
        """Return, for each target, the words and chain weights of the attempt that matches it best."""
        best_words = nominal_words.copy()
        best_baseband = np.zeros((len(targets), self._array.rf_chains), np.complex128)
        best_match = np.full(len(targets), -1.0)
        if self._array.is_phase_only:
            attempts = self._phase_only_attempts(targets)
        else:
            attempts = self._several_chain_attempts(nominal_words, targets)
        for words, baseband, beams in attempts:
            match = power(np.sum(normalized(beams) * targets.conj(), axis=1))
            better = match > best_match + 1e-9
            best_words[better] = words[better]
            best_baseband[better] = baseband[better]
            best_match[better] = match[better]
        return best_words, best_baseband

    def _phase_only_attempts(self, targets: Complexes) -> Iterator[_Attempt]:
        """Each element has one shifter, which simply takes the word nearest to its target."""
        array, wanted = self._array, self._array.spread(targets)
        baseband = np.ones((len(targets), 1), np.complex128)
        for turn in self._turns:
            words = self._states.nearest(turn * wanted * self._errors.conj()) * array.is_wired
            outputs = self._errors * self._states.response[words]
            if array.has_subarrays:
                baseband = np.sum(outputs.conj() * wanted, axis=-1) / (power(outputs).sum(axis=-1) + _RIDGE)
                norm = np.linalg.norm(array.combine(outputs, baseband), axis=1, keepdims=True)
                baseband /= np.maximum(norm, 1e-12)
            yield _Attempt(words, baseband, array.combine(outputs, baseband))

    def _several_chain_attempts(self, nominal_words: Integers, targets: Complexes) -> Iterator[_Attempt]:
        """Fit the chain weights and choose each chain's words again, in turn. An attempt lasts until the next."""
        scale = self._errors / np.sqrt(self._array.elements)
        response = self._states.response
        for turn in self._turns:
            words = self.offset(nominal_words, turn)
            for _ in range(_PASSES + 1):
                columns = scale * response[words]
                baseband = least_squares(columns, targets, _RIDGE)
                beams = (baseband[:, None] @ columns)[:, 0]
                # The chain weights are scaled so that the real array radiates |c| = 1.
                norm = np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1e-12)
                yield _Attempt(words, baseband / norm, beams)
                for chain in range(self._array.rf_chains):
                    weight = baseband[:, chain, None] * scale[chain]
                    beams -= weight * response[words[:, chain]]
                    words[:, chain] = self._states.nearest((targets - beams) * weight.conj())
                    beams += weight * response[words[:, chain]]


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
    if calibration.errors is None:
        return None
    gain_db, is_live = calibration.array.padded(calibration.errors.gain_db), calibration.is_live
    trim_db = np.zeros(gain_db.shape)
    for chain in np.flatnonzero(is_live.any(axis=1)):
        live_db = gain_db[chain, is_live[chain]]
        level_db = max(live_db.min(), np.median(live_db) - _MOST_TRIM_DB)
        trim_db[chain, is_live[chain]] = np.clip(level_db - live_db, _DEEPEST_TRIM_DB, 0)
    return trim_db.ravel()
