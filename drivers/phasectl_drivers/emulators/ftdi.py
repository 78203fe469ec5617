"""An FTDI MPSSE engine, behind the few methods of pyftdi's Ftdi class that SPI needs."""

from types import SimpleNamespace

from .target import Target


class FtdiEmulator:
    frequency_max = 30e6

    def __init__(self, target: Target, *, selects: int = 5) -> None:
        """AD7 is wired as the latch line unless all five chip selects are in use."""
        self.usb_dev = SimpleNamespace(serial_number="EMULATED")
        self._target = target
        self._selects = selects
        self._levels = 0xFF
        self._answer = bytearray()

    def open_mpsse_from_url(self, url: str, direction: int, initial: int, frequency: float, **_: object) -> float:
        self._answer.clear()
        self._set_pins(initial, direction)
        return self.set_frequency(frequency)

    def set_frequency(self, frequency: float) -> float:
        """The clock is 30 MHz over a whole number, and pyftdi picks the nearest number, not the next slower clock."""
        return self.frequency_max / max(1, round(self.frequency_max / frequency))

    def close(self, freeze: bool = False) -> None:
        if not freeze:
            self._set_pins(0, 0)

    def read_data_bytes(self, size: int, attempt: int = 1) -> bytes:
        data = bytes(self._answer[:size])
        del self._answer[:size]
        return data

    def write_data(self, data: bytes) -> int:
        at = 0
        while at < len(data):
            opcode, at = data[at], at + 1
            if opcode == 0x80:
                self._set_pins(data[at], data[at + 1])
                at += 2
            elif opcode == 0x81:
                self._answer.append(self._levels)
            elif opcode < 0x40 and opcode & 0x30 and not opcode & 0x08:
                at = self._shift(opcode, bytes(data), at)
            elif opcode != 0x87:
                self._answer += bytes((0xFA, opcode))  # how the engine reports a bad command
        return len(data)

    def _shift(self, opcode: int, data: bytes, at: int) -> int:
        """The opcode's bits: 0 write on the falling edge, 1 count bits, 4 write, 5 read."""
        length_bytes = 1 if opcode & 0x02 else 2
        count = int.from_bytes(data[at : at + length_bytes], "little") + 1
        size, at = (1 if opcode & 0x02 else count), at + length_bytes
        outgoing = data[at : at + size] if opcode & 0x10 else bytes(size)
        if opcode & 0x10:
            idles_high = self._levels & 1
            self._target.mode = 2 * idles_high + (idles_high == opcode & 1)
        incoming = self._target.exchange(outgoing, count if opcode & 0x02 else None)
        if opcode & 0x20:
            self._answer += incoming
        return at + size * bool(opcode & 0x10)

    def _set_pins(self, value: int, direction: int) -> None:
        was, self._levels = self._levels, (value | ~direction) & 0xFF  # inputs are pulled up
        rose, fell = self._levels & ~was, was & ~self._levels
        for line in range(self._selects):
            if rose & 0x08 << line:
                self._target.release()
        for line in range(self._selects):
            if fell & 0x08 << line:
                self._target.select(line)
        if self._selects < 5 and rose & 0x80:
            self._target.pulse_latch()
