"""Notice patterns that are mirrored or shifted as a whole, and name the setting that would explain it."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals

_LEAST_SHIFT_DEG = 1.5
_LEAST_SCATTER_DEG = 4.0
_AXES = {"az": ("azimuth", "flip_columns"), "el": ("elevation", "flip_rows")}


def misalignment(
    axis: str,
    measured_deg: Reals,
    expected_deg: Reals,
    beamwidth_deg: float,
    sign: int,
    zero_deg: float,
    is_stored: bool,
) -> list[CodedWarning]:
    """Compare where beams point along one axis with where they should. `sign` and `zero_deg` are the positioner's."""
    if not len(measured_deg):
        return []
    name, flip_key = _AXES[axis]
    shift_deg, scatter_deg = _shift_and_scatter(measured_deg - expected_deg)
    mirror_shift_deg, mirror_scatter_deg = _shift_and_scatter(measured_deg + expected_deg)
    # One beam, or several that point alike, cannot tell a mirror from a shift. A mirror is then the simpler cause.
    is_mirrored = mirror_scatter_deg + abs(mirror_shift_deg) / 5 < (scatter_deg + abs(shift_deg) / 5) / 3 - 0.5
    warnings = []
    if is_mirrored:
        of_array = "the signs in codebook.directions" if is_stored else f"board.{flip_key} or board.phase_sense"
        text = (
            f"the patterns are mirrored in {name}. If the table turns the other way than the config says, set "
            f"positioner.{axis}_sign to {-sign}; if not, the array is mirrored, so change {of_array}"
        )
        warnings.append(CodedWarning("mirrored", text))
        shift_deg, scatter_deg = mirror_shift_deg, mirror_scatter_deg
    if abs(shift_deg) > max(_LEAST_SHIFT_DEG, beamwidth_deg / 5, 2 * scatter_deg):
        text = (
            f"every pattern is shifted by about {shift_deg:+.1f} degrees in {name}. If the array is mounted askew, set "
            f"positioner.{axis}_zero_deg to {zero_deg + sign * shift_deg:.1f}; a calibration that was given the wrong "
            "direction does the same"
        )
        warnings.append(CodedWarning("shifted", text))
    elif scatter_deg > max(_LEAST_SCATTER_DEG, beamwidth_deg / 3):
        text = (
            f"the beams miss their {name}s by {scatter_deg:.0f} degrees, and no mirror or shift explains it; calibrate "
            "the array, and check array.spacing, board.map and the positioner's scale"
        )
        warnings.append(CodedWarning("misaimed", text))
    return warnings


def _shift_and_scatter(errors_deg: Reals) -> tuple[float, float]:
    shift_deg = float(np.median(errors_deg))
    return shift_deg, float(np.quantile(np.abs(errors_deg - shift_deg), 0.7))
