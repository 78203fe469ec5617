"""Linux spidev: one device node for each chip select.

The spidev package cannot raise the chip select between the frames of one call, so this makes the ioctl itself.
"""

import contextlib
import ctypes
import math
import os
import struct
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any
lazy import fcntl

from ..errors import BenchError, BoardInUseError, InputError
from ..spi import Bridge, BridgeSettings, Bus, Frame, Limits, log_bytes

# ioctl request numbers, from linux/spi/spidev.h.
WRITE_MODE = 0x40016B01
WRITE_BITS_PER_WORD = 0x40016B03
WRITE_SPEED = 0x40046B04

TRANSFER = struct.Struct("=QQIIHBBBBBB")  # tx, rx, length, speed, delay, bits, cs_change, and four unused
_ALIGNMENT_BYTES = 128  # the kernel rounds each transfer up to this on arm64 before it checks bufsiz
_MAX_TRANSFERS = 511


def message_request(transfers: int) -> int:
    """Return the ioctl request number that the kernel's header calls SPI_IOC_MESSAGE(transfers)."""
    return 0x40006B00 + ((TRANSFER.size * transfers) << 16)


class SpidevSettings(BridgeSettings, frozen=True, kw_only=True, tag="spidev"):
    """The settings of `board.bridge.type: spidev`."""

    devices: tuple[str, ...] = ("/dev/spidev0.0",)

    @property
    def device_names(self) -> tuple[str, ...]:
        return self.devices

    def limits(self) -> Limits:
        return Limits(modes=(0, 1, 2, 3), selects=len(self.devices))

    def build(self, emulator: Any = None) -> Bridge:
        return SpidevBridge(self, emulator or Kernel())


class Kernel:
    """The system calls that spidev needs. They are kept apart so that an emulator can stand in for them."""

    def buffer_bytes(self) -> int:
        with contextlib.suppress(OSError, ValueError):
            return int(Path("/sys/module/spidev/parameters/bufsiz").read_text())
        return 4096

    def open(self, path: str) -> int:
        if os.name != "posix":
            raise InputError("board.bridge.type: spidev exists only on Linux; use another bridge")
        descriptor = os.open(path, os.O_RDWR)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise BoardInUseError(path) from None
        return descriptor

    def ioctl(self, descriptor: int, request: int, argument: bytes) -> None:
        fcntl.ioctl(descriptor, request, bytearray(argument))  # Python caps an immutable argument at 1024 bytes

    def close(self, descriptor: int) -> None:
        os.close(descriptor)


class SpidevBridge(Bridge):
    """Sends frames through the computer's own SPI controller, as many in one system call as the kernel allows."""

    def __init__(self, settings: SpidevSettings, kernel: Kernel) -> None:
        self._devices = settings.devices
        self._kernel = kernel
        self._descriptors: list[int] = []
        self._buffer_bytes = 0
        self._clock_hz = 0
        self.identity = f"spidev {' '.join(settings.devices)}"

    def open(self, bus: Bus) -> None:
        self.close()
        self._buffer_bytes = self._kernel.buffer_bytes()
        self._clock_hz = int(bus.clock_hz)
        frame_bytes = self._buffer_bytes // _ALIGNMENT_BYTES * _ALIGNMENT_BYTES
        Limits((0, 1, 2, 3), len(self._devices), frame_bytes).admit(bus, "spidev, by its bufsiz parameter,")
        for select, device in enumerate(self._devices[: bus.selects]):
            try:
                self._descriptors.append(self._kernel.open(device))
            except OSError as error:
                raise self._failed(select, error) from None
            self._ioctl(select, WRITE_MODE, bytes([bus.mode]))
            self._ioctl(select, WRITE_BITS_PER_WORD, b"\x08")
            self._ioctl(select, WRITE_SPEED, struct.pack("=I", self._clock_hz))

    def ping(self) -> None:
        for select in range(len(self._descriptors)):
            self._ioctl(select, WRITE_BITS_PER_WORD, b"\x08")

    def send(self, frames: Sequence[Frame]) -> None:
        for select, run in groupby(frames, lambda frame: frame.select):
            batch: list[bytes] = []
            used_bytes = 0
            for frame in run:
                size = math.ceil(len(frame.data) / _ALIGNMENT_BYTES) * _ALIGNMENT_BYTES
                if used_bytes + size > self._buffer_bytes or len(batch) == _MAX_TRANSFERS:
                    self._message(select, batch)
                    batch = []
                    used_bytes = 0
                batch.append(frame.data)
                used_bytes += size
            self._message(select, batch)

    def read(self, frame: Frame) -> bytes:
        answer = self._message(frame.select, [frame.data])
        log_bytes(self._devices[frame.select], "<", answer)
        return answer[-len(frame.expect) :]

    def close(self) -> None:
        while self._descriptors:
            self._kernel.close(self._descriptors.pop())

    def _message(self, select: int, frames: list[bytes]) -> bytes:
        """Send the frames in one ioctl, and return all the bytes that were clocked in."""
        sent = ctypes.create_string_buffer(b"".join(frames), sum(map(len, frames)))
        received = ctypes.create_string_buffer(len(sent))
        transfers = b""
        at = 0
        for index, data in enumerate(frames):
            log_bytes(self._devices[select], ">", data)
            addresses = (ctypes.addressof(sent) + at, ctypes.addressof(received) + at)
            # cs_change raises the chip select after a transfer. On the last one it would mean the opposite.
            cs_change = index < len(frames) - 1
            transfers += TRANSFER.pack(*addresses, len(data), self._clock_hz, 0, 8, cs_change, 0, 0, 0, 0)
            at += len(data)
        self._ioctl(select, message_request(len(frames)), transfers)
        return received.raw

    def _ioctl(self, select: int, request: int, argument: bytes) -> None:
        try:
            self._kernel.ioctl(self._descriptors[select], request, argument)
        except OSError as error:
            raise self._failed(select, error) from None

    def _failed(self, select: int, error: OSError) -> BenchError:
        return BenchError(
            f"cannot use {self._devices[select]}: {error.strerror or error}; check that SPI is enabled, that no "
            "kernel driver owns the chip select, and that you may write to the device (often the spi group)"
        )
