"""ADAR1000s at the level of their registers. A register that has not been written is unknown."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..chips.adar1000 import Adar1000Settings
from ..chips.adar1000_tables import ATTENUATOR_DB, GAIN_CODES, GAIN_DB, PHASE_IQ
from ..spi import Words
from .bridges import emulate_bridge
from .target import Target

_STATE_OF_IQ = {pair: state for state, pair in enumerate(PHASE_IQ)}
_SAFE_GATE_CODES = range(0x1A, 0x6B)  # -0.5 to -2 V
_CHANNELS = 4
_FRAME_BYTES = 3

# Registers, each followed by its bits or values.
_INTERFACE = 0x000
_SOFT_RESET = 0x81
_SDO_ON = 0x18

_LOAD = 0x028
_PATH_OF_LOAD = {1: "rx", 2: "tx"}

_BIAS_CONTROL = 0x030
_BIAS_FOLLOWS_SWITCH = 0x40
_BIAS_DACS_OFF = 0x20

_SWITCH = 0x031
_SWITCH_PATH_BITS = 0x66
_TX_ENABLED = 0x40

_MEMORY = 0x038
_BYPASS_BEAM_RAM = 0x40
_BYPASS_BIAS_RAM = 0x20

_LDO_TRIM = 0x400
_TRIMMED = 0x55

_PA_ON = 0x029
_PA_OFF = 0x046

# Bits of the registers that each path has for itself.
_FETCH_POSITION = 0x80
_ALL_STAGES_ENABLED = 0x07
_CHANNEL_0_ENABLED = 0x40
_BYPASS_ATTENUATOR = 0x80

# Parts of a frame's header.
_READ = 0x8000
_REGISTER_BITS = 0x1FFF
_BEAM_RAM = 0x1000
_BROADCAST = 0x0800
_OFFSET_BITS = 0x07FF
_FIRST_BIAS_PRESET = 0x790  # an offset within the RAM

_UNDRIVEN_BYTE = 0xFF
_UNWRITTEN_BYTE = 0x5A


class _SignalPath(NamedTuple):
    """The registers and values that differ between receiving and transmitting."""

    first_gain: int
    first_phase: int
    enables: int
    position: int
    bias_currents: tuple[int, int]
    ram_start: int
    stepping_bit: int
    switch_value: int


_PATHS = {
    "rx": _SignalPath(
        first_gain=0x010,
        first_phase=0x014,
        enables=0x02E,
        position=0x039,
        bias_currents=(0x034, 0x035),
        ram_start=0x1000,
        stepping_bit=0x04,
        switch_value=0x20,
    ),
    "tx": _SignalPath(
        first_gain=0x01C,
        first_phase=0x020,
        enables=0x02F,
        position=0x03A,
        bias_currents=(0x036, 0x037),
        ram_start=0x1800,
        stepping_bit=0x08,
        switch_value=0x42,
    ),
}
_PATH_OF_POSITION = {layout.position: path for path, layout in _PATHS.items()}


class Chip:
    """One ADAR1000: its registers, and the gains and phases that it has loaded from them."""

    def __init__(self) -> None:
        self.registers: dict[int, int] = {}
        self.loaded: dict[str, list[tuple[int | None, ...]]] = {}
        """For each path, the gain, I and Q bytes that each channel is using."""
        self.fetching: dict[str, int] = {}
        """For each path, the RAM position that has been asked for but is not yet ready to load."""
        self.fetched: dict[str, int] = {}
        """For each path, the RAM position that is ready to load."""

    def write(self, register: int, value: int) -> None:
        if register == _INTERFACE and value & _SOFT_RESET:
            self.registers = {_INTERFACE: 0}
            self.loaded = {}
            self.fetched = {}
            return
        self.registers[register] = value
        if register in _PATH_OF_POSITION and value & _FETCH_POSITION:
            self.fetching[_PATH_OF_POSITION[register]] = value & ~_FETCH_POSITION
        if register == _LOAD and value in _PATH_OF_LOAD:
            path = _PATH_OF_LOAD[value]
            self.loaded[path] = [self._bytes_to_load(path, channel) for channel in range(_CHANNELS)]

    def _bytes_to_load(self, path: str, channel: int) -> tuple[int | None, ...]:
        """Return the channel's gain, I and Q bytes, with None for any that is unknown."""
        layout = _PATHS[path]
        memory = self.registers.get(_MEMORY, 0)
        if memory & layout.stepping_bit:  # the sequencer loads whichever position it has reached
            return None, None, None
        if memory & _BYPASS_BEAM_RAM:
            phase = layout.first_phase + 2 * channel
            sources = (layout.first_gain + channel, phase, phase + 1)
        elif path in self.fetched:
            first = layout.ram_start + 16 * self.fetched[path] + 4 * channel
            sources = (first, first + 1, first + 2)
        else:
            return None, None, None
        return tuple(map(self.registers.get, sources))

    @property
    def path(self) -> str | None:
        """The way in which the chip passes a signal, "rx" or "tx", or None if it passes none."""
        if self.registers.get(_LDO_TRIM) != _TRIMMED or not self._has_bias_from_registers:
            return None
        switch = self.registers.get(_SWITCH, 0) & _SWITCH_PATH_BITS
        for path, layout in _PATHS.items():
            if switch == layout.switch_value and all(map(self.registers.get, layout.bias_currents)):
                return path
        return None

    @property
    def _has_bias_from_registers(self) -> bool:
        """Whether its currents and gate voltages come from its registers, and not from the unwritten bias RAM."""
        return bool(self.registers.get(_MEMORY, 0) & _BYPASS_BIAS_RAM)

    def gate_codes(self) -> list[int | None]:
        """Return the codes that the four amplifier gates are driven to, with None for any that is unknown."""
        control = self.registers.get(_BIAS_CONTROL)
        switch = self.registers.get(_SWITCH)
        if control is None or switch is None or control & _BIAS_DACS_OFF or not self._has_bias_from_registers:
            return [None] * _CHANNELS
        is_switched_off = control & _BIAS_FOLLOWS_SWITCH and not switch & _TX_ENABLED
        first = _PA_OFF if is_switched_off else _PA_ON
        return [self.registers.get(first + channel) for channel in range(_CHANNELS)]

    def channels(self) -> list[tuple[int, float]]:
        """Return each channel's phase state and amplitude. A channel that is off or unknown has an amplitude of 0."""
        outputs = [(0, 0.0)] * _CHANNELS
        path = self.path
        if path is None:
            return outputs
        enables = self.registers.get(_PATHS[path].enables, 0)
        if (enables & _ALL_STAGES_ENABLED) != _ALL_STAGES_ENABLED:
            return outputs
        for channel, (gain, i, q) in enumerate(self.loaded.get(path, [])):
            is_enabled = enables & (_CHANNEL_0_ENABLED >> channel)
            if not is_enabled or gain is None or i is None or q is None or (i, q) not in _STATE_OF_IQ:
                continue
            gain_db = np.interp(gain & ~_BYPASS_ATTENUATOR, GAIN_CODES[path], GAIN_DB)
            if not gain & _BYPASS_ATTENUATOR:
                gain_db += ATTENUATOR_DB
            outputs[channel] = (_STATE_OF_IQ[i, q], 10 ** (gain_db / 20))
        return outputs


class Adar1000Chips(Target):
    """The ADAR1000s on one SPI bus. It decodes each frame, and records whatever could confuse or harm real chips."""

    def __init__(self, count: int, per_select: int, has_amplifiers: bool = False) -> None:
        super().__init__(0)
        self.chips = [Chip() for _ in range(count)]
        self._per_select = per_select
        self._has_amplifiers = has_amplifiers
        self._frame = b""

    def outputs(self) -> tuple[Words, NDArray[np.float64]]:
        channels = np.array([channel for chip in self.chips for channel in chip.channels()])
        return channels[:, 0].astype(np.int64), channels[:, 1]

    def _chips_on(self, line: int) -> list[Chip]:
        """Return the chips on this chip select, in order of their addresses."""
        return self.chips[line * self._per_select : (line + 1) * self._per_select]

    def _header(self) -> tuple[bool, int, int]:
        """Return whether the frame is a read, its chip address, and its register."""
        header = int.from_bytes(self._frame[:2])
        return bool(header & _READ), (header >> 13) & 3, header & _REGISTER_BITS

    def _begin(self, line: int) -> None:
        self._frame = b""

    def _clock(self, line: int, data: bytes, bits: int) -> bytes:
        start = len(self._frame)
        self._frame += data
        if bits % 8:
            self.violate("a frame that is not whole bytes")
        answer = bytearray([_UNDRIVEN_BYTE]) * len(self._frame)
        is_read, address, register = self._header()
        if is_read and len(self._frame) >= _FRAME_BYTES:
            answer[2] = self._read(self._chips_on(line), address, register)
        return bytes(answer[start:])

    def _read(self, chips: list[Chip], address: int, register: int) -> int:
        # Until it has been told otherwise, a chip may have its SDO on.
        driving = [index for index, chip in enumerate(chips) if chip.registers.get(_INTERFACE, _SDO_ON) & _SDO_ON]
        if len(driving) > 1:
            self.violate("several chips drive SDO at once")
        if address < len(chips) and address not in driving:
            self.violate("a chip with SDO off answered a read on SDIO, against MOSI")
        if driving != [address]:
            return _UNDRIVEN_BYTE
        return chips[address].registers.get(register, _UNWRITTEN_BYTE)

    def _end(self, line: int) -> None:
        if len(self._frame) != _FRAME_BYTES:
            if self._frame:
                self.violate(f"a frame of {len(self._frame)} bytes, not 3")
            return
        chips = self._chips_on(line)
        # A position is fetched by the clocks of the frame after it, so a load in that frame is too early.
        being_fetched = [chip.fetching for chip in chips]
        for chip in chips:
            chip.fetching = {}
        is_read, address, register = self._header()
        if not is_read:
            self._write(chips, address, register, value=self._frame[2])
        for chip, positions in zip(chips, being_fetched, strict=True):
            chip.fetched |= positions

    def _write(self, chips: list[Chip], address: int, register: int, value: int) -> None:
        is_broadcast = (register & (_BEAM_RAM | _BROADCAST)) == _BROADCAST
        if address == 0 and (is_broadcast or register == _INTERFACE):
            register &= _OFFSET_BITS
            written = chips
        elif register == _INTERFACE and value == _SOFT_RESET:  # a reset works only at address 0
            written = []
        else:
            written = chips[address : address + 1]
        self._check_write(register, value)
        for chip in written:
            chip.write(register, value)
            self._check_gates(chip)

    def _check_write(self, register: int, value: int) -> None:
        if register == _LOAD and value not in _PATH_OF_LOAD:
            self.violate(f"{value:#04x} written to the load register")
        if register & _BEAM_RAM and (register & _OFFSET_BITS) >= _FIRST_BIAS_PRESET:
            self.violate("a beam written over the bias presets")

    def _check_gates(self, chip: Chip) -> None:
        driven = self._has_amplifiers and _BIAS_CONTROL in chip.registers
        if driven and any(code not in _SAFE_GATE_CODES for code in chip.gate_codes()):
            self.violate(f"amplifier gates driven to the codes {chip.gate_codes()}")


def emulate(settings: Adar1000Settings, board: int, chips: int, suffix: str) -> tuple[Target, Any]:
    target = Adar1000Chips(chips, settings.per_select, settings.bias is not None)
    return target, emulate_bridge(settings.bridges[board], target, math.ceil(chips / settings.per_select), suffix)
