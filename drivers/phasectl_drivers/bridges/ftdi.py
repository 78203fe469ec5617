"""FTDI adapters in MPSSE mode, through pyftdi.

pyftdi's own SPI layer makes one USB write for each frame. These are the same commands, a whole beam at a time.
AD0 is the clock, AD1 MOSI, AD2 MISO, AD3 to AD7 the chip selects; AD7 is the latch line where one is used.
"""

import contextlib
import errno
import math
from collections.abc import Iterator, Sequence
from typing import Any

from ..deadline import Deadline
from ..errors import BenchError, BoardInUseError
from ..settings import Timeout
from ..spi import Bridge, BridgeSettings, Bus, Frame, Limits, log_bytes

# Masks for the pins AD0 to AD7.
_CLOCK_PIN = 0x01
_MOSI_PIN = 0x02
_FIRST_SELECT_PIN = 0x08
_LATCH_PIN = 0x80

# MPSSE opcodes. Those that clock data depend on the SPI mode.
_SET_PINS = 0x80
_GET_PINS = 0x81
_FLUSH = 0x87
_WRITE_BYTES = {0: 0x11, 2: 0x10}
_WRITE_BITS = {0: 0x13, 2: 0x12}
_DUPLEX = {0: 0x31, 2: 0x34}

_BASE_CLOCK_HZ = 6e6  # every adapter can divide this down; a high-speed one can also divide 30 MHz
_HOLD_REPEATS = 4  # a pin command takes some tens of nanoseconds, and a latch pulse needs 100


class FtdiSettings(BridgeSettings, frozen=True, kw_only=True, tag="ftdi"):
    """The settings of `board.bridge.type: ftdi`."""

    url: str = "ftdi:///1"
    timeout_s: Timeout = 1.0

    @property
    def device_names(self) -> tuple[str, ...]:
        return (self.url,)

    def limits(self) -> Limits:
        return Limits(modes=(0, 2), selects=5, frame_bytes=65280, latch_line=True)

    def build(self, emulator: Any = None) -> Bridge:
        return FtdiBridge(self, emulator)


class FtdiBridge(Bridge):
    """Sends frames through an FTDI adapter, as commands to its MPSSE serial engine."""

    def __init__(self, settings: FtdiSettings, emulator: Any) -> None:
        self._settings = settings
        self._emulator = emulator
        self._ftdi: Any = None
        self._mode = 0
        self._idle_levels = 0
        self._output_pins = 0

    def open(self, bus: Bus) -> None:
        select_pins = ((1 << bus.selects) - 1) * _FIRST_SELECT_PIN
        self._mode = bus.mode
        self._idle_levels = select_pins
        if bus.mode == 2:  # the clock idles high
            self._idle_levels |= _CLOCK_PIN
        self._output_pins = _CLOCK_PIN | _MOSI_PIN | select_pins
        if bus.latch_line != "unused":
            self._output_pins |= _LATCH_PIN
        self.close()
        self._ftdi = self._emulator or _new_ftdi()
        with self._explaining_errors():
            # pyftdi rounds to the nearest divider, which may be too fast for the chips, so it is given exact clocks.
            clock_hz = _next_lower_clock_hz(_BASE_CLOCK_HZ, bus.clock_hz)
            self._ftdi.open_mpsse_from_url(
                self._settings.url, direction=self._output_pins, initial=self._idle_levels, frequency=clock_hz
            )
            if clock_hz < bus.clock_hz:
                self._ftdi.set_frequency(_next_lower_clock_hz(self._ftdi.frequency_max, bus.clock_hz))
            self.identity = f"ftdi {self._ftdi.usb_dev.serial_number}"
        self.ping()

    def ping(self) -> None:
        self._transfer(self._set_pins_command(self._idle_levels), 0)

    def send(self, frames: Sequence[Frame]) -> None:
        if frames:
            self._transfer(b"".join(map(self._frame_commands, frames)), 0)

    def read(self, frame: Frame) -> bytes:
        return self._transfer(self._frame_commands(frame), len(frame.data))[-len(frame.expect) :]

    def close(self) -> None:
        ftdi, self._ftdi = self._ftdi, None
        if ftdi is not None:
            with contextlib.suppress(OSError):
                ftdi.close(freeze=True)  # floating pins could latch noise over the beam

    def _set_pins_command(self, levels: int) -> bytes:
        return bytes((_SET_PINS, levels, self._output_pins))

    def _frame_commands(self, frame: Frame) -> bytes:
        data = frame.data
        commands = self._set_pins_command(self._idle_levels & ~(_FIRST_SELECT_PIN << frame.select))
        if frame.pad_bits:
            bit_count = 8 - frame.pad_bits
            first_bits = (data[0] << frame.pad_bits) & 0xFF
            commands += bytes((_WRITE_BITS[self._mode], bit_count - 1, first_bits))
            data = data[1:]
        if data:
            opcode = _DUPLEX[self._mode] if frame.expect else _WRITE_BYTES[self._mode]
            commands += bytes([opcode]) + (len(data) - 1).to_bytes(2, "little") + data
        commands += self._set_pins_command(self._idle_levels) * _HOLD_REPEATS
        if frame.pulse_latch:
            commands += self._set_pins_command(self._idle_levels | _LATCH_PIN) * _HOLD_REPEATS
            commands += self._set_pins_command(self._idle_levels)
        return commands

    def _transfer(self, commands: bytes, read_bytes: int) -> bytes:
        """Send the commands, and return the `read_bytes` bytes that they read.

        The adapter does not acknowledge a write, so a read of the pins follows. Its answer proves that the rest is
        done.
        """
        commands += bytes((_GET_PINS, _FLUSH))
        log_bytes(self._settings.url, ">", commands)
        answer = b""
        with self._explaining_errors():
            self._ftdi.write_data(commands)
            deadline = Deadline(self._settings.timeout_s)
            while len(answer) <= read_bytes and not deadline.passed:
                answer += self._ftdi.read_data_bytes(read_bytes + 1 - len(answer), 4)
        log_bytes(self._settings.url, "<", answer)
        checked_pins = self._output_pins & ~_MOSI_PIN  # MOSI stays at whichever bit it sent last
        if len(answer) <= read_bytes or (answer[-1] & checked_pins) != self._idle_levels:
            raise BenchError(
                f"{self._settings.url} did not confirm a transfer (it sent {answer.hex(' ') or 'nothing'}); "
                "check its cable, and that nothing shorts the clock, chip select or latch pins"
            )
        return answer[:-1]

    @contextlib.contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyftdi and pyusb have no common root for their errors
            # pyftdi passes on libusb's "Resource busy" as text, with the original error behind it.
            if errno.EBUSY in (getattr(error, "errno", None), getattr(error.__context__, "errno", None)):
                raise BoardInUseError(f"the FTDI adapter {self._settings.url}") from None
            raise BenchError(
                f"cannot use the FTDI adapter {self._settings.url}: {error}; check its cable, board.bridge.url "
                "(ftdi_urls.py lists them), that libusb is installed, and your USB permissions"
            ) from None


def _next_lower_clock_hz(undivided_hz: float, wanted_hz: float) -> float:
    return undivided_hz / math.ceil(undivided_hz / wanted_hz)


def _new_ftdi() -> Any:
    try:
        from pyftdi.ftdi import Ftdi
        from pyftdi.usbtools import UsbTools
    except ImportError:
        raise BenchError("an ftdi bridge needs pyftdi; install phasectl[ftdi]") from None
    UsbTools.flush_cache()  # otherwise an adapter that was plugged in again is not found
    return Ftdi()
