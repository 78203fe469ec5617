"""One end of a link: an array with its board, its beams and its state. A bench has one, or two."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np

from phasectl.bench.config import Config
from phasectl.bench.requests import Aborted
from phasectl.bench.results import EndStatus
from phasectl.calibration.file import Calibration, check_board
from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import PhasectlError, UnsafeError
from phasectl.hardware.simulated.link import SimulatedEnd
from phasectl.model.codebook import adapt_to_array
from phasectl.model.maths import Reals
from phasectl.model.probes import EndChoice, EndName, Probe
from phasectl.settings.user_code import UserCode
from phasectl_drivers.errors import BoardInUseError
from phasectl_drivers.features import Feature
from phasectl_drivers.spi import Played

from .devices import Devices
from .resolver import BeamResolver, LazyCodebook
from .state import BeamState, switch_off

TITLES: dict[EndName, str] = {"tx": "the transmitting end (tx)", "rx": "the receiving end (rx)"}


class End:
    """An array that this process drives. Its `config` describes it in the top-level sections, whichever end it is."""

    def __init__(self, name: EndName, devices: Devices, beams: BeamResolver) -> None:
        self.name = name
        self.is_one_of_two = False
        self._has_tried_to_open = False
        self.use_devices(devices, beams)

    @classmethod
    def of(
        cls, name: EndName, config: Config, code: UserCode, own_board: object, progress: Callable[[float], None] | None
    ) -> "End":
        devices = Devices(config, own_board, code)
        return cls(name, devices, BeamResolver.of(devices.config, progress))

    def use_devices(self, devices: Devices, beams: BeamResolver) -> None:
        self.devices, self.config, self.state = devices, devices.config, BeamState(devices)
        self.beams = beams
        self.last_beams = beams
        """Those of the latest operation, which may have brought its own calibration."""
        self.accepted_beams = beams
        """Those that made the last good beam."""

    @property
    def has_safe_state(self) -> bool:
        return self.devices.board.has_safe_state

    @property
    def simulated(self) -> SimulatedEnd | None:
        return self.devices.world

    def connect(self, config: Config) -> None:
        """Get ready for an operation with this config. Only a far end needs to connect, disconnect or keep alive."""

    def disconnect(self) -> None:
        pass

    def keep_alive(self) -> None:
        pass

    def refresh(self) -> None:
        """Learn anew what a far daemon has loaded."""
        try:
            self.connect(self.config)
        finally:
            self.disconnect()

    def close(self) -> None:
        self.devices.close()

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except PhasectlError as error:
            self.blame(error)
            raise

    def blame(self, error: PhasectlError) -> None:
        """Make an error say which end it came from, if there are two."""
        if self.is_one_of_two and not isinstance(error, Aborted):
            error.args = (f"{TITLES[self.name]}: {error}",)

    def beams_with(self, calibration: Calibration | None) -> BeamResolver:
        """Correcting a codebook and loading it into the board take time, so a resolver is used again if it fits."""
        for known in (self.beams, self.last_beams):
            if known.book is self.beams.book and known.calibration == calibration:
                return known
        return BeamResolver(self.config, self.beams.book, calibration)

    def load_codebook(self, document: dict[str, Any]) -> None:
        self.devices.require(Feature.WORDS, "a codebook", self.config.sounding)
        array = self.config.array
        codebook = adapt_to_array(decode_codebook(msgspec.json.encode(document), "the codebook", array), array)
        self.beams = BeamResolver(self.config, LazyCodebook.holding(codebook), self.beams.calibration)
        self.state.forget_number()

    def load_calibration(self, calibration: Calibration | None) -> None:
        if calibration is not None and self.devices.board.identity:
            check_board(calibration, self.devices.board.identity)
        self.beams = BeamResolver(self.config, self.beams.book, calibration)

    def keep_calibration(self, calibration: Calibration) -> None:
        """Use from now on a calibration that an operation has just made on this end."""
        self.beams = BeamResolver(self.config, self.beams.book, calibration)

    def open(self) -> None:
        self._has_tried_to_open = True
        self.devices.board.prepare()

    def verify(self, is_final: bool = False) -> None:
        """Raise if the board has been lost. `is_final` says that the beam on it is the one that will stay."""
        with self.naming_errors():
            self.devices.board.verify()

    def poll(self) -> None:
        """Do the part of `check_idle` that may be slow and needs no lock, so that it cannot hold up `safe`."""

    def check_idle(self) -> None:
        """Raise if the board is no longer in the state that the last request left it in."""
        if self.state.now.name == "safe":
            self.devices.board.verify_safe()
        elif self.state.now.name == "latched" and self.devices.board.is_ready:
            self.devices.board.verify()

    def switch_off(self, reset: bool) -> bool:
        """Make the board safe at the user's request, and return whether it has a safe state."""
        self._has_tried_to_open = True
        if reset:
            self.state.forget()
        return switch_off(self.devices.board, self.state.make_safe, reset)

    def make_safe(self) -> bool:
        """Do as `switch_off` does as a program ends, except that a board in another program's use is left to that."""
        if self.state.make_safe():
            return True
        try:
            return self.switch_off(reset=False)
        except UnsafeError as error:
            if isinstance(error.__cause__, BoardInUseError):
                return False
            raise

    def recover(self, may_open: bool = False) -> str:
        """Reach a known state, and return the words that describe it."""
        # If the other end fails first, this one may not be open yet, and an earlier program may have left it on.
        if may_open and self.has_safe_state and not self._has_tried_to_open:
            self.make_safe()
        return self.state.recover()

    def status(self) -> EndStatus:
        now, board = self.state.now, self.devices.board
        _, beam, az_deg, el_deg = now.latched or Probe(None, None, None, None)
        return EndStatus(
            state=now.name,
            safe_state=board.safe_state,
            has_safe_state=self.has_safe_state,
            beam=beam,
            az_deg=az_deg,
            el_deg=el_deg,
            array=str(self.beams.book.stored or self.config.array),
            board=board.identity,
            simulated=self.simulated is not None,
            codebook=self.beams.book.digest,
            calibration=self.beams.calibration_digest,
        )


class Latcher:
    """Sends one operation's beams to one end, and remembers the last."""

    def __init__(self, end: End, beams: BeamResolver) -> None:
        self.end = end
        self.beams = beams
        self.probe: Probe | None = None
        self.choice: EndChoice | None = None
        self._has_loaded_table = False

    def use(self, beams: BeamResolver) -> None:
        """Take beams from this resolver from now on, and give the board the gains that its calibration asks for."""
        self.beams, self.choice = beams, None
        self.trim(beams.trim_db)

    def trim(self, trim_db: Reals | None) -> None:
        self._has_loaded_table = False  # The driver may be made anew.
        with self.end.naming_errors():
            if self.end.devices.trim(trim_db):
                self.end.state.forget()

    def prepare(self) -> None:
        """Open the board, and refuse a calibration that was made on another."""
        with self.end.naming_errors():
            self.end.open()
            if self.beams.calibration is not None:
                check_board(self.beams.calibration, self.end.devices.board.identity)

    def load_table(self) -> None:
        if not self._has_loaded_table:
            with self.end.naming_errors():
                self.beams.load_into(self.end.devices.board)
            self._has_loaded_table = True

    def accept(self) -> None:
        """Take the beam that was sent last as the good one."""
        if self.probe is not None:
            self.end.accepted_beams = self.beams
            self.end.state.accept(self.probe)

    def holds(self, choice: EndChoice) -> bool:
        return choice is self.choice or (isinstance(choice, int) and choice == self.choice)

    def latch(self, choice: EndChoice) -> None:
        self.send(self.beams.resolve(choice), from_table=isinstance(choice, int))
        self.choice = choice

    def send(self, probe: Probe, from_table: bool) -> None:
        if from_table:
            self.load_table()
        self.choice = None
        try:  # This runs for every probe, and a context manager would cost a few percent of one.
            self.end.state.latch(probe, from_table)
        except PhasectlError as error:
            self.end.blame(error)
            raise
        self.probe = probe

    def play_in_order(
        self, numbers: list[int], dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]
    ) -> Played | None:
        """Have the board step through these beams of the table by itself. Return None if it cannot."""
        beams = [self.beams.resolve(number).beam for number in set(numbers)]
        weights = [beam.baseband for beam in beams if beam is not None]
        # The chain weights stay as they are meanwhile, which only a single chain's phase may.
        if not weights or len(weights[0]) > 1 or not np.allclose(np.abs(weights), np.abs(weights[0])):
            return None
        self.choice = None
        with self.end.naming_errors():
            return self.end.devices.board.play_in_order(numbers, dwell_s, on_trigger=on_trigger, checkpoint=checkpoint)
