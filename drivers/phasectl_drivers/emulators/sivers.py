"""A Sivers Eder or Cruijff transceiver at the level of its registers. It shares no address or sign with the driver."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..chips.sivers import SiversSettings
from ..spi import Words
from .bridges import emulate_bridge
from .target import Target

_PATHS = 16
_ROWS = 64
_ROW_BYTES = 32
_ADDRESSES = 1 << 13
_HEADER_BYTES = 2
_UNDRIVEN_BYTE = 0xFF

_READ = 4
_CHANGES: dict[int, Callable[[int, int], int]] = {
    0: lambda old, new: new,
    1: lambda old, bits: old & ~bits,
    2: operator.or_,
    3: operator.xor,
}
"""What each of the other operations makes of a register's value and a byte of data."""

_MODE_OF_BITS = {0b01: "rx", 0b10: "tx"}
_BOTH_MODES = 0b11
_PIN_CONTROL = 0x08
_PIN_LEVELS, _TX_RX_SW_LEVEL = 0x006, 0x10
_LATCH = 0x80
_POINTER_ROW_BITS = 0x3F
_TABLES = {"tx": 0x0800, "rx": 0x1000}
_CENTRE = 31.5
_OFF_WORD = 31 << 6 | 31
_WIDEST_STOCK_DEG = 45


class _Design(NamedTuple):
    """What differs between the two chips."""

    chip_id: str
    trx_ctrl: int
    shows_its_pins: bool
    pointers: dict[str, int]
    enables: dict[str, int]
    steered_beams: int
    slots_a_column: int
    stock_steps: dict[str, float]
    """How far the stock book turns I + jQ from one column to the next, in units of pi sin(az)."""


_DESIGNS = {
    "eder": _Design(
        chip_id="02731803",
        trx_ctrl=0x1C0,
        shows_its_pins=True,
        pointers={"tx": 0x142, "rx": 0x1A2},
        enables={"tx": 0x1C4, "rx": 0x1CA},
        steered_beams=63,
        slots_a_column=1,
        stock_steps={"tx": -0.95, "rx": 0.96},
    ),
    "cruijff": _Design(
        chip_id="02521910",
        trx_ctrl=0x1E0,
        shows_its_pins=False,
        pointers={"tx": 0x162, "rx": 0x1C2},
        enables={"tx": 0x1E4, "rx": 0x1EA},
        steered_beams=21,
        slots_a_column=2,
        stock_steps={"tx": -0.96, "rx": -0.96},
    ),
}


class SiversChip(Target):
    """One transceiver and its antennas. It is silent until `bring_up` has stood in for the vendor's software.

    Each path has a phase error of its own, which the stock books allow for. Q is the high half of a word.
    """

    def __init__(self, module: str, state_bits: int) -> None:
        """`outputs` gives each path's lag as one of 2 ** `state_bits` states."""
        super().__init__(0)
        self._design = design = _DESIGNS[module]
        self._states = 1 << state_bits
        rng = np.random.default_rng(int(design.chip_id, 16))
        self._broadside_rad = {mode: rng.uniform(-np.pi, np.pi, _PATHS) for mode in _TABLES}
        self._frame = b""
        self.is_tx_rx_pin_high = False
        """The level at the pin TX_RX_SW, which chooses the direction while bit 3 of `trx_ctrl` is set."""
        self.power_cycle()

    def power_cycle(self) -> None:
        """Lose the bring-up, and everything else that was written."""
        self.registers = bytearray(_ADDRESSES)
        self.registers[:4] = bytes.fromhex(self._design.chip_id)
        self._is_biased = dict.fromkeys(_TABLES, False)
        self._latched: dict[str, bytes] = {}

    def bring_up(self, mode: str) -> None:
        """Do what the vendor's software does: bias one direction, load its stock book, and start it at broadside."""
        design = self._design
        self._is_biased[mode] = True
        book = self._stock_book(mode)
        self.registers[_TABLES[mode] : _TABLES[mode] + len(book)] = book
        self.registers[design.enables[mode] : design.enables[mode] + 3] = b"\x1f\xff\xff"
        self.registers[design.trx_ctrl] = next(bits for bits, name in _MODE_OF_BITS.items() if name == mode)
        self._store(design.pointers[mode], _LATCH | (design.steered_beams + 1) // 2)

    @property
    def active_mode(self) -> str | None:
        """The way in which the chip passes a signal, "tx" or "rx", or None if it passes none."""
        control = self.registers[self._design.trx_ctrl]
        mode = _MODE_OF_BITS.get(control & _BOTH_MODES)
        if control & _PIN_CONTROL:
            mode = "tx" if self.is_tx_rx_pin_high else "rx"
        return mode if mode is not None and self._is_biased[mode] else None

    def table(self, mode: str) -> bytes:
        return bytes(self.registers[_TABLES[mode] : _TABLES[mode] + _ROWS * _ROW_BYTES])

    def outputs(self) -> tuple[Words, NDArray[np.complex128]]:
        """Return each path's nearest state, and its amplitude, whose angle is the rest of its phase."""
        mode = self.active_mode
        if mode is None:
            return np.zeros(_PATHS, np.int64), np.zeros(_PATHS, np.complex128)
        words = np.frombuffer(self._latched[mode], ">u2")
        iq = ((words & 0x3F) - _CENTRE + 1j * ((words >> 6 & 0x3F) - _CENTRE)) / _CENTRE
        first = self._design.enables[mode]
        is_enabled = int.from_bytes(self.registers[first : first + 3]) >> np.arange(_PATHS) & 1
        # A beam at a positive azimuth needs a lag that grows along the columns, so the stock book gives the sign.
        lag_rad = np.sign(self._design.stock_steps[mode]) * (np.angle(iq) - self._broadside_rad[mode])
        states = np.rint(lag_rad / (2 * np.pi) * self._states).astype(np.int64) % self._states
        rest = np.exp(1j * (lag_rad - 2 * np.pi * states / self._states))
        return states, np.abs(iq) * rest * is_enabled * (words != _OFF_WORD)

    def _stock_book(self, mode: str) -> bytes:
        """Return a beam of one element, and then the beams that are spread evenly in azimuth."""
        design = self._design
        az_rad = np.radians(np.linspace(-_WIDEST_STOCK_DEG, _WIDEST_STOCK_DEG, design.steered_beams))
        columns = np.arange(_PATHS) // design.slots_a_column
        angle_rad = self._broadside_rad[mode] + design.stock_steps[mode] * np.pi * np.outer(np.sin(az_rad), columns)
        steered = 64 * np.rint(_CENTRE * (1 + np.sin(angle_rad))) + np.rint(_CENTRE * (1 + np.cos(angle_rad)))
        one_element = np.where(np.arange(_PATHS) == _PATHS // 2, steered[0], _OFF_WORD)
        return np.vstack([one_element, steered]).astype(">u2").tobytes()

    def _header(self) -> tuple[int, int]:
        """Return the frame's first address and its operation."""
        return divmod(int.from_bytes(self._frame[:_HEADER_BYTES]), 8)

    def _begin(self, line: int) -> None:
        self._frame = b""

    def _clock(self, line: int, data: bytes, bits: int) -> bytes:
        start = len(self._frame)
        if bits % 8:
            self.violate("a frame that is not whole bytes")
        if line == 0:
            self._frame += data
        address, op = self._header()
        if len(self._frame) <= _HEADER_BYTES or op != _READ:
            return bytes([_UNDRIVEN_BYTE]) * len(data)
        values = [self._fetch(address + offset) for offset in range(len(self._frame) - _HEADER_BYTES)]
        return bytes([_UNDRIVEN_BYTE] * _HEADER_BYTES + values)[start:]

    def _fetch(self, address: int) -> int:
        value = self.registers[address % _ADDRESSES]
        if address == _PIN_LEVELS and self._design.shows_its_pins and self.is_tx_rx_pin_high:
            return value | _TX_RX_SW_LEVEL
        # Only six bits of a pointer mean anything when it is read, so the others are made misleading.
        return value ^ 0xC0 if address in self._design.pointers.values() else value

    def _end(self, line: int) -> None:
        address, op = self._header()
        if not self._frame or op == _READ:
            return
        data = self._frame[_HEADER_BYTES:]
        if op not in _CHANGES:
            self.violate(f"operation {op}, which does not exist")
            return
        if len(data) < 2 or data[-1]:
            self.violate("a write that does not end with an extra zero byte")
        # The last byte only clocks in the one before it, and is never stored.
        for target, value in enumerate(data[:-1], address):
            if self._is_for_beams(target):
                self._store(target, _CHANGES[op](self.registers[target], value))
            else:
                self.violate(f"a write to {target:#05x}, which could upset the bring-up")

    def _is_for_beams(self, address: int) -> bool:
        is_in_table = any(0 <= address - start < _ROWS * _ROW_BYTES for start in _TABLES.values())
        return is_in_table or address in (self._design.trx_ctrl, *self._design.pointers.values())

    def _store(self, address: int, value: int) -> None:
        self.registers[address] = value
        if address == self._design.trx_ctrl and value & _BOTH_MODES and not value & _PIN_CONTROL:
            if value & _BOTH_MODES == _BOTH_MODES:
                self.violate("the transmitter and the receiver are on together")
            elif self.active_mode is None:
                self.violate("a direction was switched on that has not been brought up")
        for mode, pointer in self._design.pointers.items():
            # The vendor's code never writes a pointer while its direction is off, so nothing says that one is heeded.
            if address == pointer and value & _LATCH and self.active_mode == mode:
                start = _ROW_BYTES * (value & _POINTER_ROW_BITS)
                self._latched[mode] = self.table(mode)[start : start + _ROW_BYTES]


def emulate(settings: SiversSettings, board: int, chips: int, suffix: str) -> tuple[Target, Any]:
    """Return a kit that has been brought up in the config's mode, and the bridge to it."""
    chip = SiversChip(settings.module, settings.bits)
    chip.bring_up(settings.mode)
    return chip, emulate_bridge(settings.bridges[board], chip, 1, suffix)
