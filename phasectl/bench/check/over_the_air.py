"""Tests of an array over the air: a steady source, a beam that forms the right way round, and the chain weights."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasectl.model.array import Array
from phasectl.model.beam import Beam, quantize, weights
from phasectl.model.maths import Integers, Reals, decibels, power
from phasectl.model.orientation import Diagnosis, diagnose, explain, likeness, same_beams_on
from phasectl.model.probes import Choice, Measure, Procedure, Readings, Towards
from phasectl.model.quantize import steered_beam
from phasectl.model.receiver import ReceiverModel
from phasectl.model.reversal import MIRRORS, REVERSALS, Reversal

from .findings import Verdict

_REPEATS = 8
_CLEAR_DB = 5.0
_ALIKE = 0.25
_SOURCE_READINGS = 48
_SPOILED_BEAMS = 24
_CHANCE_OF_FALSE_BEAM = 0.001
_MOST_CONTRAST = 15.0  # a very small array cannot be asked for more
_INVALID: Verdict = ("warning", "some readings were invalid; lower the receiver's gain")


def steady_source(aim: Choice) -> Procedure[Verdict]:
    """Read one beam many times. Noise spreads the readings evenly, but a source that drops out splits them in two."""
    readings: Readings = yield Measure([aim] * _SOURCE_READINGS, "source")
    if np.isnan(readings.power).any():
        return _INVALID
    powers = np.sort(readings.power[_SOURCE_READINGS // 4 :])  # the first may be a lagging receiver's
    dark, lit = np.split(powers, [1 + int(np.diff(np.sqrt(powers)).argmax())])
    if ReceiverModel.fit([dark, lit]).has_changed(dark[-1], lit[0]):
        dark_db, lit_db = decibels([dark.mean(), lit.mean()])
        return "warning", (
            f"it comes and goes: {len(dark)} of {len(powers)} readings of one beam were near {dark_db:.1f} dB and "
            f"the rest near {lit_db:.1f} dB; keep it on, or raise sounding.average to span its bursts"
        )
    return "ok", f"{len(powers)} readings of one beam scatter by {decibels(powers).std():.2f} dB"


class _Background(NamedTuple):
    """What spoiled beams read: a `floor` that no words change, and the `ripple` that elements out of phase leave."""

    floor: float
    ripple: float


def judge_steering(array: Array, receiver: Towards, sense_key: str) -> Procedure[Verdict]:
    """Steer at the receiver and at its mirror images, see that the strongest is a real beam, and say which it is."""
    there, response = array.model.response(*receiver), array.model.response
    can_test = [likeness(there, response(*mirror.mirrored(receiver))) < _ALIKE for mirror in MIRRORS]

    def aim_of(reversal: Reversal) -> Towards:
        """A mirror image that lies within the same beam is not worth a reading of its own."""
        return Towards(*np.where(can_test, reversal.aim_for(receiver), receiver).tolist())

    aims = sorted(set(map(aim_of, REVERSALS)), key=lambda aim: np.not_equal(aim, receiver).tolist())
    readings: Readings = yield Measure(aims * _REPEATS, "orientation")
    levels = readings.power.reshape(_REPEATS, -1).mean(axis=0)
    if np.isnan(levels).any():
        return _INVALID
    best = int(levels.argmax())
    floor = 0.0
    if array.elements > 1:
        spoiled = _spoiled_beams(array, aims[best])
        readings = yield Measure(spoiled * _REPEATS, "orientation")
        if np.isnan(readings.power).any():
            return _INVALID
        background = _background(array, readings.power.reshape(_REPEATS, -1))
        floor = background.floor
        if not levels[best] - floor > _least_contrast(array, aims[best], spoiled) * background.ripple:
            lead_db = float(decibels(levels[best]) - decibels(floor + background.ripple))
            return "failed", (
                "no beam forms at the receiver or at a mirror image of it: the strongest reads only "
                f"{lead_db:+.1f} dB against scrambled phases; calibrate the array first. If it is calibrated, check "
                "the receiver's direction and the signal's level, and calibrate again from broadside"
            )
    if len(aims) == 1:
        return (
            "warning",
            "the receiver is too near an axis to tell a mirror image; move it a beamwidth or more off both",
        )
    powers = {each: max(levels[aims.index(aim_of(each))] - floor, 0.0) for each in REVERSALS}
    # The array may not be calibrated, and its sidelobes are then high, so this asks for a wide margin.
    diagnosis = diagnose(powers, same_beams_on(array), margin_db=_CLEAR_DB)
    lead_db = float(decibels(levels[best] / np.sort(levels)[-2]))
    if any(can_test[axis] for axis in diagnosis.untested_axes):
        return "warning", (
            f"neither the receiver's direction nor a mirror image stands out (by {lead_db:.1f} dB); "
            "check the direction, raise the signal, or calibrate the array first"
        )
    seen = f"the beam at the receiver beats its mirror images by {lead_db:.1f} dB"
    if diagnosis.is_unexpected:
        seen = f"the receiver is strongest at az {aims[best].az_deg:g}, el {aims[best].el_deg:g}"
    return orientation_verdict(seen, diagnosis, array, sense_key)


def orientation_verdict(seen: str, diagnosis: Diagnosis, array: Array | None, sense_key: str = "") -> Verdict:
    """Return the step's status, with what was seen and what follows from that. `array` is None for stored beams."""
    finding, remedy, doubt = explain(diagnosis, array, sense_key)
    doubt = f"{doubt}; move the receiver a beamwidth or more off both axes" if diagnosis.untested_axes else ""
    if diagnosis.is_unexpected:
        return "failed", f"{seen}, so {finding}; {remedy}" + (f". Also, {doubt}" if doubt else "")
    if doubt:
        return "warning", f"{seen}, but {doubt}"
    return "ok", seen


def _spoiled_beams(array: Array, aim: Towards) -> list[Beam]:
    """Return the beam with its elements turned in opposed pairs. If they were in phase, each pair now cancels."""
    beam, states, rng = steered_beam(array, *aim), 1 << array.phase_bits, np.random.default_rng(0)
    spoiled = []
    for _ in range(_SPOILED_BEAMS):
        turns = rng.integers(states, size=(array.elements + 1) // 2)
        turns = rng.permutation(np.concatenate([turns, turns + states // 2])[: array.elements])
        spoiled.append(Beam((beam.words + array.spread(turns)) % states, beam.baseband))
    return spoiled


def _background(array: Array, spoiled_powers: Reals) -> _Background:
    """Split the readings of spoiled beams, as [repeat, beam], into the two.

    The ripple's power changes from one spoiled beam to the next by about its own size, and the floor does not.
    """
    mean = float(spoiled_powers.mean())
    noise_variance = float(spoiled_powers.var(axis=0, ddof=1).mean())
    if array.elements < 4:  # there are too few ways to pair them, so only the noise is known to be floor
        ripple = max(mean - noise_variance**0.5, mean / 4)
    else:
        of_a_mean = noise_variance / len(spoiled_powers)
        variance = max(float(spoiled_powers.mean(axis=0).var()) - of_a_mean, of_a_mean / 4)
        ripple = min(mean, 1.5 * variance**0.5)
    return _Background(mean - ripple, ripple)


def _least_contrast(array: Array, aim: Towards, spoiled: list[Beam]) -> float:
    """Return the ratio of beam to ripple that random phases seldom reach, or half of a flawless array's if less."""
    others = array.elements - 1
    by_chance = others * (_CHANCE_OF_FALSE_BEAM ** (-1 / others) - 1)
    direction = array.model.response(*aim).conj()
    beams = [steered_beam(array, *aim), *spoiled]
    gains = power(np.array([weights(array, beam.words, beam.baseband) @ direction for beam in beams]))
    return float(min(by_chance, _MOST_CONTRAST, 0.5 * gains[0] / (gains[1:].mean() + 1e-12)))


def chain_weights(array: Array, aim: Towards, offset: Callable[[Integers], Integers]) -> Procedure[Verdict]:
    """Two chains a quarter turn apart add up with the right weights, and cancel with their conjugates."""
    states = 1 << array.phase_bits
    towards = quantize(np.angle(array.spread(array.model.response(*aim))), array.phase_bits)
    words = offset((towards + np.arange(array.rf_chains)[:, None] % 2 * states // 4) % states)
    right = np.array([0.5, -0.5j, *[0] * (array.rf_chains - 2)], np.complex128)
    readings: Readings = yield Measure(
        [Beam(words, each, is_raw=True) for each in (right, right.conj())] * _REPEATS, "chain weights"
    )
    right_db, conjugate_db = decibels(readings.power.reshape(_REPEATS, 2).mean(axis=0))
    lead_db = float(right_db - conjugate_db)
    if lead_db >= _CLEAR_DB:
        return "ok", f"chains 0 and 1 add up {lead_db:.1f} dB better than with conjugate weights"
    if lead_db <= -_CLEAR_DB:
        return "failed", (
            "chains 0 and 1 cancel where they should add; the baseband conjugates its weights, or board.phase_sense "
            "and both flips are all the wrong way round, or the chains need calibrating"
        )
    return "warning", "the weights' sign makes no clear difference; check the baseband, or calibrate the array first"
