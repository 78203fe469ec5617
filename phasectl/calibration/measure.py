"""Work out each shifter's own error from a survey with the receiver in a known direction."""

from collections.abc import Sequence

import numpy as np

from phasectl.errors import BenchError, CodedWarning
from phasectl.model.array import Array, steering, to_psi
from phasectl.model.maths import Reals, decibels, power

from .file import Errors
from .survey import WEAK_BELOW_DB, Survey

_MOST_NAMED = 16


def errors_from(
    found: Survey, array: Array, direction: tuple[float, float], taper_db: Reals, limit_deg: float, probes: int
) -> Errors:
    """Take the path to the receiver out of the survey's responses. Refuse a survey that cannot be trusted."""
    if doubt := found.doubt(limit_deg):
        raise BenchError(f"no calibration was made: {doubt}")
    dead = found.dead(taper_db)
    if dead.mean() > 0.5:
        raise BenchError(
            f"no calibration was made: {dead.sum()} of {dead.size} shifters do nothing that can be told from the "
            "noise; check the board and its map, or raise the signal or sounding.average"
        )
    # Each response is the shifter's error times conj(h). A taper that the user asked for is not an error.
    errors = found.response * steering(array, *to_psi(array, *direction)) / 10 ** (taper_db.reshape(dead.shape) / 20)
    # The first live shifter is the reference for phase, and the median live one for gain.
    first = errors[~dead][0]
    errors *= abs(first) / first / np.median(np.abs(errors[~dead]))
    return Errors(
        gain_db=decibels(power(errors)).round(3).tolist(),
        phase_deg=np.angle(errors, deg=True).round(3).tolist(),
        dead=[(chain, element) for chain, element in np.argwhere(dead).tolist()],
        az_deg=direction[0],
        el_deg=direction[1],
        probes=probes,
        explained=found.explained,
        phase_error_deg=found.phase_error_deg,
    )


def shifter_warnings(found: Survey, array: Array, taper_db: Reals) -> list[CodedWarning]:
    """Name the shifters that a calibration leaves out, and those that it corrects although they are weak."""
    warnings = []
    if dead := np.argwhere(found.dead(taper_db)).tolist():
        text = f"dead or stuck, or too weak to measure from here, and left out: {describe_elements(array, dead)}"
        warnings.append(CodedWarning("dead_elements", text))
    if weak := np.argwhere(found.weak(taper_db)).tolist():
        text = (
            f"over {-WEAK_BELOW_DB:g} dB weaker than the rest from here, but working and corrected: "
            f"{describe_elements(array, weak)}; if their patterns differ this much, the calibration holds only "
            "near this direction"
        )
        warnings.append(CodedWarning("weak_elements", text))
    return warnings


def describe_elements(array: Array, places: Sequence[Sequence[int]]) -> str:
    """Name the first few of these (chain, element) pairs for a person."""
    names = []
    for chain, element in places[:_MOST_NAMED]:
        name = f"element {element} (column {element // array.rows}, row {element % array.rows})"
        if array.rf_chains > 1:
            name += f" of chain {chain}"
        names.append(name)
    text = ", ".join(names)
    if len(places) > _MOST_NAMED:
        text += f" and {len(places) - _MOST_NAMED} more"
    return text
