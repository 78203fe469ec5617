"""Read the errors that a lab has measured for itself, from a table with one row for each phase shifter."""

import re
from pathlib import Path

import numpy as np

from phasectl.errors import InputError
from phasectl.files.document import format_of
from phasectl.files.tables.cells import parse_number
from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import ANGLE_UNIT, LEVEL_UNIT, Column, unit_of
from phasectl.files.tables.quantities import FULL_TURN_RAD, look_like_radians, read_degrees, read_gain_db
from phasectl.files.tables.source import TABLE_ENDINGS
from phasectl.files.tables.table import Table
from phasectl.files.tables.words import ELEMENT_OR_COLUMN
from phasectl.files.text import PathLike
from phasectl.model.array import Array
from phasectl.model.maths import Reals
from phasectl.readers.shifter_rows import rows_of_shifters
from phasectl.warning_codes import WarningCode

from .file import Calibration, Errors, load_calibration

_ERROR = r"(_(error|err))?"
_PHASE = re.compile(rf"(measured_)?((phase{_ERROR}_)?(lag|lead)|s21_(phase|angle)){_ERROR}{ANGLE_UNIT}|s21_(deg|rad)")
_GAIN = Column(
    "gain_db",
    (rf"(measured_)?(s21_)?(gain|mag|magnitude|amp|amplitude|(insertion_)?loss){_ERROR}{LEVEL_UNIT}", r"s21_db"),
)
_CORRECTION = re.compile(r"(^|_)(corr|correct|compens|trim)")
_GAIN_WORDS = {"gain", "mag", "magnitude", "amp", "amplitude", "loss", "power", "db"}
_OTHER_TABLES = {
    "word": "if it is a table of states, make a calibration of it with `phasectl states`",
    "beam": "if it is a codebook, convert it with `phasectl codebook import`",
}
_MOST_ROWS = 1 << 20
_PHASE_LIMIT_DEG = 3600
_GAIN_LIMIT_DB = 150


def is_error_table(path: PathLike) -> bool:
    """Return whether this file is a table, and not a calibration in JSON."""
    return Path(path).suffix.lower() in TABLE_ENDINGS and format_of(path) is None


def read_calibration(path: PathLike, array: Array) -> Calibration:
    """Read a calibration file, or a table of the errors that were measured on this array."""
    if not is_error_table(path):
        return load_calibration(path)
    table = read_table(path, [ELEMENT_OR_COLUMN], _MOST_ROWS, "phase shifter")
    for name, remedy in _OTHER_TABLES.items():
        if name in table.columns:
            raise InputError(f"{table.path}: a table of errors has no column {name}; {remedy}")
    phase = _phase_column(table)
    gain_db = _read_gains_db(table)
    rows = rows_of_shifters(table, array)[..., 0]
    lag_deg = _read_lags_deg(table, phase)
    errors = Errors(
        gain_db=array.listed((gain_db - np.median(gain_db))[rows].round(6)),
        phase_deg=array.listed(lag_deg[rows]),
        dead=[],
        az_deg=None,
        el_deg=None,
        probes=0,
        explained=None,
        phase_error_deg=None,
    )
    made = Calibration(board=None, wiring=None, phase_sense="lag", array=array, errors=errors, states=None)
    return made.with_warnings(table.warnings)


def _phase_column(table: Table) -> str:
    """Return the column of phase errors. Its name must give their sign, since the wrong one doubles every error."""
    found = [name for name in table.columns if _PHASE.fullmatch(name)]
    if len(found) == 1:
        table.set_aside(found)
        return found[0]
    if found:
        first, second = (table.header(name) for name in found[:2])
        raise InputError(f"{table.path}: both {first!r} and {second!r} could be the phase errors; keep one")
    for name in table.columns:
        if _CORRECTION.search(name) and not set(name.split("_")) & _GAIN_WORDS:
            raise InputError(
                f"{table.path}: {table.header(name)!r} seems to hold corrections, but this table is of errors. A "
                "correction that adds lag mends an element that leads, so call that column lead_deg; call one that "
                "adds lead lag_deg"
            )
    remedy = "lag_deg if a higher value is a longer delay, or lead_deg if it is a shorter one, as in S21"
    for name in table.columns:
        if "phase" in name or unit_of(name) in ("deg", "rad"):
            raise InputError(f"{table.path}: {table.header(name)!r} does not give the errors' sign; call it {remedy}")
    raise InputError(f"{table.path}: it has no column of phase errors; add {remedy}")


def _read_lags_deg(table: Table, column: str) -> Reals:
    phase_deg = read_degrees(table, column, -_PHASE_LIMIT_DEG, _PHASE_LIMIT_DEG)
    largest = int(np.abs(phase_deg).argmax())
    has_unit_in_cell = parse_number(table.cell(largest, column)) is None
    if unit_of(column) != "rad" and not has_unit_in_cell and look_like_radians(phase_deg):
        cell, name = table.cell(largest, column), "lag" if "lag" in column.split("_") else "lead"
        doubt = f"the largest phase is only {cell}; if these are radians, call the column {name}_rad"
        if np.ptp(phase_deg) <= FULL_TURN_RAD:
            raise table.error(largest, f"{doubt}, and if they really are degrees, write this one as {cell} deg")
        table.warn(WarningCode.RADIANS, doubt)
    return phase_deg if "lag" in column.split("_") else -phase_deg


def _read_gains_db(table: Table) -> Reals:
    if column := table.optional(_GAIN, "all the gains are taken to be equal"):
        return read_gain_db(table, column, _GAIN_LIMIT_DB)[0]
    for name in table.columns:
        if set(name.split("_")) & _GAIN_WORDS and _CORRECTION.search(name):
            raise InputError(
                f"{table.path}: {table.header(name)!r} seems to hold corrections, but this table is of errors; negate "
                "it, and call it gain_db"
            )
    return np.zeros(len(table))
