"""What chips and bridges agree on: frames, and the two interfaces that make and carry them."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .settings import Settings

Words = NDArray[np.int64]
Gains = NDArray[np.float64]
"""Each channel's gain in dB below the chip's greatest, and minus infinity for an unused channel."""


_wire = logging.getLogger("phasectl.wire")


def log_bytes(link: str, direction: str, data: bytes) -> None:
    if data and _wire.isEnabledFor(logging.DEBUG):
        _wire.debug("%s %s %s", link, direction, data.hex(" "))


class Frame(NamedTuple):
    """One window with a chip select held low."""

    data: bytes
    select: int = 0
    pulse_latch: bool = False
    """Pulse the latch line afterwards. A bridge without one leaves the latching to the chip select."""
    pad_bits: int = 0
    """Leading bits that only fill the first byte. A bridge that can count bits leaves them out."""
    expect: bytes = b""
    """Makes it a read: what must come back during the frame's last bytes."""
    about: str = ""
    """What is being read, for the error."""
    wait_s: float = 0.0


class Bus(NamedTuple):
    """What a set of chips asks of its bridge."""

    mode: int
    clock_hz: float
    selects: int
    frame_bytes: int
    latch_line: Literal["unused", "optional", "required"] = "unused"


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
        if bus.latch_line == "required" and not self.latch_line:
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

    def setup(self) -> list[Frame]:
        """Frames that find the chips and make them ready, from any state and without a reset."""
        return []

    def still_set_up(self) -> list[Frame]:
        """Reads that fail if the chips have lost power since `setup`."""
        return []

    def read_back(self, words: Words) -> list[Frame]:
        """Reads that fail unless the chips hold these words after `beam`."""
        return []

    def enable(self) -> list[Frame]:
        """Frames to follow the first beam after `setup`: those that key a transmitter."""
        return []

    def disable(self) -> list[Frame]:
        """Frames that reach the safe state from any other."""
        return []

    def reset(self) -> list[Frame]:
        return []


class Bridge(ABC):
    """Carries frames to the chips. Constructors open nothing, and after a BenchError it must be reopened."""

    identity = ""

    @abstractmethod
    def open(self, bus: Bus) -> None:
        """Connect unless connected, get in step, prove what is there, and refuse a bus that it cannot drive."""

    @abstractmethod
    def ping(self) -> None:
        """Raise BenchError unless the bridge is still as `open` left it."""

    @abstractmethod
    def send(self, frames: Sequence[Frame]) -> None:
        """Return once the frames have left the bridge."""

    @abstractmethod
    def read(self, frame: Frame) -> bytes:
        """Send a frame and return what came back during its last `len(frame.expect)` bytes."""

    @abstractmethod
    def close(self) -> None: ...

    def store(self, programs: Sequence[Sequence[Frame]]) -> bool:
        """Keep lists of frames on the bridge for `play`. False where they do not fit."""
        return False

    def play(self, index: int) -> None:
        raise TypeError(f"{type(self).__name__} stores no frames")


class BridgeSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    @property
    def device_names(self) -> tuple[str, ...]:
        raise NotImplementedError

    def limits(self) -> Limits:
        """The most that this kind of bridge can do; the device may turn out to do less."""
        raise NotImplementedError

    def build(self, emulator: Any = None) -> Bridge:
        """A bridge to the real device, or to its emulator."""
        raise NotImplementedError
