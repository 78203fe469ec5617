"""Write-only phase shifters, in a daisy chain or each with an address, as the config describes them."""

import re
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from ..errors import InputError
from ..spi import Bus, Chips, Frame, Gains, Words
from ..spi_board import SpiBoardSettings

Bits = Annotated[int, Meta(ge=0, le=64)]


class _Preset(NamedTuple):
    layout: str
    pulsed: bool
    clock_hz: float


_PRESETS = {
    "maps010164": _Preset("D5 D4 D3 D2 D1 D0", True, 10e6),
    "maps010144": _Preset("D3 D2 D1 D0 0 0", True, 10e6),
    "pe44820": _Preset("D0 D1 D2 D3 D4 D5 D6 D7 D6 A0 A1 A2 A3", False, 16e6),  # the ninth bit is OPT
}
_WORD_KEYS = ("bit_order", "pad_before_bits", "pad_after_bits", "address_bits", "address_first")


class ShiftRegisterSettings(SpiBoardSettings, frozen=True, kw_only=True, tag="shift_register"):
    chip: Literal["maps010164", "maps010144", "pe44820"] | None = None
    word_bits: Annotated[int, Meta(ge=1, le=16)] | None = None
    bit_order: Literal["msb_first", "lsb_first"] | None = None
    pad_before_bits: Bits | None = None
    pad_after_bits: Bits | None = None
    address_bits: Annotated[int, Meta(ge=0, le=8)] | None = None
    address_first: bool | None = None
    layout: str | None = None
    codes: tuple[Annotated[int, Meta(ge=0, le=65535)], ...] | None = None
    latch: Literal["auto", "pulse", "select"] = "auto"
    chain_order: Literal["far_first", "near_first"] = "far_first"
    chips_per_select: Annotated[int, Meta(ge=1, le=65536)] | None = None
    spi_mode: Literal[0, 1, 2, 3] = 0

    def __post_init__(self) -> None:
        forms = [key for key in ("chip", "layout", "word_bits") if getattr(self, key) is not None]
        extras = [key for key in _WORD_KEYS if getattr(self, key) is not None and forms != ["word_bits"]]
        if len(forms) != 1 or extras:
            raise InputError(
                "board: describe the chip in one way, by chip, layout or word_bits "
                f"(given: {', '.join(forms + extras) or 'none'})"
            )
        for symbol in self.symbols:
            if not re.fullmatch(r"[01]|D(\d|1[0-5])|A[0-7]", symbol):
                raise InputError(f"board.layout: {symbol!r} is not a bit; use D0 to D15, A0 to A7, 0 and 1")
        for letter in "DA":
            if any(f"{letter}{bit}" not in self.symbols for bit in range(max(self.width(letter), letter == "D"))):
                raise InputError(f"board.layout: {self.layout!r} skips a bit; number the {letter} bits from 0")
        codes = self.codes
        if codes is not None and (len(codes) < 2 or len(codes) & (len(codes) - 1) or max(codes) >> self.width("D")):
            raise InputError(
                f"board.codes: give 2, 4, 8, ... codes, one for each word, of at most {self.width('D')} bits"
            )
        if self.chip and self.clock_hz > _PRESETS[self.chip].clock_hz:
            raise InputError(
                f"board.clock_hz: {self.clock_hz:g} is too fast; use at most {_PRESETS[self.chip].clock_hz:g}"
            )
        if self.chip and self.spi_mode:
            raise InputError(f"board.spi_mode: {self.spi_mode} does not suit a {self.chip}; use 0")

    @property
    def symbols(self) -> list[str]:
        """One chip's bits in wire order: D for the phase word, A for the address, or a constant."""
        if self.word_bits is None:
            return (_PRESETS[self.chip].layout if self.chip else self.layout or "").upper().replace(",", " ").split()
        order = 1 if self.bit_order == "lsb_first" else -1
        word = [f"D{bit}" for bit in range(self.word_bits)][::order]
        address = [f"A{bit}" for bit in range(self.address_bits or 0)][::order]
        body = address + word if self.address_first else word + address
        return ["0"] * (self.pad_before_bits or 0) + body + ["0"] * (self.pad_after_bits or 0)

    def width(self, letter: str) -> int:
        return max((int(symbol[1:]) + 1 for symbol in self.symbols if symbol[0] == letter), default=0)

    @property
    def bits(self) -> int:
        return len(self.codes).bit_length() - 1 if self.codes else self.width("D")

    @property
    def latch_line(self) -> Literal["unused", "optional", "required"]:
        if self.latch == "auto":
            return "optional" if (_PRESETS[self.chip].pulsed if self.chip else not self.width("A")) else "unused"
        return "required" if self.latch == "pulse" else "unused"

    def per_select(self, count: int) -> int:
        return self.chips_per_select or (1 << self.width("A") if self.width("A") else count)

    def encoder(self, gain_db: Gains) -> Chips:
        return ShiftRegisters(self, len(gain_db))


class ShiftRegisters(Chips):
    def __init__(self, settings: ShiftRegisterSettings, count: int) -> None:
        per_select, symbols = settings.per_select(count), settings.symbols
        addressed, selects = settings.width("A") > 0, -(-count // per_select)
        if addressed and per_select > 1 << settings.width("A"):
            raise InputError(
                f"board.chips_per_select: {per_select} is more than {settings.width('A')} address bits reach"
            )
        if selects > 1 and (settings.latch_line != "unused" or (settings.chip and _PRESETS[settings.chip].pulsed)):
            raise InputError(
                f"board: these chips would need {selects} chip selects, but chips that share a clock and a latch pulse "
                "all take the same data; use one chain, one bridge for each, or latch: select if the chip allows it"
            )
        self._codes = np.array(settings.codes) if settings.codes else np.arange(1 << settings.bits)
        # Each bit of the layout is one bit of (1, address, code) as a single number; bit 25 is always 0.
        places = {"D": 0, "A": 16}
        self._shifts = np.array([places[s[0]] + int(s[1:]) if s[0] in places else 25 - int(s) for s in symbols])
        self._fixed = 1 << 24 | (np.arange(count) % per_select << 16 if addressed else 0)
        self._pulse = settings.latch_line != "unused"
        step, order = (1 if addressed else per_select), (-1 if settings.chain_order == "far_first" else 1)
        self._groups = [
            (at // per_select, np.arange(at, min(at + step, count))[::order]) for at in range(0, count, step)
        ]
        frame_bytes = -(-min(step, count) * len(symbols) // 8)
        self.bus = Bus(settings.spi_mode, settings.clock_hz, selects, frame_bytes, settings.latch_line)

    def beam(self, words: Words) -> list[Frame]:
        bits = ((self._codes[words] | self._fixed)[:, None] >> self._shifts & 1).astype(np.uint8)
        frames = []
        for select, chips in self._groups:
            # Padding leads, so that it falls out of the far end.
            pad_bits = -len(chips) * len(self._shifts) % 8
            data = np.packbits(np.concatenate([np.zeros(pad_bits, np.uint8), bits[chips].ravel()])).tobytes()
            frames.append(Frame(data, select, self._pulse, pad_bits))
        return frames
