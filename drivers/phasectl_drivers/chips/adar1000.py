"""The Analog Devices ADAR1000: four channels, up to four chips on a chip select, three bytes an access."""

from collections.abc import Iterable, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from ..errors import InputError
from ..settings import Settings
from ..spi import Bus, Chips, Frame, Gains, Words
from ..spi_board import SpiBoardSettings
from .adar1000_tables import PHASE_IQ, bias_code, gain_bytes

GainDb = Annotated[float, Meta(ge=-30, le=0, description="it is relative to the greatest gain")]
LnaVolts = Annotated[float, Meta(ge=-2, le=0)]

_INTERFACE, _SCRATCHPAD, _LOAD = 0x000, 0x00A, 0x028
_PA_ON, _PA_OFF, _LNA_ON, _LNA_OFF = 0x029, 0x046, 0x02D, 0x04A
_BIAS_CONTROL, _SWITCH, _MEMORY = 0x030, 0x031, 0x038
_SWITCH_IDLE, _SWITCH_RX, _SWITCH_TX = 0x90, 0xB0, 0xD2
_FROM_REGISTERS, _FROM_RAM = 0x60, 0x20
_SDO_ON, _SOFT_RESET = 0x18, 0x81
_READ, _BROADCAST = 0x8000, 0x0800
_PATTERNS = (0xAD, 0xEA)
_RAM_POSITIONS = 121


class _Path(NamedTuple):
    gain: int
    phase: int
    enables: int
    position: int
    ram: int
    load: int
    currents: tuple[tuple[int, int], ...]


_PATHS = {
    "rx": _Path(0x010, 0x014, 0x02E, 0x039, 0x1000, 0x01, ((0x034, 0x08), (0x035, 0x16))),
    "tx": _Path(0x01C, 0x020, 0x02F, 0x03A, 0x1800, 0x02, ((0x036, 0x2D), (0x037, 0x06))),
}


class Bias(Settings, frozen=True, kw_only=True):
    """Gate voltages of external amplifiers. The limits suit the ADTR1107, whose gate must stay within -2 to 0 V."""

    pa_off_v: Annotated[float, Meta(ge=-2, le=-1.75, description="that pinches an ADTR1107 off")]
    pa_on_v: Annotated[float, Meta(ge=-2, le=-0.5, description="an ADTR1107 typically runs at -1.1")] | None = None
    lna_on_v: LnaVolts | None = None
    lna_off_v: LnaVolts | None = None

    def __post_init__(self) -> None:
        if (self.lna_on_v is None) != (self.lna_off_v is None):
            raise InputError("board.bias: give both lna_on_v and lna_off_v, or neither for self-biased LNAs")


class Adar1000Settings(SpiBoardSettings, frozen=True, kw_only=True, tag="adar1000"):
    channels: ClassVar[int] = 4

    mode: Literal["rx", "tx"] = "rx"
    clock_hz: Annotated[float, Meta(ge=1e3, le=25e6)] = 1e6
    chips_per_select: Annotated[int, Meta(ge=1, le=4)] | None = None
    gain_db: GainDb | tuple[GainDb, ...] = 0.0
    beam_ram: bool = True
    bias: Bias | None = None

    def __post_init__(self) -> None:
        if self.mode == "tx" and (self.bias is None or self.bias.pa_on_v is None):
            raise InputError(
                "board.mode: tx needs board.bias with pa_on_v and pa_off_v from your amplifier's data sheet; "
                "phasectl never guesses a gate voltage"
            )
        if self.map == "stingray" and self.bias is None:
            raise InputError(
                "board.map: stingray has power amplifiers, which must be pinched off even to receive; "
                "set board.bias.pa_off_v from their data sheet"
            )

    @property
    def bits(self) -> int:
        return 7

    @property
    def taper_db(self) -> float | tuple[float, ...]:
        return self.gain_db

    @property
    def signal_path(self) -> str:
        return f"adar1000, {self.mode}"

    @property
    def transmits(self) -> bool:
        return self.mode == "tx"

    @property
    def per_select(self) -> int:
        return self.chips_per_select or (1 if self.map == "phaser" else 4)

    def encoder(self, gain_db: Gains) -> Chips:
        return Adar1000s(self, gain_db)


class Adar1000s(Chips):
    def __init__(self, settings: Adar1000Settings, gain_db: Gains) -> None:
        self._settings = settings
        self._path = _PATHS[settings.mode]
        self._gains = gain_bytes(gain_db, settings.mode)
        self._used = np.isfinite(gain_db).reshape(-1, 4)
        self._chips = [
            chip for chip, used in enumerate(self._used) if used.any() or settings.bias
        ]  # a spare's gates need pinching too
        self._selects: dict[int, list[int]] = {}
        for chip in self._chips:
            self._selects.setdefault(chip // settings.per_select, []).append(chip)
        self.bus = Bus(0, settings.clock_hz, max(self._selects) + 1, 3)

    def setup(self) -> list[Frame]:
        frames = self._pinch_off()
        for chip in self._chips:
            for pattern in _PATTERNS:
                frames += self._write(chip, {_SCRATCHPAD: pattern}) + self._expect(chip, {_SCRATCHPAD: pattern})
        for chip in self._chips:
            frames += self._write(chip, {0x401: 0x02, 0x400: 0x55, _MEMORY: _FROM_REGISTERS})  # the LDO trim first
            frames += self._bias(chip)
            enables = 0x07 | sum(0x40 >> channel for channel in range(4) if self._used[chip, channel])
            frames += self._write(chip, {self._path.enables: enables, **dict(self._path.currents)})
            if not self._settings.transmits:
                frames += self._write(chip, {_SWITCH: _SWITCH_RX})
            frames += self._write(chip, dict(enumerate(self._gains[4 * chip : 4 * chip + 4], self._path.gain)))
        return frames

    def still_set_up(self) -> list[Frame]:
        return _joined(self._expect(chip, {_SCRATCHPAD: _PATTERNS[-1]}) for chip in self._chips)

    def beam(self, words: Words) -> list[Frame]:
        phases = _joined(self._write(chip, self._phases(chip, words)) for chip in self._chips)
        return self._to_all(_MEMORY, _FROM_REGISTERS) + phases + self._to_all(_LOAD, self._path.load)

    def table(self, beams: Sequence[Words]) -> tuple[list[Frame], list[list[Frame]]]:
        if not self._settings.beam_ram or len(beams) > _RAM_POSITIONS:
            return super().table(beams)
        upload = []
        for position, words in enumerate(beams):
            for chip in self._chips:
                for channel in range(4):
                    values = (self._gains[4 * chip + channel], *PHASE_IQ[words[4 * chip + channel]])
                    upload += self._write(chip, dict(enumerate(values, self._path.ram + 16 * position + 4 * channel)))
        return upload, [self._recall(position) for position in range(len(beams))]

    def read_back(self, words: Words) -> list[Frame]:
        return _joined(self._expect(chip, self._phases(chip, words)) for chip in self._chips)

    def enable(self) -> list[Frame]:
        bias = self._settings.bias
        if not self._settings.transmits or bias is None or bias.pa_on_v is None:
            return []
        operating = _four(_PA_ON, bias_code(bias.pa_on_v))
        used = [chip for chip in self._chips if self._used[chip].any()]
        checked = _joined(self._write(chip, operating) + self._expect(chip, operating) for chip in used)
        return checked + _joined(self._write(chip, {_SWITCH: _SWITCH_TX}) for chip in used)

    def disable(self) -> list[Frame]:
        if self._settings.bias is None:
            return []
        # A chip that has lost power no longer drives its gates at all, so the bias control is set again too.
        frames = self._pinch_off() + self._to_all(_MEMORY, _FROM_REGISTERS)
        return frames + _joined(self._bias(chip) + self._expect(chip, {_SWITCH: _SWITCH_IDLE}) for chip in self._chips)

    def reset(self) -> list[Frame]:
        return [_access(select, _INTERFACE, _SOFT_RESET)._replace(wait_s=0.001) for select in self._selects]

    def _pinch_off(self) -> list[Frame]:
        # A write to this register of chip 0 reaches the whole chip select: MSB first, every SDO off.
        frames = [_access(select, _INTERFACE, 0) for select in self._selects]
        if self._settings.bias is None:
            return frames
        values = {_SWITCH: _SWITCH_IDLE, **self._pinched(self._settings.bias)}
        return frames + _joined(self._to_all(register, value) for register, value in values.items())

    @staticmethod
    def _pinched(bias: Bias) -> dict[int, int]:
        return _four(_PA_OFF, bias_code(bias.pa_off_v)) | _four(_PA_ON, bias_code(bias.pa_off_v))

    def _bias(self, chip: int) -> list[Frame]:
        """With no bias given, the bias control is left alone: any value could open an amplifier's gate."""
        bias = self._settings.bias
        if bias is None:
            return []
        lna = {}
        if bias.lna_on_v is not None and bias.lna_off_v is not None:
            lna = {_LNA_ON: bias_code(bias.lna_on_v), _LNA_OFF: bias_code(bias.lna_off_v)}
        control = {_BIAS_CONTROL: 0x50 if lna else 0x40}
        checked = self._write(chip, lna) + self._expect(chip, self._pinched(bias) | lna | {_MEMORY: _FROM_REGISTERS})
        return checked + self._write(chip, control) + self._expect(chip, control)

    def _recall(self, position: int) -> list[Frame]:
        fetch = self._to_all(_MEMORY, _FROM_RAM) + self._to_all(self._path.position, 0x80 | position)
        # The fetch needs six more clocks, which a repeated write supplies. A dummy read would not do: with SDO off,
        # the chip answers on SDIO, against the bridge's MOSI.
        clocks = self._to_all(_MEMORY, _FROM_RAM)
        return fetch + clocks + self._to_all(_LOAD, self._path.load)

    def _phases(self, chip: int, words: Words) -> dict[int, int]:
        values = (value for word in words[4 * chip : 4 * chip + 4].tolist() for value in PHASE_IQ[word])
        return dict(enumerate(values, self._path.phase))

    def _write(self, chip: int, values: dict[int, int]) -> list[Frame]:
        select, address = divmod(chip, self._settings.per_select)
        return [_access(select, address << 13 | register, value) for register, value in values.items()]

    def _to_all(self, register: int, value: int) -> list[Frame]:
        return _joined(
            self._write(chips[0], {register: value})
            if len(chips) == 1
            else [_access(select, _BROADCAST | register, value)]
            for select, chips in self._selects.items()
        )

    def _expect(self, chip: int, values: dict[int, int]) -> list[Frame]:
        select, address = divmod(chip, self._settings.per_select)
        frames = self._write(chip, {_INTERFACE: _SDO_ON})
        if address == 0:  # that reached its neighbours too, and only one chip may drive SDO
            frames += [_access(select, other << 13 | _INTERFACE, 0) for other in (1, 2, 3)]
        for register, value in values.items():
            name = "the scratchpad" if register == _SCRATCHPAD else f"register {register:#05x}"
            about = f"{name} of ADAR1000 {chip} (chip select {select}, address {address})"
            frames.append(
                _access(select, _READ | address << 13 | register, 0)._replace(expect=bytes([value]), about=about)
            )
        return frames + self._write(chip, {_INTERFACE: 0})


def _access(select: int, header: int, value: int) -> Frame:
    return Frame(bytes((header >> 8, header & 0xFF, value)), select)


def _four(first_register: int, value: int) -> dict[int, int]:
    return dict.fromkeys(range(first_register, first_register + 4), value)


def _joined(lists: Iterable[list[Frame]]) -> list[Frame]:
    return [frame for frames in lists for frame in frames]
