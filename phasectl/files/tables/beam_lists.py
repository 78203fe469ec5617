"""Read the two tables that describe a board's own beams: where each one points, and each one's measured pattern."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError
from phasectl.files.text import PathLike
from phasectl.warning_codes import WarningCode

from .headed import read_table
from .header import ANGLE_UNIT, LEVEL_UNIT, NUMBERING, Column, unit_of
from .path_list import AZIMUTH, ELEVATION, ZENITH_HINT, read_elevation_deg
from .quantities import LEVEL_LIMIT_DB, look_like_radians, read_degrees, read_gain_db, vanishing_cells
from .table import Table

BEAM = Column("beam", (rf"beam{NUMBERING}", rf"sector{NUMBERING}", r"index|idx|id|awv"))
SCAN_AZIMUTH = Column("az_deg", (*AZIMUTH.spellings, rf"pan{ANGLE_UNIT}", rf"(steering_|beam_)?angle{ANGLE_UNIT}"))
_ELEVATION = Column("el_deg", (*ELEVATION.spellings, rf"tilt{ANGLE_UNIT}"))
POWER = Column("power_db", (rf"(power|gain|level|magnitude){LEVEL_UNIT}", rf"(snr|rssi?)(_mean)?{LEVEL_UNIT}"))

_MOST_PATTERN_ROWS = 1 << 22
_HALF_TURN_RAD = 3.15


class BeamRows(NamedTuple):
    """One entry for each row of a table. A table of directions has no powers."""

    beam: NDArray[np.int64]
    az_deg: NDArray[np.float64]
    el_deg: NDArray[np.float64]
    power_db: NDArray[np.float64] | None
    warnings: list[CodedWarning]


def read_directions(path: PathLike, most_beams: int, highest_number: int) -> BeamRows:
    """Read each beam's direction, in the order of their numbers. A beam whose azimuth is blank has NaN for both."""
    table = read_table(path, [BEAM, SCAN_AZIMUTH], most_beams, "beam")
    beam = table.integers(table.need(BEAM), 0, highest_number)
    order = table.in_order(beam, (highest_number + 1,), ["beam"])
    is_aimed = ~table.blank_cells(table.need(SCAN_AZIMUTH))
    az_deg, el_deg = np.full((2, len(beam)), np.nan)
    if is_aimed.any():
        table.drop(np.flatnonzero(~is_aimed))
        az_deg[is_aimed], el_deg[is_aimed] = read_angles_deg(table)
    return BeamRows(beam[order], az_deg[order], el_deg[order], None, table.warnings)


def read_patterns(path: PathLike, highest_number: int) -> BeamRows:
    """Read measured powers, one row for each beam and direction. Rows whose power is blank or NaN are left out."""
    table = read_table(path, [BEAM, SCAN_AZIMUTH, POWER], _MOST_PATTERN_ROWS, "beam and direction")
    power_db = read_powers_db(table)
    beam = table.integers(table.need(BEAM), 0, highest_number)
    az_deg, el_deg = read_angles_deg(table)
    frequencies = [name for name in table.columns if re.match(r"f(req|requency)?(_|$)", name)]
    if frequencies and len(np.unique(np.c_[beam, az_deg, el_deg], axis=0)) < len(beam):
        table.assume("the rows of one beam and direction are averaged", frequencies)
    return BeamRows(beam, az_deg, el_deg, power_db, table.warnings)


def read_powers_db(table: Table) -> NDArray[np.float64]:
    """Drop the rows whose power is a gap, and return the powers of the rest."""
    power = table.need(POWER)
    is_gap = table.blank_cells(power) | vanishing_cells(table, power)
    if is_gap.all():
        raise InputError(f"{table.path}: {table.header(power)!r} has no value in any row")
    table.drop(np.flatnonzero(is_gap))
    if power.startswith(("snr", "rss")) and unit_of(power) is None:  # these are always in dB
        return table.numbers(power, -LEVEL_LIMIT_DB, LEVEL_LIMIT_DB)
    return read_gain_db(table, power, LEVEL_LIMIT_DB)[0]


def read_angles_deg(table: Table) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the azimuths and the elevations, which are 0 if the table has no such column."""
    azimuth, elevation = table.need(SCAN_AZIMUTH), table.optional(_ELEVATION)
    az_deg = read_degrees(table, azimuth, -360, 360)
    el_deg = read_elevation_deg(table, elevation) if elevation else np.zeros(len(table))
    if unit_of(azimuth) != "rad" and look_like_radians(np.concatenate([az_deg, el_deg]), _HALF_TURN_RAD, at_least=2):
        text = "the angles are read as degrees, but all are small enough to be radians; if so, call the column az_rad"
        table.warn(WarningCode.RADIANS, text)
    if el_deg.min() >= 60:
        table.warn(WarningCode.ZENITH, f"every direction is more than 60 degrees above broadside; {ZENITH_HINT}")
    if az_deg.min() >= 0 and az_deg.max() <= 180 and np.mean(az_deg > 90) >= 0.25:
        table.warn(
            WarningCode.AZIMUTH_ORIGIN, "the azimuths lie between 0 and 180, as if broadside were 90; phasectl's is 0"
        )
    az_deg[az_deg > 180] -= 360
    az_deg[az_deg < -180] += 360
    return az_deg, el_deg
