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

_ACK, _NAK = b"\x06", b"\x15"
_VERSION, _COMMANDS, _NAME, _BUSES, _WRITE_LIMIT = 0x01, 0x02, 0x03, 0x05, 0x08
_SYNC, _CHOOSE_BUS, _SPI, _CLOCK, _PINS, _CHOOSE_SELECT = 0x10, 0x12, 0x13, 0x14, 0x15, 0x16
_BUS_SPI = 0x08
_SYNC_WAIT_S = 0.25


class SerprogSettings(SerialSettings, frozen=True, kw_only=True, tag="serprog"):
    # Some firmware has a buffer of only 256 bytes, cannot say so, and does not check the length.
    max_frame_bytes: Annotated[int, Meta(ge=1, le=1 << 24)] = 256

    def limits(self) -> Limits:
        return Limits(modes=(0,), selects=256)

    def on(self, port: Port) -> Bridge:
        return SerprogBridge(self, port)


class SerprogBridge(Bridge):
    def __init__(self, settings: SerprogSettings, port: Port) -> None:
        self._settings = settings
        self._port = port
        self._commands = 0
        self._selected: int | None = None
        self._clock_hz = 0

    def open(self, bus: Bus) -> None:
        self._clock_hz = int(bus.clock_hz)
        self._port.open()
        self._synchronize()
        if (version := self._number(_VERSION, 2)) != 1:
            raise BenchError(f"the programmer on {self._port.name} speaks serprog version {version}, not 1")
        self._commands = self._number(_COMMANDS, 32)
        if not self._has(_SPI) or (self._has(_BUSES) and not self._number(_BUSES, 1) & _BUS_SPI):
            raise BenchError(f"the programmer on {self._port.name} has no SPI bus; flash firmware that has")
        self.identity = identity(self._ask(bytes([_NAME]), 16) if self._has(_NAME) else b"serprog", self._port)
        name, frame_bytes = f"the serprog bridge on {self._port.name}", self._settings.max_frame_bytes
        if self._has(_WRITE_LIMIT):
            frame_bytes = self._number(_WRITE_LIMIT, 3) or 1 << 24
        elif bus.frame_bytes > frame_bytes:
            name += ", by board.bridge.max_frame_bytes,"
        Limits((0,), 256 if self._has(_CHOOSE_SELECT) else 1, frame_bytes).admit(bus, name)
        self._configure()
        for select in range(1, bus.selects):
            self._port.write(bytes([_CHOOSE_SELECT, select]))
            if self._reply(1) == _NAK:
                Limits((0,), select).admit(bus, name)

    def ping(self) -> None:
        self._port.write(bytes([_SYNC]))
        if self._reply(2) != _NAK + _ACK:
            raise self._out_of_step()
        self._configure()  # serprog cannot say whether it has restarted

    def send(self, frames: Sequence[Frame]) -> None:
        for frame in frames:
            self._choose(frame.select)
            self._ask(_spi(frame.data, 0))

    def read(self, frame: Frame) -> bytes:
        self._choose(frame.select)
        return self._ask(_spi(frame.data[: -len(frame.expect)], len(frame.expect)), len(frame.expect))

    def close(self) -> None:
        self._port.close()

    def _has(self, command: int) -> bool:
        """Some firmware stays silent on a command that it lacks, so none is sent unless it is in the map."""
        return bool(self._commands >> command & 1)

    def _synchronize(self) -> None:
        deadline = Deadline(self._settings.open_timeout_s)
        while not deadline.passed:
            self._port.write(bytes(8))  # no-ops, which also complete a command left half sent
            drain(self._port, deadline)
            if self._answers_sync() and self._answers_sync():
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
        if self._has(_CHOOSE_BUS):
            self._ask(bytes([_CHOOSE_BUS, _BUS_SPI]))
        if self._has(_CLOCK):
            actual_hz = int.from_bytes(self._ask(bytes([_CLOCK]) + self._clock_hz.to_bytes(4, "little"), 4), "little")
            if actual_hz > 1.05 * self._clock_hz:
                raise InputError(
                    f"board.clock_hz: the programmer on {self._port.name} cannot go below {actual_hz} Hz; "
                    "set that, if the chips allow it"
                )
        if self._has(_PINS):
            self._ask(bytes([_PINS, 1]))

    def _choose(self, select: int) -> None:
        if select != self._selected and self._has(_CHOOSE_SELECT):
            self._ask(bytes([_CHOOSE_SELECT, select]))
            self._selected = select

    def _ask(self, command: bytes, count: int = 0) -> bytes:
        """Send one command, wait for its acknowledgement, and return the `count` bytes that follow."""
        self._port.write(command)
        if self._reply(1, len(command)) != _ACK:
            raise self._out_of_step()
        return self._reply(count)

    def _number(self, command: int, count: int) -> int:
        return int.from_bytes(self._ask(bytes([command]), count), "little")

    def _reply(self, count: int, sent: int = 0) -> bytes:
        work_s = self._settings.wire_s(sent + count) + 16 * sent / self._clock_hz
        reply = read_exactly(self._port, count, self._settings.timeout_s + work_s)
        if len(reply) < count:
            raise BenchError(
                f"the programmer on {self._port.name} did not answer within {self._settings.timeout_s:g} s; "
                "check the cable and its power"
            )
        return reply

    def _out_of_step(self) -> BenchError:
        return BenchError(f"the programmer on {self._port.name} refused a command or is out of step; check the cable")


def _spi(data: bytes, read_count: int) -> bytes:
    return bytes([_SPI]) + len(data).to_bytes(3, "little") + read_count.to_bytes(3, "little") + data
