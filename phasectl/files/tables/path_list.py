"""Read a list of propagation paths, and look for the mistakes that would put its users somewhere else."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError
from phasectl.files.text import PathLike
from phasectl.warning_codes import WarningCode

from .complex_parts import add_polar_columns, or_parts
from .headed import read_table
from .header import ANGLE_UNIT, LEVEL_UNIT, NUMBERING, Column, unit_of
from .quantities import LEVEL_LIMIT_DB, look_like_radians, read_degrees, read_gain_db, source_of, vanishing_cells
from .table import Table, first_true

_DEPARTURE = r"(_angle)?(_of_departure|_aod|_tx)?(_angle)?"
LINK = Column(
    "link",
    (
        rf"link({NUMBERING}|_name)",
        rf"(user|ue|rx|receiver)({NUMBERING}|_name)",
        rf"(time_?)?(step|frame|snapshot|position){NUMBERING}",
    ),
    is_text=True,
)
GAIN = Column(
    "gain_db",
    (
        rf"(path_)?gain{LEVEL_UNIT}",
        rf"(path_|rx_|received_)?(power|magnitude|mag|amplitude){LEVEL_UNIT}",
        rf"(path_?)?(loss|attenuation){LEVEL_UNIT}",
    ),
)
PHASE = Column("phase_deg", (rf"(path_)?phase(_shift)?{ANGLE_UNIT}",))
# Ray tracers use spherical angles, phi and theta, and mark those of departure in one of these ways.
_LEAVING = r"(?:(?:do_?d|aod|departure|tx)_{0}|{0}_(?:t|tx|dod|aod|departure))"
AZIMUTH = Column(
    "az_deg",
    (
        rf"(aod_|dod_|tx_|departure_)?(az|azi|azim|azimuth){_DEPARTURE}{ANGLE_UNIT}",
        rf"(aod|{_LEAVING.format('phi')}){ANGLE_UNIT}",
    ),
)
ELEVATION = Column(
    "el_deg",
    (
        rf"(aod_|dod_|tx_|departure_)?(el|elev|elevation){_DEPARTURE}{ANGLE_UNIT}",
        rf"(eod|zod|(aod_|dod_|tx_|departure_)?zenith{_DEPARTURE}|{_LEAVING.format('theta')}){ANGLE_UNIT}",
    ),
)
_ARRIVING = r"(?:(?:do_?a|aoa|arrival|rx)_(?:{0})|(?:{0})_(?:r|rx|doa|aoa|arrival|(?:angle_)?of_arrival))"
RX_AZIMUTH = Column("rx_az_deg", (rf"(aoa|{_ARRIVING.format('az|azi|azim|azimuth|phi')}){ANGLE_UNIT}",))
RX_ELEVATION = Column("rx_el_deg", (rf"(eoa|zoa|{_ARRIVING.format('el|elev|elevation|zenith|theta')}){ANGLE_UNIT}",))
ZENITH_HINT = "if these are zenith angles, call the column zenith_deg, or subtract them from 90"
# DeepMIMO and NIST's Q-D model give zenith angles under these names, and other programs give elevations.
_EITHER_CONVENTION = re.compile(rf"(ao[da]_el|el_ao[da]){ANGLE_UNIT}")

_MIN_PATHS_TO_JUDGE = 8
_LEAST_PATH_LOSS_DB = 30
_PHASE_LIMIT_DEG = 1e300  # a phase that includes the delay may have any size

# Each is a little over the exact angle, to allow for rounding.
_HALF_TURN_RAD = 3.15
_QUARTER_TURN_RAD = 1.58
_QUARTER_TURN_DEG = 90.5
_FULL_TURN_DEG = 360.5


class PathRows(NamedTuple):
    """The paths of a file, sorted by link. Link k has the rows from `starts[k]` up to `starts[k + 1]`."""

    names: np.ndarray[Any, Any]
    starts: NDArray[np.int64]
    gain_db: NDArray[np.float64]
    phase_deg: NDArray[np.float64]
    az_deg: NDArray[np.float64]
    el_deg: NDArray[np.float64]
    columns: dict[str, str]
    """Which of the file's columns gave each quantity."""
    warnings: list[CodedWarning]
    arrivals_deg: tuple[NDArray[np.float64], ...] = ()
    """The azimuths and the elevations at a receiving array, if they were asked for."""


def read_path_rows(path: PathLike, with_arrivals: bool = False) -> PathRows:
    """Read a path list. The links come in the order in which they first appear in the file."""
    arrivals = [RX_AZIMUTH, RX_ELEVATION] if with_arrivals else []
    table = read_table(path, [LINK, *or_parts(GAIN, PHASE), AZIMUTH, ELEVATION, *arrivals], row_for="path")
    add_polar_columns(table, GAIN, PHASE)
    link, gain, phase = map(table.need, (LINK, GAIN, PHASE))
    _drop_powerless_paths(table, gain)
    azimuth, elevation = _angle_columns(table, AZIMUTH, ELEVATION)
    names, starts, order = _group_by_link(table, link)
    gain_db, gain_remark = read_gain_db(table, gain, LEVEL_LIMIT_DB)
    gain_db = gain_db[order]
    phase_deg = read_degrees(table, phase, -_PHASE_LIMIT_DEG, _PHASE_LIMIT_DEG)[order]
    az_deg = read_degrees(table, azimuth, -360, 360)[order]
    el_deg = read_elevation_deg(table, elevation)[order]
    if gain_db.min() > _LEAST_PATH_LOSS_DB:
        table.warn(
            WarningCode.GAIN_SIGN,
            f"every gain is over +{_LEAST_PATH_LOSS_DB} dB; if {table.header(gain)!r} holds path losses, the weakest "
            "path is taken for the strongest, so call the column path_loss_db",
        )
    _check_angle_units(table, {phase: phase_deg, azimuth: az_deg, elevation: el_deg})
    _check_zenith(table, elevation, el_deg, "leave", "zenith_deg")
    _check_azimuth_origin(table, az_deg)
    az_deg[az_deg > 180] -= 360
    az_deg[az_deg < -180] += 360
    columns = {
        "link": source_of(table, link),
        "gain_db": source_of(table, gain, gain_remark),
        "phase_deg": source_of(table, phase),
        "az_deg": source_of(table, azimuth),
        "el_deg": source_of(table, elevation, "zenith angles" if _is_zenith(elevation) else ""),
    }
    _check_links_in_front(table, names, starts, az_deg)
    arrivals_deg = tuple(angles_deg[order] for angles_deg in _read_arrivals(table, columns)) if with_arrivals else ()
    return PathRows(names, starts, gain_db, phase_deg, az_deg, el_deg, columns, table.warnings, arrivals_deg)


def _read_arrivals(table: Table, columns: dict[str, str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each row's azimuth and elevation at the receiving array, and add their sources to `columns`."""
    azimuth, elevation = _angle_columns(table, RX_AZIMUTH, RX_ELEVATION)
    az_deg = (read_degrees(table, azimuth, -360, 360) + 180) % 360 - 180
    el_deg = read_elevation_deg(table, elevation)
    columns["rx_az_deg"] = source_of(table, azimuth)
    columns["rx_el_deg"] = source_of(table, elevation, "zenith angles" if _is_zenith(elevation) else "")

    hint = "rx_az_deg is from the receiving array's own broadside, so subtract the bearing that it faces"
    if not np.any(np.abs(az_deg) < 90):
        raise InputError(f"{table.path}: every path arrives behind the receiving array; {hint}")
    if np.mean(np.abs(az_deg) >= 90) > 0.5:
        table.warn(WarningCode.BEHIND, f"most paths arrive behind the receiving array, and are dropped; {hint}")
    if unit_of(azimuth) != "rad" and look_like_radians(az_deg, at_least=4):
        table.warn(
            WarningCode.RADIANS,
            f"{table.header(azimuth)}: read as degrees, but every value is small enough to be radians",
        )
    _check_zenith(table, elevation, el_deg, "arrive", "rx_zenith_deg")
    return az_deg, el_deg


def _angle_columns(table: Table, wanted_azimuth: Column, wanted_elevation: Column) -> tuple[str, str]:
    """Return the names of the two columns, with what their values show of a ray tracer's conventions added."""
    azimuth, elevation = table.need(wanted_azimuth), table.need(wanted_elevation)
    if (azimuth, elevation) in (("phi_t", "theta_t"), ("phi_r", "theta_r")):
        if table.numbers(elevation).max() <= _HALF_TURN_RAD:  # as Sionna writes them
            return table.with_unit(azimuth, "rad"), table.with_unit(elevation, "rad")
    elif _EITHER_CONVENTION.fullmatch(elevation):
        written_deg = read_degrees(table, elevation, -180, 180)
        if written_deg.min() >= 0 and written_deg.max() > _QUARTER_TURN_DEG:  # No elevation is so large.
            return azimuth, table.with_unit(elevation, "zenith")
    return azimuth, elevation


def read_elevation_deg(table: Table, column: str) -> NDArray[np.float64]:
    if _is_zenith(column):
        return 90 - read_degrees(table, column, 0, 180, "a zenith angle is 0 straight up and 90 at broadside")
    return read_degrees(table, column, -90, 90, ZENITH_HINT)


def _is_zenith(column: str) -> bool:
    return bool({"zenith", "zod", "zoa", "theta"} & set(column.split("_")))


def _drop_powerless_paths(table: Table, gain: str) -> None:
    """Drop the paths that have no power. Ray tracers fill a link's unused places with them, and keep spent rays."""
    is_powerless = vanishing_cells(table, gain)
    if is_powerless.any() and not is_powerless.all():
        table.warn(
            WarningCode.SKIPPED_ROWS,
            f"passed over {is_powerless.sum()} paths that are infinitely or over {LEVEL_LIMIT_DB} dB down, first at "
            f"line {table.lines[is_powerless.argmax()]}",
        )
        table.drop(np.flatnonzero(is_powerless))


def _group_by_link(table: Table, column: str) -> tuple[np.ndarray[Any, Any], NDArray[np.int64], NDArray[np.int64]]:
    """Return the links' names, where each link starts, and the order that sorts the rows by link.

    This works on arrays, and frees each one early, because a dict of a large file's rows would not fit in memory.
    """
    names = np.empty(len(table), StringDType())
    count = 0
    for cells in table.text_blocks(column):
        names[count : count + len(cells)] = cells
        count += len(cells)
    first_row = _first_row_alike(names)
    order = np.argsort(first_row, kind="stable")
    first_rows, sizes = np.unique(first_row, return_counts=True)
    del first_row
    names = names[first_rows]
    # Names that differ only in case or in Unicode form are probably one link, spelled in two ways.
    folded = np.fromiter((unicodedata.normalize("NFKC", name).casefold() for name in names), StringDType(), len(names))
    alike = _first_row_alike(folded)
    link = first_true(alike != np.arange(len(names)))
    if link is not None:
        raise table.error(
            first_rows[link],
            f"the link {names[link]!r} is {names[alike[link]]!r} above; spell it alike, or give it another name",
        )
    return names, np.concatenate([[0], np.cumsum(sizes)]), order


def _first_row_alike(names: np.ndarray[Any, Any]) -> NDArray[np.int32]:
    """Return, for each name, the position at which that name first appears."""
    order = np.argsort(names, kind="stable").astype(np.int32)
    in_order = names[order]
    is_first = np.concatenate([[True], in_order[1:] != in_order[:-1]])
    del in_order
    first = np.empty_like(order)
    first[order] = order[is_first][np.cumsum(is_first, dtype=np.int32) - 1]
    return first


def _check_angle_units(table: Table, angles_deg: dict[str, NDArray[np.float64]]) -> None:
    """Warn of angles that seem to be in another unit than their header says.

    `angles_deg` maps the names of the phase, azimuth and elevation columns, in that order, to their values.
    """
    (phase, phase_deg), (azimuth, az_deg), (elevation, el_deg) = angles_deg.items()
    written_el = 90 - el_deg if _is_zenith(elevation) else el_deg
    # A few small angles prove little, unless the azimuths and the elevations are both small.
    elevations_are_small = np.abs(written_el).max() <= _HALF_TURN_RAD
    both_are_small = elevations_are_small and look_like_radians(np.concatenate([az_deg, written_el]))
    seem_radians = {
        phase: look_like_radians(phase_deg, at_least=1 if both_are_small else 3),
        azimuth: both_are_small or look_like_radians(az_deg, at_least=4),
        elevation: both_are_small or look_like_radians(written_el, _QUARTER_TURN_RAD, at_least=_MIN_PATHS_TO_JUDGE),
    }
    doubted = [table.header(name) for name, seems in seem_radians.items() if seems and unit_of(name) != "rad"]
    if doubted:
        table.warn(
            WarningCode.RADIANS,
            f"{', '.join(doubted)}: read as degrees, but every value is small enough to be radians; if they are "
            "radians, say so in the header, as in az_rad",
        )
    # Phases that include the delay run to thousands of radians, so only the range of degrees is telling.
    largest_written = np.radians(np.abs(phase_deg).max())
    if unit_of(phase) == "rad" and 4 * np.pi < largest_written < _FULL_TURN_DEG:
        table.warn(
            WarningCode.DEGREES,
            f"{table.header(phase)!r} is read as radians, but it runs to {largest_written:.0f}; "
            "if these are degrees, call it phase_deg",
        )


def _check_zenith(table: Table, column: str, el_deg: NDArray[np.float64], verb: str, zenith_name: str) -> None:
    """Warn of elevations that may be measured from the zenith. None of those is negative."""
    if el_deg.min() < 0:
        return
    remedy = f"if these are zenith angles, call the column {zenith_name}, or subtract them from 90"
    if _EITHER_CONVENTION.fullmatch(column) and el_deg.any():
        table.warn(
            WarningCode.ZENITH,
            f"{table.header(column)!r} is read as an elevation above broadside, but DeepMIMO and NIST Q-D give zenith "
            f"angles under that name; {remedy}; if not, call it {zenith_name.replace('zenith', 'el')}",
        )
    elif np.median(el_deg) >= 60:
        table.warn(WarningCode.ZENITH, f"most paths {verb} more than 60 degrees above broadside; {remedy}")


def _check_azimuth_origin(table: Table, az_deg: NDArray[np.float64]) -> None:
    fills_half_turn = az_deg.min() >= 0 and az_deg.max() <= 180 and np.mean(az_deg > 90) >= 0.25
    if fills_half_turn and len(az_deg) >= _MIN_PATHS_TO_JUDGE:
        table.warn(
            WarningCode.AZIMUTH_ORIGIN,
            "the azimuths all lie between 0 and 180, as if broadside were 90; phasectl's broadside is 0, and it drops "
            "the paths beyond 90 as behind the array",
        )


def _check_links_in_front(
    table: Table, names: np.ndarray[Any, Any], starts: NDArray[np.int64], az_deg: NDArray[np.float64]
) -> None:
    has_path_in_front = np.logical_or.reduceat(np.abs(az_deg) < 90, starts[:-1])
    is_behind = ~has_path_in_front
    if is_behind.all():
        raise InputError(f"{table.path}: every path leaves behind the array; az_deg is from broadside, within +-90")
    if is_behind.any():
        behind = np.flatnonzero(is_behind)
        named = ", ".join(repr(name[:40]) for name in names[behind[:5]])
        if len(behind) > 5:
            named += ", ..."
        table.warn(
            WarningCode.BEHIND,
            f"every path of {len(behind)} of the {len(names)} links leaves behind the array ({named}); a sweep of such "
            "a link hears only noise, it scores a rate of 0, and a site codebook ignores it; az_deg is from broadside",
        )
