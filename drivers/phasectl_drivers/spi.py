"""The interfaces between chips and bridges. A chip encoder makes SPI frames, and a bridge sends them."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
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
    """One SPI transfer: the bytes that are clocked out while one chip select is held low."""

    data: bytes
    select: int = 0
    pulse_latch: bool = False
    """Pulse the latch line afterwards. A bridge without one leaves the latching to the chip select."""
    pad_bits: int = 0
    """Leading bits that only fill the first byte. A bridge that can count bits leaves them out."""
    expect: bytes = b""
    """The bytes that must come back during the end of the frame. A frame that has some is a read."""
    about: str = ""
    """What is being read, in words for the error message."""
    wait_s: float = 0.0


class Played(NamedTuple):
    """When a sequence of beams was played."""

    started_s: float
    """When the first beam was latched, on `time.perf_counter`, to within a few milliseconds."""
    dwell_s: float
    """The dwell after rounding to the timer's ticks. With a trigger, it is the dwell that was asked for."""


class Bus(NamedTuple):
    """The SPI bus that a set of chips needs: its mode, its clock, how many chip selects, and its longest frame."""

    mode: int
    clock_hz: float
    selects: int
    frame_bytes: int
    latch_line: Literal["unused", "optional", "required"] = "unused"


class Limits(NamedTuple):
    """What a bridge can do. A `frame_bytes` of None means that a frame may have any length."""

    modes: tuple[int, ...]
    selects: int
    frame_bytes: int | None = None
    latch_line: bool = False

    def admit(self, bus: Bus, bridge: str) -> None:
        """Raise InputError if the bridge cannot drive this bus. `bridge` names it in the error."""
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
    """Turns phase words into frames for all the chips behind one bridge. It sends nothing itself.

    Words are indexed [chip * channels + channel].
    """

    bus: Bus
    holds_beams = False

    @abstractmethod
    def beam(self, words: Words) -> list[Frame]:
        """Return the frames that write these words and latch them."""

    def table(self, beams: Sequence[Words]) -> tuple[list[Frame], list[list[Frame]]]:
        """Return the frames that upload a table of beams, and for each beam the frames that then latch it."""
        return [], [self.beam(words) for words in beams]

    def select_stored(self, number: int) -> list[Frame]:
        """Return the frames that latch one of the chips' own beams, if `holds_beams` says that they have some."""
        raise NotImplementedError

    def setup(self) -> list[Frame]:
        """Return the frames that find the chips and make them ready, from any state and without a reset."""
        return []

    def still_set_up(self) -> list[Frame]:
        """Return reads that fail if the chips have lost power since `setup`."""
        return []

    def read_back(self, words: Words) -> list[Frame]:
        """Return reads that fail unless the chips hold these words after `beam`."""
        return []

    def enable(self) -> list[Frame]:
        """Return the frames that turn a transmitter on. They follow the first beam after `setup`."""
        return []

    def disable(self) -> list[Frame]:
        """Return the frames that put the chips in the safe state, whatever state they are in."""
        return []

    def disable_blindly(self) -> list[Frame]:
        """Return frames with no reads or waits that switch off chips which have been set up."""
        return [frame for frame in self.disable() if not frame.expect]

    def still_disabled(self) -> list[Frame]:
        """Return reads that fail unless the chips are as `disable` left them."""
        return []

    def reset(self) -> list[Frame]:
        return []


class Bridge(ABC):
    """The adapter that carries frames from the computer to the chips.

    Making one opens nothing. After a BenchError it must be opened again.
    """

    identity = ""

    @abstractmethod
    def open(self, bus: Bus) -> None:
        """Connect if need be, synchronize with the device, identify it, and refuse a bus that it cannot drive."""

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

    def arm_watchdog(self, frames: Sequence[Frame], timeout_s: float) -> None:  # noqa: B027
        """Have the bridge send these frames by itself if this computer falls silent, where it is able to."""

    def disarm_watchdog(self) -> None:  # noqa: B027
        """Undo `arm_watchdog`. Merely closing the bridge does not, since that also follows a fault."""

    def store(self, programs: Sequence[Sequence[Frame]]) -> bool:
        """Keep lists of frames on the bridge for `play`. Return False if the bridge cannot hold them."""
        return False

    def play(self, index: int) -> None:
        """Send one of the lists of frames that `store` has kept."""
        raise TypeError(f"{type(self).__name__} stores no frames")

    def store_order(self, indices: Sequence[int], dwell_s: float) -> bool:
        """Keep an order of the stored lists for `play_order`. Return False if the bridge cannot time it."""
        return False

    def play_order(self, dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]) -> Played:
        """Send the lists in the order that `store_order` has kept, as `Board.play_in_order` describes."""
        raise TypeError(f"{type(self).__name__} has no timer")


class BridgeSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    """The base of the settings under `board.bridge`. Each kind of bridge has a subclass."""

    @property
    def device_names(self) -> tuple[str, ...]:
        raise NotImplementedError

    def limits(self) -> Limits:
        """Return the most that this kind of bridge can do. The device itself may turn out to do less."""
        raise NotImplementedError

    def build(self, emulator: Any = None) -> Bridge:
        """Return a bridge to the real device, or to the emulator if one is given."""
        raise NotImplementedError
