"""Find out from a second direction whether the array is mirrored, or its phase sense reversed.

From one direction, all of these mistakes read alike, and a calibration absorbs them. Each predicts another beam for a
second direction. So each one's beam is read there, and the strongest shows how the array is really built.
"""

import msgspec
import numpy as np

from phasectl.errors import BenchError, InputError
from phasectl.model.array import Array
from phasectl.model.beam import Beam
from phasectl.model.maths import Complexes, Integers, Reals, Stream, decibels, from_polar, power
from phasectl.model.orientation import Diagnosis, diagnose, likeness, same_beams_on
from phasectl.model.probes import Measure, Procedure, Readings, Towards
from phasectl.model.reversal import REVERSALS, Reversal

from .file import Calibration, Errors
from .measure import is_deaf
from .states import States
from .survey import equal_chain_weights

_REPEATS = 3
_SPOILED_BEAMS = 16
_ALIKE = 0.5
_COMMON_PHASES = 16
_CHANCE_OF_FALSE_BEAM = 0.002
_SHARE_OF_A_REAL_BEAM = (0.125, 0.5)


def errors_if(reversal: Reversal, calibration: Calibration, array: Array) -> Complexes:
    """Return the errors, as [chain, slot], that the calibration's readings imply for an array built this way."""
    errors, before = calibration.errors, calibration.reversal
    assert errors is not None
    known = from_polar(array.padded(errors.gain_db), array.padded(errors.phase_deg))
    if errors.az_deg is None or errors.el_deg is None or reversal == before:
        return known  # A lab's own measurements do not depend on how the board is driven.
    first = Towards(errors.az_deg, errors.el_deg)
    path_before, path = (
        array.spread(array.model.response(*each.mirrored(first))).conj() for each in (before, reversal)
    )
    at_receiver = known * path_before
    if reversal.sense != before.sense:
        at_receiver = at_receiver.conj()
    is_unknown = is_deaf(path_before) | is_deaf(path)
    return np.where(is_unknown, known, at_receiver / np.where(is_unknown, 1, path))


def reoriented(reversal: Reversal, calibration: Calibration, array: Array) -> Errors:
    """Return the calibration's errors, worked out again for an array that is built this way."""
    assert calibration.errors is not None
    if reversal == calibration.reversal:
        return calibration.errors
    errors = errors_if(reversal, calibration, array)
    return msgspec.structs.replace(
        calibration.errors,
        gain_db=array.listed(decibels(power(errors)).round(3)),
        phase_deg=array.listed(np.angle(errors, deg=True).round(3)),
    )


class SecondDirection:
    """The test of a calibration against a receiver at `aim`. `gain_db` is each slot's taper and trim."""

    def __init__(self, array: Array, calibration: Calibration, states: States, gain_db: Reals, aim: Towards) -> None:
        self._array, self._calibration, self._states, self._aim = array, calibration, states, aim
        gain = 10 ** (gain_db.reshape(array.feeds.shape) / 20) * (calibration.is_live | calibration.is_stuck)
        self._errors = {each: gain * errors_if(each, calibration, array) for each in REVERSALS}
        # Alternate chains are a quarter turn apart, so that they cancel if their weights come out conjugated.
        self._baseband = equal_chain_weights(array) * 1j ** (np.arange(array.rf_chains) % 2)
        self._same_beams = same_beams_on(array, self._weighted)
        self._stand_ins = self._choose_stand_ins()
        self._candidates = list(dict.fromkeys(self._stand_ins.values()))

    def validate(self) -> None:
        """Refuse a direction in which every mistake would read alike."""
        own, *others = (self._weighted(each, self._aim) for each in self._candidates)
        if others and min(likeness(own, other) for other in others) > _ALIKE:
            raise InputError(
                f"az {self._aim.az_deg:g}, el {self._aim.el_deg:g} cannot tell a mirror image from the real array; "
                "move the receiver a beamwidth or more from the first direction, in both azimuth and elevation"
            )

    def read_and_diagnose(self, seed: int) -> Procedure[tuple[Diagnosis, float]]:
        """Read each candidate's beam. Return the diagnosis, and the strongest beam's shortfall in dB."""
        words = [self._best_words(each) for each in self._candidates]
        amplitudes = np.sqrt((yield from self._read(words * _REPEATS))).reshape(_REPEATS, -1)
        levels = amplitudes.mean(axis=0)
        best = int(levels.argmax())
        shortfall_db = yield from self._shortfall_db(self._candidates[best], words[best], levels[best] ** 2, seed)
        error_of_difference = np.sqrt(2 * amplitudes.var(axis=0, ddof=1).mean() / _REPEATS)
        powers = {each: levels[self._candidates.index(stand_in)] ** 2 for each, stand_in in self._stand_ins.items()}
        diagnosis = diagnose(
            powers, self._same_beams, believed=self._calibration.reversal, amplitude_error=error_of_difference
        )
        return diagnosis, shortfall_db

    def _choose_stand_ins(self) -> dict[Reversal, Reversal]:
        """Return whose beam is read for each reversal.

        Those that come to the same share one: the calibration's own, or else if possible one that can be corrected for.
        """
        stand_ins = {self._calibration.reversal: self._calibration.reversal}
        for reversal in sorted(REVERSALS, key=lambda each: each.element_order(self._array) is None):
            twins = (kept for kept in dict.fromkeys(stand_ins.values()) if self._same_beams(reversal, kept))
            stand_ins.setdefault(reversal, next(twins, reversal))
        return stand_ins

    def _weighted(self, reversal: Reversal, direction: Towards) -> Complexes:
        """Return the factors, as [chain, slot], by which the receiver there hears the outputs of the nominal states.

        With a reversed sense, each state is the conjugate of the nominal one. A power reading cannot tell that from
        the conjugate of everything else, which is what is returned.
        """
        path = self._array.spread(self._array.model.response(*reversal.mirrored(direction))).conj()
        factors: Complexes = self._baseband[:, None] * self._errors[reversal] * path
        return factors.conj() if reversal.sense else factors

    def _best_words(self, reversal: Reversal) -> Integers:
        factors = self._weighted(reversal, self._aim)
        turns = np.exp(2j * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
        words = self._states.nearest(turns[:, None, None] * factors.conj())
        return np.asarray(words[self._predicted(reversal, words).argmax()])

    def _predicted(self, reversal: Reversal, words: Integers) -> Reals:
        outputs = np.where(self._calibration.is_stuck, 1, self._states.outputs(words))
        return power(np.sum(outputs * self._weighted(reversal, self._aim), axis=(-2, -1)))

    def _read(self, settings: list[Integers]) -> Procedure[Reals]:
        beams = [Beam(words, self._baseband, is_raw=True) for words in settings]
        readings: Readings = yield Measure(beams, "orientation")
        if np.isnan(readings.power).any():
            raise BenchError("some readings were invalid; lower the receiver's gain")
        return readings.power

    def _shortfall_db(self, reversal: Reversal, words: Integers, beam_power: float, seed: int) -> Procedure[float]:
        """Turn random halves of the beam's shifters by half a circle, and return what that says of the beam.

        If they were all in phase, nothing is left. What is left gives the beam's share of the power that perfect phases
        would have, whatever the receiver's distance and the pattern that the elements have in common.
        """
        is_live, rng = self._calibration.is_live, Stream.SURVEY.generator(seed)
        others = int(is_live.sum()) - 1
        if not others:
            return 0.0
        signs = np.ones((_SPOILED_BEAMS, *is_live.shape))
        signs[:, is_live] = [rng.permutation(np.resize([1, -1], others + 1)) for _ in signs]
        spoiled = self._states.nearest(signs * self._states.outputs(words))
        left = yield from self._read(list(spoiled))
        predicted_beam = float(self._predicted(reversal, words))
        predicted_left = self._predicted(reversal, spoiled).mean()
        measured = beam_power / (beam_power + others * left.mean() + 1e-300)
        share = measured * (predicted_beam + others * predicted_left) / max(predicted_beam, 1e-300)
        shortfall_db = max(0.0, -float(decibels(share)))
        by_chance = 1 - _CHANCE_OF_FALSE_BEAM ** (1 / min(others, self._array.elements))
        if share < np.clip(by_chance, *_SHARE_OF_A_REAL_BEAM):
            raise BenchError(
                f"no beam forms at az {self._aim.az_deg:g}, el {self._aim.el_deg:g}, mirrored or not: the best is "
                f"{shortfall_db:.0f} dB short. Check that the receiver has been moved there, the signal's level and "
                "the array's spacing. If the elements' patterns differ this much, measure them for array.responses"
            )
        return shortfall_db
