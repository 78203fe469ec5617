"""Compare what an operation needs with what an end offers, before anything moves."""

from phasectl.errors import InputError
from phasectl.sounding.settings import SoundingSettings
from phasectl_drivers.features import Feature

from .end import End

_WITH_STORED_BEAMS = "sweep (with strategy exhaustive or halving), select, steer to the nearest beam, track and check"


def require(end: End, needed: Feature, what: str, sounding: SoundingSettings) -> None:
    """Refuse what needs more than this bench offers, or any operation if the board and the codebook disagree."""
    is_stored, offers = end.config.codebook.is_stored, end.board.offers
    if is_stored and Feature.STORED_BEAMS not in offers:
        raise InputError(
            "codebook.method is stored, but this board holds no beams of its own and takes only phase words; "
            "describe its array, and choose a method such as steering"
        )
    if not is_stored and Feature.WORDS not in offers:
        raise InputError(
            f"this board takes no phase words; it can only {_WITH_STORED_BEAMS}. Say which beams it holds, with "
            "codebook: {method: stored, beams: N} or {method: stored, directions: beams.csv}"
        )
    if end.config.simulation.recording and Feature.WORDS in needed:
        raise InputError(
            f"{what} needs beams that were not recorded, since simulation.recording holds only numbered beams; keep "
            "to those, as the strategies exhaustive, halving and adaptive do"
        )
    if is_stored and Feature.WORDS in needed:
        if Feature.WORDS in offers:
            reason = "codebook.method is stored; choose another method, since this board takes words too, or else"
        else:
            reason = "this board has only its own stored beams; it can"
        raise InputError(f"{what} needs to set phase words, but {reason} {_WITH_STORED_BEAMS}")
    if Feature.POWERS in needed and sounding.feedback == "index":
        raise InputError(f"sounding.feedback: index hides the powers that {what} needs; set it to power")
