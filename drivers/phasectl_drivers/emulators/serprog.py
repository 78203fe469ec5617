"""A serprog programmer. With one chip select it offers what stock Pico and STM32 firmware does.

Both report a buffer of 0xFFFF bytes, and both mishandle whatever follows an SPI operation in the same USB packet:

- stm32-vserprog hands the whole rest of the packet to the SPI port. Its count of the bytes still to send then wraps
  round, so it clocks out all that it receives, with the chip select low, until it is unplugged.
- pico-serprog reads the data through the C library's buffer and its commands past that buffer, so the rest is lost.
"""

from typing import Literal

from .target import Target

_ACK = b"\x06"
_NAK = b"\x15"

# Commands.
_NO_OP = 0x00
_GET_VERSION = 0x01
_GET_COMMANDS = 0x02
_GET_NAME = 0x03
_GET_BUFFER_SIZE = 0x04
_GET_BUSES = 0x05
_SYNC = 0x10
_CHOOSE_BUS = 0x12
_SPI_OPERATION = 0x13
_SET_CLOCK = 0x14
_ENABLE_PINS = 0x15
_CHOOSE_SELECT = 0x16

_BUS_SPI = 0x08
_FIXED_REPLIES = {
    _NO_OP: b"",
    _GET_VERSION: b"\x01\x00",
    _GET_NAME: b"serprog-emulator",
    _GET_BUFFER_SIZE: b"\xff\xff",
    _GET_BUSES: bytes([_BUS_SPI]),
}
_ARGUMENT_BYTES = {
    **dict.fromkeys(_FIXED_REPLIES, 0),
    _GET_COMMANDS: 0,
    _SYNC: 0,
    _CHOOSE_BUS: 1,
    _SPI_OPERATION: 6,  # the lengths to write and to read, 3 bytes each; the data follows
    _SET_CLOCK: 4,
    _ENABLE_PINS: 1,
}
_USB_PACKET_BYTES = 64


class SerprogEmulator:
    """Takes each write of the host as a run of USB packets, and drives the chips as the named firmware would."""

    def __init__(
        self, target: Target, *, selects: int = 1, frame_bytes: int = 4096, firmware: Literal["pico", "stm32"] = "pico"
    ) -> None:
        self.firmware = firmware
        self._target = target
        self._selects = selects
        self._frame_bytes = frame_bytes
        self._argument_bytes = dict(_ARGUMENT_BYTES)
        if selects > 1:
            self._argument_bytes[_CHOOSE_SELECT] = 1
        self.reboot()

    def reboot(self) -> None:
        self._target.release()
        self._pending = bytearray()
        self._line = 0
        self._is_driving = False
        self._has_run_away = False

    def feed(self, data: bytes) -> bytes:
        starts = range(0, len(data), _USB_PACKET_BYTES)
        return b"".join(self._take_packet(data[start : start + _USB_PACKET_BYTES]) for start in starts)

    def _take_packet(self, packet: bytes) -> bytes:
        if self._has_run_away:
            self._target.exchange(packet)
            return b""
        self._pending += packet
        reply = b""
        while self._pending:
            command = self._pending[0]
            size = 1 + self._argument_bytes.get(command, 0)
            if command == _SPI_OPERATION and len(self._pending) >= size:
                size += int.from_bytes(self._pending[1:4], "little")
            if len(self._pending) < size:
                break
            argument = bytes(self._pending[1:size])
            del self._pending[:size]
            if command == _SPI_OPERATION and self._pending:
                surplus = bytes(self._pending)
                self._pending.clear()
                if self.firmware == "stm32":
                    self._run_away(argument[6:] + surplus)
                    break
            if command in self._argument_bytes:  # stock firmware stays silent on some that it lacks
                reply += self._answer(command, argument)
        return reply

    def _run_away(self, data: bytes) -> None:
        """Enter the STM32 firmware's fault, in which it clocks out everything that it receives from now on."""
        self._has_run_away = True
        self._target.violate("the programmer clocked its next commands into the chips")
        self._target.select(self._line)
        self._target.exchange(data)

    def _answer(self, command: int, argument: bytes) -> bytes:
        if command == _SPI_OPERATION:
            return _ACK + self._spi(argument[6:], int.from_bytes(argument[3:6], "little"))
        if command == _SYNC:
            return _NAK + _ACK
        if command == _GET_COMMANDS:
            return _ACK + sum(1 << known for known in self._argument_bytes).to_bytes(32, "little")
        if command == _CHOOSE_BUS:
            return _ACK if argument[0] & _BUS_SPI else _NAK
        if command == _SET_CLOCK:
            return _ACK + argument if any(argument) else _NAK
        if command == _ENABLE_PINS:
            self._is_driving = bool(argument[0])
            return _ACK
        if command == _CHOOSE_SELECT:
            if argument[0] >= self._selects:
                return _NAK
            self._line = argument[0]
            return _ACK
        return _ACK + _FIXED_REPLIES[command]

    def _spi(self, data: bytes, read_count: int) -> bytes:
        if len(data) > self._frame_bytes:
            self._target.violate(f"{len(data)} bytes overran the programmer's buffer")
        if not self._is_driving:
            return b"\xff" * read_count
        self._target.select(self._line)
        answer = self._target.exchange(data + bytes(read_count))
        self._target.release()
        return answer[len(data) :]
