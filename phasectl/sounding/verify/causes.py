"""Tell from one end's readings why a beam falls short, and put each cause into words."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import to_psi
from phasectl.model.maths import decibels
from phasectl.model.probes import EndChoice, Towards
from phasectl.sounding.trust.judge import weights_of
from phasectl.warning_codes import WarningCode

from .steered_end import SteeredEnd

_LEAST_BEAMS = 8
_MOST_OTHER_PATHS = 3
_APART = 1.4  # in beamwidths; a wave that is curved or cut short looks like several paths that are closer than this
_OUTSIDE_SHARE, _HOLE_SHARE = 0.7, 0.25  # of what the codebook gives a typical user
_DARK_QUANTILE = 0.4


def other_peaks(end: SteeredEnd, heard: Mapping[EndChoice, float], main: Towards | None) -> list[Towards]:
    """Return the directions, well apart from the `main` one, from which further paths seem to come."""
    if len(heard) < _LEAST_BEAMS:
        return []
    choices, array = list(heard), end.array
    weights, left = weights_of(end.codebook, list(choices)), np.sqrt(list(heard.values()))
    aims = [main] if main else []
    for _ in range(1 + _MOST_OTHER_PATHS):
        aim, path_power = end.fit_path(dict(zip(choices, (left**2).tolist(), strict=True)), unseen_level=1.5)
        response = array.model.response(*aim)
        left = np.maximum(left - path_power**0.5 * np.abs(weights @ response.conj()) / np.linalg.norm(response), 0)
        if all(_beamwidths_between(end, aim, other) > _APART for other in aims):
            aims.append(aim)
    return aims[1:]


def is_scattered(end: SteeredEnd, heard: Mapping[EndChoice, float], missing: float, background: float) -> bool:
    """Return whether most of the missing power is spread over every direction, as a wrong array spreads it.

    Such power lifts even the darker beams, whose readings are then exponentially distributed.
    """
    darker = sorted(heard.values())[int(_DARK_QUANTILE * len(heard))]
    return bool(end.array.elements * (darker / -math.log(1 - _DARK_QUANTILE) - background) > 0.6 * missing)


def is_far_below_typical(ends: Sequence[SteeredEnd], share: float) -> bool:
    """Return whether a beam that gets this share of full gain is much worse than the codebooks usually give."""
    return share < math.prod(_HOLE_SHARE * end.typical_share for end in ends)


def _beamwidths_between(end: SteeredEnd, one: Towards, other: Towards) -> float:
    offsets = end.tools.grid.offsets(np.array(to_psi(end.array, *one)), np.array(to_psi(end.array, *other)))
    return float(np.linalg.norm(offsets))


def beyond_codebook(end: SteeredEnd, aim: Towards, is_aimed_there: bool) -> CodedWarning | None:
    """Warn of a receiver that the codebook does not reach. A beam that is aimed at it does not mind a hole."""
    share, where = float(end.shares_towards(aim).max()), f"az {aim.az_deg:+.0f}, el {aim.el_deg:+.0f} deg"
    loss = f"where the codebook's best beam is {-decibels(share):.0f} dB below full gain"
    if not end.is_in_sector(aim) and share < _OUTSIDE_SHARE * end.typical_share:
        text = f"the receiver is outside codebook.sector, at about {where}, {loss}; widen the sector"
        return CodedWarning(WarningCode.OUTSIDE_SECTOR, text)
    if not is_aimed_there and share < _HOLE_SHARE * end.typical_share:
        text = (
            f"the codebook has a hole at about {where}, {loss}; use more beams, codebook.method steering or "
            "optimized, or strategy refine"
        )
        return CodedWarning(WarningCode.CODEBOOK_HOLE, text)
    return None


def several_paths(shortfall: float) -> CodedWarning:
    text = (
        f"{_short(shortfall)}, because the link has several strong paths and this beam serves one; to combine them, "
        "use strategy adaptive and raise sounding.paths"
    )
    return CodedWarning(WarningCode.SEVERAL_PATHS, text)


def no_plane_wave(shortfall: float, is_scattered: bool) -> CodedWarning:
    if is_scattered:
        cause = (
            "and the missing power is scattered in every direction, so the array is not what the config says, or the "
            "room is very rich; calibrate the array, and check array and board.map"
        )
    else:
        cause = (
            "and its wave is not plane, so the receiver is in the near field, a reflector is close to the line of "
            "sight, or the array is not what the config says; check the distance, and calibrate the array"
        )
    return CodedWarning(WarningCode.NO_PLANE_WAVE, f"{_short(shortfall)}, {cause}")


def unexplained(shortfall: float | None, remedy: str) -> CodedWarning:
    said = _short(shortfall) if shortfall and shortfall > 2 else "this beam's readings do not fit the search's"
    return CodedWarning(WarningCode.SHORTFALL, f"{said}, and the cause was not found; {remedy}")


def passing_fault(gain: float) -> CodedWarning:
    text = (
        f"something passing, such as a person in the beam, spoiled the search, so it was made again and found a beam "
        f"that is {decibels(gain):.0f} dB stronger"
    )
    return CodedWarning(WarningCode.SEARCHED_AGAIN, text)


def _short(shortfall: float) -> str:
    return f"this beam is about {decibels(shortfall):.0f} dB short of what the array could deliver"
