"""A serprog programmer. With one chip select it offers what stock Pico and STM32 firmware does.

Both report a buffer of 0xFFFF bytes, and both mishandle whatever follows an SPI operation in the same USB packet:

- stm32-vserprog hands the whole rest of the packet to the SPI port. Its count of the bytes still to send then wraps
  round, so it clocks out all that it receives, with the chip select low, until it is unplugged.
- pico-serprog reads the data through the C library's buffer and its commands past that buffer, so the rest is lost.
"""

from typing import Literal

from .target import Target

_ACK, _NAK = b"\x06", b"\x15"
_ARGUMENT_BYTES = {0x00: 0, 0x01: 0, 0x02: 0, 0x03: 0, 0x04: 0, 0x05: 0, 0x10: 0, 0x12: 1, 0x13: 6, 0x14: 4, 0x15: 1}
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
        self._commands = _ARGUMENT_BYTES | ({0x16: 1} if selects > 1 else {})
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
            size = 1 + self._commands.get(command, 0)
            if command == 0x13 and len(self._pending) >= size:
                size += int.from_bytes(self._pending[1:4], "little")
            if len(self._pending) < size:
                break
            argument = bytes(self._pending[1:size])
            del self._pending[:size]
            if command == 0x13 and self._pending:
                surplus, self._pending = bytes(self._pending), bytearray()
                if self.firmware == "stm32":
                    self._run_away(argument[6:] + surplus)
                    break
            if command in self._commands:  # stock firmware stays silent on some that it lacks
                reply += self._answer(command, argument)
        return reply

    def _run_away(self, data: bytes) -> None:
        self._has_run_away = True
        self._target.violate("the programmer clocked its next commands into the chips")
        self._target.select(self._line)
        self._target.exchange(data)

    def _answer(self, command: int, argument: bytes) -> bytes:
        if command == 0x13:
            return _ACK + self._spi(argument[6:], int.from_bytes(argument[3:6], "little"))
        if command == 0x15:
            self._is_driving = bool(argument[0])
        if command == 0x16 and argument[0] < self._selects:
            self._line = argument[0]
        elif command == 0x16 or (command == 0x12 and not argument[0] & 0x08) or (command == 0x14 and not any(argument)):
            return _NAK
        if command == 0x10:
            return _NAK + _ACK
        return _ACK + {
            0x01: b"\x01\x00",
            0x02: sum(1 << known for known in self._commands).to_bytes(32, "little"),
            0x03: b"serprog-emulator",
            0x04: b"\xff\xff",
            0x05: b"\x08",
            0x14: argument,
        }.get(command, b"")

    def _spi(self, data: bytes, read_count: int) -> bytes:
        if len(data) > self._frame_bytes:
            self._target.violate(f"{len(data)} bytes overran the programmer's buffer")
        if not self._is_driving:
            return b"\xff" * read_count
        self._target.select(self._line)
        answer = self._target.exchange(data + bytes(read_count))
        self._target.release()
        return answer[len(data) :]
