"""An Excamera SPIDriver, with output A wired as the latch line and output B as a second chip select."""

import time

from .target import Target


class SpidriverEmulator:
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
            size = 2 + command % 64 if command >= 0x80 else 1 + (command in b"abem")
            if len(self._pending) < size:
                break
            argument = bytes(self._pending[1:size])
            del self._pending[:size]
            reply += self._answer(command, argument)
            if reply and self._product == "spidriver1":
                self._pending.clear()  # it discards what comes while it is sending
        return reply

    def _answer(self, command: int, argument: bytes) -> bytes:
        if command >= 0x80:
            answer = self._target.exchange(argument)
            answer = answer if command < 0xC0 else b""
            for byte in argument + answer:
                self._crc ^= byte << 8
                for _ in range(8):
                    self._crc = (self._crc << 1 ^ (0x1021 if self._crc & 0x8000 else 0)) & 0xFFFF
            return answer
        letter = chr(command)
        if letter in "su":
            self._set("cs", letter == "u")
        elif letter in "ab":
            self._set(letter, argument[0] & 1)
        elif letter == "m" and self._product == "spidriver2":
            self._target.mode = argument[0] & 3
        return {"e": argument, "?": self._status() if letter == "?" else b""}.get(letter, b"")

    def _set(self, pin: str, level: int) -> None:
        was, self._levels[pin] = self._levels[pin], int(level)
        if pin == "a":
            if level > was:
                self._target.pulse_latch()
        elif level > was:
            self._target.release()
        elif level < was:
            self._target.select(int(pin == "b"))

    def _status(self) -> bytes:
        uptime_s, levels = int(time.monotonic() - self._started_s), " ".join(map(str, self._levels.values()))
        mode = f" {self._target.mode}" if self._product == "spidriver2" else ""
        fields = f"{self._product} EMULATED {uptime_s:09} 5.000 000 25.0 {levels} {self._crc:04x}{mode}"
        return f"[{fields:78}]".encode()
