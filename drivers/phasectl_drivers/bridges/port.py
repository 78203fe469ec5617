"""Serial ports, as every serial bridge needs them."""

import contextlib
import errno
import logging
from typing import Annotated, Protocol

import serial
from msgspec import Meta

from ..deadline import Deadline
from ..errors import BenchError, InputError
from ..settings import Timeout
from ..spi import Bridge, BridgeSettings

log = logging.getLogger("phasectl.wire")

# Changing pyserial's timeout reconfigures the port, so it stays fixed and longer waits loop.
_READ_SLICE_S = 0.02


class Port(Protocol):
    name: str

    def open(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, count: int, deadline: Deadline) -> bytes:
        """Up to `count` bytes; none only when nothing came by the deadline."""

    def close(self) -> None: ...


class SerialSettings(BridgeSettings, frozen=True, kw_only=True):
    port: str
    baud: Annotated[int, Meta(ge=300, le=100_000_000)] = 115200
    timeout_s: Timeout = 1.0
    open_timeout_s: Timeout = 4.0

    def build(self) -> Bridge:
        return self.on(SerialPort(self))

    def on(self, port: Port) -> Bridge:
        raise NotImplementedError

    def wire_s(self, count: int) -> float:
        """How long this many bytes take at 8N1."""
        return count * 10 / self.baud


class SerialPort:
    """A device name or a pyserial URL."""

    def __init__(self, settings: SerialSettings) -> None:
        self.name = settings.port
        self._settings = settings
        self._serial: serial.Serial | None = None

    def open(self) -> None:
        settings = self._settings
        try:
            self._serial = serial.serial_for_url(
                self.name,
                baudrate=settings.baud,
                timeout=_READ_SLICE_S,
                write_timeout=settings.timeout_s + settings.wire_s(4096),
                exclusive=True,
            )
        except ValueError as error:
            raise InputError(f"board.bridge.port: cannot use {self.name!r}: {error}") from None
        except OSError as error:
            raise BenchError(f"cannot open {self.name}: {_open_failure(error)}") from None
        # Only some Linux drivers have it; an FTDI adapter answers 10 ms sooner with it.
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError, OSError):
            self._serial.set_low_latency_mode(True)

    def write(self, data: bytes) -> None:
        if log.isEnabledFor(logging.DEBUG):
            log.debug("%s > %s", self.name, data.hex(" "))
        try:
            self._opened().write(data)
        except OSError as error:
            raise self._lost(error) from None

    def read(self, count: int, deadline: Deadline) -> bytes:
        try:
            while not (data := self._opened().read(count)) and not deadline.passed:
                pass
        except OSError as error:
            raise self._lost(error) from None
        if data and log.isEnabledFor(logging.DEBUG):
            log.debug("%s < %s", self.name, data.hex(" "))
        return data

    def close(self) -> None:
        opened, self._serial = self._serial, None
        if opened is not None:
            with contextlib.suppress(OSError):
                opened.close()

    def _opened(self) -> serial.Serial:
        if self._serial is None:
            raise BenchError(f"{self.name} is not open")
        return self._serial

    def _lost(self, error: OSError) -> BenchError:
        # Held open, an unplugged device comes back under another name.
        self.close()
        return BenchError(f"lost {self.name} ({error}); check the cable and the board's power")


def _open_failure(error: OSError) -> str:
    if error.errno in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):  # the last is Windows
        return "it is in use; close the other program that has it open"
    if error.errno == errno.EACCES:
        return "permission denied; on Linux, join the group that owns the port (often dialout)"
    cause = "no such port" if error.errno == errno.ENOENT else str(error)
    return f"{cause}; check that the board is plugged in and powered, and check board.bridge.port"
