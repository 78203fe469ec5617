"""Which board, chip and channel drives each element of each chain."""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import Array, mirror_order, position_of, shifter_at
from phasectl.model.maths import Integers
from phasectl.model.reversal import FLIP_KEYS, MIRRORS
from phasectl_drivers.array_board import BoardWiring
from phasectl_drivers.board import BoardSettings, Connection
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.shift_register import ShiftRegisterSettings
lazy from phasectl.readers.board_map import read_board_map

from .simulated_board import SimulatedBoard

if TYPE_CHECKING:  # A dataclass reads its annotations, which would load a lazy import.
    from phasectl.files.tables.table import Table
_MAX_INDEX = 65535


@dataclass(frozen=True, eq=False)
class _Map:
    """One entry for each row of a map, and where that row was written."""

    position: Integers
    board: Integers
    chip: Integers
    channel: Integers
    source: str = "board.map"
    table: Table | None = None

    def at(self, row: int) -> str:
        return f"{self.source}[{row}]" if self.table is None else f"{self.source}:{self.table.lines[row]}"

    def error(self, message: str) -> InputError:
        """Return an error that a column which was passed over may be the cause of."""
        return InputError(message if self.table is None else self.table.with_unused_columns(message))


def board_settings(array: Array, board: BoardSettings) -> BoardSettings:
    """Return the board to drive. The simulated one is a chain of shift registers behind our own bridge."""
    bits = array.phase_bits
    if isinstance(board, SimulatedBoard):
        shared = {key: getattr(board, key) for key in BoardSettings.__struct_fields__}
        return ShiftRegisterSettings(**shared, bridge=NativeSettings(port="simulated"), word_bits=bits)
    board = board.with_phase_bits(bits)
    if bits > board.bits:
        raise InputError(f"array.phase_bits: {bits} is more than the chip's {board.bits}; use at most {board.bits}")
    return board


def wiring(array: Array, settings: BoardSettings) -> list[BoardWiring]:
    """Return, for each board, which of a beam's words it gets, as places in their flattened array."""
    settings.check_array((array.columns, array.rows) if array.is_uniform else None, array.rf_chains)
    rows = _rows(array, settings)
    _check_rows(array, settings, rows)
    slots = array.slots
    for axis, key in enumerate(FLIP_KEYS):
        if getattr(settings, key):
            order = mirror_order(array, axis)
            if order is None:
                remedy = MIRRORS[axis].remedy(array, settings.sense_key)
                raise InputError(f"board.{key} cannot mirror this array ({array}); {remedy}")
            slots = slots.reshape(array.rf_chains, -1)[:, order].ravel()
    position = slots[rows.position]
    boards = []
    for board in range(settings.boards):
        own = rows.board == board
        chips = _count_chips(rows, settings, board)
        boards.append(
            BoardWiring(
                position[own], rows.chip[own] * settings.channels + rows.channel[own], chips * settings.channels
            )
        )
    return boards


def map_warnings(array: Array, settings: BoardSettings) -> list[CodedWarning]:
    """Return what the reader of the file `board.map` has to say, such as which rows it passed over."""
    table = _rows(array, settings).table if isinstance(settings.map, str) else None
    return [] if table is None else table.warnings


def word_scale(array: Array, settings: BoardSettings) -> int:
    """Return what a word is multiplied by on its way to the chip: widened to its bits, and negated for leads."""
    return (-1 if settings.phase_sense == "lead" else 1) << (settings.bits - array.phase_bits)


def wiring_digest(array: Array, settings: BoardSettings) -> str:
    """Return a short name for the wiring, which changes when any element moves to another channel."""
    if settings.known_wiring is not None:
        return settings.known_wiring
    pairs = [
        sorted(zip(wired.positions.tolist(), wired.channels.tolist(), strict=True)) for wired in wiring(array, settings)
    ]
    return hashlib.sha256(repr(pairs).encode()).hexdigest()[:16]


def _rows(array: Array, settings: BoardSettings) -> _Map:
    count = array.shifters
    if settings.map is None:
        if count % settings.boards:
            raise InputError(
                f"board.bridge: {settings.boards} boards cannot share {count} shifters evenly; give a board.map"
            )
        board, place = np.divmod(np.arange(count), count // settings.boards)
        return _Map(np.arange(count), board, *np.divmod(place, settings.channels), "the default wiring")
    if isinstance(settings.map, tuple):
        return _inline(array, settings.map)
    if settings.map in ("phaser", "stingray"):
        return _preset(array, settings, settings.map)
    return _from_file(array, settings, settings.map)


def _from_file(array: Array, settings: BoardSettings, path: str) -> _Map:
    table, position, board, chip, channel = read_board_map(path, array, settings.boards, settings.channels, _MAX_INDEX)
    return _Map(position, board, chip, channel, table.path, table)


def _inline(array: Array, rows: tuple[Connection, ...]) -> _Map:
    for index, row in enumerate(rows):
        if row.element >= array.elements or row.chain >= array.rf_chains:
            raise InputError(
                f"board.map[{index}]: element {row.element} of chain {row.chain} is not in the array ({array}); "
                "indices start at 0"
            )
        if array.has_subarrays and row.chain not in (0, array.details.chains[row.element]):
            raise InputError(
                f"board.map[{index}]: element {row.element} is on chain {array.details.chains[row.element]}"
            )
    values = [(row.chain, row.element, row.board, row.chip, row.channel) for row in rows]
    chain, element, board, chip, channel = np.array(values, np.int64).reshape(-1, 5).T
    return _Map(position_of(array, chain, element), board, chip, channel)


def _preset(array: Array, settings: BoardSettings, name: str) -> _Map:
    shape = (8, 1, 1) if name == "phaser" else (8, 4, 1)
    # A table may list the same elements, in the same order.
    has_shape = (array.columns, array.rows) == shape[:2] or array.details.listed_elements
    if not has_shape or array.elements != shape[0] * shape[1] or not array.is_phase_only or settings.channels != 4:
        raise InputError(
            f"board.map: {name} is ADAR1000s on {shape[0]} columns, {shape[1]} rows and 1 chain, not {array}; "
            "correct the array or the map"
        )
    element = np.arange(array.elements)
    column, row = np.divmod(element, shape[1])
    if name == "phaser":
        chip, channel = 1 - column // 4, (column + 2) % 4
    else:  # each chip serves a square of four, and our row 0 is Analog Devices' row 1
        chip, channel = column // 2 * 2 + row // 2, np.where(row % 2, column % 2, 3 - column % 2)
    return _Map(position_of(array, 0 * element, element), 0 * element, chip, channel)


def _check_rows(array: Array, settings: BoardSettings, rows: _Map) -> None:
    def shifter(position: int) -> str:
        return "element {1} of chain {0}".format(*shifter_at(array, position))

    for name, values, count in (("board", rows.board, settings.boards), ("channel", rows.channel, settings.channels)):
        if np.any(values >= count):
            row = int(np.argmax(values >= count))
            raise InputError(f"{rows.at(row)}: {name} {values[row]} is not among 0 to {count - 1}; indices start at 0")
    chip = rows.board * (_MAX_INDEX + 1) + rows.chip
    if repeats := _repeats(rows.position):
        row, first = repeats[0]
        raise rows.error(f"{rows.at(row)}: {shifter(rows.position[row])} is repeated (first at {rows.at(first)})")
    if repeats := _repeats(chip * settings.channels + rows.channel):
        row, first = repeats[0]
        raise rows.error(
            f"{rows.at(row)}: chip {rows.chip[row]}, channel {rows.channel[row]} is used twice "
            f"(first at {rows.at(first)})"
        )
    unwired = np.flatnonzero(np.bincount(rows.position, minlength=array.shifters) == 0)
    if unwired.size:
        raise InputError(f"{rows.source}: {shifter(int(unwired[0]))} is not wired to any chip; add a row for it")
    chain = array.slots[rows.position] // array.feeds.shape[1]
    for row, first in _repeats(chip):
        if chain[row] != chain[first]:
            raise InputError(
                f"{rows.at(row)}: chip {rows.chip[row]} would serve two chains, but it has one RF port; "
                "give each chain its own chips in board.map"
            )


def _repeats(values: Integers) -> list[tuple[int, int]]:
    """Return each row whose value came before, with the first row that had it."""
    _, firsts, inverse = np.unique(values, return_index=True, return_inverse=True)
    return [(row, first) for row, first in enumerate(firsts[inverse].tolist()) if row != first]


def _count_chips(rows: _Map, settings: BoardSettings, board: int) -> int:
    used = sorted(set(rows.chip[rows.board == board].tolist()))
    if not len(used):
        raise rows.error(f"{rows.source}: nothing is wired to board {board}; remove its bridge or correct the map")
    if settings.chips is not None and used[-1] >= settings.chips:
        raise InputError(f"board.chips: {settings.chips} is too few for a wiring that uses chip {used[-1]}; raise it")
    # Counting chips from 1 would shift every word of a daisy chain, so a gap must be asked for.
    gaps = [place for place, chip in enumerate(used) if chip != place]
    if settings.chips is None and gaps:
        raise InputError(
            f"{rows.source}: chip {gaps[0]} of board {board} is not used; indices start at 0, and if it really is a "
            "spare, set board.chips to the number of chips on a board"
        )
    return settings.chips or len(used)
