"""The `array` section of a config, and the `Array` that it describes once its tables have been read."""

from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET, Meta

from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import MAX_ELEMENTS, Array, Grid, listed_model
from phasectl.model.layout import MAX_LISTED_ELEMENTS, MAX_RESPONSE_DIRECTIONS, MAX_RESPONSE_VALUES, Layout, Responses
from phasectl.model.maths import Integers
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import Index
from phasectl_drivers.settings import FilePath
lazy from phasectl.files.tables.elements import read_positions, read_responses
lazy from phasectl.model.measured_array import MeasuredArray

GRID_KEYS = ("columns", "rows", "spacing", "spacing_mm")

_TileCount = Annotated[int, Meta(ge=1, le=64)]
# An array must extend this many wavelengths along an axis to steer along it. Fitted positions are less exact.
_LEAST_EXTENT, _LEAST_FITTED_EXTENT = 0.04, 0.2
_LEAST_SMOOTHNESS = 0.85
# Coupling moves an element's phase centre, so the responses may depart from the positions by this many turns, or by
# this share of the phase that steers the beam.
_LEAST_DEPARTURE, _DEPARTURE_SHARE = 0.05, 0.4
_CAUSES_OF_DEPARTURE = {  # each with what it does to x, y and z
    "they are its mirror image, so if their phases are lags, as with the other time convention, call that column "
    "lag_deg or negate the imaginary parts; or else the angles or the positions have the wrong sign": (-1, -1, -1),
    "they are its mirror image in azimuth, so az_deg or x_mm has the wrong sign": (-1, 1, 1),
    "they are its mirror image in elevation, so el_deg or y_mm has the wrong sign": (1, -1, 1),
    "they lack the phase that each element's position gives it, so refer them all to one origin": (0, 0, 0),
}


class ArraySection(Grid, frozen=True, kw_only=True):
    """The keys of the section. docs/arrays.md describes each."""

    absent: tuple[tuple[Index, Index], ...] = ()
    subarrays: tuple[_TileCount, _TileCount] | None = None
    positions: FilePath | None = None
    responses: FilePath | None = None


class _Tables(NamedTuple):
    layout: Layout
    chains: Integers | None
    warnings: list[CodedWarning]


def array_of(section: ArraySection, given_keys: set[str]) -> tuple[Array, list[CodedWarning]]:
    """Return the array, and any doubts about its tables. `given_keys` are those that the user has written."""
    keys = {key: getattr(section, key) for key in Grid.__struct_fields__}
    if section.positions or section.responses:
        layout, chains, table_warnings = _read_tables(section)
        keys |= _spanning_grid(section, layout)
        key_warnings = _key_warnings(section, given_keys)
    else:
        layout, table_warnings, key_warnings = Layout(absent=tuple(sorted(section.absent))), [], []
        chains = _tiled_chains(section, layout)

    if chains is not None:
        keys["rf_chains"] = count = int(chains.max()) + 1
        if "rf_chains" in given_keys and section.rf_chains != count:
            raise InputError(
                f"array.rf_chains is {section.rf_chains}, but the elements are shared among {count} sub-arrays; "
                "correct it, or leave it out"
            )
        if count > 1:
            layout = msgspec.structs.replace(layout, chains=tuple(chains.tolist()))
    layout.warnings.extend(table_warnings)
    return Array(**keys, layout=UNSET if layout == Layout() else layout), table_warnings + key_warnings


def _read_tables(section: ArraySection) -> _Tables:
    if section.subarrays:
        raise InputError("array.subarrays cuts up a grid; give the table a column named chain instead")
    positions_mm, responses, chains, warnings = [], None, None, []
    if section.positions:
        placed = read_positions(section.positions, section.wavelength_mm, MAX_LISTED_ELEMENTS)
        positions_mm, chains, warnings = placed.positions_mm.round(6).tolist(), placed.chains, placed.warnings
    if section.responses:
        rows = read_responses(section.responses, section.frequency_hz, MAX_LISTED_ELEMENTS, MAX_RESPONSE_VALUES)
        if len(rows.angles_deg) > MAX_RESPONSE_DIRECTIONS:
            raise InputError(
                f"{section.responses}: {len(rows.angles_deg)} directions are past the limit, {MAX_RESPONSE_DIRECTIONS}"
            )
        if rows.chains is not None and chains is not None and not np.array_equal(rows.chains, chains):
            raise InputError(f"{section.responses} and {section.positions} put an element on different chains")
        responses = Responses.of(rows.angles_deg, rows.gain_db, rows.phase_deg, section.frequency_hz)
        chains = chains if rows.chains is None else rows.chains
        warnings += rows.warnings
    layout = Layout(absent=section.absent, positions_mm=tuple(map(tuple, positions_mm)), responses=responses)
    return _Tables(layout, chains, warnings + _model_warnings(section, layout))


def _model_warnings(section: ArraySection, layout: Layout) -> list[CodedWarning]:
    if layout.responses is None:
        return []
    try:
        model = listed_model(layout, section.frequency_hz)
    except InputError as error:
        raise InputError(f"{section.responses}: {error}") from None
    assert isinstance(model, MeasuredArray)
    return _interpolation_warnings(section, model) + _position_warnings(section, layout, model)


def _position_warnings(section: ArraySection, layout: Layout, model: MeasuredArray) -> list[CodedWarning]:
    """The responses show where the elements are, so the two tables check each other."""
    if not layout.positions_mm:
        return []
    positions = np.array(layout.positions_mm) / section.wavelength_mm
    departure = model.departure_from(positions)
    if departure < max(_LEAST_DEPARTURE, _DEPARTURE_SHARE * model.departure_from(0 * positions)):
        return []
    departures = {cause: model.departure_from(positions * factors) for cause, factors in _CAUSES_OF_DEPARTURE.items()}
    cause = min(departures, key=departures.__getitem__)
    if departures[cause] > _DEPARTURE_SHARE * departure:
        cause = "check that both number the elements alike, and the positions' axes and unit, and array.frequency_hz"
    text = f"{section.responses} contradicts {section.positions}, and the beams follow the responses; {cause}"
    return [CodedWarning(WarningCode.POSITIONS_CONTRADICTED, text)]


def _interpolation_warnings(section: ArraySection, model: MeasuredArray) -> list[CodedWarning]:
    if model.smoothness >= _LEAST_SMOOTHNESS:
        return []
    text = (
        f"{section.responses}: the responses change too much from one direction to the next, {model.step_deg:.3g} "
        "degrees on, so beams between them may be wrong; measure in finer steps or with less noise, or add "
        "array.positions"
    )
    return [CodedWarning(WarningCode.COARSE_RESPONSES, text)]


def _spanning_grid(section: ArraySection, layout: Layout) -> dict[str, object]:
    """Return the half-wavelength grid with the same aperture as the listed elements."""
    model = listed_model(layout, section.frequency_hz)
    width, height, depth = np.ptp(model.positions, axis=0)
    least = _LEAST_FITTED_EXTENT if layout.responses else _LEAST_EXTENT
    can_steer = np.array([width >= least or (height < least <= depth), height >= least])
    can_steer &= np.ptp(model.span_deg, axis=1) > 1
    # Seen from the side, a bent array's depth is its aperture.
    counts = np.maximum(np.round(2 * np.maximum([width, height], depth)) + 1, 2)
    columns, rows = (int(count) for count in np.where(can_steer, counts, 1))
    if columns * rows > MAX_ELEMENTS or max(columns, rows) > 1024:
        raise InputError(
            f"{section.positions or section.responses}: the elements span {width:.0f} by {height:.0f} wavelengths, "
            f"past the limit of {MAX_ELEMENTS // 4} square wavelengths, and 511 along an axis; check the positions' "
            "unit and array.frequency_hz"
        )
    return {"columns": columns, "rows": rows, "spacing": (0.5, 0.5)}


def _key_warnings(section: ArraySection, given_keys: set[str]) -> list[CodedWarning]:
    warnings = []
    if unused := [f"array.{key}" for key in GRID_KEYS if key in given_keys]:
        text = f"the table says where the elements are, so {' and '.join(unused)} had no effect"
        warnings.append(CodedWarning(WarningCode.UNUSED_KEY, text))
    if section.positions and "frequency_hz" not in given_keys:
        text = f"the positions are lengths, but array.frequency_hz is not set, so {Grid().frequency_hz:g} is assumed"
        warnings.append(CodedWarning(WarningCode.DEFAULT_FREQUENCY, text))
    return warnings


def _tiled_chains(section: ArraySection, layout: Layout) -> Integers | None:
    """Cut the grid into equal tiles, which are numbered as the elements are."""
    if section.subarrays is None:
        return None
    across, up = section.subarrays
    if section.columns % across or section.rows % up or across * up > 64:
        raise InputError(
            f"array.subarrays: a {section.columns}x{section.rows} grid cannot be cut into {across} across and {up} up; "
            "each must divide its axis, and there may be 64 in all"
        )
    column, row = Array(columns=section.columns, rows=section.rows, rf_chains=1, layout=layout).grid_places.T
    return np.asarray(column // (section.columns // across) * up + row // (section.rows // up))
