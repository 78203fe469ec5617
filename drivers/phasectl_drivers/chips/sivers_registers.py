"""The registers of Sivers' Eder and Cruijff transceivers, their SPI frames, and the words of their beam tables."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..spi import Frame

Mode = Literal["tx", "rx"]
IqOrder = Literal["q_high", "i_high"]

ROWS = 64
SLOTS = 16
"""How many signal paths a chip has in each direction. A row of its table has one word for each."""
ROW_BYTES = 2 * SLOTS
LONGEST_FRAME_BYTES = 2 + ROW_BYTES + 1

CHIP_ID, CHIP_ID_BYTES = 0x000, 4
ENABLES_BYTES = 3
PATH_ENABLE_BITS = 0xFFFF
POINTER_ROW_BITS = 0x3F
MODE_BITS: dict[Mode, int] = {"rx": 0x01, "tx": 0x02}
"""The bits of the register `trx_ctrl`."""
PIN_CONTROL_BIT = 0x08
"""This bit of `trx_ctrl` hands the direction to the pin TX_RX_SW. The two bits above then say nothing."""
TX_RX_PIN_BIT = 0x10
"""The bit of `Module.pin_levels` that is set while that pin asks the chip to transmit."""
OFF_LEVEL = 31
"""The value of both I and Q in a path that is off."""

_LATCH_ROW = 0x80
_ZERO_LEVEL = 31.5
_WORD_BITS = 0x0FFF
_LONGEST_READ_BYTES = 14  # with its header, this is the most that our own bridge returns


class Direction(NamedTuple):
    """The addresses and the phase convention of a chip's transmitter, or of its receiver."""

    pointer: int
    table: int
    enables: int
    lag_sign: int
    """1 if the angle of I + jQ is a lag, and -1 if it is a lead. This is inferred from the stock beam books."""
    spacing: float
    """The distance between columns, in wavelengths, that the stock beam book implies."""

    def row_address(self, row: int) -> int:
        return self.table + ROW_BYTES * row


class Module(NamedTuple):
    """One kind of transceiver, and the antennas that its evaluation kit has."""

    chip_ids: tuple[int, ...]
    trx_ctrl: int
    pin_levels: int | None
    """The register that shows the level at the pin TX_RX_SW, where that is known."""
    directions: dict[Mode, Direction]
    columns: int
    rows: int
    frequency_hz: float
    stock_beams: int


MODULES = {
    "eder": Module(
        chip_ids=(0x02731803, 0x02741812),
        trx_ctrl=0x1C0,
        pin_levels=0x006,
        directions={
            "tx": Direction(pointer=0x142, table=0x0800, enables=0x1C4, lag_sign=-1, spacing=0.475),
            "rx": Direction(pointer=0x1A2, table=0x1000, enables=0x1CA, lag_sign=1, spacing=0.48),
        },
        columns=16,
        rows=1,
        frequency_hz=60.48e9,
        stock_beams=64,
    ),
    "cruijff": Module(
        chip_ids=(0x02521910,),
        trx_ctrl=0x1E0,
        pin_levels=None,
        directions={
            "tx": Direction(pointer=0x162, table=0x0800, enables=0x1E4, lag_sign=-1, spacing=0.48),
            "rx": Direction(pointer=0x1C2, table=0x1000, enables=0x1EA, lag_sign=-1, spacing=0.48),
        },
        columns=8,
        rows=2,
        frequency_hz=28e9,
        stock_beams=22,
    ),
}


class Op(IntEnum):
    """The lowest three bits of a frame's header."""

    WRITE = 0
    CLEAR_BITS = 1
    SET_BITS = 2
    READ = 4


def write_frame(address: int, data: bytes, op: Op = Op.WRITE) -> Frame:
    """Return the frame that changes consecutive registers. The chip needs one more byte after the data."""
    return Frame(_header(address, op) + data + b"\0")


def read_frames(address: int, count: int) -> list[Frame]:
    """Return the frames that read `count` bytes. Each frame's `expect` gives only the length of its answer."""
    frames = []
    for offset in range(0, count, _LONGEST_READ_BYTES):
        blank = bytes(min(_LONGEST_READ_BYTES, count - offset))
        frames.append(Frame(_header(address + offset, Op.READ) + blank, expect=blank))
    return frames


def pointer_frame(direction: Direction, row: int) -> Frame:
    """Return the frame that latches a row of the table."""
    return write_frame(direction.pointer, bytes([_LATCH_ROW | row]))


def encode_row(angle_deg: ArrayLike, amplitude: ArrayLike, iq_order: IqOrder) -> bytes:
    """Return the table's row that gives each path this angle of I + jQ, and this amplitude from 0 to 1."""
    phasors = _phasors(angle_deg, amplitude)
    levels = np.c_[_level_of(phasors.imag), _level_of(phasors.real)]
    levels[phasors == 0] = OFF_LEVEL
    return pack_levels((q, i) if iq_order == "q_high" else (i, q) for q, i in levels.tolist())


def rounded_iq(angle_deg: ArrayLike, amplitude: ArrayLike) -> NDArray[np.complex128]:
    """Return the I + jQ that `encode_row` really gives, once both have been rounded to their levels."""
    phasors = _phasors(angle_deg, amplitude)
    return np.asarray((_level_of(phasors.real) + 1j * _level_of(phasors.imag)) / _ZERO_LEVEL - (1 + 1j))


def _phasors(angle_deg: ArrayLike, amplitude: ArrayLike) -> NDArray[np.complex128]:
    angle_rad = np.radians(np.asarray(angle_deg, np.float64))
    turn = np.exp(1j * angle_rad)
    return np.asarray(amplitude, np.float64) * turn


def _level_of(value: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.asarray(np.rint(_ZERO_LEVEL * (1 + value)), np.int64)


def pack_levels(levels: Iterable[tuple[int, int]]) -> bytes:
    """Return the table's bytes for these pairs of 6-bit values, each with its high one first."""
    return b"".join((high << 6 | low).to_bytes(2) for high, low in levels)


def without_unused_bits(table_bytes: bytes) -> bytes:
    """Clear the top four bits of each word that was read, since nothing says what a chip returns in them."""
    words = np.frombuffer(table_bytes, ">u2") & _WORD_BITS
    return np.asarray(words, ">u2").tobytes()


def _header(address: int, op: Op) -> bytes:
    return (address << 3 | op).to_bytes(2)
