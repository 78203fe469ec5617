"""What one operation has measured so far."""

import math
from collections.abc import Callable, Sequence

from phasectl.bench.results import Burst, ListedReading, RxAim, Timing
from phasectl.errors import CodedWarning
from phasectl.model.maths import Reals
from phasectl.model.probes import Choice
from phasectl.model.reading import Reading


class ReadingLog:
    """The samplers write to it, and an operation reads it. Each reading is also passed on, whole, to `on_reading`."""

    def __init__(self, on_reading: Callable[[Reading, ListedReading], None]) -> None:
        self._on_reading = on_reading
        self.readings: list[ListedReading] = []
        """The words of every reading of a large calibration would not fit in memory, so only their gist is kept."""
        self.probes = 0
        """How many readings have been taken, counting those whose powers the receiver has kept to itself."""
        self.warnings: dict[str, CodedWarning] = {}
        """The first warning with each code."""
        self.timing = Timing()
        self.burst: Burst | None = None
        self.weakest: tuple[float, Choice] | None = None
        """The lowest power that has been measured, and its beam."""
        self.strongest: tuple[float, Choice] | None = None
        """The highest power that has been measured, and its beam. Under lag, that may not be the winner."""

    @property
    def highest_power(self) -> float:
        return self.strongest[0] if self.strongest else 0.0

    def add(self, reading: Reading) -> None:
        tx, rx = reading.tx, reading.rx
        rx_aim = None if rx is None else RxAim(rx.number, rx.az_deg, rx.el_deg)
        listed = ListedReading(tx.number, reading.power_db, reading.stage, tx.az_deg, tx.el_deg, rx_aim)
        self.readings.append(listed)
        self._on_reading(reading, listed)

    def warn(self, warning: CodedWarning | None) -> None:
        if warning is not None:
            self.warnings.setdefault(warning.code, warning)

    def note_extremes(self, beams: Sequence[Choice], powers: Reals) -> None:
        for power, choice in zip(powers.tolist(), beams, strict=True):
            if power < (self.weakest[0] if self.weakest else math.inf):
                self.weakest = (power, choice)
            if power > self.highest_power:
                self.strongest = (power, choice)

    def forget_extremes(self) -> None:
        """Call this when the powers so far turn out to belong to other beams."""
        self.weakest = self.strongest = None
