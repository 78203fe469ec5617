"""The pins between an emulated bridge and its emulated chips, and the bytes between it and the host."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..deadline import Deadline


class Target(ABC):
    """The chips on one SPI bus."""

    mode = 0
    """The SPI mode that the bridge is clocking in."""

    @abstractmethod
    def select(self, line: int) -> None: ...

    @abstractmethod
    def exchange(self, data: bytes) -> bytes: ...

    @abstractmethod
    def release(self) -> None: ...

    @abstractmethod
    def pulse_latch(self) -> None: ...

    @abstractmethod
    def outputs(self) -> NDArray[np.complex128]:
        """Each channel's gain times exp(j * its phase shift). Zero until it has been loaded."""


class Device(Protocol):
    """The far end of a serial line."""

    def feed(self, data: bytes) -> bytes:
        """Take bytes from the host and return the bytes sent back."""


class MemoryPort:
    """A serial line to a device in this process."""

    name = "the simulated port"

    def __init__(self, device: Device) -> None:
        self._device = device
        self._incoming = bytearray()

    def open(self) -> None:
        self._incoming.clear()

    def write(self, data: bytes) -> None:
        self._incoming += self._device.feed(data)

    def read(self, count: int, deadline: Deadline) -> bytes:
        data = bytes(self._incoming[:count])
        del self._incoming[:count]
        return data

    def close(self) -> None:
        pass
