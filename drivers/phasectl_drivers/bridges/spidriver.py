"""The Excamera SPIDriver. Output A is the latch line, and output B a second chip select."""

from binascii import crc_hqx
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from msgspec import Meta

from ..deadline import Deadline
from ..errors import BenchError, InputError
from ..spi import Bridge, Bus, Frame, Limits
from .port import SILENT_PORT_REMEDY, Port, SerialSettings, drain, identity, read_exactly

# The commands that lower and raise chip selects 0 and 1, and those for the latch line.
_SELECT = (b"s", b"b\0")
_RELEASE = (b"u", b"b\1")
_LOWER_LATCH = b"a\0"
_PULSE_LATCH = b"a\1a\0"

# A command that clocks data is one of these, plus the number of bytes less one.
_WRITE = 0xC0
_DUPLEX = 0x80

_PIECE_BYTES = 64  # the most that one command can carry
_STATUS_BYTES = 80
_CLOCK_HZ = 500e3
_ECHO_WAIT_S = 0.25
_MAX_UNCONFIRMED_BYTES = 2048


class SpidriverSettings(SerialSettings, frozen=True, kw_only=True, tag="spidriver"):
    """The settings of `board.bridge.type: spidriver`."""

    baud: Annotated[int, Meta(ge=300, le=100_000_000)] = 460800

    def limits(self) -> Limits:
        return Limits(modes=(0, 1, 2, 3), selects=2, latch_line=True)

    def on(self, port: Port) -> Bridge:
        return SpidriverBridge(self, port)


class _Status(NamedTuple):
    """The fields that we use from the SPIDriver's status line."""

    product: str
    serial: str
    uptime_s: int
    crc: int


class SpidriverBridge(Bridge):
    """Sends frames through an SPIDriver.

    The device acknowledges nothing, so each batch ends by comparing its running CRC of the SPI data with ours.
    """

    def __init__(self, settings: SpidriverSettings, port: Port) -> None:
        self._settings = settings
        self._port = port
        self._crc = 0
        self._uptime_s = 0
        self._idle_commands = b""

    def open(self, bus: Bus) -> None:
        if bus.clock_hz < _CLOCK_HZ:
            raise InputError(f"board.clock_hz: {bus.clock_hz:g} is too slow for an SPIDriver, whose clock is fixed")
        self._port.open()
        self._synchronize()
        status = self._status(b"")
        self.identity = identity(f"{status.product} {status.serial}".encode(), self._port)
        has_modes = status.product == "spidriver2"
        modes = (0, 1, 2, 3) if has_modes else (0,)
        Limits(modes, selects=2, latch_line=True).admit(bus, f"the {status.product}")
        self._crc = status.crc
        self._uptime_s = status.uptime_s
        self._idle_commands = b"".join(_RELEASE[: bus.selects])
        if bus.latch_line != "unused":
            self._idle_commands += _LOWER_LATCH
        if has_modes:
            self._idle_commands += b"m" + bytes([bus.mode])
        self.ping()

    def ping(self) -> None:
        self._send_and_confirm(self._idle_commands)

    def send(self, frames: Sequence[Frame]) -> None:
        batch = b""
        for frame in frames:
            batch += _SELECT[frame.select]
            for start in range(0, len(frame.data), _PIECE_BYTES):
                piece = frame.data[start : start + _PIECE_BYTES]
                batch += bytes([_WRITE + len(piece) - 1]) + piece
                self._crc = crc_hqx(piece, self._crc)
                if len(batch) > _MAX_UNCONFIRMED_BYTES:
                    self._send_and_confirm(batch)
                    batch = b""
            batch += _RELEASE[frame.select]
            if frame.pulse_latch:
                batch += _PULSE_LATCH
        if batch:
            self._send_and_confirm(batch)

    def read(self, frame: Frame) -> bytes:
        # Version 1 discards input while it is sending, so nothing follows until the reply is in.
        self._port.write(_SELECT[frame.select] + bytes([_DUPLEX + len(frame.data) - 1]) + frame.data)
        answer = read_exactly(self._port, len(frame.data), self._settings.timeout_s)
        self._crc = crc_hqx(frame.data + answer, self._crc)
        self._send_and_confirm(_RELEASE[frame.select])
        return answer[-len(frame.expect) :]

    def close(self) -> None:
        self._port.close()

    def _synchronize(self) -> None:
        deadline = Deadline(self._settings.open_timeout_s)
        while not deadline.passed:
            self._port.write(b"@" * _PIECE_BYTES)  # ignored, or else they complete a piece left half sent
            drain(self._port, deadline)
            if all(map(self._echoes, (b"\x55", b"\x00", b"\xff", b"\xaa"))):
                return
        raise BenchError(
            f"no SPIDriver answered on {self._port.name} within {self._settings.open_timeout_s:g} s; "
            f"{SILENT_PORT_REMEDY}"
        )

    def _echoes(self, byte: bytes) -> bool:
        self._port.write(b"e" + byte)
        return read_exactly(self._port, 1, _ECHO_WAIT_S) == byte

    def _send_and_confirm(self, commands: bytes) -> None:
        """Send the commands, and raise BenchError if the device has restarted or its CRC differs from ours."""
        status = self._status(commands)
        if status.uptime_s < self._uptime_s:
            raise BenchError(f"the SPIDriver on {self._port.name} restarted; check its cable")
        if status.crc != self._crc:
            raise BenchError(
                f"the SPIDriver on {self._port.name} clocked out other data than was sent; check its cable"
            )
        self._uptime_s = status.uptime_s

    def _status(self, commands: bytes) -> _Status:
        self._port.write(commands + b"?")
        wait_s = self._settings.timeout_s + self._settings.wire_s(len(commands) + _STATUS_BYTES)
        reply = read_exactly(self._port, _STATUS_BYTES, wait_s)
        try:
            fields = reply[1:-1].decode("ascii").split()
            if len(reply) == _STATUS_BYTES and reply.startswith(b"[") and reply.endswith(b"]"):
                return _Status(product=fields[0], serial=fields[1], uptime_s=int(fields[2]), crc=int(fields[9], 16))
        except ValueError, IndexError:
            pass
        raise BenchError(f"the SPIDriver on {self._port.name} sent {reply!r} for its status; check its cable")
