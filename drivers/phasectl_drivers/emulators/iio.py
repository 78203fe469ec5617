"""A libiio context whose attributes act on emulated ADAR1000s as the kernel driver's do."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace

from ..chips.adar1000_tables import PHASE_IQ, STEP_DEG
from .adar1000 import Chip


class _Attribute:
    def __init__(self, read: Callable[[], float], write: Callable[[float], None]) -> None:
        self._read, self._write = read, write

    @property
    def value(self) -> str:
        return str(self._read())

    @value.setter
    def value(self, text: str) -> None:
        self._write(float(text))


def _field(chip: Chip, register: int, mask: int, inverted: bool = False) -> _Attribute:
    unit = mask & -mask

    def write(value: float) -> None:
        if value % 1 or not 0 <= value * unit <= mask:
            raise OSError(22, "Invalid argument")
        chip.write(register, chip.registers.get(register, 0) & ~mask | (int(value) ^ inverted) * unit)

    return _Attribute(lambda: (chip.registers.get(register, 0) & mask) // unit ^ inverted, write)


def _phase(chip: Chip, register: int) -> _Attribute:
    def write(degrees: float) -> None:
        in_phase, quadrature = PHASE_IQ[min(127, round(degrees / STEP_DEG))]
        chip.write(register, in_phase)
        chip.write(register + 1, quadrature)

    return _Attribute(
        lambda: STEP_DEG * PHASE_IQ.index((chip.registers[register], chip.registers[register + 1])), write
    )


class _Device:
    def __init__(self, chip: Chip, label: str) -> None:
        chip.registers |= {0x400: 0x55, 0x038: 0x20}  # the driver trims the LDO when it loads
        self.label = label
        self.attrs = {
            "beam_mem_enable": _field(chip, 0x038, 0x40, inverted=True),
            "rx_lna_enable": _field(chip, 0x02E, 0x04),
            "rx_vm_enable": _field(chip, 0x02E, 0x02),
            "rx_vga_enable": _field(chip, 0x02E, 0x01),
            "tx_en": _field(chip, 0x031, 0x40),
            "rx_en": _field(chip, 0x031, 0x20),
            "tr_source": _field(chip, 0x031, 0x04),
            "tr_spi": _field(chip, 0x031, 0x02),
            "bias_current_rx_lna": _field(chip, 0x034, 0x0F),
            "bias_current_rx": _field(chip, 0x035, 0x7F),
            "rx_load_spi": _field(chip, 0x028, 0x01),
        }
        self._inputs = {
            f"voltage{channel}": {
                "phase": _phase(chip, 0x014 + 2 * channel),
                "hardwaregain": _field(chip, 0x010 + channel, 0x7F),
                "attenuation": _field(chip, 0x010 + channel, 0x80),
                "powerdown": _field(chip, 0x02E, 0x40 >> channel, inverted=True),
            }
            for channel in range(4)
        }

    def find_channel(self, name: str, is_output: bool) -> SimpleNamespace | None:
        return None if is_output else SimpleNamespace(attrs=self._inputs[name])


class IioContext:
    def __init__(self, chips: Sequence[Chip], labels: Sequence[str]) -> None:
        self.devices = [_Device(chip, label) for chip, label in zip(chips, labels, strict=False)]
