"""The parts of a bench that a config describes. Building them opens nothing."""

from contextlib import ExitStack
from functools import cached_property

from phasectl_drivers.board import Board, SpiBoard
from phasectl_drivers.bridges.native import NativeSettings
from phasectl_drivers.chips.shift_register import ShiftRegisters, ShiftRegisterSettings
from phasectl_drivers.emulators.target import MemoryPort

from ..config.schema import Config
from ..errors import InputError
from ..link.baseband import BasebandSink, ZmqBaseband, ZmqSink
from ..link.client import Requester
from ..link.endpoint import ANY_LOOPBACK_PORT
from ..link.server import Responder
from ..receivers.meter import ZmqReceiver
from ..receivers.service import ReceiverService
from ..sim.world import World


class Rig:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._cleanup = ExitStack()
        self._world: World | None = None
        self.board = self._board()
        self.sink = self._sink()
        self._cleanup.callback(self.board.close)
        if self.sink is not None:
            self._cleanup.callback(self.sink.close)

    def _board(self) -> Board:
        array, settings = self._config.array, self._config.board
        count = array.rf_chains * array.elements
        if isinstance(settings, ShiftRegisterSettings):
            if array.phase_bits != settings.word_bits:
                raise InputError(f"array.phase_bits: {array.phase_bits} is not board.word_bits, {settings.word_bits}")
            return SpiBoard(ShiftRegisters(settings, count), settings.bridge.build())
        self._world = World(self._config)
        bridge = NativeSettings(port=MemoryPort.name)
        chips = ShiftRegisters(ShiftRegisterSettings(bridge=bridge, word_bits=array.phase_bits), count)
        return SpiBoard(chips, bridge.on(MemoryPort(self._world.device)))

    def _sink(self) -> BasebandSink | None:
        settings, chains = self._config.baseband, self._config.array.rf_chains
        if self._world is not None:
            return self._world.sink
        if isinstance(settings, ZmqBaseband):
            return ZmqSink(settings)
        if chains > 1:
            raise InputError(
                f"array.rf_chains: {chains} chains on a real board need a baseband sink for their weights, or "
                "every beam would be wrong; set baseband: {type: zmq, endpoint: ...}, or rf_chains: 1"
            )
        return None

    @cached_property
    def receiver(self) -> Requester:
        settings = self._config.receiver
        if isinstance(settings, ZmqReceiver):
            endpoint = settings.endpoint
        elif self._world is None:
            raise InputError(
                "receiver.type: simulated cannot hear a real board, so its winner would be meaningless; "
                "set receiver: {type: zmq, endpoint: ...}"
            )
        else:
            responder = Responder(ANY_LOOPBACK_PORT, ReceiverService(self._world.air))
            self._cleanup.callback(responder.close)
            endpoint = responder.endpoint
        remedy = "check that it runs, check receiver.endpoint, and raise receiver.timeout_s if it is slow"
        link = Requester("the receiver", endpoint, settings.timeout_s, remedy)
        self._cleanup.callback(link.close)
        return link

    def close(self) -> None:
        self._cleanup.close()
        self.__dict__.pop("receiver", None)
