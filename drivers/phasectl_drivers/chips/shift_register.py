"""Write-only phase shifters, in a daisy chain or each with an address, as the config describes them."""

import math
import re
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from ..errors import InputError
from ..spi import Bus, Chips, Frame, Gains, Words
from ..spi_board import SpiBoardSettings

Bits = Annotated[int, Meta(ge=0, le=64)]


class _Preset(NamedTuple):
    """A chip that is known by name: its bits in wire order, how it latches, and its fastest clock."""

    layout: str
    needs_latch_pulse: bool
    max_clock_hz: float


_PRESETS = {
    "maps010164": _Preset("D5 D4 D3 D2 D1 D0", needs_latch_pulse=True, max_clock_hz=10e6),
    "maps010144": _Preset("D3 D2 D1 D0 0 0", needs_latch_pulse=True, max_clock_hz=10e6),
    # The ninth bit is OPT, which copies D6.
    "pe44820": _Preset("D0 D1 D2 D3 D4 D5 D6 D7 D6 A0 A1 A2 A3", needs_latch_pulse=False, max_clock_hz=16e6),
}
_WORD_KEYS = ("bit_order", "pad_before_bits", "pad_after_bits", "address_bits", "address_first")

# To pick out a chip's bits in one step, its phase code, its address and two constant bits are packed into one integer.
_ADDRESS_PLACE = 16
_CONSTANT_PLACES = {"1": 24, "0": 25}


class ShiftRegisterSettings(SpiBoardSettings, frozen=True, kw_only=True, tag="shift_register"):
    """The settings of `board.type: shift_register`."""

    emulator: ClassVar[str] = "phasectl_drivers.emulators.shift_register:emulate"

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
        self._check_described_once()
        self._check_layout()
        self._check_codes()
        self._check_bus_suits_chip()

    def _check_described_once(self) -> None:
        forms = [key for key in ("chip", "layout", "word_bits") if getattr(self, key) is not None]
        extras = []
        if forms != ["word_bits"]:
            extras = [key for key in _WORD_KEYS if getattr(self, key) is not None]
        if len(forms) != 1 or extras:
            raise InputError(
                "board: describe the chip in one way, by chip, layout or word_bits "
                f"(given: {', '.join(forms + extras) or 'none'})"
            )

    def _check_layout(self) -> None:
        for symbol in self.symbols:
            if not re.fullmatch(r"[01]|D(\d|1[0-5])|A[0-7]", symbol):
                raise InputError(f"board.layout: {symbol!r} is not a bit; use D0 to D15, A0 to A7, 0 and 1")
        bits_needed = {"D": max(self.field_bits("D"), 1), "A": self.field_bits("A")}
        for letter, count in bits_needed.items():
            if any(f"{letter}{bit}" not in self.symbols for bit in range(count)):
                raise InputError(f"board.layout: {self.layout!r} skips a bit; number the {letter} bits from 0")

    def _check_codes(self) -> None:
        if self.codes is None:
            return
        count_is_power_of_two = len(self.codes) >= 2 and len(self.codes).bit_count() == 1
        if not count_is_power_of_two or max(self.codes).bit_length() > self.field_bits("D"):
            raise InputError(
                f"board.codes: give 2, 4, 8, ... codes, one for each word, of at most {self.field_bits('D')} bits"
            )

    def _check_bus_suits_chip(self) -> None:
        if self.chip is None:
            return
        max_clock_hz = _PRESETS[self.chip].max_clock_hz
        if self.clock_hz > max_clock_hz:
            raise InputError(f"board.clock_hz: {self.clock_hz:g} is too fast; use at most {max_clock_hz:g}")
        if self.spi_mode != 0:
            raise InputError(f"board.spi_mode: {self.spi_mode} does not suit a {self.chip}; use 0")

    @property
    def symbols(self) -> list[str]:
        """One chip's bits in wire order: D for the phase word, A for the address, or a constant."""
        if self.word_bits is None:
            layout = _PRESETS[self.chip].layout if self.chip else self.layout
            return (layout or "").upper().replace(",", " ").split()
        word = [f"D{bit}" for bit in range(self.word_bits)]
        address = [f"A{bit}" for bit in range(self.address_bits or 0)]
        if self.bit_order != "lsb_first":
            word.reverse()
            address.reverse()
        body = address + word if self.address_first else word + address
        return ["0"] * (self.pad_before_bits or 0) + body + ["0"] * (self.pad_after_bits or 0)

    def field_bits(self, letter: str) -> int:
        """Return how many bits the phase word ("D") or the address ("A") has."""
        return max((int(symbol[1:]) + 1 for symbol in self.symbols if symbol[0] == letter), default=0)

    @property
    def bits(self) -> int:
        if self.codes:
            return len(self.codes).bit_length() - 1
        return self.field_bits("D")

    @property
    def is_addressed(self) -> bool:
        """Whether each chip has an address. Otherwise the chips form a daisy chain."""
        return self.field_bits("A") > 0

    @property
    def latch_line(self) -> Literal["unused", "optional", "required"]:
        if self.latch == "pulse":
            return "required"
        if self.latch == "select":
            return "unused"
        wants_pulse = _PRESETS[self.chip].needs_latch_pulse if self.chip else not self.is_addressed
        return "optional" if wants_pulse else "unused"

    def per_select(self, count: int) -> int:
        """Return how many chips share one chip select, on a board with `count` chips."""
        if self.chips_per_select is not None:
            return self.chips_per_select
        if self.is_addressed:
            return 1 << self.field_bits("A")
        return count

    def encoder(self, gain_db: Gains) -> Chips:
        return ShiftRegisters(self, len(gain_db))


class ShiftRegisters(Chips):
    """Makes the frames for shift-register chips: one for each daisy chain, or one for each addressed chip."""

    def __init__(self, settings: ShiftRegisterSettings, count: int) -> None:
        per_select = settings.per_select(count)
        selects = math.ceil(count / per_select)
        _check_chip_selects(settings, per_select, selects)
        codes = np.array(settings.codes) if settings.codes else np.arange(1 << settings.bits)
        places = np.array([_place_of(symbol) for symbol in settings.symbols])
        addresses = np.arange(count) % per_select if settings.is_addressed else np.zeros(count, np.int64)
        addresses_and_constants = (addresses << _ADDRESS_PLACE) | (1 << _CONSTANT_PLACES["1"])
        # A chip's bits in wire order are those of its word, together with those that never change.
        self._bits_of_word = ((codes[:, None] >> places) & 1).astype(np.uint8)
        fixed_bits = ((addresses_and_constants[:, None] >> places) & 1).astype(np.uint8)
        self._pulse_latch = settings.latch_line != "unused"

        chips_per_frame = 1 if settings.is_addressed else per_select
        self._groups = []
        """For each frame, its chip select, its chips in wire order, and their fixed bits."""
        for first_chip in range(0, count, chips_per_frame):
            chips = np.arange(first_chip, min(first_chip + chips_per_frame, count))
            wire_order = chips[::-1] if settings.chain_order == "far_first" else chips
            self._groups.append((first_chip // per_select, wire_order, fixed_bits[wire_order]))
        frame_bytes = math.ceil(min(chips_per_frame, count) * len(places) / 8)
        self.bus = Bus(settings.spi_mode, settings.clock_hz, selects, frame_bytes, settings.latch_line)

    def beam(self, words: Words) -> list[Frame]:
        frames = []
        for select, chips, fixed_bits in self._groups:
            bits = (self._bits_of_word.take(words.take(chips), axis=0) | fixed_bits).ravel()
            # The padding goes first, so that it falls out of the far end of the chain.
            pad_bits = -len(bits) % 8
            data = np.packbits(np.concatenate([np.zeros(pad_bits, np.uint8), bits])).tobytes()
            frames.append(Frame(data, select, self._pulse_latch, pad_bits))
        return frames


def _check_chip_selects(settings: ShiftRegisterSettings, per_select: int, selects: int) -> None:
    address_bits = settings.field_bits("A")
    if settings.is_addressed and per_select > 1 << address_bits:
        raise InputError(f"board.chips_per_select: {per_select} is more than {address_bits} address bits reach")
    chip_needs_pulse = settings.chip is not None and _PRESETS[settings.chip].needs_latch_pulse
    if selects > 1 and (settings.latch_line != "unused" or chip_needs_pulse):
        raise InputError(
            f"board: these chips would need {selects} chip selects, but chips that share a clock and a latch pulse "
            "all take the same data; use one chain, one bridge for each, or latch: select if the chip allows it"
        )


def _place_of(symbol: str) -> int:
    """Return which bit of a chip's packed integer this symbol of the layout stands for."""
    if symbol.startswith("D"):
        return int(symbol[1:])
    if symbol.startswith("A"):
        return _ADDRESS_PLACE + int(symbol[1:])
    return _CONSTANT_PLACES[symbol]
