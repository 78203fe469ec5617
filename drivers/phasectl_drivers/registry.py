"""Every kind of board and bridge that a config can name."""

from .board import BoardSettings
from .bridges.ftdi import FtdiSettings
from .bridges.native import NativeSettings
from .bridges.serprog import SerprogSettings
from .bridges.spidev import SpidevSettings
from .bridges.spidriver import SpidriverSettings
from .chips.adar1000 import Adar1000Settings
from .chips.iio import IioSettings
from .chips.shift_register import ShiftRegisterSettings
from .spi import BridgeSettings

BOARDS: tuple[type[BoardSettings], ...] = (ShiftRegisterSettings, Adar1000Settings, IioSettings)

BRIDGES: tuple[type[BridgeSettings], ...] = (
    NativeSettings,
    SerprogSettings,
    SpidriverSettings,
    FtdiSettings,
    SpidevSettings,
)
