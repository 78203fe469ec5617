"""Shift-register phase shifters, in daisy chains or on an addressed bus."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..chips.shift_register import ShiftRegisterSettings
from ..spi import Words
from .bridges import emulate_bridge
from .target import Target

_MOST_REMEMBERED_STATES = 1 << 16


class ShiftChips(Target):
    """The shift-register chips on one bus. A whole daisy chain is held as one long integer until it is latched."""

    def __init__(self, settings: ShiftRegisterSettings, count: int, has_latch_line: bool) -> None:
        super().__init__(settings.spi_mode)
        self._latches_on_pulse = has_latch_line and settings.latch_line != "unused"
        self._per_select = settings.per_select(count)
        self._is_addressed = settings.is_addressed
        self._is_near_first = settings.chain_order == "near_first"
        symbols = settings.symbols[::-1]  # the last bit on the wire is bit 0 of the register
        self._bits_per_chip = len(symbols)
        self._register_bits = self._bits_per_chip * (1 if self._is_addressed else min(count, self._per_select))
        self._register, self._register_mask = 0, (1 << self._register_bits) - 1
        self._bits_since_power_on = 0
        self._bits_since_latch = 0

        def places(letter: str) -> list[int]:
            return [symbols.index(f"{letter}{bit}") for bit in range(settings.field_bits(letter))]

        code_places = places("D")
        self._address_places = places("A")
        self._constants: list[tuple[int, int]] = []  # each constant bit's place and value
        self._copies: list[tuple[int, int]] = []  # each repeated bit's place, and that of the bit that it repeats
        for place, symbol in enumerate(symbols):
            if symbol in ("0", "1"):
                self._constants.append((place, int(symbol)))
            elif place != symbols.index(symbol):
                self._copies.append((place, symbols.index(symbol)))
        self._bit_values = np.zeros(self._bits_per_chip, np.float32)  # Floats hold 16 bits exactly, and are quick.
        self._bit_values[code_places] = 1 << np.arange(len(code_places))
        self._state_of_code = np.zeros(1 << len(code_places), np.int64)
        states = np.arange(1 << settings.bits)
        codes = np.array(settings.codes) if settings.codes else states
        self._state_of_code[codes] = states
        self._states = np.zeros(count, np.int64)
        self._amplitudes = np.zeros(count)
        # A sweep latches the same beams again and again.
        self._decoded = lru_cache(min(_MOST_REMEMBERED_STATES // count, 1024))(self._decode)

    def outputs(self) -> tuple[Words, NDArray[np.float64]]:
        return self._states, self._amplitudes

    def pulse_latch(self) -> None:
        if self._latches_on_pulse:
            self._latch(0)

    def _clock(self, line: int, data: bytes, bits: int) -> bytes:
        incoming = int.from_bytes(data) >> (8 * len(data) - bits)
        self._register = (self._register << bits | incoming) & self._register_mask
        self._bits_since_power_on += bits
        self._bits_since_latch += bits
        return bytes(len(data))

    def _end(self, line: int) -> None:
        if not self._latches_on_pulse:
            self._latch(line)

    def _latch(self, line: int) -> None:
        first = line * self._per_select
        count = 1 if self._is_addressed else min(self._per_select, len(self._states) - first)
        if count <= 0 or not self._bits_since_latch:
            return
        if self._bits_since_latch < count * self._bits_per_chip:
            self.violate(f"latched after {self._bits_since_latch} of {count * self._bits_per_chip} bits")
        self._bits_since_latch = 0
        address, states, faults = self._decoded(self._register, count)
        for fault in faults:
            self.violate(fault)
        first += address
        if address >= self._per_select or first >= len(self._states):
            return
        order = -1 if self._is_near_first else 1
        self._states[first : first + count] = states[::order]
        # A chip that no data has reached since power-on holds an unknown word, and so radiates nothing.
        loaded = self._bits_since_power_on // self._bits_per_chip
        self._amplitudes[first : first + count] = 1.0 if loaded >= count else (np.arange(count) < loaded)[::order]

    def _decode(self, register: int, count: int) -> tuple[int, Words, list[str]]:
        """Return the address that these bits name, the state of each of so many chips, and what is wrong with them."""
        raw = np.frombuffer(register.to_bytes(math.ceil(self._register_bits / 8), "little"), np.uint8)
        bits = np.unpackbits(raw, count=count * self._bits_per_chip, bitorder="little").reshape(count, -1)
        faults = []
        if any((bits[:, place] != value).any() for place, value in self._constants):
            faults.append("a constant bit of the word is wrong")
        if any((bits[:, place] != bits[:, other]).any() for place, other in self._copies):
            faults.append("a repeated bit of the word differs")
        address = sum(int(bits[0, place]) << bit for bit, place in enumerate(self._address_places))
        codes = bits.astype(np.float32).dot(self._bit_values).astype(np.intp)
        return address, self._state_of_code.take(codes), faults


def emulate(settings: ShiftRegisterSettings, board: int, chips: int, suffix: str) -> tuple[Target, Any]:
    bridge = settings.bridges[board]
    target = ShiftChips(settings, chips, bridge.limits().latch_line)
    return target, emulate_bridge(bridge, target, math.ceil(chips / settings.per_select(chips)), suffix)
