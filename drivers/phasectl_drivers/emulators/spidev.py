"""The kernel's side of spidev, reading the same bytes and pointers that the ioctl would be given."""

import ctypes
import errno
import struct
from collections.abc import Sequence

from .target import Target


class SpidevEmulator:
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
        direction, size, kind, number = request >> 30, request >> 16 & 0x3FFF, request >> 8 & 0xFF, request & 0xFF
        if (direction, size, kind) != (1, len(argument), ord("k")) or descriptor not in self._modes:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")
        if number == 1:
            self._modes[descriptor] = argument[0]
        elif number == 0:
            self._message(descriptor, list(struct.iter_unpack("=QQI7xB4x", argument)))

    def _message(self, line: int, transfers: list[tuple[int, ...]]) -> None:
        if sum((length + 127) // 128 * 128 for _, _, length, _ in transfers) > self.buffer_bytes():
            raise OSError(errno.EMSGSIZE, "Message too long")
        self._target.mode = self._modes[line]
        for index, (sent, received, length, cs_change) in enumerate(transfers):
            self._target.select(line)
            answer = self._target.exchange(ctypes.string_at(sent, length))
            if received:
                ctypes.memmove(received, answer, length)
            if bool(cs_change) != (index == len(transfers) - 1):
                self._target.release()
