"""The emulator for each kind of bridge."""

from typing import Any

from ..bridges.ftdi import FtdiSettings
from ..bridges.native import NativeSettings
from ..bridges.serprog import SerprogSettings
from ..bridges.spidev import SpidevSettings
from ..bridges.spidriver import SpidriverSettings
from ..errors import InputError
from ..spi import BridgeSettings
from .ftdi import FtdiEmulator
from .native import NativeEmulator
from .serprog import SerprogEmulator
from .spidev import SpidevEmulator
from .spidriver import SpidriverEmulator
from .target import Target


def emulate_bridge(settings: BridgeSettings, target: Target, selects: int, suffix: str) -> Any:
    """Return an emulated bridge with the target on its bus. `suffix` is added to a phasectl bridge's identity."""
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
