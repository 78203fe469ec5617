"""The timer of an emulated phasectl bridge. It works out when each step fell due, and keeps no pace itself."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..bridges.packets import Ending

TICK_HZ = 16_000_000
LONGEST_TICKS = 0xF000 * 1024


@dataclass
class VirtualPlayback:
    """One sequence, whose times are by the chips' clock. A step takes only as long as its SPI clocks."""

    steps: int
    dwell_ticks: int
    first_s: float
    period_s: float
    step_s: float
    shortest_ticks: int
    played: int = 0
    ending: Ending = Ending.UNPLAYED

    @property
    def is_playing(self) -> bool:
        return self.ending == Ending.UNPLAYED

    def due_steps(self, now_s: float) -> Iterator[tuple[int, float]]:
        """Yield the number and the time of each step that is due and has not been played."""
        while self.is_playing and (at_s := self.first_s + self.played * self.period_s) <= now_s:
            yield self.played, at_s
            self.played += 1
            if self.played == self.steps:
                self.ending = Ending.FINISHED
            elif self.period_s <= self.step_s:
                self.ending, self.dwell_ticks = Ending.LATE, self.shortest_ticks
