"""Measured tables of a phase shifter's states, from a CSV or from one Touchstone file for each state."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phasectl.errors import CodedWarning, InputError
from phasectl.files.tables.complex_parts import add_polar_columns
from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import ANGLE_UNIT, BASE, NUMBERING, Column, column_name, unit_of
from phasectl.files.tables.quantities import read_degrees, read_gain_db, source_of
from phasectl.files.tables.table import Table
from phasectl.files.tables.unused import dimension_of
from phasectl.files.tables.words import CHAIN, COLUMN, ELEMENT, ROW, read_words
from phasectl.files.touchstone import TOUCHSTONE_ENDING
from phasectl.model.array import Array
from phasectl.model.maths import Integers, Reals
from phasectl.warning_codes import WarningCode

from .shifter_rows import rows_of_shifters
from .state_folder import MAX_STATES, State, first_few, read_state_folder

_WORD = Column(
    "word|state",
    (
        rf"(phase_)?word{BASE}",
        rf"(phase_)?state{NUMBERING}{BASE}",
        rf"(\d+_bit_)?(binary_|hex_|decimal_|control_|phase_)?(word|code){BASE}",
    ),
)
_PHASE_SPELLINGS = (
    r"(lag|lead)_deg",
    r"phase_deg",
    r"s21(_phase)?_deg",
    r"measured.*phase.*|phase.*measured.*",
    rf"(phase_)?(lag|lead){ANGLE_UNIT}",
    rf"(s21_(phase|angle|ang|arg)|(phase|angle|ang|arg)(_of)?_s21){ANGLE_UNIT}|s21_rad",
    rf"(relative_)?phase(_shift)?(_at)?(_[\d_]+[kmg]hz)?{ANGLE_UNIT}",
)
_PHASE = Column("phase_deg", _PHASE_SPELLINGS)
_GAIN = Column("gain_db|s21_db")
_GAIN_WORDS = {"gain", "s21", "mag", "magnitude", "logmag", "amp", "amplitude", "loss", "il", "attenuation", "atten"}
_NOT_GAIN_WORDS = {"s11", "s22", "s12", "return", "rl", "phase", "angle", "ang", "arg", "re", "im", "real", "imag"}
_WORD_WORDS = {"word", "code", "state"}
_DERIVED_WORDS = {"error", "err", "rms", "std", "desired", "nominal", "ideal", "target", *_WORD_WORDS}
_FREQUENCY_COLUMN = r"(?:f|freq|frequency)_([kmg]?)hz"
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_STEADY_SHARE = 0.7  # The phase turns steadily if its net turn is this share of all its steps together.
# It keeps near a straight line if its RMS about the line is within both this share of the line's rise and this angle.
_JAGGED_SHARE, _MOST_JAGGED_DEG = 0.125, 30
_SAME_FREQUENCY = 1e-4
_MOST_ROWS = 1 << 21  # 8,192 shifters of eight bits


class TableOfEach(NamedTuple):
    """The gains and the lags of every shifter, as [chain, slot, state]."""

    gain_db: Reals
    phase_deg: Reals


class StateTable(NamedTuple):
    """A shifter's states in the order of their words. `columns` says where in the file each quantity was found.

    If the file has a table for each shifter, `each` holds them all, and `states` is the first shifter's.
    """

    states: list[State]
    columns: dict[str, str]
    warnings: list[CodedWarning]
    each: TableOfEach | None = None


def read_states(
    path: Path,
    frequency_hz: float,
    phase_sense: str,
    column: str | None = None,
    numbers: str | None = None,
    gain_column: str | None = None,
    array: Array | None = None,
) -> StateTable:
    """Read a CSV, or a folder of Touchstone files.

    `column` and `gain_column` name a CSV's phases and gains. `numbers` says what the numbers in a folder's names are:
    words, or control values. With an `array`, a CSV may hold a table for each of its shifters.
    """
    if path.is_dir():
        states, warnings = read_state_folder(path, frequency_hz, numbers)
        columns = dict.fromkeys(("phase_deg", "gain_db"), f"S21 at {frequency_hz / 1e9:g} GHz")
        table = StateTable(states, {"word": "the files' names", **columns}, warnings)
    elif TOUCHSTONE_ENDING.fullmatch(path.suffix):
        raise InputError(f"{path}: one Touchstone file is one state; name the folder that holds a file for each")
    else:
        table = _from_csv(path, frequency_hz, phase_sense, column, gain_column, array)
    words = {state.word for state in table.states}
    if missing := [str(word) for word in range(1 << max(words).bit_length()) if word not in words]:
        text = (
            f"{path}: it has no state for word {first_few(missing)}, so those words will not be used; to use them, add "
            "their measurements, and leave the other words' numbers as they are"
        )
        # Control values are numbered by their order, and need not fill a power of two.
        if path.is_file() or len(words) <= max(words):
            table.warnings.append(CodedWarning(WarningCode.MISSING_STATES, text))
    return table


def _from_csv(
    path: Path,
    frequency_hz: float,
    phase_sense: str,
    phase_header: str | None,
    gain_header: str | None,
    array: Array | None,
) -> StateTable:
    table = read_table(path, [_WORD], _MOST_ROWS if array else MAX_STATES, "state")
    word = table.need(_WORD)
    if not phase_header and not _PHASE.matches(table.columns):
        add_polar_columns(table, _GAIN, _PHASE, "s21_phase_deg")
    phase = _named_column(table, phase_header) if phase_header else _phase_column(table, frequency_hz)
    _check_frequency(table, phase, frequency_hz)
    table.set_aside([phase])
    if gain_header:
        gains: tuple[Reals, str] | None = _gains(table, _named_column(table, gain_header))
    else:
        gains = _find_gains(table, {word, phase}, frequency_hz)
    (words,), base = read_words(table, [word], None)
    # One chip's table may well name the element that it was measured on, so a column alone does not decide.
    words_repeat = len(np.unique(words)) < len(words)
    is_for_each = _names_several_shifters(table, words_repeat) and array is not None
    if array is not None and is_for_each:
        rows = rows_of_shifters(table, array, words)
        order = rows[array.is_wired]
    else:
        if words_repeat:
            table.optional(ELEMENT, "all the rows are taken to be of one shifter")
        rows = order = table.in_order(words, (MAX_STATES,), [word])[None]
    words = words[order[0]]
    _check_numbering(table, word, words)
    phase_deg = read_degrees(table, phase, -1e6, 1e6)
    _check_phase_unit(table, phase, phase_deg[order])
    is_lag = _holds_lags(table, phase, words, phase_deg[order], phase_sense)
    columns = {
        "word": source_of(table, word, base),
        "phase_deg": source_of(table, phase, "lags" if is_lag else "leads"),
    }
    gain_db = np.zeros(len(table))
    if gains:
        gain_db, columns["gain_db"] = gains
    lag_deg = phase_deg if is_lag else -phase_deg
    first = zip(words.tolist(), lag_deg[order[0]].tolist(), gain_db[order[0]].tolist(), strict=True)
    states = [State(word=number, label=str(number), phase_deg=lag, gain_db=gain) for number, lag, gain in first]
    return StateTable(
        states, columns, table.warnings, TableOfEach(gain_db[rows], lag_deg[rows]) if is_for_each else None
    )


def _names_several_shifters(table: Table, words_repeat: bool) -> bool:
    """Return whether the table says which shifter each row is about, and they are not all about the same one."""
    names = ELEMENT.matches(table.columns)
    if not names and words_repeat and COLUMN.matches(table.columns):
        names = COLUMN.matches(table.columns) + ROW.matches(table.columns)
    if not names:
        return False
    names += CHAIN.matches(table.columns)
    table.set_aside(names)
    return any(np.ptp(np.nan_to_num(table.numbers_or_nan(table.columns.index(name)))) > 0 for name in names)


def _named_column(table: Table, header: str) -> str:
    if column_name(header) not in table.columns:
        raise InputError(f"{table.path}: it has no column {header!r}; its columns are {', '.join(table.headers[:20])}")
    return column_name(header)


def _check_numbering(table: Table, column: str, words: Integers) -> None:
    """Refuse a table that lacks most of its states, or that counts from 1 and so would shift every word."""
    count = len(words)
    if count < 2:
        raise InputError(f"{table.path}: it has one state; add a row for each of the chip's words")
    if words[0] == 1 and words[-1] == count and count.bit_count() == 1:
        raise InputError(
            f"{table.path}: {column} 0 is missing, and the {count} rows run from 1 to {count}, one past the last word "
            f"of a {count.bit_length() - 1}-bit chip. If {column} 1 is the chip's word 0, subtract 1 from each; if "
            f"{column} {count} is the full turn, call that one 0"
        )
    if 2 * count <= words[-1]:
        raise InputError(
            f"{table.path}: {column} runs to {words[-1]} in only {count} rows, so most states are missing; give each "
            "of the chip's words a row, with the word itself and not its nominal phase in that column"
        )


def _stated_hz(column: str) -> float | None:
    """Return the frequency in a name such as phase_at_2_4_ghz, if it has one."""
    stated = re.search(r"(?<![0-9])(?<!s)(\d{1,12})(?:_(\d{1,12}))?_?([kmg])hz", column)
    return float(f"{stated[1]}.{stated[2] or 0}") * _HERTZ[stated[3]] if stated else None


def _may_be_at(column: str, frequency_hz: float) -> bool:
    stated_hz = _stated_hz(column)
    return stated_hz is None or abs(stated_hz / frequency_hz - 1) <= _SAME_FREQUENCY


def _check_frequency(table: Table, phase: str, frequency_hz: float) -> None:
    if not _may_be_at(phase, frequency_hz):
        raise InputError(
            f"{table.path}: measured at {_stated_hz(phase):g} Hz, but array.frequency_hz is {frequency_hz:g}; correct "
            "that, or measure at your frequency"
        )
    for position, name in enumerate(table.columns):
        if unit := re.fullmatch(_FREQUENCY_COLUMN, name):
            stated = table.numbers_or_nan(position)
            expected = frequency_hz / _HERTZ[unit[1]]
            others = stated[np.abs(stated - expected) > _SAME_FREQUENCY * expected]
            if len(others):
                table.warn(
                    WarningCode.FREQUENCY,
                    f"{table.header(name)!r} is {others[0]:g}, but array.frequency_hz is {frequency_hz:g}; correct "
                    "that, or measure at your frequency",
                )


def _phase_column(table: Table, frequency_hz: float) -> str:
    for pattern in _PHASE_SPELLINGS:
        found = [name for name in table.columns if re.fullmatch(pattern, name)]
        if len(found) > 1:
            found = [name for name in found if _may_be_at(name, frequency_hz)]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.path}: cannot tell which of {', '.join(table.columns[:20])} is the measured phase; "
        "name it phase_deg, or give --column"
    )


def _check_phase_unit(table: Table, column: str, phase_deg: Reals) -> None:
    """`phase_deg` is [shifter, state]. The median shifter is judged, since one may be stuck."""
    span_deg = np.median(np.ptp(phase_deg, axis=1))
    if span_deg <= 7:
        raise InputError(
            f"{table.path}: {column} spans under 7 degrees over all the states; is it in degrees? If it is in "
            "radians, end its name in (rad)"
        )
    if unit_of(column) == "rad" and span_deg > 4 * 360:
        raise InputError(
            f"{table.path}: {column} spans {np.radians(span_deg):.0f} radians, which is many turns; if it is in "
            "degrees, end its name in (deg)"
        )
    if span_deg < 13:
        table.warn(
            WarningCode.RADIANS,
            f"{column} spans only {span_deg:.1f} degrees; if it is in radians, end its name in (rad)",
        )


def _holds_lags(table: Table, column: str, words: Integers, phase_deg: Reals, phase_sense: str) -> bool:
    """Return whether the phases, which are [shifter, state], are lags.

    Where the column's name does not say, rising words are taken to turn the phase as the board's phase sense says.
    """
    if stated := {"lag", "lead", "s21"} & set(column.split("_")):
        return "lag" in stated
    turn_deg = _overall_turn_deg(words, np.unwrap(phase_deg, period=360))
    if turn_deg is None:
        raise InputError(
            f"{table.path}: {column} does not turn steadily with the word, so its sign is unknown; "
            "name the column lag_deg or lead_deg (S21 is a lead)"
        )
    rises_with_word = turn_deg > 0
    return rises_with_word if phase_sense == "lag" else not rises_with_word


def _overall_turn_deg(words: Integers, unwrapped_deg: Reals) -> float | None:
    """Return how far the phase turns from the first word to the last, or None if it keeps to no direction.

    It keeps to one if few of its steps go backwards, or if it stays near a straight line. A chip with many bits does
    only the second, since its errors are larger than its steps.
    """
    steps_deg = np.diff(unwrapped_deg)
    if abs(steps_deg.sum()) >= _STEADY_SHARE * np.abs(steps_deg).sum():
        return float(steps_deg.sum()) / len(steps_deg)
    curve_deg = unwrapped_deg.mean(axis=0)
    line_deg = np.polyval(np.polyfit(words, curve_deg, 1), words)
    turn_deg = float(line_deg[-1] - line_deg[0])
    return turn_deg if np.std(curve_deg - line_deg) <= min(_JAGGED_SHARE * abs(turn_deg), _MOST_JAGGED_DEG) else None


def _gains(table: Table, column: str) -> tuple[Reals, str]:
    gain_db, remark = read_gain_db(table, column, 100)
    return gain_db, source_of(table, column, remark)


def _find_gains(table: Table, taken: set[str], frequency_hz: float) -> tuple[Reals, str] | None:
    """Return the gains and where they came from. Without them, the table warns of any column that may hold them."""
    if exact := _GAIN.exact_matches(table.columns):
        return _gains(table, exact[0])
    possible = [name for name in table.columns if name not in taken and _may_hold_gains(name)]
    likely = [name for name in possible if _is_named_as_gain(name) and _may_be_at(name, frequency_hz)]
    if len(likely) > 1:
        likely = [name for name in likely if unit_of(name) == "db"]
    if len(likely) == 1:
        try:
            return _gains(table, likely[0])
        except InputError as error:
            table.warn(
                WarningCode.UNUSED_COLUMN, f"every state gets the same gain, as {likely[0]} cannot be read: {error}"
            )
    table.assume("gain_db is missing (all the gains are taken to be equal, unless --gain-column names it)", possible)
    return None


def _is_named_as_gain(column: str) -> bool:
    words = set(column.split("_"))
    return bool(words & _GAIN_WORDS) and not words & _DERIVED_WORDS


def _may_hold_gains(column: str) -> bool:
    words = set(column.split("_"))
    if words & _NOT_GAIN_WORDS or dimension_of(column) == "angle":
        return False
    if words & _GAIN_WORDS or dimension_of(column) == "level":
        return True
    return not words & _WORD_WORDS and not re.fullmatch(_FREQUENCY_COLUMN, column)
