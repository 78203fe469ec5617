"""What the array is doing. This module alone decides it.

The array is in one of three states:

- `latched`: the board has acknowledged the beam that an operation ended on, and still answers.
- `safe`: the board has confirmed that its amplifiers are off, and still does.
- `unknown`: anything else, including the time before the first operation and the middle of a sweep.

| Event                                     | The state becomes                                     |
|-------------------------------------------|-------------------------------------------------------|
| an operation sends a beam                 | unknown                                               |
| an operation ends well                    | latched, and its beam is the last good one            |
| a fault, on a board with amplifiers       | safe, or unknown if the board cannot be reached       |
| a fault, on any other board               | latched on the last good beam if possible, or unknown |
| the chips are reset, or get other gains   | unknown, and no beam is good any more                 |
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from phasectl.errors import BenchError, PhasectlError, UnsafeError, unsafe_after
from phasectl.model.probes import Probe
from phasectl_drivers.board import Board

from .devices import Devices


class Snapshot(NamedTuple):
    """The state at one moment. It is replaced whole, so another thread may read it."""

    name: Literal["unknown", "latched", "safe"]
    latched: Probe | None = None


UNKNOWN = Snapshot("unknown")


class BeamState:
    """Sends every beam to the devices, and so knows their state and can bring them back to a known one."""

    def __init__(self, devices: Devices) -> None:
        self.now = UNKNOWN
        self.has_moved = False
        """Whether any beam has been sent through this bench."""
        self._devices = devices
        self._last_good: Probe | None = None

    def latch(self, probe: Probe, from_table: bool) -> None:
        """Send a beam, whole or by its place in the board's table. It counts as latched only once it is accepted."""
        self.now, self.has_moved = UNKNOWN, True
        self._devices.latch(probe, from_table)

    def mark_moving(self) -> None:
        self.now, self.has_moved = UNKNOWN, True

    def accept(self, probe: Probe) -> None:
        """Take the beam that an operation ended on as the good one."""
        self._last_good = probe
        self.now = Snapshot("latched", self._last_good)

    def forget(self) -> None:
        """Give up the last good beam, because the board no longer holds it or can no longer form it."""
        self._last_good = None
        self.now = UNKNOWN

    def forget_number(self) -> None:
        """Keep the beam but not its number, which belonged to a codebook that has been replaced."""
        if self._last_good is not None:
            self._last_good = self._last_good._replace(number=None)
            if self.now.name == "latched":
                self.now = Snapshot("latched", self._last_good)

    def make_safe(self) -> bool:
        """Switch off any amplifiers, and return whether there were some. Raises if they cannot be reached."""
        try:
            is_safe = self._devices.board.make_safe()
        except BaseException:
            self.forget()
            raise
        if is_safe:
            self._last_good = None
            self.now = Snapshot("safe")
        return is_safe

    def recover(self) -> str:
        """Reach a known state after a fault, and return the words that describe it."""
        if self.make_safe():
            return self._devices.board.safe_state
        had_moved = self.now.name != "latched"
        if not self._latch_last_good():
            self.now = UNKNOWN
            return "the beam's state is unknown"
        return "the last good beam is latched again" if had_moved else "the beam is unchanged"

    def _latch_last_good(self) -> bool:
        """It is sent even if nothing has moved, because the board may have restarted and been opened again."""
        good = self._last_good
        if good is None or not self._devices.board.is_ready:
            return False
        try:
            self._devices.board.verify()
            self.latch(good, from_table=False)
        except PhasectlError:
            return False
        self.accept(good)
        return True


def switch_off(board: Board, make_safe: Callable[[], bool], reset: bool = False) -> bool:
    """Open a board that another program may have left on, and make it safe. Return whether it has a safe state.

    A board that cannot be opened or reset is an error even if it then confirms that it is off, since it has a fault.
    """
    try:
        if reset:
            board.reset()
        elif board.has_safe_state and not board.is_ready:
            board.open_to_switch_off()
    except PhasectlError as error:
        if not board.has_safe_state:
            raise
        try:
            is_safe = make_safe()
        except BenchError as unsafe:
            raise unsafe_after(error, unsafe) from None
        if not is_safe:
            raise UnsafeError(f"the board could not be opened, and may still be on: {error}") from error
        error.args = (f"{error}; {board.safe_state}",)
        raise
    return make_safe()
