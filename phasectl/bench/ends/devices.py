"""The hardware of one array, as a config describes it. Building it opens nothing."""

from contextlib import suppress
from functools import partial

import msgspec
import numpy as np

from phasectl.bench.config import Config
from phasectl.codebook.stored import load_stored_beams
from phasectl.errors import InputError, PhasectlError
from phasectl.hardware.baseband import BasebandSink, ZmqBaseband, ZmqSink
from phasectl.hardware.own_board import OwnBoardSettings, OwnDriver
from phasectl.hardware.simulated.stored import StoredBeamWorld
from phasectl.hardware.simulated.world import World
from phasectl.hardware.simulated_board import SimulatedBoard
from phasectl.hardware.wiring import board_settings, map_warnings, wiring, word_scale
from phasectl.model.beam import Beam
from phasectl.model.maths import Reals
from phasectl.model.probes import Probe
from phasectl.settings.user_code import UserCode
from phasectl_drivers.array_board import ArrayBoard, BoardWiring
from phasectl_drivers.board import Board, BoardSettings, Slot, StoredBeam
from phasectl_drivers.clock import SYSTEM_CLOCK, Clock
from phasectl_drivers.features import Feature
lazy from phasectl.hardware.simulated.playback import Playback

from .gains import Gains
lazy from .replay import as_played, read_recording


class Devices:
    """The board and the baseband, real or simulated. Each opens when it is first used.

    `own_board`, a lab's class or object, replaces the config's board. `code` loads a lab's files, each only once.
    """

    def __init__(
        self, config: Config, own_board: object = None, code: UserCode | None = None, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self.own_board = own_board
        self._driver: OwnDriver | None = None
        self.world: World | StoredBeamWorld | Playback | None = None
        """The simulation, if the board is simulated in this process."""
        self.playback: Playback | None = None
        """The same, if it plays a recording."""
        if config.simulation.recording:
            if own_board is not None:
                raise InputError("simulation.recording takes the place of the board that was passed in; remove one")
            table = read_recording(config)
            config = as_played(config, table)
            self.world = self.playback = Playback(table, config.simulation, config.codebook.sector, clock)
        elif own_board is None and (isinstance(config.board, SimulatedBoard) or config.simulation.emulate):
            self.world = simulated_world(config, clock)
        else:
            settings, self._driver = own_driver_of(config, own_board, code or UserCode())
            config = msgspec.structs.replace(config, board=settings)
        self.config = config
        """The config, with what only a lab's class could tell about its board."""
        is_front_end = self.playback is not None or isinstance(self.world, StoredBeamWorld)
        self.board_settings = board_settings(config.array, OwnBoardSettings() if is_front_end else config.board)
        self.warnings = list(config.array.details.warnings)
        if not config.codebook.is_stored:
            self.warnings += map_warnings(config.array, self.board_settings)
        """Doubts about the files that describe the devices."""
        if self.world is not None:
            self.warnings += self.world.warnings
        self.gains = Gains(config.array, self.board_settings)
        self.board: Board = self._build_board()
        self.sink = self._build_sink()

    def latch(self, probe: Probe, from_table: bool) -> None:
        """Send a stored beam's number, or else the words, whole or by their place in the table, and the weights."""
        if probe.beam is None:
            assert probe.number is not None
            self.board.select_stored(StoredBeam(probe.number, probe.az_deg, probe.el_deg))
            return
        number = probe.number if from_table else None
        if self.sink is None:
            self._send_words(probe.beam, number)
        else:
            self.sink.apply(probe.beam.baseband, partial(self._send_words, probe.beam, number))

    def _send_words(self, beam: Beam, number: int | None) -> None:
        if number is None:
            self.board.apply(beam.words)
        else:
            self.board.select(number)

    def trim(self, trim_db: Reals | None) -> bool:
        """Change the gains, and return whether they differ. A driver that has them in its set-up is made anew."""
        previous, self.gains = self.gains, self.gains.trimmed(trim_db)
        if self.gains is previous:
            return False
        try:
            if not self.board.change_gains(self.gains.total_db):
                replaced, self.board = self.board, self._build_board()
                replaced.close()
        except PhasectlError:
            # The refused gains may have reached some of the boards, or be kept for when one is next opened.
            self.gains = previous
            with suppress(PhasectlError):
                self.board.change_gains(previous.total_db)
            raise
        return True

    def close(self) -> None:
        self.board.close()
        if self.sink is not None:
            self.sink.close()

    def _build_board(self) -> Board:
        array, settings = self.config.array, self.board_settings
        if self.config.codebook.is_stored:
            nothing = np.zeros(0, np.int64)
            wirings, gain_db = [BoardWiring(nothing, nothing, 0)] * settings.boards, np.zeros(0)
        else:
            wirings, gain_db = wiring(array, settings), self.gains.total_db
        boards, watchdog_s = [], None if self.world else self.config.safety.watchdog_s
        for index, wired in enumerate(wirings):
            device = self.world.devices[index] if self.world else self._driver
            slot = Slot(index, wired.gains_of(gain_db), array.rf_chains, array.frequency_hz, device, array.chain_sizes)
            boards.append(settings.build(slot._replace(watchdog_s=watchdog_s)))
        return ArrayBoard(boards, wirings, word_scale(array, settings), settings.bits)

    def _build_sink(self) -> BasebandSink | None:
        settings, chains = self.config.baseband, self.config.array.rf_chains
        if self.config.codebook.is_stored or Feature.WORDS not in self.board.offers:
            return None
        if isinstance(settings, ZmqBaseband) and not self.config.simulation.emulate:
            return ZmqSink(settings)
        if self.world is not None:
            return self.world.sink
        if chains > 1:
            raise InputError(
                f"array.rf_chains: {chains} chains on a real board need a baseband sink for their weights, or "
                "every beam would be wrong; set baseband: {type: zmq, endpoint: ...}, or rf_chains: 1"
            )
        return None


def simulated_world(config: Config, clock: Clock = SYSTEM_CLOCK) -> World | StoredBeamWorld:
    """Build emulators of the config's boards, and the air in front of them."""
    if isinstance(config.board, SimulatedBoard | OwnBoardSettings) and (beams := load_stored_beams(config.codebook)):
        return StoredBeamWorld(config.array, beams, config.simulation, config.codebook.sector, clock)
    return World(config.array, config.board, config.simulation, config.codebook.sector, clock)


def own_driver_of(config: Config, own_board: object, code: UserCode) -> tuple[BoardSettings, OwnDriver | None]:
    """Return the board's settings, and the lab's class that drives it, if any. `own_board` is a class or object."""
    settings = config.board
    if own_board is not None:
        if not isinstance(settings, OwnBoardSettings):
            settings = OwnBoardSettings(**{key: getattr(settings, key) for key in BoardSettings.__struct_fields__})
        driver = settings.driver_for(own_board)
    elif isinstance(settings, OwnBoardSettings):
        driver = settings.load_driver(code)
    else:
        return settings, None
    return settings.suited_to(driver), driver
