"""The emulator for each kind of chip and bridge."""

import math
from typing import Any

from ..board import BoardSettings
from ..bridges.ftdi import FtdiSettings
from ..bridges.native import NativeSettings
from ..bridges.serprog import SerprogSettings
from ..bridges.spidev import SpidevSettings
from ..bridges.spidriver import SpidriverSettings
from ..chips.adar1000 import Adar1000Settings
from ..chips.iio import IioSettings
from ..chips.shift_register import ShiftRegisterSettings
from ..errors import InputError
from ..spi import BridgeSettings
from .adar1000 import Adar1000Chips
from .ftdi import FtdiEmulator
from .iio import IioContext
from .native import NativeEmulator
from .serprog import SerprogEmulator
from .shift_register import ShiftChips
from .spidev import SpidevEmulator
from .spidriver import SpidriverEmulator
from .target import Target


def emulate(settings: BoardSettings, board: int, chips: int, suffix: str = "") -> tuple[Target, Any]:
    """Return one board's emulated chips, and the emulated device that its driver talks to.

    `suffix` is added to the identity of a phasectl bridge, so that several boards can be told apart.
    """
    target: Target
    match settings:
        case ShiftRegisterSettings():
            target = ShiftChips(settings, chips, settings.bridges[board].limits().latch_line)
            selects = math.ceil(chips / settings.per_select(chips))
            return target, _emulate_bridge(settings.bridges[board], target, selects, suffix)
        case Adar1000Settings():
            target = Adar1000Chips(chips, settings.per_select, settings.bias is not None)
            selects = math.ceil(chips / settings.per_select)
            return target, _emulate_bridge(settings.bridges[board], target, selects, suffix)
        case IioSettings():
            target = Adar1000Chips(chips, 1)
            return target, IioContext(target.chips, settings.labels)
    raise InputError(f"board.type: {settings.__struct_config__.tag} has no emulator")


def _emulate_bridge(settings: BridgeSettings, target: Target, selects: int, suffix: str) -> Any:
    match settings:
        case NativeSettings():
            return NativeEmulator(target, identity=f"phasectl-emulator{suffix}")
        case SerprogSettings():
            return SerprogEmulator(target, selects=selects, frame_bytes=settings.max_frame_bytes)
        case SpidriverSettings():
            return SpidriverEmulator(target)
        case FtdiSettings():
            return FtdiEmulator(target, selects=selects)
        case SpidevSettings():
            return SpidevEmulator(target, settings.devices)
    raise InputError(f"board.bridge.type: {settings.__struct_config__.tag} has no emulator")
