"""A libiio context whose attributes act on emulated ADAR1000s as the kernel driver's do."""

import errno
from collections.abc import Callable, Sequence
from types import SimpleNamespace

from ..chips.adar1000_tables import PHASE_IQ, STEP_DEG
from ..chips.iio import IioSettings
from .adar1000 import Adar1000Chips, Chip


class _Attribute:
    """An IIO attribute, which libiio reads and writes as text."""

    def __init__(self, read: Callable[[], float], write: Callable[[float], None]) -> None:
        self._read = read
        self._write = write

    @property
    def value(self) -> str:
        return str(self._read())

    @value.setter
    def value(self, text: str) -> None:
        self._write(float(text))


class _Device:
    """One chip under the kernel driver, as it is after a boot."""

    def __init__(self, chip: Chip, label: str) -> None:
        self.label = label
        self.is_powered = True
        """SPI has no acknowledgement, so the driver reports no error for a chip without power. It reads zeros."""
        self._chip = chip
        self._cached_phase_deg = [0.0] * 4
        # When it loads, the driver resets the chip and trims its LDO. That leaves both beam and bias coming from RAM.
        for register, value in ((0x000, 0x81), (0x401, 0x02), (0x400, 0x55)):
            chip.write(register, value)
        self.attrs = {
            "beam_mem_enable": self._bits(0x038, 0x40, inverted=True),
            "bias_mem_enable": self._bits(0x038, 0x20, inverted=True),
            "sequencer_enable": self._bits(0x038, 0x0C),
            "rx_lna_enable": self._bits(0x02E, 0x04),
            "rx_vm_enable": self._bits(0x02E, 0x02),
            "rx_vga_enable": self._bits(0x02E, 0x01),
            "tx_en": self._bits(0x031, 0x40),
            "rx_en": self._bits(0x031, 0x20),
            "tr_source": self._bits(0x031, 0x04),
            "tr_spi": self._bits(0x031, 0x02),
            "bias_current_rx_lna": self._number(0x034, 0x0F),
            "bias_current_rx": self._number(0x035, 0x7F),
            "rx_load_spi": self._bits(0x028, 0x01),
        }
        self._inputs = {
            f"voltage{channel}": {
                "phase": self._phase(channel),
                "hardwaregain": self._number(0x010 + channel, 0x7F),
                "attenuation": self._bits(0x010 + channel, 0x80),
                "powerdown": self._bits(0x02E, 0x40 >> channel, inverted=True),
            }
            for channel in range(4)
        }

    def find_channel(self, name: str, is_output: bool) -> SimpleNamespace | None:
        return None if is_output else SimpleNamespace(attrs=self._inputs[name])

    def _read(self, register: int) -> int:
        return self._chip.registers.get(register, 0) if self.is_powered else 0

    def _update(self, register: int, mask: int, value: int) -> None:
        if self.is_powered:
            self._chip.write(register, (self._read(register) & ~mask) | (value & mask))

    def _bits(self, register: int, mask: int, inverted: bool = False) -> _Attribute:
        """An attribute that is 0 or 1, and sets or clears all the bits of the mask."""

        def write(value: float) -> None:
            if value not in (0, 1):
                raise OSError(errno.EINVAL, "Invalid argument")
            self._update(register, mask, mask if bool(value) != inverted else 0)

        def read() -> int:
            all_set = (self._read(register) & mask) == mask
            return int(all_set != inverted)

        return _Attribute(read, write)

    def _number(self, register: int, mask: int) -> _Attribute:
        def write(value: float) -> None:
            if value % 1 or not 0 <= value <= mask:
                raise OSError(errno.EINVAL, "Invalid argument")
            self._update(register, mask, int(value))

        return _Attribute(lambda: self._read(register) & mask, write)

    def _phase(self, channel: int) -> _Attribute:
        """A channel's phase in degrees. The driver answers a read with what it last wrote, without asking the chip."""

        def write(degrees: float) -> None:
            state = min(127, round(degrees / STEP_DEG))
            self._cached_phase_deg[channel] = state * STEP_DEG
            for offset, value in enumerate(PHASE_IQ[state]):
                self._update(0x014 + 2 * channel + offset, 0xFF, value)

        return _Attribute(lambda: self._cached_phase_deg[channel], write)


class IioContext:
    """Stands in for a libiio context, with one labelled device for each emulated chip."""

    def __init__(self, chips: Sequence[Chip], labels: Sequence[str]) -> None:
        self.devices = [_Device(chip, label) for chip, label in zip(chips, labels, strict=False)]


def emulate(settings: IioSettings, board: int, chips: int, suffix: str) -> tuple[Adar1000Chips, IioContext]:
    target = Adar1000Chips(chips, 1)
    return target, IioContext(target.chips, settings.labels)
