"""The kernel's side of spidev, reading the same bytes and pointers that the ioctl would be given."""

import ctypes
import errno
import math
import struct
from collections.abc import Sequence

from .target import Target

_DIRECTION_WRITE = 1
_SPI_IOCTL_KIND = ord("k")
_MESSAGE = 0
_WRITE_MODE = 1
_ALIGNMENT_BYTES = 128


class SpidevEmulator:
    """Stands in for the system calls of `bridges.spidev.Kernel`. A device's index serves as its file descriptor."""

    def __init__(self, target: Target, devices: Sequence[str]) -> None:
        self._target = target
        self._devices = devices
        self._modes: dict[int, int] = {}

    def buffer_bytes(self) -> int:
        return 4096

    def open(self, path: str) -> int:
        self._modes[self._devices.index(path)] = 3  # whatever the last user left
        return self._devices.index(path)

    def close(self, descriptor: int) -> None:
        del self._modes[descriptor]

    def ioctl(self, descriptor: int, request: int, argument: bytes) -> None:
        # A request number packs these four fields.
        direction = request >> 30
        size = (request >> 16) & 0x3FFF
        kind = (request >> 8) & 0xFF
        number = request & 0xFF
        is_valid = direction == _DIRECTION_WRITE and size == len(argument) and kind == _SPI_IOCTL_KIND
        if not is_valid or descriptor not in self._modes:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")
        if number == _WRITE_MODE:
            self._modes[descriptor] = argument[0]
        elif number == _MESSAGE:
            self._message(descriptor, list(struct.iter_unpack("=QQI7xB4x", argument)))

    def _message(self, line: int, transfers: list[tuple[int, ...]]) -> None:
        blocks = sum(math.ceil(length / _ALIGNMENT_BYTES) for _, _, length, _ in transfers)
        if blocks * _ALIGNMENT_BYTES > self.buffer_bytes():
            raise OSError(errno.EMSGSIZE, "Message too long")
        self._target.mode = self._modes[line]
        for index, (sent, received, length, cs_change) in enumerate(transfers):
            self._target.select(line)
            answer = self._target.exchange(ctypes.string_at(sent, length))
            if received:
                ctypes.memmove(received, answer, length)
            # The chip select normally rises only after the last transfer, and cs_change inverts that.
            is_last = index == len(transfers) - 1
            if bool(cs_change) != is_last:
                self._target.release()
