"""flashrom's serial programmer protocol, as on a Raspberry Pi Pico, an STM32 or an Arduino.

Each command is sent alone, and its answer awaited, as flashrom does. Stock firmware reports a large buffer, but it
loses whatever follows an SPI operation in the same USB packet, or clocks it into the chips.
"""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from ..deadline import Deadline
from ..errors import BenchError, InputError
from ..spi import Bridge, Bus, Frame, Limits
from .port import SILENT_PORT_REMEDY, Port, SerialSettings, drain, identity, read_exactly

_ACK = b"\x06"
_NAK = b"\x15"

# Commands.
_GET_VERSION = 0x01
_GET_COMMANDS = 0x02
_GET_NAME = 0x03
_GET_BUSES = 0x05
_GET_WRITE_LIMIT = 0x08
_SYNC = 0x10
_CHOOSE_BUS = 0x12
_SPI_OPERATION = 0x13
_SET_CLOCK = 0x14
_ENABLE_PINS = 0x15
_CHOOSE_SELECT = 0x16

_BUS_SPI = 0x08
_MAX_FRAME_BYTES = 1 << 24  # a programmer reports this limit as 0
_MAX_CLOCK_RATIO = 1.05  # of the clock that the programmer makes to the one that was asked for
_SYNC_WAIT_S = 0.25


class SerprogSettings(SerialSettings, frozen=True, kw_only=True, tag="serprog"):
    """The settings of `board.bridge.type: serprog`."""

    # Some firmware has a buffer of only 256 bytes, cannot say so, and does not check the length.
    max_frame_bytes: Annotated[int, Meta(ge=1, le=_MAX_FRAME_BYTES)] = 256

    def limits(self) -> Limits:
        return Limits(modes=(0,), selects=256)

    def on(self, port: Port) -> Bridge:
        return SerprogBridge(self, port)


class SerprogBridge(Bridge):
    """Sends frames through a flash programmer that speaks serprog, one command at a time."""

    def __init__(self, settings: SerprogSettings, port: Port) -> None:
        self._settings = settings
        self._port = port
        self._command_bits = 0
        self._selected: int | None = None
        self._clock_hz = 0

    def open(self, bus: Bus) -> None:
        self._clock_hz = int(bus.clock_hz)
        self._port.open()
        self._synchronize()
        version = self._ask_number(_GET_VERSION, 2)
        if version != 1:
            raise BenchError(f"the programmer on {self._port.name} speaks serprog version {version}, not 1")
        self._command_bits = self._ask_number(_GET_COMMANDS, 32)
        if not self._has_spi_bus():
            raise BenchError(f"the programmer on {self._port.name} has no SPI bus; flash firmware that has")
        firmware = self._ask(bytes([_GET_NAME]), 16) if self._supports(_GET_NAME) else b"serprog"
        self.identity = identity(firmware, self._port)
        name = f"the serprog bridge on {self._port.name}"
        frame_bytes = self._settings.max_frame_bytes
        if self._supports(_GET_WRITE_LIMIT):
            frame_bytes = self._ask_number(_GET_WRITE_LIMIT, 3) or _MAX_FRAME_BYTES
        elif bus.frame_bytes > frame_bytes:
            name += ", by board.bridge.max_frame_bytes,"
        selects = 256 if self._supports(_CHOOSE_SELECT) else 1
        Limits(modes=(0,), selects=selects, frame_bytes=frame_bytes).admit(bus, name)
        self._configure()
        # serprog cannot report how many chip selects it has, so each is tried. The first refusal gives the count.
        for select in range(1, bus.selects):
            self._port.write(bytes([_CHOOSE_SELECT, select]))
            if self._reply(1) == _NAK:
                Limits(modes=(0,), selects=select).admit(bus, name)

    def ping(self) -> None:
        self._port.write(bytes([_SYNC]))
        if self._reply(2) != _NAK + _ACK:
            raise self._out_of_step()
        self._configure()  # serprog cannot say whether it has restarted

    def send(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            self._choose_select(frame.select)
            self._ask(_spi_command(frame.data, 0))

    def read(self, frame: Frame) -> bytes:
        self._choose_select(frame.select)
        return self._ask(_spi_command(frame.data[: -len(frame.expect)], len(frame.expect)), len(frame.expect))

    def close(self) -> None:
        self._port.close()

    def _supports(self, command: int) -> bool:
        """Whether the firmware lists this command. Some firmware never answers one that it lacks."""
        return bool(self._command_bits & (1 << command))

    def _has_spi_bus(self) -> bool:
        if not self._supports(_SPI_OPERATION):
            return False
        if self._supports(_GET_BUSES):
            return bool(self._ask_number(_GET_BUSES, 1) & _BUS_SPI)
        return True

    def _synchronize(self) -> None:
        deadline = Deadline(self._settings.open_timeout_s)
        while not deadline.passed:
            self._port.write(bytes(8))  # no-ops, which also complete a command left half sent
            drain(self._port, deadline)
            if self._answers_sync() and self._answers_sync():  # twice, in case the first answer was an old one
                return
        raise BenchError(
            f"no serprog programmer answered on {self._port.name} at {self._settings.baud} baud within "
            f"{self._settings.open_timeout_s:g} s; {SILENT_PORT_REMEDY}"
        )

    def _answers_sync(self) -> bool:
        self._port.write(bytes([_SYNC]))
        return read_exactly(self._port, 2, _SYNC_WAIT_S) == _NAK + _ACK

    def _configure(self) -> None:
        self._selected = None
        if self._supports(_CHOOSE_BUS):
            self._ask(bytes([_CHOOSE_BUS, _BUS_SPI]))
        if self._supports(_SET_CLOCK):
            reply = self._ask(bytes([_SET_CLOCK]) + self._clock_hz.to_bytes(4, "little"), 4)
            actual_hz = int.from_bytes(reply, "little")
            if actual_hz > _MAX_CLOCK_RATIO * self._clock_hz:
                raise InputError(
                    f"board.clock_hz: the programmer on {self._port.name} cannot go below {actual_hz} Hz; "
                    "set that, if the chips allow it"
                )
        if self._supports(_ENABLE_PINS):
            self._ask(bytes([_ENABLE_PINS, 1]))

    def _choose_select(self, select: int) -> None:
        if select != self._selected and self._supports(_CHOOSE_SELECT):
            self._ask(bytes([_CHOOSE_SELECT, select]))
            self._selected = select

    def _ask(self, command: bytes, count: int = 0) -> bytes:
        """Send one command, wait for its acknowledgement, and return the `count` bytes that follow."""
        self._port.write(command)
        if self._reply(1, len(command)) != _ACK:
            raise self._out_of_step()
        return self._reply(count)

    def _ask_number(self, command: int, count: int) -> int:
        return int.from_bytes(self._ask(bytes([command]), count), "little")

    def _reply(self, count: int, sent: int = 0) -> bytes:
        spi_s = 16 * sent / self._clock_hz  # 8 bits a byte, at a clock that the programmer's prescaler may halve
        work_s = self._settings.wire_s(sent + count) + spi_s
        reply = read_exactly(self._port, count, self._settings.timeout_s + work_s)
        if len(reply) < count:
            raise BenchError(
                f"the programmer on {self._port.name} did not answer within {self._settings.timeout_s:g} s; "
                "check the cable and its power"
            )
        return reply

    def _out_of_step(self) -> BenchError:
        return BenchError(f"the programmer on {self._port.name} refused a command or is out of step; check the cable")


def _spi_command(data: bytes, read_count: int) -> bytes:
    return bytes([_SPI_OPERATION]) + len(data).to_bytes(3, "little") + read_count.to_bytes(3, "little") + data
