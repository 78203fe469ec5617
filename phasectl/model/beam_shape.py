"""The figures that describe a beam's shape. docs/codebooks.md defines each of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .maths import Reals

MAIN_LOBE_FLOOR = 10 ** (-6 / 10)  # A dip that stays above this share of the peak is ripple in the main lobe.
ROUNDING_FLOOR = 10 ** (-120 / 10)  # A lobe under this share of the peak is rounding error.
EQUAL_GAIN = 1e-4
_COARSEST_CUT_STEP_RAD = math.radians(0.5)
_CUT_BATCH = 48


@dataclass(frozen=True)
class BeamShape:
    """The figures of one beam. A figure that the beam does not have is None."""

    peak_gain: float
    """The gain at the peak, where 1 is that of the full array with every element in phase."""
    peak_gain_db: float
    peak_az_deg: float
    peak_el_deg: float
    az_beamwidth_deg: float | None
    """The half-power width in azimuth, at the peak's elevation."""
    el_beamwidth_deg: float | None
    """The half-power width in elevation, at the peak's azimuth."""
    sidelobe_db: float | None
    """The highest sidelobe relative to the peak, such as -13.3. A whole grating lobe gives 0."""
    directivity_dbi: float | None
    """It is None unless the pattern is known over the whole front half-space."""


def beamwidth_deg(gain_at: Callable[[Reals], Reals], peak_rad: float, grid_step: float) -> float | None:
    """Return the angle between the main lobe's outermost half-power points, along a cut through the peak."""
    step_rad = min(grid_step / 2, _COARSEST_CUT_STEP_RAD)
    low_rad = _half_power_angle(gain_at, peak_rad, -step_rad)
    high_rad = _half_power_angle(gain_at, peak_rad, step_rad)
    if low_rad is None or high_rad is None:
        return None
    return math.degrees(high_rad - low_rad)


def _half_power_angle(gain_at: Callable[[Reals], Reals], peak_rad: float, step_rad: float) -> float | None:
    """Walk from the peak to the end of the main lobe, and return where the gain last fell through half power."""
    batches: list[Reals] = []
    while True:
        steps = np.arange(_CUT_BATCH) + len(batches) * _CUT_BATCH
        angles_rad = np.clip(peak_rad + step_rad * steps, -np.pi / 2, np.pi / 2)
        batches.append(gain_at(angles_rad))
        if batches[-1].min() < MAIN_LOBE_FLOOR * batches[0][0] or abs(angles_rad[-1]) == np.pi / 2:
            break
    gains = np.concatenate(batches) / batches[0][0]
    in_main_lobe = np.minimum.accumulate(gains) >= MAIN_LOBE_FLOOR
    last = np.flatnonzero(in_main_lobe & (gains >= 0.5))[-1]
    if last == len(gains) - 1:
        return None  # The gain is still over half at the horizon.
    inside_rad, outside_rad = np.clip(peak_rad + step_rad * np.array([last, last + 1]), -np.pi / 2, np.pi / 2)
    share = (gains[last] - 0.5) / (gains[last] - gains[last + 1])
    return float(inside_rad + share * (outside_rad - inside_rad))
