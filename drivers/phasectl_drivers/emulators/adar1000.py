"""ADAR1000s at the level of their registers. A register that has not been written is unknown."""

import numpy as np
from numpy.typing import NDArray

from ..chips.adar1000_tables import ATTENUATOR_DB, GAIN_CODES, GAIN_DB, PHASE_IQ
from ..spi import Words
from .target import Target

_STATE_OF_IQ = {pair: state for state, pair in enumerate(PHASE_IQ)}
_SAFE_GATE_CODES = range(0x1A, 0x6B)  # -0.5 to -2 V
_BYPASS_BEAM_RAM, _BYPASS_BIAS_RAM = 0x40, 0x20  # bits of register 0x038
_STEPPING = {"rx": 0x04, "tx": 0x08}


class Chip:
    def __init__(self) -> None:
        self.registers: dict[int, int] = {}
        self.working: dict[str, list[tuple[int | None, ...]]] = {}
        self.fetched: dict[str, int] = {}
        self.fetching: dict[str, int] = {}

    def write(self, register: int, value: int) -> None:
        if register == 0x000 and value & 0x81:
            self.registers, self.working, self.fetched = {0x000: 0}, {}, {}
            return
        self.registers[register] = value
        if register in (0x039, 0x03A) and value & 0x80:
            self.fetching["rx" if register == 0x039 else "tx"] = value & 0x7F
        if register == 0x028 and value in (1, 2):
            path = "rx" if value == 1 else "tx"
            self.working[path] = [tuple(map(self.registers.get, self._sources(path, channel))) for channel in range(4)]

    def _sources(self, path: str, channel: int) -> tuple[int, ...]:
        memory = self.registers.get(0x038, 0)
        if memory & _STEPPING[path]:  # the sequencer loads whichever position it has reached
            return -1, -1, -1
        if memory & _BYPASS_BEAM_RAM:
            gain, phase = (0x010, 0x014) if path == "rx" else (0x01C, 0x020)
            return gain + channel, phase + 2 * channel, phase + 2 * channel + 1
        if path in self.fetched:
            first = (0x1000 if path == "rx" else 0x1800) + 16 * self.fetched[path] + 4 * channel
            return first, first + 1, first + 2
        return -1, -1, -1

    @property
    def path(self) -> str | None:
        """Which way it passes a signal, if at all."""
        get = self.registers.get
        if get(0x400) != 0x55 or not self._has_bias_from_registers:
            return None
        if get(0x031, 0) & 0x66 == 0x20 and get(0x034) and get(0x035):
            return "rx"
        return "tx" if get(0x031, 0) & 0x66 == 0x42 and get(0x036) and get(0x037) else None

    @property
    def _has_bias_from_registers(self) -> bool:
        """Otherwise its currents and gate voltages come from the bias RAM, which nothing here writes."""
        return bool(self.registers.get(0x038, 0) & _BYPASS_BIAS_RAM)

    def gate_codes(self) -> list[int | None]:
        """What the four amplifier gates are driven to; None where that is unknown."""
        control, switch = self.registers.get(0x030), self.registers.get(0x031)
        if control is None or switch is None or control & 0x20 or not self._has_bias_from_registers:
            return [None] * 4
        first = 0x046 if control & 0x40 and not switch & 0x40 else 0x029
        return [self.registers.get(first + channel) for channel in range(4)]

    def channels(self) -> list[tuple[int, float]]:
        path, outputs = self.path, [(0, 0.0)] * 4
        enables = self.registers.get(0x02E if path == "rx" else 0x02F, 0)
        for channel, (gain, *pair) in enumerate(self.working.get(path or "", [])):
            state = _STATE_OF_IQ.get((pair[0] or 0, -1 if pair[1] is None else pair[1]))
            if path and gain is not None and state is not None and enables & 7 == 7 and enables & 0x40 >> channel:
                gain_db = np.interp(gain & 0x7F, GAIN_CODES[path], GAIN_DB) + (0 if gain & 0x80 else ATTENUATOR_DB)
                outputs[channel] = (state, 10 ** (gain_db / 20))
        return outputs


class Adar1000Chips(Target):
    def __init__(self, count: int, per_select: int, has_amplifiers: bool = False) -> None:
        super().__init__(0)
        self.chips = [Chip() for _ in range(count)]
        self._per_select = per_select
        self._has_amplifiers = has_amplifiers
        self._frame = b""

    def outputs(self) -> tuple[Words, NDArray[np.float64]]:
        channels = np.array([channel for chip in self.chips for channel in chip.channels()])
        return channels[:, 0].astype(np.int64), channels[:, 1]

    def _on(self, line: int) -> dict[int, Chip]:
        return dict(enumerate(self.chips[line * self._per_select : (line + 1) * self._per_select]))

    def _begin(self, line: int) -> None:
        self._frame = b""

    def _clock(self, line: int, data: bytes, bits: int) -> bytes:
        start = len(self._frame)
        self._frame += data
        if bits % 8:
            self.violate("a frame that is not whole bytes")
        answer = self._read(line) if self._frame[0] & 0x80 and len(self._frame) >= 3 else 0xFF
        return bytes([0xFF, 0xFF, answer]).ljust(len(self._frame), b"\xff")[start : len(self._frame)]

    def _read(self, line: int) -> int:
        drivers = [address for address, chip in self._on(line).items() if chip.registers.get(0x000, 0x18) & 0x18]
        if len(drivers) > 1:
            self.violate("several chips drive SDO at once")
        addressed = self._frame[0] >> 5 & 3
        if addressed in self._on(line) and addressed not in drivers:
            self.violate("a chip with SDO off answered a read on SDIO, against MOSI")
        if drivers != [addressed]:
            return 0xFF
        return self._on(line)[drivers[0]].registers.get(int.from_bytes(self._frame[:2]) & 0x1FFF, 0x5A)

    def _end(self, line: int) -> None:
        if len(self._frame) != 3:
            if self._frame:
                self.violate(f"a frame of {len(self._frame)} bytes, not 3")
            return
        chips, (header, value) = self._on(line), divmod(int.from_bytes(self._frame), 256)
        address, register = header >> 13 & 3, header & 0x1FFF
        if not header & 0x8000:
            to_all = address == 0 and (register & 0x1800 == 0x0800 or register == 0x000)
            register &= 0x07FF if to_all else 0x1FFF
            self._check(register, value)
        for chip_address, chip in chips.items():
            # A position is fetched by the clocks of the frame after it, so a load in that frame is too early.
            pending, chip.fetching = chip.fetching, {}
            if (
                not header & 0x8000
                and (to_all or chip_address == address)
                and not (address and (register, value) == (0, 0x81))
            ):
                chip.write(register, value)
                self._check_gates(chip)
            chip.fetched |= pending

    def _check(self, register: int, value: int) -> None:
        if register == 0x028 and value not in (1, 2):
            self.violate(f"{value:#04x} written to the load register")
        if register & 0x1000 and register & 0x7FF >= 0x790:
            self.violate("a beam written over the bias presets")

    def _check_gates(self, chip: Chip) -> None:
        driven = self._has_amplifiers and 0x030 in chip.registers
        if driven and any(code not in _SAFE_GATE_CODES for code in chip.gate_codes()):
            self.violate(f"amplifier gates driven to the codes {chip.gate_codes()}")
