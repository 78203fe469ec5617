"""Read S21 at one frequency from a Touchstone file."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import CodedWarning, InputError
from phasectl.warning_codes import WarningCode

from .tables.cells import PLAIN_NUMBER
from .text import MIB, lines_of, read_text

TOUCHSTONE_ENDING = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)
MAX_TOUCHSTONE_BYTES = 64 * MIB
_MAX_LINES = 1 << 22  # the most two-port points that fit in a file of that size
_NUMBERS_IN_A_POINT = 9
_NUMBERS_IN_A_NOISE_LINE = 5
_LARGEST_S21 = 1e10
_SMALLEST_S21 = 1e-10
_LARGEST_LIKELY_S11 = 2
_REPEATS_AGREE_WITHIN = 0.1  # of |S21|, which is about 6 degrees or 0.8 dB


def require_scikit_rf(path: Path) -> None:
    try:
        import skrf  # noqa: F401
    except ImportError:
        raise InputError(f"{path}: reading Touchstone files needs scikit-rf; install phasectl[touchstone]") from None


def s21_at(path: Path, frequency_hz: float) -> tuple[complex, list[CodedWarning]]:
    """Return S21 at this frequency, and any warnings about the file.

    Magnitude and phase are interpolated separately, since a cable can turn S21 a long way between two points.
    """
    points_hz, parameters = _read_two_port(path)
    if not points_hz.min() <= frequency_hz <= points_hz.max():
        raise InputError(
            f"{path}: it must include array.frequency_hz, {frequency_hz:g}, but runs from {points_hz.min():g} to "
            f"{points_hz.max():g} Hz; correct the frequency, or the unit on the file's # line"
        )
    neighbours_hz = [points_hz[points_hz <= frequency_hz].max(), points_hz[points_hz >= frequency_hz].min()]
    # Where the segments of a sweep meet, a frequency is measured twice.
    matrices = [parameters[points_hz == point_hz] for point_hz in neighbours_hz]
    s21_readings = [at_point[:, 1, 0] for at_point in matrices]
    if not all(np.all(np.abs(readings) < _LARGEST_S21) for readings in s21_readings):
        raise InputError(f"{path}: S21 is not a usable number at {frequency_hz:g} Hz; measure this state again")
    s21 = np.array([readings.mean() for readings in s21_readings])
    magnitude = np.interp(frequency_hz, neighbours_hz, np.abs(s21))
    phase_rad = np.interp(frequency_hz, neighbours_hz, np.unwrap(np.angle(s21)))
    if magnitude <= _SMALLEST_S21:
        raise InputError(f"{path}: S21 is {magnitude:g} at {frequency_hz:g} Hz; measure from port 1 to port 2")
    file_warnings: list[CodedWarning] = []
    for point_hz, readings, mean in zip(neighbours_hz, s21_readings, s21, strict=True):
        if np.abs(readings - mean).max() > _REPEATS_AGREE_WITHIN / 2 * abs(mean):
            text = f"{path}: {point_hz:g} Hz is repeated with readings of S21 that disagree; their mean is used"
            file_warnings.append(CodedWarning(WarningCode.REPEATED_FREQUENCY, text))
            break
    reflection = np.abs(matrices[0][0, 0, 0])
    if reflection > _LARGEST_LIKELY_S11:
        text = (
            f"{path}: |S11| is {reflection:.3g}, far over 1; check that DB, MA or RI on its # line is the true format"
        )
        file_warnings.append(CodedWarning(WarningCode.TOUCHSTONE_FORMAT, text))
    return complex(magnitude * np.exp(1j * phase_rad)), file_warnings


def _read_two_port(path: Path) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Return the frequencies, and the S-parameters as one 2 by 2 matrix for each frequency."""
    require_scikit_rf(path)
    from skrf.io.touchstone import Touchstone

    # skrf.Network is avoided, because it first tries to unpickle the file.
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
    """Return the text with decimal points in place of decimal commas, and with its frequencies rising.

    In version 1, a frequency lower than the last starts the noise data, so scikit-rf would drop the rest of a falling
    or overlapping sweep. A point has nine numbers on its line, and a line of noise data has five.
    """
    count = text.count("\n")
    if count > _MAX_LINES:
        raise InputError(f"{path}: its {count} lines are past the limit of {_MAX_LINES}; save fewer points")
    other_lines = []
    points = []
    frequencies = []
    is_standard = True
    for line in lines_of(text):
        cells = line.partition("!")[0].split(maxsplit=_NUMBERS_IN_A_POINT)
        if len(cells) != _NUMBERS_IN_A_POINT or not PLAIN_NUMBER.fullmatch(cells[0]):
            other_lines.append(line)
            continue
        frequencies.append(float(cells[0].replace(",", ".")))
        point = " ".join(cells) + "\n"
        if "," in point and "." not in point:
            point = point.replace(",", ".")
            is_standard = False
        points.append(point)
    is_standard = is_standard and frequencies == sorted(frequencies)
    is_version_2 = any(line.lstrip().startswith("[") for line in other_lines)
    if is_standard or is_version_2 or path.suffix.lower() != ".s2p":
        return text
    # Only a line of noise data may be left out. Anything else is for scikit-rf to judge.
    lines = [line.rstrip("\n") + "\n" for line in other_lines if not _is_noise_data(line)]
    lines.extend(points[index] for index in np.argsort(frequencies, kind="stable"))
    return "".join(lines)


def _is_noise_data(line: str) -> bool:
    is_option_line = line.lstrip().startswith("#")
    return not is_option_line and len(line.partition("!")[0].split()) == _NUMBERS_IN_A_NOISE_LINE
