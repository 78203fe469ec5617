"""The figures of one beam, from its power on a cut or a grid of angles."""

import numpy as np
from msgspec import Struct
from scipy import ndimage
lazy from scipy.interpolate import CubicSpline

from phasectl.model.maths import Reals

_HALF_POWER_DB = 10 * np.log10(2)
_FINE_POINTS = 8  # between two measured angles


class Lobe(Struct, kw_only=True):
    """A main lobe. An angle or a width is None along an axis that was not scanned, or if the scan cuts the lobe off."""

    peak_db: float
    az_deg: float | None
    el_deg: float | None
    az_beamwidth_deg: float | None
    el_beamwidth_deg: float | None
    sidelobe_db: float | None


def main_lobe(power_db: Reals, az_deg: Reals, el_deg: Reals) -> Lobe:
    """`power_db` is [azimuth, elevation]. The direction is midway between the half-power points."""
    power_db = np.nan_to_num(power_db, nan=-300)
    column, row = np.unravel_index(power_db.argmax(), power_db.shape)
    az_centre, az_width = _half_power_span(power_db[:, row], az_deg)
    el_centre, el_width = _half_power_span(power_db[column], el_deg)
    regions = ndimage.label(power_db > power_db.max() - _HALF_POWER_DB, np.ones((3, 3)))[0]
    is_top = power_db == ndimage.maximum_filter(power_db, 3, mode="nearest")
    others_db = power_db[is_top & (regions != regions[column, row])]
    return Lobe(
        peak_db=float(power_db.max()),
        az_deg=az_centre,
        el_deg=el_centre,
        az_beamwidth_deg=az_width,
        el_beamwidth_deg=el_width,
        sidelobe_db=float(others_db.max() - power_db.max()) if others_db.size else None,
    )


def _half_power_span(power_db: Reals, angles_deg: Reals) -> tuple[float, float] | tuple[None, None]:
    """Return the middle and the width of the strongest lobe of a cut."""
    if len(angles_deg) < 3:
        return None, None
    fine_deg = np.linspace(angles_deg[0], angles_deg[-1], _FINE_POINTS * len(angles_deg))
    amplitude = CubicSpline(angles_deg, 10 ** ((power_db - power_db.max()) / 20))(fine_deg)
    peak, level = int(amplitude.argmax()), amplitude.max() / np.sqrt(2)
    below = np.flatnonzero(amplitude < level)
    if not (below < peak).any() or not (below > peak).any():
        return None, None
    left, right = below[below < peak][-1], below[below > peak][0]
    low_deg = np.interp(level, amplitude[[left, left + 1]], fine_deg[[left, left + 1]])
    high_deg = np.interp(level, amplitude[[right, right - 1]], fine_deg[[right, right - 1]])
    return float(low_deg + high_deg) / 2, float(high_deg - low_deg)
