"""Find a mirrored axis or a wrong phase sense, by steering at a receiver and at its mirror images."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..beam import Beam
from ..geometry import Array, Integers, decibels, power, steering, to_psi
from .strategy import Measure, Procedure, Readings, Towards

Verdict = tuple[Literal["ok", "warning", "failed"], str]

_REPEATS = 8
_CLEAR_DB = 5.0
_ALIKE = 0.25


def orientation(array: Array, az_deg: float, el_deg: float) -> Procedure[Verdict]:
    def differs(az_sign: int, el_sign: int) -> bool:
        there, mirror = steering(array, *to_psi(array, [az_deg, az_sign * az_deg], [el_deg, el_sign * el_deg]))
        return bool(power(np.asarray(np.vdot(there, mirror))) < _ALIKE)

    tests_columns, tests_rows = differs(-1, 1), differs(1, -1)
    if not (tests_columns or tests_rows):
        return (
            "warning",
            "the receiver is too near an axis to tell a mirror image; move it a beamwidth or more off both",
        )
    signs = [(az, el) for az in (1, -1)[: 1 + tests_columns] for el in (1, -1)[: 1 + tests_rows]]
    readings: Readings = yield Measure(
        [Towards(az * az_deg, el * el_deg) for az, el in signs] * _REPEATS, "orientation"
    )
    if np.isnan(readings.power).any():
        return "warning", "some readings were invalid; lower the receiver's gain"
    level_db = decibels(readings.power.reshape(_REPEATS, -1).mean(axis=0))
    best, second = np.argsort(-level_db)[:2]
    lead_db = level_db[best] - level_db[second]
    if lead_db < _CLEAR_DB:
        return "warning", (
            f"neither the receiver's direction nor a mirror image stands out (by {lead_db:.1f} dB); "
            "check the direction, raise the signal, or calibrate the array first"
        )
    untested = (
        "azimuth"
        if array.columns > 1 and not tests_columns
        else "elevation"
        if array.rows > 1 and not tests_rows
        else ""
    )
    if signs[best] == (1, 1):
        rest = f", but {untested} is untested; move the receiver off that axis too" if untested else ""
        return (
            "warning" if untested else "ok",
            f"the beam at the receiver beats its mirror images by {lead_db:.1f} dB{rest}",
        )
    found = f"the receiver is strongest at az {signs[best][0] * az_deg:g}, el {signs[best][1] * el_deg:g}"
    if signs[best] == (-1, -1):
        return (
            "failed",
            f"{found}, mirrored in both axes; change board.phase_sense to its other value, or change both "
            + (
                "flips if the array is mounted upside down. With several chains the two differ: see the weights step"
                if array.rf_chains > 1
                else "flips, which comes to the same"
            ),
        )
    axis, key = ("azimuth", "flip_columns") if signs[best][0] < 0 else ("elevation", "flip_rows")
    also = "" if len(signs) == 4 else ", or else change board.phase_sense: this direction cannot tell the two apart"
    return "failed", f"{found}, mirrored in {axis}; change board.{key} to its other value{also}"


def chain_weights(array: Array, first: Integers, offset: Callable[[Integers], Integers]) -> Procedure[Verdict]:
    """Two chains a quarter turn apart add up with the right weights, and cancel with their conjugates."""
    states = 1 << array.phase_bits
    words = offset(np.array([(first + chain % 2 * states // 4) % states for chain in range(array.rf_chains)]))
    right = np.array([0.5, -0.5j, *[0] * (array.rf_chains - 2)], np.complex128)
    readings: Readings = yield Measure(
        [Beam(words, each, is_raw=True) for each in (right, right.conj())] * _REPEATS, "chain weights"
    )
    lead_db = -float(np.diff(decibels(readings.power.reshape(_REPEATS, 2).mean(axis=0)))[0])
    if lead_db >= _CLEAR_DB:
        return "ok", f"chains 0 and 1 add up {lead_db:.1f} dB better than with conjugate weights"
    if lead_db <= -_CLEAR_DB:
        return "failed", (
            "chains 0 and 1 cancel where they should add; the baseband conjugates its weights, or board.phase_sense "
            "and both flips are all the wrong way round, or the chains need calibrating"
        )
    return "warning", "the weights' sign makes no clear difference; check the baseband, or calibrate the array first"
