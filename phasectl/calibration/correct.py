"""Choose words and chain weights for the array as it was measured, not as it was drawn."""

from dataclasses import replace

import numpy as np

from phasectl.errors import InputError
from phasectl.model.array import Array, steering, to_psi
from phasectl.model.beam import Beam, phasors
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, from_polar, normalized, power
from phasectl.model.quantize import least_squares
from phasectl.model.state_folder import State

from .file import Calibration

_PASSES = 3
_MOST_TRIM_DB = 3.0
_DEEPEST_TRIM_DB = -15.0  # the gain control's range, without its step attenuator
# About the variance of a measured error. Without it, large chain weights that cancel on paper would not on the array.
_RIDGE = 2e-3


class States:
    """The words that can be used, and what each does to the signal, as a lag."""

    def __init__(self, bits: int, table: list[State] | None = None, scale: int = 1, chip_bits: int = 0) -> None:
        """A word reaches the chip multiplied by `scale`."""
        self.words: Integers = np.arange(1 << bits)
        self.response: Complexes = phasors(bits).copy()
        if table:
            by_word = {state.word: from_polar(state.gain_db, state.phase_deg) for state in table}
            if (table_bits := max(by_word).bit_length()) != chip_bits:
                raise InputError(
                    f"the state table has words up to {max(by_word)}, so it is for a {table_bits}-bit chip, but the "
                    f"board's has {chip_bits} bits; check the table and the board"
                )
            self.response = np.array(
                [by_word.get(word, 0j) for word in (self.words * scale % (1 << chip_bits)).tolist()]
            )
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
        """By measured phase."""
        return self._order[(np.searchsorted(self._borders, np.angle(wanted)) - 1) % len(self._order)]


class Corrector:
    def __init__(self, array: Array, calibration: Calibration, states: States, trim_db: Reals | None) -> None:
        self._array = array
        self._states = states
        self._errors: Complexes = np.ones((array.rf_chains, array.elements), np.complex128)
        if (errors := calibration.errors) is not None:
            gain_db = np.array(errors.gain_db) + (0 if trim_db is None else trim_db.reshape(self._errors.shape))
            self._errors *= from_polar(gain_db, np.array(errors.phase_deg))
            for place in errors.dead:
                self._errors[place] = 0
            self._errors /= np.sqrt(power(self._errors).mean())
        # A common phase is free. It can round better with coarse steps, and keep clear of a table's gap.
        if states.widest_gap_deg > 1.5 * 360 / len(states.words):
            self._turns = np.exp(2j * np.pi * np.arange(24) / 24)
        else:
            self._turns = np.exp(2j * np.pi * np.arange(8 if len(states.words) < 32 else 1) / 8 / len(states.words))

    def steered(self, nominal: Beam) -> Beam:
        """Aimed at the exact direction, so that nothing is rounded twice."""
        target = steering(self._array, *to_psi(self._array, nominal.az_deg or 0.0, nominal.el_deg or 0.0))
        return self.shaped(nominal, target)

    def shaped(self, nominal: Beam, target: Complexes) -> Beam:
        words, baseband = self._fit(nominal.words[None], target[None])
        return replace(nominal, words=words[0], baseband=baseband[0], is_raw=True)

    def codebook(self, nominal: Codebook) -> Codebook:
        step = max(1, (1 << 18) // nominal.words[0].size)
        parts = [
            self._fit(nominal.words[at : at + step], nominal.weights[at : at + step])
            for at in range(0, len(nominal), step)
        ]
        return replace(
            nominal, words=np.concatenate([p[0] for p in parts]), baseband=np.concatenate([p[1] for p in parts])
        )

    def radiated(self, sent: Codebook) -> Complexes:
        """Return the weights that the measured array radiates for these words, as [beam, element] with unit norm."""
        beams = np.empty((len(sent), self._array.elements), np.complex128)
        for index, (words, baseband) in enumerate(zip(sent.words, sent.baseband, strict=True)):
            beams[index] = baseband @ (self._errors * self._states.response[words])
        return normalized(beams)

    def offset(self, words: Integers, turn: complex = 1) -> Integers:
        """The words that give these nominal phases."""
        return self._states.nearest(turn * phasors(self._array.phase_bits)[words] * self._errors.conj())

    def _fit(self, nominal_words: Integers, targets: Complexes) -> tuple[Integers, Complexes]:
        chains, scale = self._array.rf_chains, self._errors / np.sqrt(self._array.elements)
        best_words, best_baseband = nominal_words.copy(), np.zeros((len(targets), chains), np.complex128)
        best_fit = np.full(len(targets), -1.0)
        for turn in self._turns:
            words = self.offset(nominal_words, turn)
            if chains == 1:
                words = self._states.nearest(turn * targets[:, None] * self._errors.conj())
            for _ in range(_PASSES + 1 if chains > 1 else 1):
                columns = scale * self._states.response[words]
                baseband = least_squares(columns, targets, _RIDGE) if chains > 1 else np.ones_like(best_baseband)
                beams = (baseband[:, None] @ columns)[:, 0]
                fit = power(np.sum(normalized(beams) * targets.conj(), axis=1))
                better = fit > best_fit + 1e-9
                # One chain has no weight to set. Several are scaled so that the real array radiates |c| = 1.
                norm = np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1e-12) if chains > 1 else 1
                best_words[better], best_baseband[better], best_fit[better] = (
                    words[better],
                    (baseband / norm)[better],
                    fit[better],
                )
                for chain in range(chains if chains > 1 else 0):
                    weight = baseband[:, chain, None] * scale[chain]
                    beams -= weight * self._states.response[words[:, chain]]
                    words[:, chain] = self._states.nearest((targets - beams) * weight.conj())
                    beams += weight * self._states.response[words[:, chain]]
        return best_words, best_baseband


def gain_trim_db(calibration: Calibration) -> Reals | None:
    """Turns each chain's stronger shifters down to its weakest live one, but never far below its median."""
    if calibration.errors is None:
        return None
    gain_db = np.array(calibration.errors.gain_db)
    is_live = np.ones(gain_db.shape, np.bool_)
    for place in calibration.errors.dead:
        is_live[place] = False
    trim_db = np.zeros(gain_db.shape)
    for chain in np.flatnonzero(is_live.any(axis=1)):
        live_db = gain_db[chain, is_live[chain]]
        level_db = max(live_db.min(), np.median(live_db) - _MOST_TRIM_DB)
        trim_db[chain, is_live[chain]] = np.clip(level_db - live_db, _DEEPEST_TRIM_DB, 0)
    return trim_db.ravel()
