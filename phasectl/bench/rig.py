"""The parts of a bench that a config describes. Building them opens nothing."""

from contextlib import ExitStack
from functools import cached_property

import numpy as np

from phasectl_drivers.array_board import ArrayBoard
from phasectl_drivers.board import Board

from ..config.schema import Config, SimulatedBoard
from ..errors import InputError
from ..geometry import Reals
from ..link.baseband import BasebandSink, ZmqBaseband, ZmqSink
from ..link.client import Requester
from ..link.endpoint import ANY_LOOPBACK_PORT
from ..link.server import Responder
from ..receivers.meter import SimulatedReceiver, ZmqReceiver
from ..receivers.service import ReceiverService
from ..sim.world import World
from ..wiring import hardware, wiring


class Rig:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._cleanup = ExitStack()
        self.hardware = hardware(config)
        is_simulated = isinstance(config.board, SimulatedBoard) or config.simulation.emulate
        self.world = World(config) if is_simulated else None
        self.board = self._board()
        self.sink = self._sink()

    def _board(self) -> Board:
        array, settings, gain_db = self._config.array, self.hardware, self._gain_db()
        boards, wired = [], wiring(array, settings)
        for index, (positions, channels, size) in enumerate(wired):
            own_db = np.full(size, -np.inf)
            own_db[channels] = gain_db[positions]
            boards.append(settings.build(index, own_db, self.world.devices[index] if self.world else None))
        sign = -1 if settings.phase_sense == "lead" else 1
        return ArrayBoard(boards, wired, sign << (settings.bits - array.phase_bits), settings.bits)

    def _gain_db(self) -> Reals:
        array, taper_db = self._config.array, np.atleast_1d(self.hardware.taper_db or 0.0)
        if len(taper_db) not in (1, array.elements, array.rf_chains * array.elements):
            raise InputError(
                f"board.gain_db: {len(taper_db)} values for {array.elements} elements; give one, or one each"
            )
        return np.resize(taper_db, array.rf_chains * array.elements)

    def _sink(self) -> BasebandSink | None:
        settings, chains = self._config.baseband, self._config.array.rf_chains
        if isinstance(settings, ZmqBaseband) and not self._config.simulation.emulate:
            if self.world is not None and not isinstance(self._config.receiver, ZmqReceiver):
                raise InputError("baseband.type: zmq would leave the simulated air without chain weights; remove it")
            return ZmqSink(settings)
        if self.world is not None:
            return self.world.sink
        if chains > 1:
            raise InputError(
                f"array.rf_chains: {chains} chains on a real board need a baseband sink for their weights, or "
                "every beam would be wrong; set baseband: {type: zmq, endpoint: ...}, or rf_chains: 1"
            )
        return None

    @property
    def has_receiver(self) -> bool:
        return self.world is not None or not isinstance(self._config.receiver, SimulatedReceiver)

    @cached_property
    def receiver(self) -> Requester:
        settings = self._config.receiver
        if isinstance(settings, ZmqReceiver) and not self._config.simulation.emulate:
            endpoint = settings.endpoint
        elif self.world is None:
            raise InputError(
                "receiver.type: simulated cannot hear a real board, so its winner would be meaningless; "
                "set receiver: {type: zmq, endpoint: ...}"
            )
        else:
            responder = Responder(ANY_LOOPBACK_PORT, ReceiverService(self.world.air))
            self._cleanup.callback(responder.close)
            endpoint = responder.endpoint
        remedy = "check that it runs, check receiver.endpoint, and raise receiver.timeout_s if it is slow"
        link = Requester("the receiver", endpoint, settings.timeout_s, remedy)
        self._cleanup.callback(link.close)
        return link

    def close(self) -> None:
        self.board.close()
        if self.sink is not None:
            self.sink.close()
        self._cleanup.close()
        self.__dict__.pop("receiver", None)
