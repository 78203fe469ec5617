"""The parts of a bench that a config describes. Building them opens nothing."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from phasectl.errors import InputError
from phasectl.hardware.baseband import BasebandSink, ZmqBaseband, ZmqSink
from phasectl.hardware.receivers.meter import Meter, ZmqReceiver
from phasectl.hardware.simulated.world import World
from phasectl.hardware.wiring import board_settings, map_warnings, wiring, word_scale
from phasectl.link.client import Requester
from phasectl.link.messages import ANY_LOOPBACK_PORT
from phasectl.link.server import Responder
from phasectl.model.maths import Reals
from phasectl.model.probes import Probe
from phasectl.sounding.settings import SoundingSettings
from phasectl_drivers.array_board import ArrayBoard
from phasectl_drivers.board import Board
from phasectl_drivers.features import Feature

from .config import Config
from .receiver_service import ReceiverService


class Devices:
    """The board, the baseband and the link to the receiver, real or simulated. Each opens when it is first used.

    `meter` replaces the config's receiver. `checkpoint` is called while waiting for the receiver, and may raise.
    """

    def __init__(
        self, config: Config, meter: Meter | None = None, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        self._config = config
        self._meter = meter
        self._checkpoint = checkpoint
        self._cleanup = ExitStack()
        self._trim_db: Reals | None = None
        self.board_settings = board_settings(config.array, config.board)
        self.warnings = map_warnings(config.array, self.board_settings)
        """Doubts about the files that describe the devices."""
        self.world: World | None = None
        """The simulation, if the board is simulated in this process."""
        if Feature.SIMULATED_AIR in config.board.offers or config.simulation.emulate:
            self.world = simulated_world(config)
            self.warnings += self.world.warnings
        self.board = self._build_board()
        self.sink = self._build_sink()

    def require(self, needed: Feature, op: str, sounding: SoundingSettings) -> None:
        """Refuse an operation that needs more than this bench offers."""
        if Feature.POWERS in needed and sounding.feedback == "index":
            raise InputError(f"sounding.feedback: index hides the powers that {op} needs; set it to power")

    def latch(self, probe: Probe, from_table: bool) -> None:
        """Send the words, whole or by their place in the loaded table, and the chain weights."""
        if from_table and probe.number is not None:
            send_words = partial(self.board.select, probe.number)
        else:
            send_words = partial(self.board.apply, probe.beam.words)
        if self.sink is None:
            send_words()
        else:
            self.sink.apply(probe.beam.baseband, send_words)

    def trim(self, trim_db: Reals | None) -> bool:
        """Change the gains, and return whether they differ. They are part of a board's set-up, so it is made anew."""
        if trim_db is self._trim_db:
            return False
        if np.array_equal(0 if trim_db is None else trim_db, 0 if self._trim_db is None else self._trim_db):
            return False
        self.board.close()
        self._trim_db = trim_db
        self.board = self._build_board()
        return True

    @cached_property
    def taper_db(self) -> Reals:
        """The gain that the user asked for at each phase shifter."""
        array, given_db = self._config.array, self.board_settings.taper_db
        taper_db = np.atleast_1d(0.0 if given_db is None else given_db)
        if len(taper_db) not in (1, array.elements, array.shifters):
            raise InputError(
                f"board.gain_db: {len(taper_db)} values for {array.elements} elements; give one, or one each"
            )
        return np.resize(taper_db, array.shifters)

    @property
    def has_receiver(self) -> bool:
        """Whether anything can hear the array. A simulated receiver cannot hear a real board."""
        is_simulated = Feature.SIMULATED_AIR in self._config.receiver.needs
        return not is_simulated or self.world is not None or self._meter is not None

    @property
    def hears_simulation(self) -> bool:
        """Whether the readings come from the simulated air in this process."""
        is_wanted = Feature.SIMULATED_AIR in self._config.receiver.needs or self._config.simulation.emulate
        return is_wanted and self.world is not None and self._meter is None

    @cached_property
    def receiver(self) -> Requester:
        """The link to the receiver. An instrument in this process is served over loopback, like any other."""
        settings = self._config.receiver
        meter = self._own_meter()
        if meter is not None:
            self._cleanup.callback(meter.close)
            responder = Responder(ANY_LOOPBACK_PORT, ReceiverService(meter))
            self._cleanup.callback(responder.close)
            timeout_s = 2 * settings.timeout_s + 3  # longer than the instrument's own deadlines, whose errors say more
            remedy = "check the instrument, and raise receiver.timeout_s if it is slow"
            link = Requester(
                "the receiver", responder.endpoint, timeout_s, remedy, checkpoint=self._checkpoint, is_in_process=True
            )
        elif isinstance(settings, ZmqReceiver):
            remedy = "check that it runs, check receiver.endpoint, and raise receiver.timeout_s if it is slow"
            link = Requester(
                "the receiver",
                settings.endpoint,
                settings.timeout_s,
                remedy,
                settings.keys,
                checkpoint=self._checkpoint,
            )
        else:
            raise InputError(
                "receiver.type: simulated cannot hear a real board, so its winner would be meaningless; "
                "set receiver.type to zmq, gnuradio, scpi or python"
            )
        self._cleanup.callback(link.close)
        return link

    def close(self) -> None:
        self.board.close()
        if self.sink is not None:
            self.sink.close()
        self._cleanup.close()
        self.__dict__.pop("receiver", None)  # so that a bench which is used again connects again

    def _own_meter(self) -> Meter | None:
        if self.world is not None and self.hears_simulation:
            return self.world.air
        return self._meter or self._config.receiver.meter(self._config.array.frequency_hz)

    def _build_board(self) -> Board:
        array, settings = self._config.array, self.board_settings
        gain_db = self.taper_db if self._trim_db is None else self.taper_db + self._trim_db
        boards, wirings = [], wiring(array, settings)
        for index, (positions, channels, size) in enumerate(wirings):
            channel_gain_db = np.full(size, -np.inf)  # a channel that no element uses stays off
            channel_gain_db[channels] = gain_db[positions]
            emulator = self.world.devices[index] if self.world else None
            boards.append(settings.build(index, channel_gain_db, emulator))
        return ArrayBoard(boards, wirings, word_scale(array, settings), settings.bits)

    def _build_sink(self) -> BasebandSink | None:
        settings, chains = self._config.baseband, self._config.array.rf_chains
        if isinstance(settings, ZmqBaseband) and not self._config.simulation.emulate:
            if self.hears_simulation:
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


def simulated_world(config: Config) -> World:
    """Build emulators of the config's boards, and the air in front of them."""
    return World(config.array, config.board, config.simulation, config.codebook.sector)
