"""A far daemon in the place of a board and a baseband."""

import time
from collections.abc import Callable

from phasectl.bench.config import Config
from phasectl.bench.ends.devices import Devices
from phasectl.model.maths import Reals
from phasectl.model.probes import Probe
from phasectl_drivers.board import Board
from phasectl_drivers.features import Feature
from phasectl_drivers.spi import Words

from .messages import Description, Driven, FarBoard, SentBeam

DriveStep = Callable[..., Driven]


class _FarArray(Board):
    """Words reach it through `FarDevices.latch`, with their chain weights, and never alone."""

    def __init__(self, drive: DriveStep, described: Description | None) -> None:
        self._drive = drive
        self._offers = Feature(described.offers) if described else Feature.NONE
        self._identity = ""
        if described is not None:
            self.safe_state = described.safe_state

    @property
    def offers(self) -> Feature:
        return self._offers

    @property
    def identity(self) -> str:
        return self._identity

    @property
    def is_ready(self) -> bool:
        return bool(self._identity)

    def prepare(self) -> None:
        self._identity = self._drive("open").board

    def apply(self, words: Words) -> None:
        raise NotImplementedError("a far end takes only whole beams")

    def read_back(self, words: Words) -> int:
        return int(self._drive("read_back").detail or 0)

    def close(self) -> None:
        pass


class FarDevices(Devices):
    """`described` is None until the far daemon has first been reached."""

    is_far = True

    def __init__(self, config: Config, drive: DriveStep, described: Description | None) -> None:
        self._drive = drive
        self.config = config
        self.world = self.sink = self._trim_db = None
        self.board_settings = described.board if described else FarBoard()
        self.warnings = described.warnings if described else []
        self.board = _FarArray(drive, described)
        self.changed_s = 0.0

    def latch(self, probe: Probe, from_table: bool) -> None:
        self._drive("latch", beam=SentBeam.of(probe))
        self.changed_s = time.monotonic()

    def trim(self, trim_db: Reals | None) -> bool:
        driven = self._drive("trim", trim_db=None if trim_db is None else trim_db.tolist())
        self._trim_db = trim_db
        return driven.state != "latched"
