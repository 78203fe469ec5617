"""An end that this process drives."""

from collections.abc import Callable
from typing import Any

import msgspec

from phasectl.bench.config import Config
from phasectl.calibration.file import Calibration, check_board
from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import PhasectlError, UnsafeError
from phasectl.hardware.simulated.link import SimulatedEnd
from phasectl.model.codebook import adapt_to_array
from phasectl.model.maths import Complexes, Reals
from phasectl.model.probes import EndName, Probe
from phasectl_drivers.errors import BoardInUseError
from phasectl_drivers.features import Feature
from phasectl_drivers.spi import Played, Words

from .book import LazyCodebook
from .devices import Devices
from .end import BoardFacts
from .gains import Gains
from .needs import require
from .resolver import BeamResolver
from .state import BeamState, Snapshot, switch_off


class NearEnd:
    """An `End`, whose methods are described there. Only this kind has `devices`."""

    def __init__(self, name: EndName, devices: Devices, beams: BeamResolver, is_one_of_two: bool) -> None:
        self.name, self.is_one_of_two = name, is_one_of_two
        self.devices, self.config = devices, devices.config
        self.beams = self.accepted_beams = beams
        self._state = BeamState(devices)
        self._has_tried_to_open = False

    @property
    def board(self) -> BoardFacts:
        devices, board = self.devices, self.devices.board
        return BoardFacts(
            devices.board_settings,
            board.offers,
            board.identity,
            board.has_safe_state,
            board.safe_state,
            devices.warnings,
        )

    @property
    def gains(self) -> Gains:
        return self.devices.gains

    @property
    def simulated(self) -> SimulatedEnd | None:
        return self.devices.world

    @property
    def state(self) -> Snapshot:
        return self._state.now

    @property
    def has_moved(self) -> bool:
        return self._state.has_moved

    def reserve(self, config: Config) -> None:
        """The bench's own turns already keep everybody else off."""

    def release(self) -> None:
        pass

    def keep_alive(self) -> None:
        pass

    def set_trim(self, trim_db: Reals | None) -> None:
        if self.devices.trim(trim_db):
            self._state.forget()

    def open(self) -> None:
        self._has_tried_to_open = True
        self.devices.board.prepare()

    def load_table(self, beams: BeamResolver) -> None:
        beams.load_into(self.devices.board)

    def latch(self, probe: Probe, from_table: bool) -> None:
        self._state.latch(probe, from_table)

    def send_chain_weights(self, weights: Complexes) -> bool:
        """Send these to the baseband alone, to test it. Return False if there is none."""
        if self.devices.sink is None:
            return False
        self._state.mark_moving()
        self.devices.sink.apply(weights, lambda: None)
        return True

    def play_in_order(
        self, numbers: list[int], dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]
    ) -> Played | None:
        return self.devices.board.play_in_order(numbers, dwell_s, on_trigger=on_trigger, checkpoint=checkpoint)

    def read_back(self, words: Words) -> int:
        return self.devices.board.read_back(words)

    def verify(self, is_final: bool = False) -> None:
        self.devices.board.verify()

    def accept(self, probe: Probe, beams: BeamResolver) -> None:
        self.accepted_beams = beams
        self._state.accept(probe)

    def load_codebook(self, document: dict[str, Any]) -> None:
        require(self, Feature.WORDS, "a codebook", self.config.sounding)
        array = self.config.array
        codebook = adapt_to_array(decode_codebook(msgspec.json.encode(document), "the codebook", array), array)
        self.beams = BeamResolver(self.config, LazyCodebook.holding(codebook), self.beams.calibration)
        self._state.forget_number()

    def load_calibration(self, calibration: Calibration | None) -> None:
        if calibration is not None and self.devices.board.identity:
            check_board(calibration, self.devices.board.identity)
        self.beams = BeamResolver(self.config, self.beams.book, calibration)

    def poll(self) -> None:
        """The board cannot be asked anything out of turn."""

    def check_idle(self) -> None:
        board = self.devices.board
        try:
            if self.state.name == "safe":
                board.verify_safe()
            elif self.state.name == "latched" and board.is_ready:
                board.verify()
        except PhasectlError:
            self._state.forget()
            raise

    def close(self) -> None:
        self.devices.close()

    def switch_off(self, reset: bool) -> bool:
        self._has_tried_to_open = True
        if reset:
            self._state.forget()
        return switch_off(self.devices.board, self._state.make_safe, reset)

    def make_safe(self) -> bool:
        if self._state.make_safe():
            return True
        try:
            return self.switch_off(reset=False)
        except UnsafeError as error:
            if isinstance(error.__cause__, BoardInUseError):
                return False
            raise

    def recover(self) -> str:
        # If the other end fails first, this one may not be open yet, and an earlier program may have left it on.
        if self.is_one_of_two and not self._has_tried_to_open:
            self.make_safe()
        return self._state.recover()
