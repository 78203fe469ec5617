"""Notices samples that cannot be what `receiver.item` says, and samples that were clipped.

Nothing in a GNU Radio stream states its type, and any bytes can be read as floats. What is surely misread is an
error, and what is only unlikely is a warning.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import BenchError
from phasectl.hardware.receivers.warning_queue import WarningQueue
from phasectl.warning_codes import WarningCode

from .items import FORMATS, Item

# Integers or doubles that are read as floats put arbitrary bits in the exponent.
_HUGE = 1e15
_TINY = 1e-15
_VANISHING = 1e-30
_SUSPICIOUS_SHARE = 0.02
_MIN_SAMPLES_TO_JUDGE = 16
_SURELY_DB_BELOW = -2.0  # a waveform cannot stay at twice full scale
_LEVELS_TO_BE_SURE = 3

_CLIPPED_SHARE = 0.005
_MIN_CLIPPED_SAMPLES = 3
_PILE_UP_RATIO = 4
_MIN_VALUES_FOR_PILE_UP = 8
_TWELVE_BIT_RAILS = (2047 / 32768, 2048 / 32768)


class SampleChecker:
    """Checks the samples of each reading against `receiver.item`, and raises BenchError or queues a warning."""

    def __init__(self, item: Item, reads_a_tone: bool, warnings: WarningQueue) -> None:
        self._item = item
        self._format = FORMATS[item]
        self._reads_a_tone = reads_a_tone
        self._warnings = warnings
        self._levels_in_a_row: set[str] = set()

    def check(self, raw: NDArray[Any], numbers: NDArray[np.float64]) -> None:
        """Check one reading. `raw` holds its samples as they were sent, and `numbers` has full scale at 1."""
        if self._format.is_integer:
            self._check_integers(raw)
        else:
            self._check_exponents(numbers)
        if not np.isfinite(numbers).all():
            return
        if self._item in ("power", "magnitude") and numbers.min() < 0:
            raise BenchError(
                f"the stream has negative items, so it is not linear {self._item}; check receiver.item, which is db "
                "for levels in dB"
            )
        if self._item == "float":
            self._check_for_levels(numbers)
        if self._item == "complex":
            self._check_for_pairs_of_levels(numbers)
        if self._format.is_level or len(numbers) < _MIN_SAMPLES_TO_JUDGE:
            return
        if _is_clipped(numbers, has_twelve_bit_rails=self._item == "int16"):
            self._warnings.add(
                WarningCode.CLIPPING,
                "the stream's samples are clipped, so strong beams read alike; lower the SDR's gain, and check "
                "receiver.item",
            )

    def _check_exponents(self, numbers: NDArray[np.float64]) -> None:
        magnitude = np.abs(numbers[numbers != 0])
        if magnitude.size == 0:
            return
        huge_share = np.mean(~(magnitude < _HUGE))  # NaN counts as huge
        tiny_share = np.mean(magnitude < _TINY)
        if min(huge_share, tiny_share) > _SUSPICIOUS_SHARE:
            raise BenchError(
                f"the stream's samples cannot be {self._item}: read so, they are both huge and tiny; set receiver.item "
                "to what the sink is fed, such as int16, int8, uint8 or complex128"
            )
        # A simulated null can really have so small a power.
        is_vanishing = self._item != "power" and magnitude.max() < _VANISHING
        if is_vanishing or (huge_share > _SUSPICIOUS_SHARE and self._item != "db"):
            self._warn_of_item("they are far from the size of any signal")

    def _check_integers(self, raw: NDArray[Any]) -> None:
        """Warn if the integers' bytes all make sense as floats of both signs, which is very unlikely by chance."""
        data = raw.tobytes()
        floats = np.frombuffer(data, "<f4", count=len(data) // 4)
        floats = floats[floats != 0]
        if floats.size < _MIN_SAMPLES_TO_JUDGE or not np.all((np.abs(floats) > 1e-20) & (np.abs(floats) < 1e6)):
            return
        if floats.min() < 0 < floats.max():
            self._warn_of_item("their bytes look like 32-bit floats")

    def _check_for_levels(self, numbers: NDArray[np.float64]) -> None:
        """Look for a detector's output that is read as a waveform. Only a waveform swings about zero."""
        if numbers.max() < _SURELY_DB_BELOW and len(numbers) >= _MIN_SAMPLES_TO_JUDGE and not self._reads_a_tone:
            raise self._looks_like_db(numbers)
        # A tone may ride on the offset of an ADC that has only positive codes.
        if numbers.max() < 0 or (numbers.min() > 0 and not self._reads_a_tone):
            self._warn_of_item("they keep one sign, like magnitudes, powers or levels in dB")

    def _check_for_pairs_of_levels(self, numbers: NDArray[np.float64]) -> None:
        """Look for levels that are read in pairs as I and Q, which makes I equal Q.

        A carrier at 45 degrees does that too, but not at several different levels in a row.
        """
        level = numbers.mean()
        difference = numbers[:, 0] - numbers[:, 1]
        tolerance = 4 * difference.std() / np.sqrt(len(difference)) + 1e-3 * abs(level)
        has_one_sign = numbers.max() < 0 or numbers.min() > 0
        if not has_one_sign or abs(difference.mean()) > tolerance:
            self._levels_in_a_row.clear()
            return
        self._levels_in_a_row.add(f"{level:.2g}")
        if len(self._levels_in_a_row) < _LEVELS_TO_BE_SURE:
            return
        if numbers.max() < _SURELY_DB_BELOW and len(numbers) >= _MIN_SAMPLES_TO_JUDGE:
            raise self._looks_like_db(numbers)
        self._warn_of_item("I always equals Q, as in a stream of powers or levels in dB")

    def _looks_like_db(self, numbers: NDArray[np.float64]) -> BenchError:
        return BenchError(
            f"the stream's numbers stay near {numbers.mean():.3g}, like levels in dB; read as {self._item}, the "
            "weakest beam would win, so set receiver.item to db"
        )

    def _warn_of_item(self, reason: str) -> None:
        self._warnings.add(
            WarningCode.STREAM_ITEM, f"the stream's samples may not be {self._item}: {reason}; check receiver.item"
        )


def _is_clipped(numbers: NDArray[np.float64], has_twelve_bit_rails: bool) -> bool:
    """Whether many samples share an extreme value that is either full scale or far more common than any other."""
    peak = np.abs(numbers).max()
    power_of_a_tone = peak**2 / 2  # in each of I and Q
    if abs(np.mean(numbers**2) - power_of_a_tone) <= 0.01 * power_of_a_tone:
        return False  # a simulated tone without noise repeats its peak exactly
    min_count = max(_MIN_CLIPPED_SAMPLES, _CLIPPED_SHARE * len(numbers))
    for part in numbers.T:
        values, counts = np.unique(part, return_counts=True)
        for extreme in (0, -1):
            if counts[extreme] < min_count:
                continue
            magnitude = abs(values[extreme])
            if 0.99 <= magnitude <= 1 or (has_twelve_bit_rails and magnitude in _TWELVE_BIT_RAILS):
                return True
            if magnitude < peak / 2 or len(values) < _MIN_VALUES_FOR_PILE_UP:
                continue
            if counts[extreme] > _PILE_UP_RATIO * counts[1:-1].max():
                return True
    return False
