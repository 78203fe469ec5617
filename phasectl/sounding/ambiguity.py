"""Directions that an array's geometry cannot tell apart, as warnings."""

import numpy as np

from ..geometry import Array, Sector, off_broadside, to_angles, to_psi


def grating_lobe(array: Array, sector: Sector, az_deg: float, el_deg: float) -> list[str]:
    """Names the one nearest broadside, if the sector holds any."""
    if max(array.spacing) <= 0.5:
        return []
    reach = np.ceil(2 * np.array(array.spacing)).astype(int) * [array.columns > 1, array.rows > 1]
    turns = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    psi = np.array(to_psi(array, az_deg, el_deg))[:, None] + 2 * np.pi * turns
    sines = off_broadside(array, *psi)
    angles_deg, (low, high) = np.array(to_angles(array, *psi)), np.array([sector.az_deg, sector.el_deg]).T[..., None]
    found = np.flatnonzero(turns.any(axis=0) & (sines < 1) & np.all((low <= angles_deg) & (angles_deg <= high), axis=0))
    if not len(found):
        return []
    other_az_deg, other_el_deg = angles_deg[:, found[sines[found].argmin()]]
    return [
        f"this beam has a grating lobe as strong at az {other_az_deg:+.1f}, el {other_el_deg:+.1f} deg; check that "
        "array.spacing is in wavelengths, and narrow codebook.sector if no user can be there"
    ]


def unsteerable(array: Array, az_deg: float, el_deg: float) -> list[str]:
    axes = ((array.columns, az_deg, "column", "azimuth"), (array.rows, el_deg, "row", "elevation"))
    return [
        f"the array has one {line}, so it cannot steer in {angle}; check array.columns and array.rows"
        for count, angle_deg, line, angle in axes
        if count == 1 and angle_deg
    ]
