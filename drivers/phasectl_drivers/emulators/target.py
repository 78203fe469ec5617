"""The pins between an emulated bridge and its emulated chips."""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..clock import SYSTEM_CLOCK
from ..spi import Words

log = logging.getLogger("phasectl.emulator")


class Target(ABC):
    """The chips on one SPI bus. They power on in an unknown state, and radiate nothing until loaded."""

    def __init__(self, own_mode: int) -> None:
        self.mode = 0
        """The SPI mode that the bridge is clocking in."""
        self.violations: deque[str] = deque(maxlen=100)
        """What real chips would have got wrong, or been harmed by."""
        self.clock = SYSTEM_CLOCK
        self.changed_s = 0.0
        """When the last frame ended, by that clock."""
        self.watcher: Callable[[], None] | None = None
        """Called after each step of a timed sequence, while the chips still hold that step's beam."""
        self._own_mode = own_mode
        self._line: int | None = None

    def select(self, line: int) -> None:
        """Lower this chip select."""
        if self._line is None:
            self._line = line
            self._begin(line)
        elif line != self._line:
            self.violate(f"chip selects {self._line} and {line} are low together")

    def exchange(self, data: bytes, bits: int | None = None) -> bytes:
        """Clock the data in, or only its first `bits`, and return what the chips clock out."""
        if self._line is None:
            self.violate("the clock ran with no chip selected")
            return b"\xff" * len(data)
        if self.mode != self._own_mode:
            self.violate(f"SPI mode {self.mode} where the chips need {self._own_mode}")
            return b"\xff" * len(data)
        return self._clock(self._line, data, 8 * len(data) if bits is None else bits)

    def release(self) -> None:
        """Raise the chip select that is low, if there is one."""
        line, self._line = self._line, None
        if line is not None:
            self._end(line)
            self.changed_s = self.clock.now_s()

    def mark_step(self, at_s: float) -> None:
        """Date the beam just latched to `at_s` by the clock, since Python cannot keep a timer's pace."""
        self.changed_s = at_s
        if self.watcher is not None:
            self.watcher()

    def violate(self, what: str) -> None:
        """Record something that real chips would have got wrong, or been harmed by."""
        log.warning("emulated chips: %s", what)
        self.violations.append(what)

    def pulse_latch(self) -> None:  # noqa: B027
        """Pulse the latch line. Chips that have no latch input ignore it."""

    @abstractmethod
    def outputs(self) -> tuple[Words, NDArray[np.float64] | NDArray[np.complex128]]:
        """Return each channel's phase state, and its amplitude, which is zero until it has been loaded.

        The amplitude is complex where the chip's real phase lies between two states.
        """

    def _begin(self, line: int) -> None:  # noqa: B027
        """Start a frame, as the chip select falls."""

    @abstractmethod
    def _clock(self, line: int, data: bytes, bits: int) -> bytes:
        """Take in the first `bits` bits of the data, and return what the chips put on MISO meanwhile."""

    @abstractmethod
    def _end(self, line: int) -> None:
        """End a frame, as the chip select rises."""
