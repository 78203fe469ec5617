"""Read a table of sweeps that has one row for each sweep and one column for each beam, as public sets do.

Such a file seldom says what its numbers are. Where they could mean two things, the user is asked for a `SweepLayout`.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from phasectl.errors import CodedWarning, InputError
from phasectl.files.arrays import read_matrix
from phasectl.files.tables.grid import read_grid
from phasectl.files.tables.header import Column, column_name, unit_of
from phasectl.files.tables.quantities import LEVEL_LIMIT_DB
from phasectl.files.tables.table import Table, first_true
from phasectl.model.maths import Reals
from phasectl.model.stored_beams import MAX_BEAM_NUMBER, StoredBeams
from phasectl.model.sweep_table import MAX_SWEEP_POWERS, SweepTable, check_size
from phasectl.warning_codes import WarningCode

from .sweep_layout import SweepLayout

_NEEDS = "a table of sweeps needs the columns sweep, beam and power_db, or else one row for each sweep"
_NUMBER_IN_NAME = re.compile(r"(?:(?<![A-Za-z])[+-])?[0-9]+(?:[.,][0-9]+)?(?=[^0-9]*$)")
_SET_COLUMNS = "set {}.columns to the first and the last that hold powers, counted from 0"
_NAMES_A_SWEEP = re.compile(r"sweep|sample|snapshot|frame|run")
_UNITS = {"db": "db", "watts": "power"}
_USUAL_MOST_BEAMS = 64
_LEAST_TELLING = 3  # Fewer numbers may well be whole, or count up, by chance.


@dataclass
class _Matrix:
    """A file's numbers on their way to a table of sweeps. `key` is the config's key for the `layout`."""

    path: str
    layout: SweepLayout
    key: str
    values: Reals
    numbers: list[int] | None = None
    """The beams' numbers, if a header gives them."""
    unit: str | None = None
    warnings: list[CodedWarning] = field(default_factory=list)

    def warn(self, code: WarningCode, text: str) -> None:
        self.warnings.append(CodedWarning(code, f"{self.path}: {text}"))


def read_sweep_array(path: str, layout: SweepLayout, key: str) -> SweepTable:
    """Read a .npy or .mat file."""
    values = read_matrix(path, layout.variable, f"{key}.variable", MAX_SWEEP_POWERS)
    columns = _asked_columns(path, layout, key, values.shape[1])
    return _as_sweeps(_Matrix(path, layout, key, values[:, columns]))


def read_sweep_grid(path: str, layout: SweepLayout, key: str) -> SweepTable:
    """Read a CSV or a workbook."""
    if layout.variable is not None:
        raise InputError(f"{key}.variable would be ignored, because {path} is not a MATLAB file; remove it")
    table = read_grid(path, _NEEDS)
    columns = _asked_columns(path, layout, key, len(table.headers))
    check_size(path, len(table) * len(columns), 1)
    numbers, warnings = None, []
    if any(table.headers):
        series = _series_among(table, columns, layout, key)
        columns = list(series)
        if layout.rows == "beams":
            numbers = (
                table.integers(name, 0, MAX_BEAM_NUMBER).tolist() if (name := table.find(Column("beam"))) else None
            )
        elif layout.rows is None and (table.columns[0] == "beam" or _NAMES_A_SWEEP.match(table.columns[columns[0]])):
            raise InputError(f"{path}: its headers suggest a row for each beam; set {key}.rows to beams, or to sweeps")
        elif all(map(str.isdigit, series.values())):
            numbers = [int(text[:20]) for text in series.values()]
        elif layout.columns is None:
            text = f"{path}: its headers, such as {table.headers[columns[0]]!r}, are not beams' numbers, so the beams "
            text += f"are counted from 0; set {key}.columns to [{columns[0]}, {columns[-1]}] if that is right"
            warnings.append(CodedWarning(WarningCode.SWEEP_LAYOUT, text))
    unit = _UNITS.get(unit_of(column_name(table.headers[columns[0]])) or "")
    values = _numbers_in(table, columns, may_skip_text=layout.columns is None and not any(table.headers))
    return _as_sweeps(_Matrix(path, layout, key, values, numbers, unit, table.warnings + warnings), any(table.headers))


def _asked_columns(path: str, layout: SweepLayout, key: str, width: int) -> list[int]:
    first, last = layout.columns or (0, width - 1)
    if last >= width:
        raise InputError(f"{key}.columns: {path} has only the columns 0 to {width - 1}")
    return list(range(first, last + 1))


def _series_among(table: Table, columns: list[int], layout: SweepLayout, key: str) -> dict[int, str]:
    """Return the columns whose headers differ only in a number, as beam_0 and beam_1 do, each with that number."""
    by_stem: dict[str, dict[int, str]] = {}
    for column in columns:
        header = table.headers[column][:100]
        if found := _NUMBER_IN_NAME.search(header):
            by_stem.setdefault(column_name(header.replace(found[0], " n ")), {})[column] = found[0]
    longest, *others = sorted(by_stem.values(), key=len, reverse=True) or [{}]
    if layout.columns is not None:
        return longest if len(longest) == len(columns) else dict.fromkeys(columns, "")
    remedy = _SET_COLUMNS.format(key)
    if len(longest) < 2:
        raise InputError(f"{table.path}: {_NEEDS}. No headers are numbered as beam_0 and beam_1 are; {remedy}")
    if others and len(others[0]) >= min(len(longest), _LEAST_TELLING + 1):
        one, other = (table.headers[next(iter(series))] for series in (longest, others[0]))
        raise InputError(f"{table.path}: the beams could start at the column {one!r} or at {other!r}; {remedy}")
    return longest


def _numbers_in(table: Table, columns: list[int], may_skip_text: bool) -> Reals:
    """Return these columns, with NaN for a gap. One that holds only text, such as a file's name, cannot be a beam."""
    table.name_by_position()
    kept = []
    for column in columns:
        try:
            kept.append(table.numbers_with_gaps(table.columns[column]))
        except InputError:
            if not may_skip_text or not np.isnan(table.numbers_or_nan(column)).all():
                raise
    if not kept:
        raise InputError(f"{table.path}: no column holds numbers; {_NEEDS}")
    return np.column_stack(kept)


def _as_sweeps(matrix: _Matrix, has_header: bool = False) -> SweepTable:
    path, rows = matrix.path, matrix.layout.rows
    if not has_header and matrix.layout.columns is None:
        _drop_index(matrix)
        _check_bare_numbers(matrix)
    if rows == "beams":
        matrix.values = matrix.values.T
    sweeps, beams = matrix.values.shape
    if rows is None and matrix.numbers is None and (beams == 1 or beams > max(sweeps, _USUAL_MOST_BEAMS)):
        text = f"it is read as {sweeps} sweeps of {beams} beams, but it may have a row for each beam"
        matrix.warn(WarningCode.SWEEP_LAYOUT, f"{text}; set {matrix.key}.rows to beams, or to sweeps if it is right")
    try:
        check_size(path, sweeps, beams)
    except InputError as error:
        raise InputError(f"{error}; if it has a row for each beam, set {matrix.key}.rows to beams") from None
    numbers = np.array(matrix.numbers or range(beams))
    if numbers.max() > MAX_BEAM_NUMBER or len(set(numbers.tolist())) < beams:
        raise InputError(f"{path}: each beam's header needs a number of its own, from 0 to {MAX_BEAM_NUMBER}")

    power_db = _in_db(matrix)[:, np.argsort(numbers)]
    names = np.flatnonzero(~np.isnan(power_db).all(axis=1))
    if len(names) < sweeps:
        matrix.warn(WarningCode.SKIPPED_ROWS, f"passed over {sweeps - len(names)} sweeps that have no power at all")
    unknown_deg = np.full(beams, np.nan)
    stored = StoredBeams(sorted(numbers.tolist()), unknown_deg, unknown_deg)
    return SweepTable(path, stored, power_db[names], names.tolist(), warnings=matrix.warnings)


def _drop_index(matrix: _Matrix) -> None:
    values = matrix.values
    counted = values[0, 0] // 1 + np.arange(len(values))
    if len(values) >= _LEAST_TELLING and values.shape[1] > 1 and values[0, 0] >= 0 and (values[:, 0] == counted).all():
        matrix.values = values[:, 1:]
        text = f"the first column counts the rows, so it is left out; {_SET_COLUMNS.format(matrix.key)}"
        matrix.warn(WarningCode.SWEEP_LAYOUT, text)


def _check_bare_numbers(matrix: _Matrix) -> None:
    """With no header, a label, a time or a row of angles would pass for powers, and its large numbers would win."""
    values, remedy = matrix.values, _SET_COLUMNS.format(matrix.key)
    if len(values) < _LEAST_TELLING:
        return
    could_count = (values >= 0) & (values == np.floor(values))
    is_count = could_count.all(axis=0) & (values != values[0]).any(axis=0)
    if is_count.any() and not is_count.all() and could_count[:, ~is_count].mean() < 0.5:
        raise InputError(
            f"{matrix.path}: unlike the rest, a column holds only whole numbers, such as "
            f"{values[0, is_count.argmax()]:g}, so it may be an index or a label; add a header, or {remedy}"
        )
    if (values[:, [0, -1]] >= 0).all(axis=0).any() and np.mean(values < 0) > 0.5:
        text = f"unlike the rest, the first or last column is never negative, so it may be no beam; {remedy}"
        matrix.warn(WarningCode.SWEEP_LAYOUT, text)
    first, second = values[:2]
    if len(first) > _LEAST_TELLING and first[-1] > 0 and _rises(first) and not _rises(second):
        text = "the first row rises like a header of angles or numbers, but it is read as a sweep; if it is a header"
        matrix.warn(WarningCode.SWEEP_LAYOUT, f"{text}, write it as beam_0, beam_1 and so on, or else {remedy}")


def _rises(row: Reals) -> bool:
    return bool(np.all(row[1:] > row[:-1]))


def _in_db(matrix: _Matrix) -> Reals:
    """Return the powers in dB. No signal at all is a gap, as in every other table."""
    values, unit = matrix.values, matrix.layout.unit or matrix.unit
    known = values[np.isfinite(values)]
    if not known.size:
        raise InputError(f"{matrix.path}: it holds no power at all")
    low, high = float(known.min()), float(known.max())
    remedy = f"set {matrix.key}.unit to db, or for linear values to power or amplitude"
    if unit in ("power", "amplitude"):
        if low < 0 or high == 0:
            raise InputError(f"{matrix.path}: it holds {low:g}, which is no linear {unit}; {remedy}")
        with np.errstate(divide="ignore"):
            values = (10 if unit == "power" else 20) * np.log10(np.maximum(values, 0))
    elif unit is None and low >= 0 and high <= 1:
        raise InputError(f"{matrix.path}: every value is between 0 and 1, so they may be linear; {remedy}")
    elif unit is None and low >= 0:
        matrix.warn(WarningCode.GAIN_UNIT, f"no value is negative, so they may be linear, but dB is assumed; {remedy}")
    if (row := first_true((values > LEVEL_LIMIT_DB).any(axis=1))) is not None:
        raise InputError(
            f"{matrix.path}: sweep {row} holds {np.nanmax(values[row]):g}, which is no power in dB; {remedy}, or set "
            f"{matrix.key}.columns to leave out a column that is not a beam"
        )
    return np.where(values < -LEVEL_LIMIT_DB, np.nan, values)
