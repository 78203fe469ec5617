"""Put each cause of a shortfall into words."""

from phasectl.errors import CodedWarning
from phasectl.model.maths import decibels
from phasectl.model.probes import Towards
from phasectl.warning_codes import WarningCode


def outside_sector(aim: Towards, best_share: float) -> CodedWarning:
    text = f"the receiver is outside codebook.sector, {_where(aim, best_share)}; widen the sector"
    return CodedWarning(WarningCode.OUTSIDE_SECTOR, text)


def codebook_hole(aim: Towards, best_share: float) -> CodedWarning:
    text = (
        f"the codebook has a hole {_where(aim, best_share)}; use more beams, codebook.method steering or optimized, "
        "or strategy refine"
    )
    return CodedWarning(WarningCode.CODEBOOK_HOLE, text)


def several_paths(shortfall: float) -> CodedWarning:
    text = (
        f"{_short(shortfall)}, because the link has several strong paths and this beam serves one; to combine them, "
        "use strategy adaptive and raise sounding.paths. If the room has only one, a part of the array is out of step "
        "with the rest, so calibrate it"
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


def _where(aim: Towards, best_share: float) -> str:
    return (
        f"at about az {aim.az_deg:+.0f}, el {aim.el_deg:+.0f} deg, where the codebook's best beam is "
        f"{-decibels(best_share):.0f} dB below full gain"
    )
