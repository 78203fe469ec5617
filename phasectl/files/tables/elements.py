"""Read the two tables that describe an array element by element: their positions, and their measured responses."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError
from phasectl.files.text import PathLike
from phasectl.warning_codes import WarningCode

from .beam_lists import SCAN_AZIMUTH, read_angles_deg
from .complex_parts import add_polar_columns, or_parts
from .headed import read_table
from .header import ANGLE_UNIT, LEVEL_UNIT, NUMBERING, Column, unit_of
from .quantities import LEVEL_LIMIT_DB, look_like_radians, read_degrees, read_gain_db, vanishing_cells
from .table import Table, first_true
from .words import ELEMENT

_MILLIMETRES_IN = {
    "mm": 1.0,
    "cm": 10.0,
    "m": 1e3,
    "um": 1e-3,
    "\u00b5m": 1e-3,
    "in": 25.4,
    "inch": 25.4,
    "mil": 0.0254,
}
_WAVELENGTH_WORDS = ("lambda", "wl", "wavelength", "wavelengths", "\u03bb")
_LENGTH_UNIT = rf"(_in)?(_({'|'.join([*_MILLIMETRES_IN, *_WAVELENGTH_WORDS])}))?"
_AXES = [Column(f"{axis}_mm", (rf"(pos_|position_)?{axis}(_pos|_position)?{_LENGTH_UNIT}",)) for axis in "xyz"]
_CHAIN = Column("chain", (rf"(rf_)?chain{NUMBERING}", rf"sub_?array{NUMBERING}"))
_GAIN = Column("gain_db", (rf"(s21_)?(gain|mag|magnitude|amp|amplitude|power){LEVEL_UNIT}", r"s21_db"))
_PHASE = Column("phase_deg", (rf"(s21_)?phase{ANGLE_UNIT}", rf"(phase_)?(lag|lead){ANGLE_UNIT}", r"s21_(deg|rad)"))
_FREQUENCY = Column("frequency_hz", (r"(f|freq|frequency)_[kmg]?hz",))
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}

_MOST_CHAINS = 64
_LEAST_SPACING, _USUAL_SPACING = 0.05, (0.25, 4.0)  # in wavelengths
_SAME_FREQUENCY = 0.0025
_ANGLE_DECIMALS = 2
_LEAST_FILLED_SHARE = 0.3


class PositionRows(NamedTuple):
    """The positions as [element, (x, y, z)], and the chain of each element if the table has sub-arrays."""

    positions_mm: NDArray[np.float64]
    chains: NDArray[np.int64] | None
    warnings: list[CodedWarning]


class ResponseRows(NamedTuple):
    """The directions as [direction, (azimuth, elevation)], and values as [direction, element] with NaN for a gap."""

    angles_deg: NDArray[np.float64]
    gain_db: NDArray[np.float64]
    phase_deg: NDArray[np.float64]
    chains: NDArray[np.int64] | None
    warnings: list[CodedWarning]


def read_positions(path: PathLike, wavelength_mm: float, most_elements: int) -> PositionRows:
    """Read one row for each element. A table without y or z is of a line or a plane."""
    table = read_table(path, [ELEMENT, _AXES[0]], most_elements, "element")
    element = table.integers(table.need(ELEMENT), 0, most_elements - 1)
    order = table.each_once(element, (int(element.max()) + 1,), ["element"])
    positions_mm = np.zeros((len(table), 3))
    for axis, wanted in enumerate(_AXES):
        if column := table.optional(wanted):
            positions_mm[:, axis] = table.numbers(column, -1e7, 1e7) * _millimetres_in(column, wavelength_mm)
        else:
            _refuse_unknown_unit(table, wanted.name[0])
    chains = _read_chains(table, element)
    _check_spacing(table, element, positions_mm, wavelength_mm)
    return PositionRows(positions_mm[order], chains, table.warnings)


def _millimetres_in(column: str, wavelength_mm: float) -> float:
    unit = column.rpartition("_")[2]
    return wavelength_mm if unit in _WAVELENGTH_WORDS else _MILLIMETRES_IN.get(unit, 1.0)


def _refuse_unknown_unit(table: Table, axis: str) -> None:
    """A column that was meant for this axis must not be passed over, which would flatten the array."""
    for name in table.columns:
        if re.match(rf"{axis}_", name):
            raise InputError(f"{table.path}: cannot tell the unit of {table.header(name)!r}; call it {axis}_mm")


def _check_spacing(
    table: Table, element: NDArray[np.int64], positions_mm: NDArray[np.float64], wavelength_mm: float
) -> None:
    """Refuse elements that are too close to be real, and say whether that is a wrong unit or a wrong row."""
    if len(element) < 2:
        return
    nearest, apart_mm = _nearest_neighbours(positions_mm)
    distinct_mm = apart_mm[apart_mm > 0]
    usual = float(np.median(distinct_mm)) / wavelength_mm if len(distinct_mm) else 0.0
    at_frequency = f"where a wavelength is {wavelength_mm:.4g} mm"
    is_too_close = apart_mm < _LEAST_SPACING * wavelength_mm
    if is_too_close.any():
        row = first_true(is_too_close & (nearest < np.arange(len(element))))
        row = int(is_too_close.argmax()) if row is None else row
        other = f"element {element[nearest[row]]} (line {table.lines[nearest[row]]})"
        if 0 < usual < _LEAST_SPACING:
            unit = "metres" if 1e3 * usual < _USUAL_SPACING[1] else "centimetres or wavelengths"
            raise table.error(
                row,
                f"element {element[row]} is only {apart_mm[row]:.3g} mm from {other}, {at_frequency}; the positions "
                f"seem to be in {unit}, so write millimetres, or name the unit as in x_m, or check array.frequency_hz",
            )
        raise table.clash(row, f"element {element[row]} is in the same place as {other}; correct one of them")
    if not _USUAL_SPACING[0] <= usual <= _USUAL_SPACING[1]:
        table.warn(
            WarningCode.SPACING,
            f"the elements are about {usual:.2g} wavelengths apart, {at_frequency}; check array.frequency_hz, and that "
            "the positions are in millimetres",
        )


def _nearest_neighbours(positions: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    nearest, apart = np.zeros(len(positions), np.int64), np.zeros(len(positions))
    for row, position in enumerate(positions):
        squares = np.square(positions - position).sum(axis=1)
        squares[row] = np.inf
        nearest[row] = squares.argmin()
        apart[row] = np.sqrt(squares[nearest[row]])
    return nearest, apart


def _read_chains(table: Table, element: NDArray[np.int64]) -> NDArray[np.int64] | None:
    """Return each element's chain, or None if the table has no such column."""
    column = table.optional(_CHAIN, "it gives no sub-arrays")
    if column is None:
        return None
    chain = table.integers(column, 0, _MOST_CHAINS - 1)
    chains = np.zeros(element.max() + 1, np.int64)
    chains[element[::-1]] = chain[::-1]
    if (row := first_true(chains[element] != chain)) is not None:
        raise table.error(
            row, f"element {element[row]} is on chain {chains[element[row]]} above; it can be on only one"
        )
    if unused := np.setdiff1d(np.arange(chains.max()), chains).tolist():
        raise InputError(f"{table.path}: no element is on chain {unused[0]}; chains are numbered from 0, with no gap")
    return chains


def read_responses(path: PathLike, frequency_hz: float, most_elements: int, most_values: int) -> ResponseRows:
    """Read one row for each element and direction. Directions behind the array are left out."""
    table = read_table(path, [ELEMENT, SCAN_AZIMUTH, *or_parts(_GAIN, _PHASE)], most_values, "element and direction")
    add_polar_columns(table, _GAIN, _PHASE)
    gain, phase = table.need(_GAIN), table.need(_PHASE)
    _keep_frequency(table, frequency_hz)
    listed = table.integers(table.need(ELEMENT), 0, most_elements - 1)
    elements = int(listed.max()) + 1
    if missing := np.setdiff1d(np.arange(elements), listed).tolist():
        raise InputError(f"{table.path}: element {missing[0]} has no row; elements are numbered from 0, with no gap")
    chains = _read_chains(table, listed)

    is_gap = table.blank_cells(gain) | table.blank_cells(phase) | vanishing_cells(table, gain)
    if is_gap.all():
        raise InputError(f"{table.path}: no row has both a gain and a phase")
    table.drop(np.flatnonzero(is_gap))
    angles_deg = np.stack(read_angles_deg(table), axis=1).round(_ANGLE_DECIMALS)
    is_behind = np.abs(angles_deg[:, 0]) > 90
    if is_behind.all():
        raise InputError(f"{table.path}: every direction is behind the array; az_deg is from broadside, within +-90")
    table.drop(np.flatnonzero(is_behind))
    element = listed[~is_gap][~is_behind]
    directions_deg, direction = np.unique(angles_deg[~is_behind] + 0.0, axis=0, return_inverse=True)
    _check_directions(table, element, direction.ravel(), directions_deg, most_values)

    gain_db, phase_deg = np.full((2, len(directions_deg), elements), np.nan)
    gain_db[direction.ravel(), element] = read_gain_db(table, gain, LEVEL_LIMIT_DB)[0]
    phase_deg[direction.ravel(), element] = _read_leads_deg(table, phase)
    if silent := np.flatnonzero(np.isnan(gain_db).all(axis=0)).tolist():
        table.warn(
            WarningCode.UNMEASURED,
            f"{len(silent)} elements have no value, first element {silent[0]}; they count as dead",
        )
    return ResponseRows(directions_deg, gain_db, phase_deg, chains, table.warnings)


def _keep_frequency(table: Table, frequency_hz: float) -> None:
    """Of an analyzer's sweep over several frequencies, keep the rows at the one that the array uses."""
    column = table.optional(_FREQUENCY, "the array's is assumed")
    if column is None:
        return
    stated_hz = table.numbers(column, 0) * _HERTZ[column.rpartition("_")[2]]
    nearest_hz = stated_hz[np.abs(stated_hz - frequency_hz).argmin()]
    if abs(nearest_hz / frequency_hz - 1) > _SAME_FREQUENCY:
        raise InputError(
            f"{table.path}: its nearest frequency is {nearest_hz / 1e9:g} GHz, but array.frequency_hz is "
            f"{frequency_hz / 1e9:g} GHz; correct that, or measure at your frequency"
        )
    table.drop(np.flatnonzero(stated_hz != nearest_hz))


def _check_directions(
    table: Table, element: NDArray[np.int64], direction: NDArray[np.int64], angles_deg: NDArray[np.float64], limit: int
) -> None:
    elements = int(element.max()) + 1
    place = direction * elements + element
    order = np.argsort(place, kind="stable")
    if (repeat := first_true(np.diff(place[order]) == 0)) is not None:
        first, second = order[repeat : repeat + 2]
        az_deg, el_deg = angles_deg[direction[first]]
        raise table.clash(
            second,
            f"element {element[first]} at az {az_deg:g}, el {el_deg:g} is repeated (first at line "
            f"{table.lines[first]}); keep one",
        )
    values = len(angles_deg) * elements
    if len(element) < _LEAST_FILLED_SHARE * values:
        raise InputError(
            f"{table.path}: it has {len(angles_deg)} directions, but most elements lack most of them; measure every "
            "element at the same angles, and round the angles to the turntable's steps"
        )
    if values > limit:
        raise InputError(f"{table.path}: {values} directions times elements are past the limit of {limit}")


def _read_leads_deg(table: Table, column: str) -> NDArray[np.float64]:
    phase_deg = read_degrees(table, column, -1e7, 1e7)
    if unit_of(column) != "rad" and look_like_radians(phase_deg, at_least=8):
        raise InputError(
            f"{table.path}: no value of {table.header(column)!r} is over {np.abs(phase_deg).max():.2f} degrees; if "
            "they are radians, call it phase_rad. Each response must include the phase that its position gives it"
        )
    leads_deg = -phase_deg if "lag" in column.split("_") else phase_deg
    return np.asarray(((leads_deg + 180) % 360 - 180).round(4))
