"""Write-only phase shifters in a daisy chain."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from ..board import BoardSettings
from ..spi import BridgeSettings, Bus, Chips, Frame, Words


class ShiftRegisterSettings(BoardSettings, frozen=True, kw_only=True, tag="shift_register"):
    bridge: BridgeSettings
    word_bits: Annotated[int, Meta(ge=1, le=16)] = 6
    clock_hz: Annotated[float, Meta(ge=1e3, le=1e8)] = 1e6


class ShiftRegisters(Chips):
    def __init__(self, settings: ShiftRegisterSettings, count: int) -> None:
        self._shifts = np.arange(settings.word_bits)[::-1]
        self._pad_bits = -count * settings.word_bits % 8
        self.bus = Bus(0, settings.clock_hz, 1, (count * settings.word_bits + 7) // 8)

    def beam(self, words: Words) -> list[Frame]:
        # The farthest chip's word leaves first, and padding leads so that it falls out of the far end.
        bits = (words[::-1, None] >> self._shifts) & 1
        data = np.packbits(np.concatenate([np.zeros(self._pad_bits, np.int64), bits.ravel()])).tobytes()
        return [Frame(data, pulse_latch=True, pad_bits=self._pad_bits)]
