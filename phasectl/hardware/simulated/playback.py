"""A simulated bench that answers with recorded powers."""

import math

import numpy as np

from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.receivers.meter import Meter, Sample
from phasectl.link.messages import Message
from phasectl.model.array import Sector
from phasectl.model.maths import Complexes, Reals, Stream
from phasectl.model.sweep_table import SweepTable
from phasectl.warning_codes import WarningCode
from phasectl_drivers.clock import Clock

from .settings import SimulationSettings
from .stored import EmulatedFrontEnd


class Playback(Meter):
    """A front end that holds the recording's beams, and the receiver that hears whichever of them is selected."""

    sink = None
    known_array = None

    def __init__(self, table: SweepTable, simulation: SimulationSettings, sector: Sector, clock: Clock) -> None:
        self.table, self.sector, self.warnings = table, sector, table.warnings
        self._settings = simulation
        self._front_end = EmulatedFrontEnd(table.beams, clock)
        self.devices = [self._front_end]
        self._noise = Stream.NOISE.generator(simulation.seed)
        self._begun = 0
        """How many sweeps and updates have begun."""
        self._is_receiver_moved = False

    @property
    def sweep(self) -> int:
        """The place in the table of the sweep that is being played."""
        return max(self._begun - 1, 0) % len(self.table)

    @property
    def lap_warnings(self) -> list[CodedWarning]:
        """A warning if the recording has just started over."""
        if self.sweep or self._begun <= 1:
            return []
        text = f"{self.table.source}: all {len(self.table)} of its sweeps have been played, so it starts over"
        return [CodedWarning(WarningCode.RECORDING_REPEATS, text)]

    @property
    def changed_s(self) -> float:
        return self._front_end.changed_s

    def fields_towards(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        raise InputError("a recording has no field in any direction, so it cannot be one end of a link")

    def notify(self, request: Message) -> Message:
        self._is_receiver_moved = request["op"] == "begin" and "az_deg" in request
        if request["op"] == "update" or (request["op"] == "begin" and "feedback" in request):
            self._begun += 1
        return {}

    def measure(self, request: Message) -> Sample:
        if self._is_receiver_moved:
            self._is_receiver_moved = False
            raise BenchError("a recording's receiver cannot be put in another direction; remove simulation.recording")
        place, table = self._front_end.place, self.table
        assert place is not None, "a beam is latched before it is read"
        power_db = float(table.power_db[self.sweep, place])
        if not math.isnan(power_db):
            return Sample(self._with_noise(power_db))
        gap = f"beam {table.beams.numbers[place]} was not recorded in sweep {table.names[self.sweep]}"
        if self._settings.gaps == "invalid":
            return Sample(math.nan, None, CodedWarning(WarningCode.NOT_RECORDED, f"{gap} of {table.source}"))
        raise BenchError(
            f"{gap}; set simulation.gaps to invalid to play a gap as an invalid reading, or to skip to play only the "
            f"complete sweeps of {table.source}"
        )

    def _with_noise(self, power_db: float) -> float:
        noise_db, jitter_db = self._settings.noise_db, self._settings.jitter_db
        if noise_db is not None:
            noise = complex(*self._noise.normal(0, np.sqrt(0.5), 2)) * 10 ** (noise_db / 20)
            power_db = 20 * math.log10(abs(10 ** (power_db / 20) + noise))
        return power_db + self._noise.normal(0, jitter_db) if jitter_db else power_db
