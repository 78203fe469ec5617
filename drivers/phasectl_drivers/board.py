"""The board interface, and the board made of chips behind an SPI bridge."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

from .errors import BenchError
from .settings import Settings
from .spi import Bridge, Chips, Frame, Words

log = logging.getLogger("phasectl.board")


class Board(ABC):
    """Phase shifters. A method that returns has latched; after one that raises, call `prepare`."""

    @property
    @abstractmethod
    def identity(self) -> str: ...

    @abstractmethod
    def prepare(self) -> None:
        """Open the board, or reopen it if it was lost. Cheap when all is well."""

    @abstractmethod
    def load(self, table: Sequence[Words]) -> None:
        """Make these beams selectable by index. Cheap when the same table is loaded already."""

    @abstractmethod
    def select(self, index: int) -> None: ...

    @abstractmethod
    def apply(self, words: Words) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Let go of the board, leaving its beam latched."""


class BoardSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    phase_sense: Literal["lag", "lead"] = "lag"


class SpiBoard(Board):
    def __init__(self, chips: Chips, bridge: Bridge) -> None:
        self._chips = chips
        self._bridge = bridge
        self._is_open = False
        self._table: Sequence[Words] | None = None
        self._programs: list[list[Frame]] = []
        self._stored = False

    @property
    def identity(self) -> str:
        return self._bridge.identity

    def prepare(self) -> None:
        if self._is_open:
            try:
                self._bridge.ping()
                return
            except BenchError as error:
                log.info("reopening the board: %s", error)
                self.close()
        with self:
            self._bridge.open(self._chips.bus)
        self._is_open = True

    def load(self, table: Sequence[Words]) -> None:
        if table is self._table:
            return
        self._require_open()
        upload, self._programs = self._chips.table(table)
        with self:
            self._bridge.send(upload)
            self._stored = self._bridge.store(self._programs)
        self._table = table

    def select(self, index: int) -> None:
        if self._table is None:
            raise BenchError("the board holds no table; load one first")
        if not 0 <= index < len(self._programs):
            raise IndexError(f"beam {index} is not in a table of {len(self._programs)}")
        with self:
            if self._stored:
                self._bridge.play(index)
            else:
                self._bridge.send(self._programs[index])

    def apply(self, words: Words) -> None:
        self._require_open()
        with self:
            self._bridge.send(self._chips.beam(words))

    def close(self) -> None:
        self._is_open = False
        self._table = None
        self._bridge.close()

    def _require_open(self) -> None:
        if not self._is_open:
            raise BenchError("the board's state is unknown; prepare it first")

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # An exchange that was cut short, by a fault or a signal, leaves nothing that can be trusted.
        if kind is not None:
            self.close()
