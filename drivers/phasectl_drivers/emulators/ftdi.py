"""An FTDI MPSSE engine, behind the few methods of pyftdi's Ftdi class that SPI needs."""

from types import SimpleNamespace

from .target import Target

_SET_PINS = 0x80
_GET_PINS = 0x81
_FLUSH = 0x87
_BAD_COMMAND = 0xFA  # the engine answers an unknown opcode with this and the opcode

# The opcodes below 0x40 clock data, and each of their bits is an option.
_WRITE_ON_FALLING_EDGE = 0x01
_COUNT_BITS = 0x02
_LSB_FIRST = 0x08
_WRITE = 0x10
_READ = 0x20

_CLOCK_PIN = 0x01
_FIRST_SELECT_PIN = 0x08
_LATCH_PIN = 0x80


class FtdiEmulator:
    """Stands in for pyftdi's Ftdi object. It runs the MPSSE commands that it is sent on the emulated chips' pins."""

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
        """Return the real clock, which is 30 MHz over a whole number. pyftdi picks the nearest, even if faster."""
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
            opcode = data[at]
            at += 1
            if opcode == _SET_PINS:
                self._set_pins(data[at], data[at + 1])
                at += 2
            elif opcode == _GET_PINS:
                self._answer.append(self._levels)
            elif opcode < 0x40 and opcode & (_WRITE | _READ) and not opcode & _LSB_FIRST:
                at = self._shift(opcode, bytes(data), at)
            elif opcode != _FLUSH:
                self._answer += bytes((_BAD_COMMAND, opcode))
        return len(data)

    def _shift(self, opcode: int, data: bytes, at: int) -> int:
        """Run a command that clocks data, whose length field is at `at`. Return where the next command starts."""
        # The length field holds one less than the count.
        if opcode & _COUNT_BITS:
            bits = int.from_bytes(data[at : at + 1]) + 1
            size_bytes = 1
            at += 1
        else:
            bits = None
            size_bytes = int.from_bytes(data[at : at + 2], "little") + 1
            at += 2
        if opcode & _WRITE:
            outgoing = data[at : at + size_bytes]
            at += size_bytes
            self._target.mode = self._spi_mode(opcode)
        else:
            outgoing = bytes(size_bytes)
        incoming = self._target.exchange(outgoing, bits)
        if opcode & _READ:
            self._answer += incoming
        return at

    def _spi_mode(self, opcode: int) -> int:
        writes_on_falling_edge = opcode & _WRITE_ON_FALLING_EDGE
        if self._levels & _CLOCK_PIN:  # the clock idles high
            return 3 if writes_on_falling_edge else 2
        return 0 if writes_on_falling_edge else 1

    def _set_pins(self, value: int, direction: int) -> None:
        previous = self._levels
        self._levels = (value | ~direction) & 0xFF  # inputs are pulled up
        rose = self._levels & ~previous
        fell = previous & ~self._levels
        for line in range(self._selects):
            if rose & (_FIRST_SELECT_PIN << line):
                self._target.release()
        for line in range(self._selects):
            if fell & (_FIRST_SELECT_PIN << line):
                self._target.select(line)
        if self._selects < 5 and rose & _LATCH_PIN:
            self._target.pulse_latch()
