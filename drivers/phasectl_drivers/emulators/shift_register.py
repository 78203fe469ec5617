"""A daisy chain of shift-register phase shifters."""

import numpy as np
from numpy.typing import NDArray

from .target import Target


class ShiftChain(Target):
    def __init__(self, word_bits: int, count: int) -> None:
        self._word_bits = word_bits
        self._count = count
        self._register = 0  # bit 0 came in last, so it sits in the nearest chip
        self._known_bits = 0
        self._latched = (0, 0)

    def select(self, line: int) -> None:
        pass

    def exchange(self, data: bytes) -> bytes:
        length = self._word_bits * self._count
        self._register = (self._register << 8 * len(data) | int.from_bytes(data)) & ((1 << length) - 1)
        self._known_bits = min(length, self._known_bits + 8 * len(data))
        return bytes(len(data))

    def release(self) -> None:
        pass

    def pulse_latch(self) -> None:
        self._latched = (self._register, self._known_bits)

    def outputs(self) -> NDArray[np.complex128]:
        register, known_bits = self._latched
        length = self._word_bits * self._count
        raw = np.frombuffer(register.to_bytes((length + 7) // 8, "little"), np.uint8)
        bits = np.unpackbits(raw, count=length, bitorder="little").reshape(self._count, -1)
        turns = bits @ 2.0 ** np.arange(-self._word_bits, 0)
        outputs: NDArray[np.complex128] = np.exp(2j * np.pi * turns)
        outputs[known_bits // self._word_bits :] = 0
        return outputs
