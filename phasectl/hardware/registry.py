"""Every kind of device that the `type` of a config's section can name. Each entry points to a settings class."""

from collections.abc import Mapping
from typing import Any

from phasectl.settings.entry_points import OpenRegistry
from phasectl.settings.registry import Registry
from phasectl_drivers.board import BoardSettings
from phasectl_drivers.spi import BridgeSettings

from .baseband import BasebandSettings
from .positioners.positioner import PositionerSettings
from .receivers.meter import ReceiverSettings

BOARDS = OpenRegistry[type[BoardSettings]](
    {
        "simulated": "phasectl.hardware.simulated_board:SimulatedBoard",
        "shift_register": "phasectl_drivers.chips.shift_register:ShiftRegisterSettings",
        "adar1000": "phasectl_drivers.chips.adar1000:Adar1000Settings",
        "iio": "phasectl_drivers.chips.iio:IioSettings",
        "tmytek": "phasectl_drivers.chips.tmytek.board:TmytekSettings",
        "sivers": "phasectl_drivers.chips.sivers:SiversSettings",
        "python": "phasectl.hardware.own_board:PythonBoard",
    },
    group="phasectl.boards",
    base="phasectl.hardware.own_board:InstalledBoard",
)

BRIDGES = Registry[type[BridgeSettings]](
    {
        "phasectl": "phasectl_drivers.bridges.native:NativeSettings",
        "serprog": "phasectl_drivers.bridges.serprog:SerprogSettings",
        "spidriver": "phasectl_drivers.bridges.spidriver:SpidriverSettings",
        "ftdi": "phasectl_drivers.bridges.ftdi:FtdiSettings",
        "spidev": "phasectl_drivers.bridges.spidev:SpidevSettings",
    }
)

RECEIVERS = OpenRegistry[type[ReceiverSettings]](
    {
        "simulated": "phasectl.hardware.receivers.meter:SimulatedReceiver",
        "zmq": "phasectl.hardware.receivers.meter:ZmqReceiver",
        "gnuradio": "phasectl.hardware.receivers.gnuradio.receiver:GnuRadioReceiver",
        "scpi": "phasectl.hardware.receivers.scpi.receiver:ScpiReceiver",
        "python": "phasectl.hardware.receivers.function:PythonReceiver",
    },
    group="phasectl.receivers",
    base="phasectl.hardware.receivers.function:InstalledReceiver",
)

BASEBANDS = Registry[type[BasebandSettings]](
    {"simulated": "phasectl.hardware.baseband:SimulatedBaseband", "zmq": "phasectl.hardware.baseband:ZmqBaseband"}
)

POSITIONERS = Registry[type[PositionerSettings]](
    {
        "simulated": "phasectl.hardware.positioners.positioner:SimulatedPositioner",
        "rotctld": "phasectl.hardware.positioners.rotctld:RotctldSettings",
        "grbl": "phasectl.hardware.positioners.grbl:GrblSettings",
        "python": "phasectl.hardware.positioners.own:PythonPositioner",
        "manual": "phasectl.hardware.positioners.positioner:ManualPositioner",
    }
)
KINDS: Mapping[type, Registry[Any]] = {
    BoardSettings: BOARDS,
    BridgeSettings: BRIDGES,
    ReceiverSettings: RECEIVERS,
    BasebandSettings: BASEBANDS,
    PositionerSettings: POSITIONERS,
}
"""For each section that has a `type`, the registry of its choices."""
