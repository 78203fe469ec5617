"""The serial port, its settings and a few helpers, which all serial bridges share."""

import contextlib
import errno
import os
import re
import select
from typing import Annotated, Any, NamedTuple, Protocol

import serial
from msgspec import Meta
lazy from serial.tools import list_ports as system_ports

from ..deadline import Deadline
from ..errors import BenchError, BoardInUseError, InputError
from ..settings import Timeout
from ..spi import Bridge, BridgeSettings, log_bytes

# Changing pyserial's timeout reconfigures the port, so it stays fixed and longer waits loop.
_READ_SLICE_S = 0.02
_QUIET_S = 0.05


class Port(Protocol):
    """A serial line to a bridge, either real or emulated."""

    name: str
    usb_serial: str | None

    def open(self) -> None:
        """Open the port. If it is open already, do nothing, since opening resets some boards."""

    def write(self, data: bytes) -> None: ...

    def read(self, count: int, deadline: Deadline) -> bytes:
        """Return up to `count` bytes, or no bytes if nothing came by the deadline."""

    def close(self) -> None: ...


class SerialSettings(BridgeSettings, frozen=True, kw_only=True):
    """The settings that every bridge on a serial port has."""

    port: str | None = None
    usb_serial: str | None = None
    baud: Annotated[int, Meta(ge=300, le=100_000_000)] = 115200
    timeout_s: Timeout = 1.0
    open_timeout_s: Timeout = 4.0

    def __post_init__(self) -> None:
        if bool(self.port) == bool(self.usb_serial):
            raise InputError("board.bridge needs either port or usb_serial; `phasectl check` lists the ports")

    @property
    def device_names(self) -> tuple[str, ...]:
        return (self.port or f"usb {self.usb_serial}",)

    def build(self, emulator: Any = None) -> Bridge:
        return self.on(SerialPort(self) if emulator is None else MemoryPort(emulator))

    def on(self, port: Port) -> Bridge:
        """Return this kind of bridge, talking over the given port."""
        raise NotImplementedError

    def wire_s(self, count: int) -> float:
        """Return how long this many bytes take on the line, where each has a start bit and a stop bit."""
        return count * 10 / self.baud


class ListedPort(NamedTuple):
    device: str
    description: str
    usb_serial: str | None


SILENT_PORT_REMEDY = (
    "check the port, the baud rate, the firmware and board.bridge.type, and that the port is not in use by another "
    "program, such as a phasectl daemon"
)


def list_ports() -> list[ListedPort]:
    return [ListedPort(port.device, port.description, port.serial_number) for port in sorted(system_ports.comports())]


def identity(reported: bytes, port: Port) -> str:
    """Return the name that a bridge reports, with its USB serial number, which tells two alike apart."""
    name = reported.rstrip(b"\0").decode("ascii", "replace")
    return f"{name} {port.usb_serial}" if port.usb_serial else name


def read_exactly(port: Port, count: int, timeout_s: float) -> bytes:
    """Return `count` bytes, or fewer if the time runs out."""
    data = b""
    deadline = Deadline(timeout_s)
    while len(data) < count:
        piece = port.read(count - len(data), deadline)
        if not piece:
            break
        data += piece
    return data


def drain(port: Port, deadline: Deadline) -> None:
    """Discard boot noise and old replies, until the line is quiet."""
    while port.read(4096, Deadline(_QUIET_S)) and not deadline.passed:
        pass


class Device(Protocol):
    """The far end of a serial line."""

    def feed(self, data: bytes) -> bytes:
        """Take bytes from the host and return the bytes sent back."""


class MemoryPort:
    """A serial line to a device in this process."""

    name = "the simulated port"
    usb_serial: str | None = None

    def __init__(self, device: Device) -> None:
        self._device = device
        self._incoming = bytearray()

    def open(self) -> None:
        pass

    def write(self, data: bytes) -> None:
        log_bytes(self.name, ">", data)
        self._incoming += self._device.feed(data)

    def read(self, count: int, deadline: Deadline) -> bytes:
        data = bytes(self._incoming[:count])
        del self._incoming[:count]
        log_bytes(self.name, "<", data)
        return data

    def close(self) -> None:
        self._incoming.clear()


class SerialPort:
    """A real serial port, named by its device, its USB serial number or a pyserial URL."""

    def __init__(self, settings: SerialSettings) -> None:
        self.name = settings.port or f"the USB device {settings.usb_serial}"
        self.usb_serial = settings.usb_serial
        self._settings = settings
        self._serial: serial.Serial | None = None
        self._descriptor: int | None = None
        """Set for a plain POSIX port, which is read and written directly. pyserial's timers cost a tenth of a probe."""
        self._has_answered = False

    def open(self) -> None:
        if self._serial is not None:
            return
        settings = self._settings
        if "://" not in self.name:
            self._find()
        write_timeout_s: float | None = settings.timeout_s + settings.wire_s(4096)
        if self.name.lower().startswith("rfc2217://"):
            write_timeout_s = None  # pyserial refuses one there, but its socket gives up on a write after 5 s
        try:
            self._serial = serial.serial_for_url(
                self.name, baudrate=settings.baud, timeout=_READ_SLICE_S, write_timeout=write_timeout_s, exclusive=True
            )
        except (ValueError, KeyError, TypeError, NotImplementedError, re.error) as error:  # a malformed or odd URL
            raise InputError(f"board.bridge.port: cannot use {self.name!r}: {error}") from None
        except OSError as error:
            raise _open_failure(self.name, error) from None
        self._has_answered = False
        if os.name == "posix" and type(self._serial) is serial.Serial:
            self._descriptor = self._serial.fileno()
        # An FTDI adapter answers 10 ms sooner in low-latency mode, but only some Linux drivers have that mode.
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError, OSError):
            self._serial.set_low_latency_mode(True)

    def write(self, data: bytes) -> None:
        log_bytes(self.name, ">", data)
        try:
            unsent = data if self._descriptor is None else _write_what_fits(self._descriptor, data)
            if unsent:
                self._opened().write(unsent)
        except OSError as error:
            raise self._lost(error) from None

    def read(self, count: int, deadline: Deadline) -> bytes:
        try:
            data = self._read_for_a_slice(count)
            while not data and not deadline.passed:
                data = self._read_for_a_slice(count)
        except OSError as error:
            raise self._lost(error) from None
        log_bytes(self.name, "<", data)
        if data:
            self._has_answered = True
        return data

    def close(self) -> None:
        opened, self._serial, self._descriptor = self._serial, None, None
        if opened is not None:
            with contextlib.suppress(OSError):
                # pyserial leaves the socket of a socket:// URL open if its peer has gone.
                raw = getattr(opened, "_socket", None)
                opened.close()
                if raw is not None:
                    raw.close()

    def _read_for_a_slice(self, count: int) -> bytes:
        if self._descriptor is not None:
            if not select.select([self._descriptor], [], [], _READ_SLICE_S)[0]:
                return b""
            try:
                if data := os.read(self._descriptor, count):
                    return data
            except BlockingIOError:
                return b""
        return self._opened().read(count)  # It also says what is wrong with a port that is ready but empty.

    def _find(self) -> None:
        """Look up the port's USB serial number from its name, or its name from its USB serial number."""
        ports = list_ports()
        wanted = self._settings.usb_serial
        if wanted is None:
            device = os.path.realpath(self.name) if os.name == "posix" else self.name.upper()
            self.usb_serial = next((port.usb_serial for port in ports if port.device == device), None)
            return
        matches = [port.device for port in ports if port.usb_serial == wanted]
        if len(matches) != 1:
            found = ", ".join(f"{port.device} ({port.usb_serial})" for port in ports if port.usb_serial) or "none"
            raise BenchError(
                f"{len(matches)} ports have the USB serial number {wanted} (USB ports: {found}); "
                "check the cable, or name one with board.bridge.port"
            )
        self.name = matches[0]

    def _opened(self) -> serial.Serial:
        if self._serial is None:
            raise BenchError(f"{self.name} is not open")
        return self._serial

    def _lost(self, error: OSError) -> BenchError:
        # If the port stayed open, an unplugged device would come back under another name.
        self.close()
        if not self._is_network_port:
            return BenchError(f"lost {self.name} ({error}); check the cable and the board's power")
        if not self._has_answered:
            return BoardInUseError(self.name, "hung up at once, as a serial server does when its port is in use")
        return BenchError(
            f"lost {self.name} ({error}); check its server and the network, and that no other program, such as a "
            "phasectl daemon, has taken the port"
        )

    @property
    def _is_network_port(self) -> bool:
        return self.name.lower().startswith(("socket://", "rfc2217://"))


def _write_what_fits(descriptor: int, data: bytes) -> bytes:
    """Write without waiting, and return the rest."""
    try:
        return data[os.write(descriptor, data) :]
    except BlockingIOError:
        return data


def _open_failure(name: str, error: OSError) -> BenchError:
    # On Windows, pyserial gives the cause only as text.
    if error.errno in (errno.EAGAIN, errno.EBUSY) or (os.name == "nt" and "PermissionError" in str(error)):
        return BoardInUseError(name)
    if error.errno == errno.EACCES:
        return BenchError(
            f"cannot open {name}: permission denied; on Linux, join the group that owns the port (often dialout)"
        )
    cause = "no such port" if error.errno == errno.ENOENT else str(error)
    return BenchError(
        f"cannot open {name}: {cause}; check that the board is plugged in and powered, and check board.bridge.port"
    )
