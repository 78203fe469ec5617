"""S21 at one frequency, from a Touchstone file."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError
from phasectl.files.tables.cells import PLAIN_NUMBER

from .text import MIB, lines_of, read_text

TOUCHSTONE_ENDING = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)
MAX_TOUCHSTONE_BYTES = 64 * MIB
_MAX_LINES = 1 << 22  # the most two-port points that fit in a file of that size
_NUMBERS_OF_A_POINT = 9
_REPEATS_AGREE_WITHIN = 0.1  # of |S21|, which is about 6 degrees or 0.8 dB


def require_scikit_rf(path: Path) -> None:
    try:
        import skrf  # noqa: F401
    except ImportError:
        raise InputError(f"{path}: reading Touchstone files needs scikit-rf; install phasectl[touchstone]") from None


def s21_at(path: Path, frequency_hz: float) -> tuple[complex, list[CodedWarning]]:
    """Magnitude and phase are each interpolated, since a cable turns S21 a long way between points."""
    points_hz, parameters = _read_two_port(path)
    if not points_hz.min() <= frequency_hz <= points_hz.max():
        raise InputError(
            f"{path}: it must include array.frequency_hz, {frequency_hz:g}, but runs from {points_hz.min():g} to "
            f"{points_hz.max():g} Hz; correct the frequency, or the unit on the file's # line"
        )
    neighbours_hz = [points_hz[points_hz <= frequency_hz].max(), points_hz[points_hz >= frequency_hz].min()]
    # Where the segments of a sweep meet, a frequency is measured twice.
    readings = [parameters[points_hz == point_hz] for point_hz in neighbours_hz]
    if not all(np.all(np.abs(reading[:, 1, 0]) < 1e10) for reading in readings):
        raise InputError(f"{path}: S21 is not a usable number at {frequency_hz:g} Hz; measure this state again")
    s21 = np.array([reading[:, 1, 0].mean() for reading in readings])
    size = np.interp(frequency_hz, neighbours_hz, np.abs(s21))
    angle = np.interp(frequency_hz, neighbours_hz, np.unwrap(np.angle(s21)))
    if size <= 1e-10:
        raise InputError(f"{path}: S21 is {size:g} at {frequency_hz:g} Hz; measure from port 1 to port 2")
    doubts: list[CodedWarning] = []
    for point_hz, reading, mean in zip(neighbours_hz, readings, s21, strict=True):
        if not doubts and np.abs(reading[:, 1, 0] - mean).max() > _REPEATS_AGREE_WITHIN / 2 * abs(mean):
            text = f"{path}: {point_hz:g} Hz is repeated with readings of S21 that disagree; their mean is used"
            doubts.append(CodedWarning("repeated_frequency", text))
    if (reflection := np.abs(readings[0][0, 0, 0])) > 2:
        text = (
            f"{path}: |S11| is {reflection:.3g}, far over 1; check that DB, MA or RI on its # line is the true format"
        )
        doubts.append(CodedWarning("touchstone_format", text))
    return complex(size * np.exp(1j * angle)), doubts


def _read_two_port(path: Path) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    require_scikit_rf(path)
    from skrf.io.touchstone import Touchstone

    # Not skrf.Network, which first tries to unpickle the file.
    text = io.StringIO(_in_standard_form(path, read_text(path, MAX_TOUCHSTONE_BYTES)))
    text.name = path.name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            points_hz, parameters = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # scikit-rf raises whatever its parser happens to meet
        raise InputError(f"{path}: not a Touchstone file that scikit-rf can read: {str(error)[:200]}") from None
    if not len(points_hz):
        raise InputError(f"{path}: it holds no measurements; save it again")
    if parameters.shape[1] != 2:
        raise InputError(
            f"{path}: it has {parameters.shape[1]} ports and {len(points_hz)} points; a state is a two-port"
        )
    if not np.isfinite(points_hz).all():
        raise InputError(f"{path}: one of its frequencies is not a number; correct it")
    return points_hz, parameters


def _in_standard_form(path: Path, text: str) -> str:
    """The text with decimal points, and with its frequencies rising.

    In version 1, a frequency lower than the last starts the noise data, so scikit-rf would drop the rest of a falling
    or overlapping sweep. A point has nine numbers on its line, and a line of noise data has five.
    """
    if (count := text.count("\n")) > _MAX_LINES:
        raise InputError(f"{path}: its {count} lines are past the limit of {_MAX_LINES}; save fewer points")
    others, points, frequencies = [], [], []
    is_standard = True
    for line in lines_of(text):
        cells = line.partition("!")[0].split(maxsplit=_NUMBERS_OF_A_POINT)
        if len(cells) != _NUMBERS_OF_A_POINT or not PLAIN_NUMBER.fullmatch(cells[0]):
            others.append(line)
            continue
        frequencies.append(float(cells[0].replace(",", ".")))
        point = " ".join(cells) + "\n"
        if "," in point and "." not in point:
            point, is_standard = point.replace(",", "."), False
        points.append(point)
    is_standard = is_standard and frequencies == sorted(frequencies)
    is_version_2 = any(line.lstrip().startswith("[") for line in others)
    if is_standard or is_version_2 or path.suffix.lower() != ".s2p":
        return text
    # Only a line of noise data may be left out. Anything else is for scikit-rf to judge.
    kept = (line for line in others if line.lstrip().startswith("#") or len(line.partition("!")[0].split()) != 5)
    return "".join(
        [*(line.rstrip("\n") + "\n" for line in kept), *(points[at] for at in np.argsort(frequencies, kind="stable"))]
    )
