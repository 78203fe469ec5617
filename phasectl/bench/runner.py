"""The one loop that runs every strategy: latch, wait for the acknowledgement, settle, measure."""

import math
import secrets
import threading
import time
from collections.abc import Callable

from phasectl.calibration.file import check_board
from phasectl.errors import BenchError, CodedWarning
from phasectl.hardware.receivers.meter import Sample, as_readings, parse_sample, parse_warning
from phasectl.model.beam import pairs
from phasectl.model.probes import Ask, Choice, Measure, Probe, Procedure, Readings, Sound, T, drive
from phasectl.sounding.track import Tracker

from .config import Config
from .devices import Devices
from .resolver import BeamResolver
from .results import Reading, Timing
from .state import BeamState


class Aborted(BenchError):
    def __init__(self, message: str = "aborted on request") -> None:
        super().__init__(message)


class ProbeRunner:
    """Lends the bench to one operation. It latches beams and takes readings, and keeps count of both.

    An operation does all of its work through this object, which checks for an abort before each step.
    """

    def __init__(
        self,
        config: Config,
        devices: Devices,
        state: BeamState,
        beams: BeamResolver,
        abort: threading.Event,
        on_reading: Callable[[Reading], None],
        tracker: Tracker | None = None,
    ) -> None:
        self.config = config
        self.devices = devices
        self.state = state
        self.beams = beams
        self.tracker = tracker
        """The tracker of the operation before this one, if that was an update of tracking with the same beams."""
        self.probe: Probe | None = None
        """What this operation latched last."""
        self.readings: list[Reading] = []
        self.weakest: tuple[float, Choice] | None = None
        """The lowest power that has been measured, and its beam."""
        self.receiver_warnings: dict[str, CodedWarning] = {}
        """The first warning that the receiver sent with each code."""
        self.timing = Timing()
        self.probes = 0
        self._abort = abort
        self._on_reading = on_reading
        self._token = secrets.token_hex(4)  # tells the receiver which messages belong together
        self._has_loaded_table = False
        self._started_s: float | None = None
        self._latched_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time from the first probe to the last latch."""
        return 0.0 if self._started_s is None else self._latched_s - self._started_s

    def use(self, beams: BeamResolver) -> None:
        """Take beams from this resolver from now on, and give the board the gains that its calibration asks for."""
        self.beams, self._has_loaded_table = beams, False
        if self.devices.trim(beams.trim_db):
            self.state.forget()

    def prepare(self) -> None:
        """Open the board, and refuse a calibration that was made on another."""
        self.devices.board.prepare()
        if self.beams.calibration is not None:
            check_board(self.beams.calibration, self.devices.board.identity)

    def notify_receiver(self, op: str, **fields: object) -> None:
        """Send news, such as the start of a sweep. A receiver that only measures may answer it with an error."""
        reply = self.devices.receiver.exchange(op, {"sweep": self._token, **fields})
        if op == "begin":
            self.devices.wants_words = reply.get("want_words") is True

    def run_strategy(self, strategy: Procedure[T]) -> T:
        """Do what the strategy asks for until it ends, and return its outcome."""
        return drive(strategy, self._answer)

    def _answer(self, request: Measure | Sound | Ask) -> object:
        if isinstance(request, Ask):
            return self.devices.receiver.ask(request.op, sweep=self._token)
        return self.measure(request)

    def measure(self, request: Measure | Sound) -> Readings:
        """Latch, settle and read each beam in turn. With `Sound` the receiver keeps the powers, so these are NaN."""
        sounding = self.config.sounding
        op = "measure" if isinstance(request, Measure) else "sound"
        discard, settle_s = sounding.discard, sounding.settle_s
        if isinstance(request, Measure) and (lag := self.devices.lag.found):
            discard, settle_s = max(discard, lag.readings), max(settle_s, lag.settle_s)
        samples = []
        for choice in request.beams:
            self.latch(choice)
            self.settle(settle_s)
            for _ in range(discard):
                self.read("discard", op)
            for _ in range(sounding.average):
                samples.append(self.read(request.stage, op))
        readings = as_readings(samples, self.config.receiver.coherent, sounding.average)
        for power, choice in zip(readings.power.tolist(), request.beams, strict=True):
            if power < (self.weakest[0] if self.weakest else math.inf):
                self.weakest = (power, choice)
        return readings

    def latch(self, choice: Choice) -> Probe:
        """Send one beam to the board, and return it as it was sent."""
        if self._abort.is_set():
            raise Aborted
        is_in_table = isinstance(choice, int)
        if is_in_table and not self._has_loaded_table:
            self.beams.load_into(self.devices.board)
            self._has_loaded_table = True
        started_s = time.perf_counter()
        probe = self.beams.resolve(choice)
        self.state.latch(probe, from_table=is_in_table)
        self.probe = probe
        self._latched_s = time.perf_counter()
        if self._started_s is None:
            self._started_s = started_s
        self.timing.write_s += self._latched_s - started_s
        return probe

    def latch_final(self, choice: Choice) -> Probe:
        """Latch the beam that the operation ends on. A winner that has just been measured is on the board already."""
        if isinstance(choice, int) and self.probe is self.beams.resolve(choice) and not self._abort.is_set():
            self._latched_s = time.perf_counter()
            return self.beams.resolve(choice)
        return self.latch(choice)

    def settle(self, wait_s: float) -> None:
        """Wait until this long after the last latch."""
        if not wait_s:
            return
        # A wait may end early by a tick of the system's clock, and settling must not.
        while not self._abort.is_set() and time.perf_counter() < self._latched_s + wait_s:
            self._abort.wait(self._latched_s + wait_s - time.perf_counter())
        self.timing.settle_s += time.perf_counter() - self._latched_s

    def read(self, stage: str, op: str = "measure") -> Sample:
        """Take one reading of the beam that is latched."""
        if self._abort.is_set():
            raise Aborted
        probe, receiver = self.probe, self.devices.receiver
        assert probe is not None, "latch a beam before reading it"
        started_s = time.perf_counter()
        reply = receiver.ask(op, sweep=self._token, **self._describe(probe))
        self.timing.measure_s += time.perf_counter() - started_s
        self.probes += 1
        if warning := parse_warning(reply):
            self.receiver_warnings.setdefault(warning.code, warning)
        if op != "measure":
            return Sample(math.nan)
        sample = parse_sample(reply, receiver.name)
        power_db = None if math.isnan(sample.power_db) else sample.power_db
        reading = Reading(probe.number, power_db, stage, probe.az_deg, probe.el_deg)
        self.readings.append(reading)
        self._on_reading(reading)
        return sample

    def _describe(self, probe: Probe) -> dict[str, object]:
        """Tell the receiver what is latched, so that a recording or a lab's own simulator can answer for it."""
        fields: dict[str, object] = {"beam": probe.number}
        if probe.az_deg is not None:
            fields["az_deg"], fields["el_deg"] = probe.az_deg, probe.el_deg
        if self.devices.wants_words and probe.beam is not None:
            fields["words"], fields["baseband"] = self.config.array.listed(probe.beam.words), pairs(probe.beam.baseband)
        return fields
