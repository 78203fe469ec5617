"""Measured tables of a phase shifter's states, from CSV or from one Touchstone file a state."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.table import Table, column_name, read_table
from ..files.text import MIB, read_text
from ..geometry import Reals, decibels
from .file import State

_NUMBER = re.compile(r"(?:(?<![0-9A-Za-z])|(?<=^[Vv]))-\d+(?:\.\d+)?|\d+(?:\.\d+)?")
_TOUCHSTONE_ENDING = re.compile(r"\.(s\d+p|ts)")
_HERTZ = {"k": 1e3, "m": 1e6, "g": 1e9}
_MOST_STATES = 65536
_STEADY_SHARE = 0.7


def read_states(
    path: Path, frequency_hz: float, phase_sense: str, column: str | None = None, numbers: str | None = None
) -> list[State]:
    """`column` is a CSV's phases. `numbers` says what those in a folder's names are: words, or control values."""
    if path.is_dir():
        return _from_touchstone(path, frequency_hz, numbers)
    if _TOUCHSTONE_ENDING.fullmatch(path.suffix.lower()):
        raise InputError(f"{path}: one Touchstone file is one state; name the folder that holds a file for each")
    return _from_csv(path, frequency_hz, phase_sense, column)


def _from_csv(path: Path, frequency_hz: float, phase_sense: str, column: str | None) -> list[State]:
    table = read_table(path, ["state|word"])
    name = column_name(column) if column else _phase_column(table)
    if stated := re.search(r"(\d+)(?:_(\d+))?_?([kmg])hz", name):
        stated_hz = float(f"{stated[1]}.{stated[2] or 0}") * _HERTZ[stated[3]]
        if abs(stated_hz / frequency_hz - 1) > 1e-4:
            raise InputError(
                f"{path}: measured at {stated_hz:g} Hz, but array.frequency_hz is {frequency_hz:g}; correct that, "
                "or measure at your frequency"
            )
    key = "word" if "word" in table.columns else "state"
    words = table.integers(key, 0, _MOST_STATES - 1)
    order = table.each_once(words, (int(words.max()) + 1,), [key])
    phase_deg = table.numbers(name, -1e6, 1e6)[order]
    gain = next((found for found in ("gain_db", "s21_db") if found in table.columns), None)
    gain_db = table.numbers(gain, -100, 100)[order] if gain else np.zeros(len(order))
    if not np.ptp(phase_deg) > 2 * np.pi:
        raise InputError(f"{path}: {name} spans under 7 degrees over all the states; is it in degrees?")
    is_lag = _holds_lags(path, name, phase_deg, phase_sense)
    return _states(range(len(order)), list(map(str, words[order])), phase_deg if is_lag else -phase_deg, gain_db)


def _holds_lags(path: Path, column: str, phase_deg: Reals, phase_sense: str) -> bool:
    """Where the column's name does not say, the board's phase sense says which way rising words turn."""
    if stated := {"lag", "lead", "s21"} & set(column.split("_")):
        return "lag" in stated
    steps = np.diff(np.unwrap(phase_deg, period=360))
    if abs(steps.sum()) < _STEADY_SHARE * np.abs(steps).sum():
        raise InputError(
            f"{path}: {column} does not turn steadily with the word, so its sign is unknown; "
            "name the column lag_deg or lead_deg (S21 is a lead)"
        )
    return bool(steps.sum() > 0) == (phase_sense == "lag")


def _phase_column(table: Table) -> str:
    for pattern in (r"(lag|lead)_deg", r"phase_deg", r"s21(_phase)?_deg", r"measured.*phase.*|phase.*measured.*"):
        found = [name for name in table.columns if re.fullmatch(pattern, name)]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.path}: cannot tell which of {', '.join(table.columns)} is the measured phase in degrees; "
        "name it phase_deg, or give --column"
    )


def _from_touchstone(folder: Path, frequency_hz: float, meaning: str | None) -> list[State]:
    files = sorted(path for path in folder.iterdir() if _TOUCHSTONE_ENDING.fullmatch(path.suffix.lower()))
    if not 2 <= len(files) <= _MOST_STATES:
        raise InputError(f"{folder}: {len(files)} Touchstone files; it needs one for each state")
    numbers = [_NUMBER.findall(path.stem) for path in files]
    varying = [values for values in zip(*numbers, strict=False) if len(set(values)) > 1]
    if len({len(found) for found in numbers}) > 1 or len(varying) != 1:
        raise InputError(
            f"{folder}: the names {files[0].name}, {files[1].name}, ... do not differ in exactly one number, so they "
            "are not a set of phase states; name them by word or by control voltage, as in state12.s2p or V1.5.s2p"
        )
    (labels,) = varying
    is_binary = len({len(label) for label in labels}) == 1 and set("".join(labels)) == {"0", "1"} and len(files) > 2
    values = np.array([int(label, 2) if is_binary else float(label) for label in labels])
    if len(np.unique(values)) < len(values):
        raise InputError(f"{folder}: two files have the same number; keep one for each state")
    order = np.argsort(values)
    can_be_words = not np.any(values % 1) and values.min() >= 0 and values.max() < _MOST_STATES
    if meaning == "words" and not can_be_words:
        raise InputError(f"{folder}: words are whole numbers from 0 to {_MOST_STATES - 1}; use --numbers control")
    if can_be_words and not (meaning or is_binary or values.max() == len(values) - 1):
        raise InputError(
            f"{folder}: the names run from {values.min():g} to {values.max():g} in {len(values)} files; add --numbers "
            "words if those are the chip's words, or --numbers control to number them 0, 1, 2 in rising order"
        )
    are_words = can_be_words and meaning != "control"
    s21 = np.array([s21_at(files[index], frequency_hz) for index in order])
    words = values[order].astype(int).tolist() if are_words else range(len(files))
    return _states(words, [files[index].stem for index in order], -np.angle(s21, deg=True), 2 * decibels(np.abs(s21)))


def s21_at(path: Path, frequency_hz: float) -> complex:
    """Magnitude and unwrapped phase are each interpolated, since a cable turns S21 a long way between points."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError(f"{path}: reading Touchstone files needs scikit-rf; install phasectl[touchstone]") from None
    # Not skrf.Network, which first tries to unpickle the file.
    text = io.StringIO(read_text(path, 64 * MIB))
    text.name = path.name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            points_hz, parameters = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # scikit-rf raises whatever its parser happens to meet
        raise InputError(f"{path}: not a Touchstone file that scikit-rf can read: {error}") from None
    if parameters.shape[1] != 2 or not len(points_hz):
        raise InputError(
            f"{path}: it has {parameters.shape[1]} ports and {len(points_hz)} points; a state is a two-port"
        )
    if np.any(np.diff(points_hz) <= 0) or not points_hz[0] <= frequency_hz <= points_hz[-1]:
        raise InputError(
            f"{path}: it must rise through array.frequency_hz, {frequency_hz:g}, but runs from {points_hz[0]:g} to "
            f"{points_hz[-1]:g} Hz; correct the frequency"
        )
    s21 = parameters[:, 1, 0]
    size, angle = (np.interp(frequency_hz, points_hz, part) for part in (np.abs(s21), np.unwrap(np.angle(s21))))
    if not (1e-10 < size < 1e10 and np.isfinite(angle)):
        raise InputError(f"{path}: S21 is {size:g} at {frequency_hz:g} Hz; measure from port 1 to port 2")
    return complex(size * np.exp(1j * angle))


def _states(words: range | list[int], labels: list[str], lag_deg: Reals, gain_db: Reals) -> list[State]:
    return list(map(State, words, labels, lag_deg.tolist(), gain_db.tolist()))
