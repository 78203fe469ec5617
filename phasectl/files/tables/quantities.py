"""Angles and gains from the columns of a table, in the product's units, with a warning where a unit seems wrong."""

import numpy as np
from numpy.typing import NDArray

from phasectl.warning_codes import WarningCode

from .header import unit_of
from .table import Table

FULL_TURN_RAD = 6.3  # a little over 2 pi, to allow for rounding
LEVEL_LIMIT_DB = 1000
_ROUNDING_RAD = 0.005  # pi is often written as 3.14, and pi / 2 as 1.571
_MOST_TURNS = 5
_LOSS_WORDS = {"loss", "pathloss", "il", "attenuation", "atten"}
_AMPLITUDE_WORDS = {"mag", "magnitude", "amp", "amplitude", "abs", "s21"}


def read_degrees(table: Table, column: str, low_deg: float, high_deg: float, hint: str = "") -> NDArray[np.float64]:
    """Return the column in degrees. It is converted if its header says radians."""
    if unit_of(column) != "rad":
        return table.numbers(column, low_deg, high_deg, unit="deg", hint=hint)
    low_rad = np.radians(low_deg) - _ROUNDING_RAD
    high_rad = np.radians(high_deg) + _ROUNDING_RAD
    values_rad = table.numbers(column, low_rad, high_rad, unit="rad", hint="its header says radians; are they degrees?")
    return np.asarray(np.clip(np.degrees(values_rad), low_deg, high_deg))


def look_like_radians(values: NDArray[np.float64], largest_rad: float = FULL_TURN_RAD, at_least: int = 1) -> bool:
    """Whether every value is small, and `at_least` different ones are not multiples of 0.5, as typed degrees are.

    Multiples of pi / 2, which a ray tracer gives to reflections, are telling however few they are.
    """
    largest = np.abs(values).max()
    not_round = values[values % 0.5 != 0]
    if len(not_round) and 1 < largest < _MOST_TURNS * FULL_TURN_RAD:
        quarter_turns = np.round(values / (np.pi / 2))
        if np.abs(values - quarter_turns * np.pi / 2).max() <= _ROUNDING_RAD:
            return True
    if largest > largest_rad:
        return False
    return len(np.unique(not_round[:1000])) >= at_least


def read_gain_db(table: Table, column: str, limit_db: float) -> tuple[NDArray[np.float64], str]:
    """Return the column as a gain in dB, and a few words on how it was converted, if it was."""
    name_words = set(column.split("_"))
    unit = unit_of(column)
    values = table.numbers(column, unit="db" if unit in (None, "db") else None)
    is_loss = bool(name_words & _LOSS_WORDS)
    are_fractions = bool(values.min() > 0 and values.max() <= 1) and not is_loss
    if unit is None and name_words & _AMPLITUDE_WORDS and are_fractions:
        unit = "linear"
    how = ""
    if unit in ("linear", "watts"):
        table.check_range(column, values, 0, np.inf, "its header says that it is linear; is it in dB?")
        is_power = unit == "watts" or "power" in name_words
        if not (is_power or name_words & _AMPLITUDE_WORDS or column.endswith("_v")):
            table.warn(
                WarningCode.GAIN_UNIT,
                f"{table.header(column)!r} is read as a ratio of amplitudes; if it is one of powers, call it "
                "'power (linear)'",
            )
        db_per_decade = 10 if is_power else 20
        # Zero has no level in dB, so it is raised to just inside the limit.
        smallest = 10 ** (-limit_db / db_per_decade) * (1 + 1e-9)
        values = db_per_decade * np.log10(np.maximum(values, smallest))
        how = "a linear power" if is_power else "a linear amplitude"
    elif are_fractions and np.ptp(values) > 0:
        table.warn(
            WarningCode.GAIN_UNIT,
            f"{table.header(column)!r} is read in dB, but every value is between 0 and 1; if they are linear, call it "
            "'magnitude (linear)' or 'power (linear)'",
        )
    elif unit is None and values.min() >= 0 and values.max() > 0 and not is_loss:
        table.warn(
            WarningCode.GAIN_UNIT, f"{table.header(column)!r} names no unit and is read in dB; add (dB) or (linear)"
        )
    table.check_range(column, values, -limit_db, limit_db)
    # Data sheets also plot a loss as a negative number, which is then a gain already.
    if is_loss and values.mean() > 0:
        return -values, "a loss"
    return values, how


def vanishing_cells(table: Table, column: str) -> NDArray[np.bool_]:
    """Return which levels are infinitely or thousands of dB down, as programs write where there is no signal at all."""
    if unit_of(column) not in (None, "db"):
        return np.zeros(len(table), np.bool_)
    level_db = table.numbers_or_nan(table.columns.index(column), "db")
    if set(column.split("_")) & _LOSS_WORDS:
        return (np.abs(level_db) > LEVEL_LIMIT_DB) | table.cells_among(column, ("inf", "infinity", "-inf", "-infinity"))
    return (level_db < -LEVEL_LIMIT_DB) | table.cells_among(column, ("-inf", "-infinity"))


def source_of(table: Table, column: str, *remarks: str) -> str:
    """Describe a column and how it was read, as in `'IL (dB)' as a loss`."""
    how = [remark for remark in remarks if remark]
    if unit_of(column) == "rad":
        how.append("radians")
    header = repr(table.header(column))
    if not how:
        return header
    return f"{header} as {', in '.join(how)}"
