"""The parts of a bench that a config describes. Building them opens nothing."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from phasectl.errors import InputError
from phasectl.hardware.baseband import BasebandSink, ZmqBaseband, ZmqSink
from phasectl.hardware.receivers.meter import Meter, SimulatedReceiver, ZmqReceiver
from phasectl.hardware.simulated.settings import SimulatedBoard
from phasectl.hardware.simulated.world import World
from phasectl.hardware.wiring import board_settings, map_warnings, wiring, word_scale
from phasectl.link.client import Requester
from phasectl.link.messages import ANY_LOOPBACK_PORT
from phasectl.link.server import Responder
from phasectl.model.beam import Beam
from phasectl.model.maths import Reals
from phasectl_drivers.array_board import ArrayBoard
from phasectl_drivers.board import Board

from .config import Config
from .receiver_service import ReceiverService


class Devices:
    def __init__(
        self, config: Config, meter: Meter | None = None, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        """`meter` replaces the config's receiver. `checkpoint` may raise to end a wait for the receiver."""
        self._meter = meter
        self._checkpoint = checkpoint
        self._config = config
        self._cleanup = ExitStack()
        self.board_settings = board_settings(config.array, config.board)
        is_simulated = isinstance(config.board, SimulatedBoard) or config.simulation.emulate
        self.world = simulated_world(config) if is_simulated else None
        self._trim_db: Reals | None = None
        self.board = self._board()
        self.sink = self._sink()
        self.warnings = (
            map_warnings(config.array, self.board_settings) if isinstance(self.board_settings.map, str) else []
        )
        """Doubts about the files that describe the devices."""
        if self.world is not None:
            self.warnings += self.world.warnings

    def latch(self, beam: Beam, index: int | None) -> None:
        """The words, by their index in the loaded table if they have one, and the chain weights."""
        send_words = partial(self.board.apply, beam.words) if index is None else partial(self.board.select, index)
        if self.sink is None:
            send_words()
        else:
            self.sink.apply(beam.baseband, send_words)

    def trim(self, trim_db: Reals | None) -> bool:
        """Gains are part of a board's set-up, so a change makes a new board. Returns whether it did."""
        if np.array_equal(0 if trim_db is None else trim_db, 0 if self._trim_db is None else self._trim_db):
            return False
        self.board.close()
        self._trim_db = trim_db
        self.board = self._board()
        return True

    def _board(self) -> Board:
        array, settings = self._config.array, self.board_settings
        gain_db = self.taper_db + (0 if self._trim_db is None else self._trim_db)
        boards, wired = [], wiring(array, settings)
        for index, (positions, channels, size) in enumerate(wired):
            own_db = np.full(size, -np.inf)
            own_db[channels] = gain_db[positions]
            boards.append(settings.build(index, own_db, self.world.devices[index] if self.world else None))
        return ArrayBoard(boards, wired, word_scale(array, settings), settings.bits)

    @cached_property
    def taper_db(self) -> Reals:
        array, taper_db = (
            self._config.array,
            np.atleast_1d(0.0 if self.board_settings.taper_db is None else self.board_settings.taper_db),
        )
        if len(taper_db) not in (1, array.elements, array.shifters):
            raise InputError(
                f"board.gain_db: {len(taper_db)} values for {array.elements} elements; give one, or one each"
            )
        return np.resize(taper_db, array.shifters)

    def _sink(self) -> BasebandSink | None:
        settings, chains = self._config.baseband, self._config.array.rf_chains
        if isinstance(settings, ZmqBaseband) and not self._config.simulation.emulate:
            if self._hears_simulation:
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
        return (
            self.world is not None
            or self._meter is not None
            or not isinstance(self._config.receiver, SimulatedReceiver)
        )

    @property
    def _hears_simulation(self) -> bool:
        wanted = isinstance(self._config.receiver, SimulatedReceiver) or self._config.simulation.emulate
        return wanted and self.world is not None and self._meter is None

    @cached_property
    def receiver(self) -> Requester:
        settings = self._config.receiver
        meter = (
            self.world.air
            if self.world and self._hears_simulation
            else self._meter or settings.meter(self._config.array.frequency_hz)
        )
        if meter is not None:
            self._cleanup.callback(meter.close)
            responder = Responder(ANY_LOOPBACK_PORT, ReceiverService(meter))
            self._cleanup.callback(responder.close)
            # Longer than the instrument's own deadlines, whose errors say more.
            where, timeout_s, keys = responder.endpoint, 2 * settings.timeout_s + 3, None
            remedy = "check the instrument, and raise receiver.timeout_s if it is slow"
        elif isinstance(settings, ZmqReceiver):
            where, timeout_s, keys = settings.endpoint, settings.timeout_s, settings.keys
            remedy = "check that it runs, check receiver.endpoint, and raise receiver.timeout_s if it is slow"
        else:
            raise InputError(
                "receiver.type: simulated cannot hear a real board, so its winner would be meaningless; "
                "set receiver.type to zmq, gnuradio, scpi or python"
            )
        link = Requester("the receiver", where, timeout_s, remedy, keys, checkpoint=self._checkpoint)
        if meter is not None:
            link.name = "the receiver"
        self._cleanup.callback(link.close)
        return link

    def close(self) -> None:
        self.board.close()
        if self.sink is not None:
            self.sink.close()
        self._cleanup.close()
        self.__dict__.pop("receiver", None)


def simulated_world(config: Config) -> World:
    """Build emulators of the config's boards, and the air in front of them."""
    return World(config.array, config.board, config.simulation, config.codebook.sector)
