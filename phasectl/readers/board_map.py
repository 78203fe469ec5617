"""A table that says which board, chip and channel drives each phase shifter."""

from typing import NamedTuple

from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import NUMBERING, Column
from phasectl.files.tables.table import Table
from phasectl.files.tables.words import ELEMENT_OR_COLUMN, read_indices
from phasectl.model.array import Array
from phasectl.model.maths import Integers

from .shifter_rows import read_shifters

_MAX_ROWS = 1 << 20  # every element of the largest array, on the most chains
_BOARD = Column("board", (rf"board{NUMBERING}",))
_CHIP = Column("chip", (rf"(chip|ic){NUMBERING}",))
_CHANNEL = Column("channel", (rf"(chip_)?(channel|chan|ch){NUMBERING}",))


class MapRows(NamedTuple):
    """Each array has one entry for each row of the table."""

    table: Table
    position: Integers
    board: Integers
    chip: Integers
    channel: Integers


def read_board_map(path: str, array: Array, boards: int, channels: int, max_index: int) -> MapRows:
    table = read_table(path, [ELEMENT_OR_COLUMN, _CHIP], _MAX_ROWS, "phase shifter")
    position = read_shifters(table, array)
    board = read_indices(table, _BOARD, boards, max_index)
    chip = table.integers(table.need(_CHIP), 0, max_index)
    return MapRows(table, position, board, chip, read_indices(table, _CHANNEL, channels, max_index))
