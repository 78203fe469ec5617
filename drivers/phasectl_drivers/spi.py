"""What chips and bridges agree on: frames, and the two interfaces that make and carry them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .settings import Settings

Words = NDArray[np.int64]


class Frame(NamedTuple):
    """One window with a chip select held low."""

    data: bytes
    select: int = 0
    pulse_latch: bool = False
    """Pulse the latch line afterwards. A bridge without one leaves the latching to the chip select."""
    pad_bits: int = 0
    """Leading bits that only fill the first byte. A bridge that can count bits leaves them out."""


class Bus(NamedTuple):
    """What a set of chips asks of its bridge."""

    mode: int
    clock_hz: float
    selects: int
    frame_bytes: int
    needs_latch_line: bool = False


class Limits(NamedTuple):
    """What a bridge can do."""

    modes: tuple[int, ...]
    selects: int
    frame_bytes: int | None = None
    latch_line: bool = False

    def admit(self, bus: Bus, bridge: str) -> None:
        if bus.mode not in self.modes:
            modes = ", ".join(map(str, self.modes))
            raise InputError(f"{bridge} cannot do SPI mode {bus.mode}, only {modes}; use another bridge")
        if bus.selects > self.selects:
            raise InputError(
                f"the chips need {bus.selects} chip selects and {bridge} has {self.selects}; "
                "use another bridge or spread the array over several"
            )
        if self.frame_bytes is not None and bus.frame_bytes > self.frame_bytes:
            raise InputError(
                f"the chips need frames of {bus.frame_bytes} bytes and {bridge} carries {self.frame_bytes}; "
                "use another bridge or spread the array over several"
            )
        if bus.needs_latch_line and not self.latch_line:
            raise InputError(
                f"{bridge} has no latch line; wire the latch to the chip select and set board.latch: select"
            )


class Chips(ABC):
    """The encoder for all the chips behind one bridge. Words are indexed [chip * channels + channel]."""

    bus: Bus

    @abstractmethod
    def beam(self, words: Words) -> list[Frame]:
        """Frames after which these words are latched."""

    def table(self, beams: Sequence[Words]) -> tuple[list[Frame], list[list[Frame]]]:
        """Frames to send once, and for each beam the frames that then latch it."""
        return [], [self.beam(words) for words in beams]


class Bridge(ABC):
    """Carries frames to the chips. Constructors open nothing, and after a BenchError it must be reopened."""

    identity = ""

    @abstractmethod
    def open(self, bus: Bus) -> None:
        """Connect, prove what is there, and refuse a bus that it cannot drive."""

    @abstractmethod
    def ping(self) -> None:
        """Raise BenchError unless the bridge is still as `open` left it."""

    @abstractmethod
    def send(self, frames: Sequence[Frame]) -> None:
        """Return once the frames have left the bridge."""

    @abstractmethod
    def close(self) -> None: ...

    def store(self, programs: Sequence[Sequence[Frame]]) -> bool:
        """Keep lists of frames on the bridge for `play`. False where they do not fit."""
        return False

    def play(self, index: int) -> None:
        raise TypeError(f"{type(self).__name__} stores no frames")


class BridgeSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    def limits(self) -> Limits:
        """The most that this kind of bridge can do; the device may turn out to do less."""
        raise NotImplementedError

    def build(self) -> Bridge:
        raise NotImplementedError
