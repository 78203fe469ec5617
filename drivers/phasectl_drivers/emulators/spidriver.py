"""An Excamera SPIDriver, with output A wired as the latch line and output B as a second chip select."""

import time

from .target import Target

# A command that clocks data is one of these, plus the number of bytes less one. The others are letters.
_DUPLEX = 0x80
_WRITE = 0xC0
_LETTERS_WITH_ARGUMENT = b"abem"
_CRC_POLYNOMIAL = 0x1021


class SpidriverEmulator:
    """Answers the SPIDriver's serial commands as version 1 or 2 would, and drives the emulated chips."""

    def __init__(self, target: Target, *, product: str = "spidriver2") -> None:
        self._target = target
        self._product = product
        self.reboot()

    def reboot(self) -> None:
        self._pending = bytearray()
        self._started_s = time.monotonic()
        self._crc = 0xFFFF
        self._levels = {"a": 1, "b": 1, "cs": 1}
        self._target.mode = 0
        self._target.release()

    def feed(self, data: bytes) -> bytes:
        self._pending += data
        reply = b""
        while self._pending:
            command = self._pending[0]
            size = 1 + _argument_bytes(command)
            if len(self._pending) < size:
                break
            argument = bytes(self._pending[1:size])
            del self._pending[:size]
            reply += self._answer(command, argument)
            if reply and self._product == "spidriver1":
                self._pending.clear()  # it discards what comes while it is sending
        return reply

    def _answer(self, command: int, argument: bytes) -> bytes:
        if command >= _DUPLEX:
            incoming = self._target.exchange(argument)
            answer = b"" if command >= _WRITE else incoming
            self._update_crc(argument + answer)
            return answer
        letter = chr(command)
        if letter == "e":  # echo
            return argument
        if letter == "?":
            return self._status()
        if letter == "s":  # select
            self._set("cs", 0)
        elif letter == "u":  # unselect
            self._set("cs", 1)
        elif letter in ("a", "b"):
            self._set(letter, argument[0] & 1)
        elif letter == "m" and self._product == "spidriver2":
            self._target.mode = argument[0] & 3
        return b""

    def _update_crc(self, data: bytes) -> None:
        for byte in data:
            self._crc ^= byte << 8
            for _ in range(8):
                carry = self._crc & 0x8000
                self._crc = (self._crc << 1) & 0xFFFF
                if carry:
                    self._crc ^= _CRC_POLYNOMIAL

    def _set(self, pin: str, level: int) -> None:
        previous = self._levels[pin]
        self._levels[pin] = level
        if pin == "a":
            if level > previous:
                self._target.pulse_latch()
        elif level > previous:
            self._target.release()
        elif level < previous:
            self._target.select(1 if pin == "b" else 0)

    def _status(self) -> bytes:
        uptime_s = int(time.monotonic() - self._started_s)
        levels = " ".join(map(str, self._levels.values()))
        mode = f" {self._target.mode}" if self._product == "spidriver2" else ""
        fields = f"{self._product} EMULATED {uptime_s:09} 5.000 000 25.0 {levels} {self._crc:04x}{mode}"
        return f"[{fields:78}]".encode()


def _argument_bytes(command: int) -> int:
    if command >= _DUPLEX:
        return command % 64 + 1
    return 1 if command in _LETTERS_WITH_ARGUMENT else 0
