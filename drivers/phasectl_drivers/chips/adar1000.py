"""The Analog Devices ADAR1000. It has four channels, and up to four chips can share one chip select."""

from collections.abc import Iterable, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace
from numpy.typing import NDArray

from ..errors import InputError
from ..settings import Settings
from ..spi import Bus, Chips, Frame, Gains, Words
from ..spi_board import SpiBoardSettings
from .adar1000_tables import PHASE_IQ, bias_code, gain_bytes, gain_levels_db, rounded_amplitudes

GainDb = Annotated[float, Meta(ge=-30, le=0, description="it is relative to the greatest gain")]
LnaVolts = Annotated[float, Meta(ge=-2, le=0)]

_CHANNELS = 4
_CHIPS_OF_PRESET = {"phaser": 2, "stingray": 8}

# Registers. Each power amplifier (PA) register is the first of four, one for each channel.
_INTERFACE = 0x000
_SCRATCHPAD = 0x00A
_LOAD = 0x028
_PA_ON = 0x029
_LNA_ON = 0x02D
_BIAS_CONTROL = 0x030
_SWITCH = 0x031
_MEMORY = 0x038
_PA_OFF = 0x046
_LNA_OFF = 0x04A
_LDO_TRIM = {0x401: 0x02, 0x400: 0x55}  # registers and their values, in the order in which they are written

# Values for those registers.
_SDO_ON = 0x18
_SOFT_RESET = 0x81
_SCRATCHPAD_PATTERNS = (0xAD, 0xEA)
_CONTROL_PA_BIAS = 0x40
_CONTROL_PA_AND_LNA_BIAS = 0x50
_SWITCH_IDLE = 0x90
_SWITCH_RX = 0xB0
_SWITCH_TX = 0xD2
_FROM_REGISTERS = 0x60
_FROM_RAM = 0x20
_ENABLE_STAGES = 0x07  # the LNA or driver, the vector modulator and the VGA
_ENABLE_CHANNEL_0 = 0x40  # the other channels have the next lower bits
_FETCH_POSITION = 0x80

# Parts of a frame's header, beside the register.
_READ = 0x8000
_BROADCAST = 0x0800
_ADDRESS_SHIFT = 13

_RAM_POSITIONS = 121
_RAM_BYTES_PER_POSITION = 16
_RAM_BYTES_PER_CHANNEL = 4


class _SignalPath(NamedTuple):
    """The registers and values that differ between receiving and transmitting."""

    first_gain_register: int
    first_phase_register: int
    enable_register: int
    position_register: int
    ram_start: int
    load_value: int
    bias_currents: dict[int, int]
    """Each bias current's register, and its value."""


_PATHS = {
    "rx": _SignalPath(
        first_gain_register=0x010,
        first_phase_register=0x014,
        enable_register=0x02E,
        position_register=0x039,
        ram_start=0x1000,
        load_value=0x01,
        bias_currents={0x034: 0x08, 0x035: 0x16},
    ),
    "tx": _SignalPath(
        first_gain_register=0x01C,
        first_phase_register=0x020,
        enable_register=0x02F,
        position_register=0x03A,
        ram_start=0x1800,
        load_value=0x02,
        bias_currents={0x036: 0x2D, 0x037: 0x06},
    ),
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
    """The settings of `board.type: adar1000`."""

    emulator: ClassVar[str] = "phasectl_drivers.emulators.adar1000:emulate"
    channels: ClassVar[int] = _CHANNELS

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
    def gain_levels_db(self) -> Gains:
        return gain_levels_db(self.mode)

    def channel_factor(self, words: Words, gain_db: Gains) -> NDArray[np.complex128]:
        return rounded_amplitudes(gain_db, self.mode)

    @property
    def signal_path(self) -> str:
        return f"adar1000, {self.mode}"

    @property
    def transmits(self) -> bool:
        return self.mode == "tx"

    @property
    def chips_switched_together(self) -> int:
        return self.per_select

    def for_switching_off(self) -> Self:
        if self.chips is None and isinstance(self.map, str):
            return replace(self, chips=_CHIPS_OF_PRESET.get(self.map))
        return self

    @property
    def per_select(self) -> int:
        if self.chips_per_select is not None:
            return self.chips_per_select
        return 1 if self.map == "phaser" else 4

    def encoder(self, gain_db: Gains) -> Chips:
        return Adar1000s(self, gain_db)


class Adar1000s(Chips):
    """Makes the register writes and reads for all the ADAR1000s behind one bridge."""

    def __init__(self, settings: Adar1000Settings, gain_db: Gains) -> None:
        self._settings = settings
        self._path = _PATHS[settings.mode]
        self._gain_codes = gain_bytes(gain_db, settings.mode)
        self._is_used = np.isfinite(gain_db).reshape(-1, _CHANNELS)
        # With amplifiers, a spare chip is driven too, since its gates must also be pinched off.
        self._chips = [chip for chip, is_used in enumerate(self._is_used) if is_used.any() or settings.bias]
        self._chips_of_select: dict[int, list[int]] = {}
        for chip in self._chips:
            self._chips_of_select.setdefault(chip // settings.per_select, []).append(chip)
        self.bus = Bus(mode=0, clock_hz=settings.clock_hz, selects=max(self._chips_of_select) + 1, frame_bytes=3)

    def setup(self) -> list[Frame]:
        frames = self._pinch_off()
        for chip in self._chips:
            for pattern in _SCRATCHPAD_PATTERNS:
                frames += self._write(chip, {_SCRATCHPAD: pattern}) + self._expect(chip, {_SCRATCHPAD: pattern})
        for chip in self._chips:
            frames += self._write(chip, _LDO_TRIM)
            frames += self._write(chip, {_MEMORY: _FROM_REGISTERS})
            frames += self._take_bias_control(chip)
            frames += self._write(chip, {self._path.enable_register: self._enable_bits(chip)})
            frames += self._write(chip, self._path.bias_currents)
            if not self._settings.transmits:
                frames += self._write(chip, {_SWITCH: _SWITCH_RX})
            gain_codes = self._gain_codes[_channels_of(chip)]
            frames += self._write(chip, _consecutive(self._path.first_gain_register, gain_codes))
        return frames

    def still_set_up(self) -> list[Frame]:
        return _joined(self._expect(chip, {_SCRATCHPAD: _SCRATCHPAD_PATTERNS[-1]}) for chip in self._chips)

    def beam(self, words: Words) -> list[Frame]:
        phases = _joined(self._write(chip, self._phase_registers(chip, words)) for chip in self._chips)
        return self._write_to_all(_MEMORY, _FROM_REGISTERS) + phases + self._load()

    def table(self, beams: Sequence[Words]) -> tuple[list[Frame], list[list[Frame]]]:
        if not self._settings.beam_ram or len(beams) > _RAM_POSITIONS:
            return super().table(beams)
        upload = []
        for position, words in enumerate(beams):
            for chip in self._chips:
                upload += self._write(chip, self._ram_registers(chip, position, words))
        return upload, [self._recall(position) for position in range(len(beams))]

    def read_back(self, words: Words) -> list[Frame]:
        return _joined(self._expect(chip, self._phase_registers(chip, words)) for chip in self._chips)

    def enable(self) -> list[Frame]:
        bias = self._settings.bias
        if not self._settings.transmits or bias is None or bias.pa_on_v is None:
            return []
        operating_bias = _for_each_channel(_PA_ON, bias_code(bias.pa_on_v))
        used_chips = [chip for chip in self._chips if self._is_used[chip].any()]
        frames = []
        for chip in used_chips:
            frames += self._write(chip, operating_bias) + self._expect(chip, operating_bias)
        # No chip transmits until every chip's bias has been read back.
        for chip in used_chips:
            frames += self._write(chip, {_SWITCH: _SWITCH_TX})
        return frames

    def disable(self) -> list[Frame]:
        if self._settings.bias is None:
            return []
        # A chip that has lost power no longer drives its gates at all, so the bias control is set again too.
        frames = self._pinch_off() + self._write_to_all(_MEMORY, _FROM_REGISTERS)
        for chip in self._chips:
            frames += self._take_bias_control(chip) + self._expect(chip, {_SWITCH: _SWITCH_IDLE})
        return frames

    def disable_blindly(self) -> list[Frame]:
        return self._pinch_off()

    def still_disabled(self) -> list[Frame]:
        if self._settings.bias is None:
            return []
        safe = {_SWITCH: _SWITCH_IDLE, **self._pinched_off_gates(self._settings.bias)}
        return _joined(self._expect(chip, safe) for chip in self._chips)

    def reset(self) -> list[Frame]:
        return [_access(select, _INTERFACE, _SOFT_RESET)._replace(wait_s=0.001) for select in self._chips_of_select]

    def _pinch_off(self) -> list[Frame]:
        """Return the frames that set up the SPI interface and, if there are amplifiers, pinch off their gates."""
        # A write to this register of chip 0 reaches the whole chip select: MSB first, every SDO off.
        frames = [_access(select, _INTERFACE, 0) for select in self._chips_of_select]
        if self._settings.bias is None:
            return frames
        values = {_SWITCH: _SWITCH_IDLE, **self._pinched_off_gates(self._settings.bias)}
        return frames + _joined(self._write_to_all(register, value) for register, value in values.items())

    @staticmethod
    def _pinched_off_gates(bias: Bias) -> dict[int, int]:
        off_code = bias_code(bias.pa_off_v)
        return _for_each_channel(_PA_OFF, off_code) | _for_each_channel(_PA_ON, off_code)

    def _take_bias_control(self, chip: int) -> list[Frame]:
        """Return the frames that confirm the pinch-off values, and only then let the chip drive the gates.

        If the config gives no bias, the bias control is left alone, since any value could open an amplifier's gate.
        """
        bias = self._settings.bias
        if bias is None:
            return []
        lna = {}
        if bias.lna_on_v is not None and bias.lna_off_v is not None:
            lna = {_LNA_ON: bias_code(bias.lna_on_v), _LNA_OFF: bias_code(bias.lna_off_v)}
        control = {_BIAS_CONTROL: _CONTROL_PA_AND_LNA_BIAS if lna else _CONTROL_PA_BIAS}
        frames = self._write(chip, lna)
        frames += self._expect(chip, self._pinched_off_gates(bias) | lna | {_MEMORY: _FROM_REGISTERS})
        return frames + self._write(chip, control) + self._expect(chip, control)

    def _recall(self, position: int) -> list[Frame]:
        """Return the frames that latch the beam at this position of the chips' RAM."""
        fetch = self._write_to_all(_MEMORY, _FROM_RAM)
        fetch += self._write_to_all(self._path.position_register, _FETCH_POSITION | position)
        # The fetch needs six more clocks, which a repeated write supplies. A dummy read would not do: with SDO off,
        # the chip answers on SDIO, against the bridge's MOSI.
        clocks = self._write_to_all(_MEMORY, _FROM_RAM)
        return fetch + clocks + self._load()

    def _load(self) -> list[Frame]:
        return self._write_to_all(_LOAD, self._path.load_value)

    def _enable_bits(self, chip: int) -> int:
        bits = _ENABLE_STAGES
        for channel in range(_CHANNELS):
            if self._is_used[chip, channel]:
                bits |= _ENABLE_CHANNEL_0 >> channel
        return bits

    def _phase_registers(self, chip: int, words: Words) -> dict[int, int]:
        """Return the I and Q registers of the chip's four channels, with their values."""
        values = (value for word in words[_channels_of(chip)].tolist() for value in PHASE_IQ[word])
        return _consecutive(self._path.first_phase_register, values)

    def _ram_registers(self, chip: int, position: int, words: Words) -> dict[int, int]:
        """Return the gain, I and Q bytes that store one beam at this position of the chip's RAM."""
        registers = {}
        for channel in range(_CHANNELS):
            index = _CHANNELS * chip + channel
            start = self._path.ram_start + _RAM_BYTES_PER_POSITION * position + _RAM_BYTES_PER_CHANNEL * channel
            registers.update(_consecutive(start, (self._gain_codes[index], *PHASE_IQ[words[index]])))
        return registers

    def _write(self, chip: int, values: dict[int, int]) -> list[Frame]:
        select, address = divmod(chip, self._settings.per_select)
        return [_access(select, address << _ADDRESS_SHIFT | register, value) for register, value in values.items()]

    def _write_to_all(self, register: int, value: int) -> list[Frame]:
        frames = []
        for select, chips in self._chips_of_select.items():
            if len(chips) == 1:
                frames += self._write(chips[0], {register: value})
            else:
                frames.append(_access(select, _BROADCAST | register, value))
        return frames

    def _expect(self, chip: int, values: dict[int, int]) -> list[Frame]:
        """Return the frames that read these registers and expect these values. SDO is on only while they are read."""
        select, address = divmod(chip, self._settings.per_select)
        frames = self._write(chip, {_INTERFACE: _SDO_ON})
        if address == 0:  # that write reached its neighbours too, and only one chip may drive SDO
            frames += [_access(select, other << _ADDRESS_SHIFT | _INTERFACE, 0) for other in (1, 2, 3)]
        for register, value in values.items():
            name = "the scratchpad" if register == _SCRATCHPAD else f"register {register:#05x}"
            about = f"{name} of ADAR1000 {chip} (chip select {select}, address {address})"
            read = _access(select, _READ | address << _ADDRESS_SHIFT | register, 0)
            frames.append(read._replace(expect=bytes([value]), about=about))
        return frames + self._write(chip, {_INTERFACE: 0})


def _access(select: int, header: int, value: int) -> Frame:
    """Return the frame for one register access: two bytes of header, and one of data."""
    return Frame(bytes((header >> 8, header & 0xFF, value)), select)


def _for_each_channel(first_register: int, value: int) -> dict[int, int]:
    return dict.fromkeys(range(first_register, first_register + _CHANNELS), value)


def _consecutive(first_register: int, values: Iterable[int]) -> dict[int, int]:
    return dict(enumerate(values, first_register))


def _channels_of(chip: int) -> slice:
    return slice(_CHANNELS * chip, _CHANNELS * (chip + 1))


def _joined(lists: Iterable[list[Frame]]) -> list[Frame]:
    return [frame for frames in lists for frame in frames]
