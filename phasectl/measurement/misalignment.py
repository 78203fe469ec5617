"""Notice patterns that are mirrored or shifted as a whole, and name the setting that would explain it."""

import math
import operator
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import Array
from phasectl.model.maths import Reals
from phasectl.model.orientation import diagnose, explain, same_beams_on
from phasectl.model.reversal import REVERSALS, Reversal, name_axes
from phasectl.warning_codes import WarningCode

_LEAST_SHIFT_DEG = 1.5
_LEAST_SCATTER_DEG = 4.0
_LEAST_MISFIT_DEG = 0.75  # A closer fit than this is luck, and must not count for much more.
_CLEAR_DB = 10 * math.log10(3)  # A mirror image has to fit three times as well.


class Pointing(NamedTuple):
    """Where the beams point along one axis, where they should, and how wide they are."""

    measured_deg: Reals
    expected_deg: Reals
    beamwidth_deg: float

    def shift_and_scatter_deg(self, is_mirrored: bool) -> tuple[float, float]:
        errors_deg = self.measured_deg - (-self.expected_deg if is_mirrored else self.expected_deg)
        shift_deg = float(np.median(errors_deg))
        return shift_deg, float(np.quantile(np.abs(errors_deg - shift_deg), 0.7))

    def fit(self, is_mirrored: bool) -> float:
        """One beam, or several that point alike, cannot tell a mirror from a shift. So a shift counts as a misfit."""
        shift_deg, scatter_deg = self.shift_and_scatter_deg(is_mirrored)
        return 1 / (scatter_deg + abs(shift_deg) / 5 + _LEAST_MISFIT_DEG)


def mirrored_axes(misfits: Mapping[Reversal, float]) -> list[int]:
    """Return the axes along which whole patterns are clearly mirrored, from how badly each reversal predicts them."""
    fits = {each: 1 / misfit for each, misfit in misfits.items()}
    return diagnose(fits, operator.eq, margin_db=_CLEAR_DB).mirrored_axes


def misalignment(
    pointings: Mapping[int, Pointing],
    array: Array | None,
    signs: tuple[int, int],
    zeros_deg: tuple[float, float],
    sense_key: str = "phase_sense",
) -> list[CodedWarning]:
    """Judge the beams along each axis that shows them. `signs` and `zeros_deg` are the positioner's.

    `array` is None for stored beams, in which the config's phase sense plays no part.
    """
    fits = {
        each: math.prod(pointing.fit(each.wrong_axes[axis]) for axis, pointing in pointings.items())
        for each in REVERSALS
        if array is not None or not each.sense
    }
    diagnosis = diagnose(fits, operator.eq if array is None else same_beams_on(array), margin_db=_CLEAR_DB)
    warnings = []
    if diagnosis.mirrored_axes:
        finding, remedy, _ = explain(diagnosis, array, sense_key, signs)
        text = f"the patterns are mirrored in {name_axes(diagnosis.mirrored_axes)}, as if {finding}; {remedy}"
        warnings.append(CodedWarning(WarningCode.MIRRORED, text))
    for axis, pointing in pointings.items():
        warnings += _shifted_or_misaimed(axis, pointing, axis in diagnosis.mirrored_axes, signs[axis], zeros_deg[axis])
    return warnings


def _shifted_or_misaimed(
    axis: int, pointing: Pointing, is_mirrored: bool, sign: int, zero_deg: float
) -> list[CodedWarning]:
    name, zero_key, beamwidth_deg = name_axes([axis]), ("az_zero_deg", "el_zero_deg")[axis], pointing.beamwidth_deg
    shift_deg, scatter_deg = pointing.shift_and_scatter_deg(is_mirrored)
    warnings = []
    if abs(shift_deg) > max(_LEAST_SHIFT_DEG, beamwidth_deg / 5, 2 * scatter_deg):
        text = (
            f"every pattern is shifted by about {shift_deg:+.1f} degrees in {name}. If the array is mounted askew, set "
            f"positioner.{zero_key} to {zero_deg + sign * shift_deg:.1f}; a calibration that was given the wrong "
            "direction does the same"
        )
        warnings.append(CodedWarning(WarningCode.SHIFTED, text))
    elif scatter_deg > max(_LEAST_SCATTER_DEG, beamwidth_deg / 3):
        text = (
            f"the beams miss their {name}s by {scatter_deg:.0f} degrees, and no mirror or shift explains it; calibrate "
            "the array, and check array.spacing, board.map and the positioner's scale"
        )
        warnings.append(CodedWarning(WarningCode.MISAIMED, text))
    return warnings
