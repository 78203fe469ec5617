"""Reasons to distrust a beam that more than one strategy gives."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning
from phasectl.model.array import Array, Sector, beamwidths_psi, off_broadside, to_angles, to_psi
from phasectl.model.maths import Complexes, Reals, decibels, normalized
from phasectl.model.stored_beams import StoredBeams
from phasectl.warning_codes import WarningCode

_NEAR_ENOUGH_DEG = 2.0
_AS_STRONG = 0.8
_MOST_SAMPLED_VALUES = 1 << 22

LAG_REMEDY = (
    "raise sounding.settle_s, or sounding.discard if the receiver hands back old readings however long the wait; "
    "`phasectl check` measures which"
)


def invalid_readings(readings: Reals) -> list[CodedWarning]:
    count = int(np.isnan(readings).sum())
    if not count:
        return []
    text = (
        f"{count} of {readings.size} readings were invalid (NaN, infinite or overload) and were left out; "
        "if the receiver overloaded, the best beam is among them, so lower its gain"
    )
    return [CodedWarning(WarningCode.INVALID_READINGS, text)]


def lag_warning(beam: object, first: float, repeat: float) -> CodedWarning:
    first_db, repeat_db = decibels([first, repeat])
    text = (
        f"beam {beam} read {first_db:.1f} dB in the sweep but {repeat_db:.1f} dB when measured again; unless the "
        f"source comes and goes, receiver lag has credited each reading to a later beam, so {LAG_REMEDY}"
    )
    return CodedWarning(WarningCode.LAG, text)


def grating_lobe(array: Array, sector: Sector, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn of the grating lobe nearest broadside, if the sector holds any."""
    find = _grid_lobe if array.is_uniform else _sampled_lobe
    other_deg = find(array, sector, az_deg, el_deg)
    if other_deg is None:
        return []
    unit = "array.spacing is in wavelengths" if not array.details.listed_elements else "array.frequency_hz is right"
    text = (
        f"this beam has a grating lobe as strong at az {other_deg[0]:+.1f}, el {other_deg[1]:+.1f} deg; check that "
        f"{unit}, and narrow codebook.sector if no user can be there"
    )
    return [CodedWarning(WarningCode.GRATING_LOBE, text)]


def twin_direction(
    array: Array, sector: Sector, weights: Complexes, az_deg: float, el_deg: float
) -> list[CodedWarning]:
    """Warn if these weights light the opposite direction as well, as weights of one bit do, and a user may be there."""
    twin_deg = (-az_deg + 0.0, -el_deg + 0.0)
    own, twin = (normalized(array.model.response(*angles)) for angles in ((az_deg, el_deg), twin_deg))
    is_in_sector = all(
        low <= angle <= high for angle, (low, high) in zip(twin_deg, (sector.az_deg, sector.el_deg), strict=True)
    )
    is_same_lobe = abs(np.vdot(own, twin)) ** 2 > 0.5
    if not is_in_sector or is_same_lobe or abs(np.vdot(twin, weights)) < _AS_STRONG * abs(np.vdot(own, weights)):
        return []
    text = (
        f"with phases of one bit, this beam is as strong at az {twin_deg[0]:+.1f}, el {twin_deg[1]:+.1f} deg, so the "
        "receiver may be in either direction; narrow codebook.sector to one side if no user can be on the other"
    )
    return [CodedWarning(WarningCode.TWIN_DIRECTION, text)]


def _grid_lobe(array: Array, sector: Sector, az_deg: float, el_deg: float) -> Reals | None:
    if max(array.spacing) <= 0.5:
        return None
    reach = np.ceil(2 * np.array(array.spacing)).astype(int) * [array.columns > 1, array.rows > 1]
    turns = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    psi = np.array(to_psi(array, az_deg, el_deg))[:, None] + 2 * np.pi * turns
    sines = off_broadside(array, *psi)
    angles_deg = np.array(to_angles(array, *psi))
    low_deg, high_deg = np.array([sector.az_deg, sector.el_deg]).T[..., None]
    is_in_sector = np.all((low_deg <= angles_deg) & (angles_deg <= high_deg), axis=0)
    found = np.flatnonzero(turns.any(axis=0) & (sines < 1) & is_in_sector)
    return angles_deg[:, found[sines[found].argmin()]] if len(found) else None


def _sampled_lobe(array: Array, sector: Sector, az_deg: float, el_deg: float) -> Reals | None:
    """With no grid there is no formula, so look for a direction well away in which the array responds alike."""
    angles_deg, responses = _sector_responses(array, sector)
    alike = np.abs(responses @ normalized(array.model.response(az_deg, el_deg)).conj().astype(np.complex64)) ** 2
    offsets = (np.array(to_psi(array, *angles_deg)).T - to_psi(array, az_deg, el_deg)) / beamwidths_psi(array)
    alike[np.linalg.norm(offsets * [array.columns > 1, array.rows > 1], axis=1) < 1] = 0
    return angles_deg[:, alike.argmax()] if alike.max(initial=0) > _AS_STRONG else None


@lru_cache(2)
def _sector_responses(array: Array, sector: Sector) -> tuple[Reals, NDArray[np.complex64]]:
    counts = np.array([array.columns, array.rows])
    density = min(6, (_MOST_SAMPLED_VALUES / (array.elements * counts.prod())) ** 0.5)
    axes_deg = [
        np.degrees(
            np.arcsin(np.linspace(np.sin(np.radians(edges[0])), np.sin(np.radians(edges[1])), int(density * count) + 1))
        )
        if count > 1
        else [np.clip(0, *edges)]
        for edges, count in zip((sector.az_deg, sector.el_deg), counts, strict=True)
    ]
    angles_deg = np.array(np.meshgrid(*axes_deg)).reshape(2, -1)
    return angles_deg, normalized(array.model.response(*angles_deg)).astype(np.complex64)


def unmeasured(array: Array, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn of a direction in which the elements' responses were not measured."""
    if array.model.is_known(az_deg, el_deg):
        return []
    (az_low, az_high), (el_low, el_high) = array.model.span_deg
    is_in_span = az_low <= az_deg <= az_high and el_low <= el_deg <= el_high
    text = (
        f"az {az_deg:+.1f}, el {el_deg:+.1f} deg is {'in a gap in' if is_in_span else 'outside'} the measured range of "
        f"array.responses (az {az_low:g} to {az_high:g}, el {el_low:g} to {el_high:g}), so this beam is a guess"
    )
    return [CodedWarning(WarningCode.UNMEASURED, text)]


def far_from_stored(beams: StoredBeams, place: int, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn if the nearest stored beam is further from the wanted direction than the beams are from each other."""
    off_deg = float(beams.angles_from_deg(az_deg, el_deg)[place])
    steps_deg = beams.angles_from_deg(beams.az_deg[place], beams.el_deg[place])[beams.neighbours(place)]
    if off_deg <= max(0.75 * steps_deg.max(initial=0), _NEAR_ENOUGH_DEG):
        return []
    text = f"the nearest stored beam points {off_deg:.1f} degrees away from az {az_deg:g}, el {el_deg:g}"
    return [CodedWarning(WarningCode.FAR_BEAM, text)]


def unsteerable(array: Array, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn of an angle along an axis that has only one element."""
    if array.details.responses:  # Such a direction is outside the measured range, which has its own warning.
        az_deg, el_deg = (
            angle * (np.ptp(span) > 1) for angle, span in zip((az_deg, el_deg), array.model.span_deg, strict=True)
        )
    texts = []
    if array.columns == 1 and az_deg:
        texts.append("the array has one column, so it cannot steer in azimuth")
    if array.rows == 1 and el_deg:
        texts.append("the array has one row, so it cannot steer in elevation")
    keys = "its table" if array.details.listed_elements else "array.columns and array.rows"
    return [CodedWarning(WarningCode.UNSTEERABLE, f"{text}; check {keys}") for text in texts]
