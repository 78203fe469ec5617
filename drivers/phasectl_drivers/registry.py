"""Every kind of board and bridge that a config can name."""

from .board import BoardSettings
from .bridges.native import NativeSettings
from .chips.shift_register import ShiftRegisterSettings
from .spi import BridgeSettings

BOARDS: tuple[type[BoardSettings], ...] = (ShiftRegisterSettings,)

BRIDGES: tuple[type[BridgeSettings], ...] = (NativeSettings,)
