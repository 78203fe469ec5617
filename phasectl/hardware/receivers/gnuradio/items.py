"""The kinds of item that a GNU Radio stream can hold, and how to find the power in a run of them."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Item = Literal["complex", "complex128", "int16", "int8", "uint8", "float", "magnitude", "power", "db"]


class ItemFormat(NamedTuple):
    """How one sample is laid out in a message, and how it is scaled."""

    number: str
    """The NumPy type of each number."""
    is_iq: bool = False
    """Whether a sample is two numbers, I and then Q."""
    is_level: bool = False
    """Whether a sample is the output of a detector, and so holds no tone."""
    full_scale: float = 1.0
    zero: float = 0.0

    @property
    def is_integer(self) -> bool:
        return np.issubdtype(self.number, np.integer)

    @property
    def number_bytes(self) -> int:
        return np.dtype(self.number).itemsize

    @property
    def sample_bytes(self) -> int:
        return 2 * self.number_bytes if self.is_iq else self.number_bytes

    def unpack(self, data: memoryview) -> NDArray[Any]:
        """Return the numbers as they were sent, with one row for each sample."""
        return np.frombuffer(data, self.number).reshape(-1, 2 if self.is_iq else 1)

    def scale(self, raw: NDArray[Any]) -> NDArray[np.float64]:
        """Return the numbers with full scale at 1."""
        return (raw.astype(np.float64) - self.zero) / self.full_scale


FORMATS: dict[Item, ItemFormat] = {
    "complex": ItemFormat("<f4", is_iq=True),
    "complex128": ItemFormat("<f8", is_iq=True),
    "int16": ItemFormat("<i2", is_iq=True, full_scale=32768),
    "int8": ItemFormat("i1", is_iq=True, full_scale=128),
    "uint8": ItemFormat("u1", is_iq=True, full_scale=128, zero=127.5),
    "float": ItemFormat("<f4"),
    "magnitude": ItemFormat("<f4", is_level=True),
    "power": ItemFormat("<f4", is_level=True),
    "db": ItemFormat("<f4", is_level=True),
}

_ZERO_PADDING = 4


def total_power(numbers: NDArray[np.float64], item: Item) -> NDArray[np.float64]:
    """Return the mean power of each run of scaled samples, given as [run, sample, I or Q]."""
    if item == "db":
        return np.asarray(np.mean(10 ** (numbers / 10), axis=(1, 2)))
    if item == "power":
        return np.asarray(np.mean(numbers, axis=(1, 2)))
    return np.asarray(np.einsum("rsp,rsp->r", numbers, numbers) / numbers.shape[1])


def tone_power(numbers: NDArray[np.float64], rate_hz: float, tone_hz: float, span_hz: float) -> NDArray[np.float64]:
    """Return, for each run of samples, the power of the strongest tone within half the span of `tone_hz`."""
    count, is_iq = numbers.shape[1], numbers.shape[2] == 2
    samples = numbers[..., 0] + 1j * numbers[..., 1] if is_iq else numbers[..., 0]
    window = np.hanning(count + 2)[1:-1]
    mixer = window * np.exp(-2j * np.pi * tone_hz / rate_hz * np.arange(count))
    is_near = np.abs(np.fft.fftfreq(_ZERO_PADDING * count, 1 / rate_hz)) <= span_hz / 2
    if is_near.sum() == 1:
        amplitude = np.abs(np.sum(samples * mixer, axis=1))
    else:
        amplitude = np.abs(np.fft.fft(samples * mixer, len(is_near))[:, is_near]).max(axis=1)
    power = np.asarray((amplitude / window.sum()) ** 2)
    return power if is_iq else 2 * power  # a real tone has half its power at the negative frequency
