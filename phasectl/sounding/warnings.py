"""Reasons to distrust a beam that more than one strategy gives."""

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.array import Array, Sector, off_broadside, to_angles, to_psi
from phasectl.model.maths import Reals, decibels
from phasectl.model.stored_beams import StoredBeams

FLAT, LAG, INTERMITTENT = "flat", "lag", "intermittent"

METER_JITTER_DB = 1.0
_SIGMAS = 3.5
_NEAR_ENOUGH_DEG = 2.0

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
    return [CodedWarning("invalid_readings", text)]


def disagree(first: float, second: float, noise: float) -> bool:
    """Return whether two powers of one beam differ by more than a meter's jitter and noise of this power explain."""
    first_db, second_db = decibels([first, second])
    # Noise of power N spreads the difference of two amplitudes by sqrt(N).
    return bool(abs(first_db - second_db) > METER_JITTER_DB and abs(first**0.5 - second**0.5) > _SIGMAS * noise**0.5)


def lag_warning(beam: object, first: float, repeat: float) -> CodedWarning:
    first_db, repeat_db = decibels([first, repeat])
    text = (
        f"beam {beam} read {first_db:.1f} dB in the sweep but {repeat_db:.1f} dB when measured again; unless the "
        f"source comes and goes, receiver lag has credited each reading to a later beam, so {LAG_REMEDY}"
    )
    return CodedWarning(LAG, text)


def grating_lobe(array: Array, sector: Sector, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn of the grating lobe nearest broadside, if the sector holds any."""
    if max(array.spacing) <= 0.5:
        return []
    reach = np.ceil(2 * np.array(array.spacing)).astype(int) * [array.columns > 1, array.rows > 1]
    turns = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    psi = np.array(to_psi(array, az_deg, el_deg))[:, None] + 2 * np.pi * turns
    sines = off_broadside(array, *psi)
    angles_deg = np.array(to_angles(array, *psi))
    low_deg, high_deg = np.array([sector.az_deg, sector.el_deg]).T[..., None]
    is_in_sector = np.all((low_deg <= angles_deg) & (angles_deg <= high_deg), axis=0)
    found = np.flatnonzero(turns.any(axis=0) & (sines < 1) & is_in_sector)
    if not len(found):
        return []
    other_az_deg, other_el_deg = angles_deg[:, found[sines[found].argmin()]]
    text = (
        f"this beam has a grating lobe as strong at az {other_az_deg:+.1f}, el {other_el_deg:+.1f} deg; check that "
        "array.spacing is in wavelengths, and narrow codebook.sector if no user can be there"
    )
    return [CodedWarning("grating_lobe", text)]


def far_from_stored(beams: StoredBeams, place: int, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn if the nearest stored beam is further from the wanted direction than the beams are from each other."""
    off_deg = float(beams.angles_from_deg(az_deg, el_deg)[place])
    steps_deg = beams.angles_from_deg(beams.az_deg[place], beams.el_deg[place])[beams.neighbours(place)]
    if off_deg <= max(0.75 * steps_deg.max(initial=0), _NEAR_ENOUGH_DEG):
        return []
    text = f"the nearest stored beam points {off_deg:.1f} degrees away from az {az_deg:g}, el {el_deg:g}"
    return [CodedWarning("far_beam", text)]


def unsteerable(array: Array, az_deg: float, el_deg: float) -> list[CodedWarning]:
    """Warn of an angle along an axis that has only one element."""
    texts = []
    if array.columns == 1 and az_deg:
        texts.append("the array has one column, so it cannot steer in azimuth")
    if array.rows == 1 and el_deg:
        texts.append("the array has one row, so it cannot steer in elevation")
    return [CodedWarning("unsteerable", f"{text}; check array.columns and array.rows") for text in texts]
