"""Shift-register phase shifters, in daisy chains or on an addressed bus."""

import numpy as np
from numpy.typing import NDArray

from ..chips.shift_register import ShiftRegisterSettings
from ..spi import Words
from .target import Target


class ShiftChips(Target):
    def __init__(self, settings: ShiftRegisterSettings, count: int, has_latch_line: bool) -> None:
        super().__init__(settings.spi_mode)
        self._on_pulse = has_latch_line and settings.latch_line != "unused"
        self._per_select = settings.per_select(count)
        self._addressed = settings.width("A") > 0
        self._reversed = settings.chain_order == "near_first"
        symbols = settings.symbols[::-1]  # the last bit on the wire is bit 0 of the register
        self._word_bits = len(symbols)
        self._length = self._word_bits * (1 if self._addressed else min(count, self._per_select))
        self._register = self._known_bits = self._fresh_bits = 0

        def places(letter: str) -> list[int]:
            return [symbols.index(f"{letter}{bit}") for bit in range(settings.width(letter))]

        self._code_bits, self._address_bits = np.array(places("D")), places("A")
        self._constants = [(place, int(symbol)) for place, symbol in enumerate(symbols) if symbol in "01"]
        self._copies = [(place, symbols.index(symbol)) for place, symbol in enumerate(symbols) if symbol not in "01"]
        self._copies = [(place, first) for place, first in self._copies if place != first]
        self._values = 1 << np.arange(len(self._code_bits))
        self._state_of_code = np.zeros(1 << len(self._code_bits), np.int64)
        self._state_of_code[list(settings.codes or range(1 << settings.bits))] = np.arange(1 << settings.bits)
        self._states = np.zeros(count, np.int64)
        self._amplitudes = np.zeros(count)

    def outputs(self) -> tuple[Words, NDArray[np.float64]]:
        return self._states, self._amplitudes

    def pulse_latch(self) -> None:
        if self._on_pulse:
            self._latch(0)

    def _clock(self, line: int, data: bytes, bits: int) -> bytes:
        incoming = int.from_bytes(data) >> (8 * len(data) - bits)
        self._register = (self._register << bits | incoming) & ((1 << self._length) - 1)
        self._known_bits += bits
        self._fresh_bits += bits
        return bytes(len(data))

    def _end(self, line: int) -> None:
        if not self._on_pulse:
            self._latch(line)

    def _latch(self, line: int) -> None:
        first = line * self._per_select
        count = 1 if self._addressed else min(self._per_select, len(self._states) - first)
        if count <= 0 or not self._fresh_bits:
            return
        if self._fresh_bits < count * self._word_bits:
            self.violate(f"latched after {self._fresh_bits} of {count * self._word_bits} bits")
        raw = np.frombuffer(self._register.to_bytes(-(-self._length // 8), "little"), np.uint8)
        bits = np.unpackbits(raw, count=count * self._word_bits, bitorder="little").reshape(count, -1)
        self._fresh_bits = 0
        if any((bits[:, place] != value).any() for place, value in self._constants):
            self.violate("a constant bit of the word is wrong")
        if any((bits[:, place] != bits[:, other]).any() for place, other in self._copies):
            self.violate("a repeated bit of the word differs")
        if self._addressed:
            address = sum(int(bits[0, place]) << bit for bit, place in enumerate(self._address_bits))
            first += address
            if address >= self._per_select or first >= len(self._states):
                return
        order = -1 if self._reversed else 1
        self._states[first : first + count] = self._state_of_code[bits[:, self._code_bits] @ self._values][::order]
        self._amplitudes[first : first + count] = (np.arange(count) < self._known_bits // self._word_bits)[::order]
