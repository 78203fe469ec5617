"""Work out each shifter's own error from a survey with the receiver in a known direction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import BenchError, CodedWarning
from phasectl.model.array import Array, describe_element
from phasectl.model.maths import Complexes, Reals, decibels, power
from phasectl.warning_codes import WarningCode

from .file import Errors
from .survey import WEAK_BELOW_DB, Survey

_MOST_NAMED = 16
_DEAF_BELOW = 1e-6
_STUCK_WITHIN_DB = 6.0
_NOTICEABLE_LEAKAGE = 0.02  # of a full-gain beam's field


def errors_from(
    found: Survey, array: Array, direction: tuple[float, float], taper_db: Reals, limit_deg: float, probes: int
) -> Errors:
    """Take the path to the receiver out of the survey's responses. Refuse a survey that cannot be trusted."""
    if doubt := found.doubt(limit_deg):
        raise BenchError(f"no calibration was made: {doubt}")
    dead = found.dead(taper_db)
    if dead.sum() > array.shifters / 2:
        raise BenchError(
            f"no calibration was made: {dead.sum()} of {array.shifters} shifters do nothing that can be told from the "
            "noise; check the board and its map, or raise the signal or sounding.average"
        )
    # Each response is the shifter's error times conj(h). A taper that the user asked for is not an error.
    # An element that is known to be deaf in this direction shows nothing of its error, which is then left at none.
    response = array.spread(array.model.response(*direction)) * 10 ** (taper_db.reshape(dead.shape) / 20)
    deaf = is_deaf(response)
    path = np.where(deaf, 1, response.conj())
    errors, is_live = found.response / path, ~dead & ~deaf
    usual_gain = np.median(np.abs(errors[is_live]))
    # A fixed field belongs to a shifter only if that is the one suspect, and if the field is about as strong as one.
    suspects = dead & ~deaf
    is_stuck = np.zeros_like(dead)
    if found.has_fixed_field and suspects.sum() == 1:
        is_stuck = suspects & (np.abs(decibels(power(found.fixed_field / path / usual_gain))) < _STUCK_WITHIN_DB)
        errors[is_stuck] = found.fixed_field / path[is_stuck]
    # The first live shifter is the reference for phase, and the median live one for gain.
    first = errors[is_live][0]
    errors *= abs(first) / first / usual_gain
    errors[deaf] = 1
    return Errors(
        gain_db=array.listed(decibels(power(errors)).round(3)),
        phase_deg=array.listed(np.angle(errors, deg=True).round(3)),
        dead=shifters_among(array, dead),
        stuck=shifters_among(array, is_stuck),
        az_deg=direction[0],
        el_deg=direction[1],
        probes=probes,
        explained=found.explained,
        phase_error_deg=found.phase_error_deg,
    )


def is_deaf(response: Complexes) -> NDArray[np.bool_]:
    """Return which of the elements' responses in one direction are too weak to show anything."""
    return np.asarray(np.abs(response) < _DEAF_BELOW * np.abs(response).max())


def shifter_warnings(found: Survey, errors: Errors, array: Array, taper_db: Reals) -> list[CodedWarning]:
    """Name the shifters that are left out, stuck or weak, and any fixed field that is not corrected for."""
    warnings = []
    if dead := [shifter for shifter in errors.dead if shifter not in errors.stuck]:
        text = f"dead or stuck, or too weak to measure from here, and left out: {describe_elements(array, dead)}"
        warnings.append(CodedWarning(WarningCode.DEAD_ELEMENTS, text))
    is_noticeable = abs(found.fixed_field) > _NOTICEABLE_LEAKAGE * np.abs(found.response).sum()
    if errors.stuck:
        text = (
            f"stuck: {describe_elements(array, errors.stuck)} ignores its word, and a fixed field of about its "
            "strength is taken to be its own, so the beams are fitted around that field"
        )
        warnings.append(CodedWarning(WarningCode.STUCK_ELEMENT, text))
    elif found.has_fixed_field and (dead or is_noticeable):
        if len(dead) > 1:
            cause = f"it may be from any of the {len(dead)} shifters that ignore their words"
        else:
            cause = "it fits no stuck shifter, so look for leakage past the array, or an offset in the receiver"
        text = (
            f"a field of {20 * np.log10(abs(found.fixed_field)):+.1f} dB against one shifter's is there whatever the "
            f"words, and is not corrected for: {cause}"
        )
        warnings.append(CodedWarning(WarningCode.FIXED_FIELD, text))
    if weak := shifters_among(array, found.weak(taper_db)):
        text = (
            f"over {-WEAK_BELOW_DB:g} dB weaker than the rest from here, but working and corrected: "
            f"{describe_elements(array, weak)}; if their patterns differ this much, the calibration holds only "
            "near this direction"
        )
        warnings.append(CodedWarning(WarningCode.WEAK_ELEMENTS, text))
    return warnings


def shifters_among(array: Array, is_chosen: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the chain and the element of each slot that is chosen."""
    return [(chain, int(array.feeds[chain, slot])) for chain, slot in np.argwhere(is_chosen).tolist()]


def describe_elements(array: Array, places: Sequence[Sequence[int]]) -> str:
    """Name the first few of these (chain, element) pairs for a person."""
    names = []
    for chain, element in places[:_MOST_NAMED]:
        name = describe_element(array, element)
        if array.rf_chains > 1:
            name += f" of chain {chain}"
        names.append(name)
    text = ", ".join(names)
    if len(places) > _MOST_NAMED:
        text += f" and {len(places) - _MOST_NAMED} more"
    return text
