"""The one loop that runs every strategy: latch, wait for the acknowledgement, settle, measure."""

import math
import secrets
import threading
import time
from collections.abc import Callable

from phasectl.calibration.file import check_board
from phasectl.errors import BenchError, CodedWarning
from phasectl.hardware.receivers.meter import Sample, as_readings, parse_sample, parse_warning
from phasectl.model.beam import Beam
from phasectl.model.probes import Ask, Choice, Measure, Procedure, Readings, Sound, T

from .config import Config
from .devices import Devices
from .resolver import BeamResolver
from .results import Reading, Timing
from .state import BeamState


class Aborted(BenchError):
    def __init__(self, message: str = "aborted on request") -> None:
        super().__init__(message)


class ProbeRunner:
    """One operation's use of the bench, and its record."""

    def __init__(
        self,
        config: Config,
        devices: Devices,
        state: BeamState,
        beams: BeamResolver,
        abort: threading.Event,
        on_reading: Callable[[Reading], None],
    ) -> None:
        self.config, self.devices, self.state, self.beams = config, devices, state, beams
        self._abort = abort
        self._on_reading = on_reading
        self._token = secrets.token_hex(4)
        self._has_table = False
        self._started_s: float | None = None
        self._latched_s = 0.0
        self._index: int | None = None
        self.last_beam: Beam | None = None
        self.readings: list[Reading] = []
        self.receiver_warnings: dict[str, CodedWarning] = {}
        """The first warning that the receiver sent with each code."""
        self.timing = Timing()
        self.probes = 0

    @property
    def elapsed_s(self) -> float:
        """From the first probe to the last latch."""
        return 0.0 if self._started_s is None else self._latched_s - self._started_s

    def notify_receiver(self, op: str, **fields: object) -> None:
        """A receiver that only measures may answer this with anything, even an error."""
        self.devices.receiver.exchange(op, {"sweep": self._token, **fields})

    def prepare(self) -> None:
        """Open the board, and refuse a calibration that was made on another."""
        self.devices.board.prepare()
        if self.beams.calibration is not None:
            check_board(self.beams.calibration, self.devices.board.identity)

    def run_strategy(self, strategy: Procedure[T]) -> T:
        answer: object = None
        while True:
            try:
                request = strategy.send(answer)
            except StopIteration as end:
                outcome: T = end.value
                return outcome
            if isinstance(request, Ask):
                answer = self.devices.receiver.ask(request.op, sweep=self._token)
            else:
                answer = self.measure(request)

    def measure(self, request: Measure | Sound) -> Readings:
        sounding, op, samples = self.config.sounding, "measure" if isinstance(request, Measure) else "sound", []
        for choice in request.beams:
            self.latch(choice)
            self.settle(sounding.settle_s)
            for _ in range(sounding.discard):
                self.read("discard", op)
            samples += [self.read(request.stage, op) for _ in range(sounding.average)]
        return as_readings(samples, self.config.receiver.coherent, sounding.average)

    def latch(self, choice: Choice) -> Beam:
        """Returns the beam as it went to the board."""
        if self._abort.is_set():
            raise Aborted
        self._index = choice if isinstance(choice, int) else None
        if self._index is not None and not self._has_table:
            self.devices.board.load(self.beams.table)
            self._has_table = True
        started_s = time.perf_counter()
        beam = self.beams.resolve(choice)
        self.state.latch(beam, self._index)
        self.last_beam = beam
        self._started_s = self._started_s or started_s
        self._latched_s = time.perf_counter()
        self.timing.write_s += self._latched_s - started_s
        return beam

    def latch_final(self, choice: Choice) -> Beam:
        """The last latch. A winner that has just been measured is on the board already."""
        if not isinstance(choice, int) or choice != self._index or self._abort.is_set():
            return self.latch(choice)
        self._latched_s = time.perf_counter()
        return self.beams.resolve(choice)

    def settle(self, wait_s: float) -> None:
        if wait_s:
            # A wait may end early by a tick of the system's clock, and settling must not.
            while (left_s := self._latched_s + wait_s - time.perf_counter()) > 0 and not self._abort.wait(left_s):
                pass
            self.timing.settle_s += time.perf_counter() - self._latched_s

    def read(self, stage: str, op: str = "measure") -> Sample:
        if self._abort.is_set():
            raise Aborted
        receiver, started_s = self.devices.receiver, time.perf_counter()
        reply = receiver.ask(op, sweep=self._token, beam=self._index)
        self.timing.measure_s += time.perf_counter() - started_s
        self.probes += 1
        if warning := parse_warning(reply):
            self.receiver_warnings.setdefault(warning.code, warning)
        if op != "measure":
            return Sample(math.nan)
        sample = parse_sample(reply, receiver.name)
        self.readings.append(Reading(self._index, None if math.isnan(sample.power_db) else sample.power_db, stage))
        self._on_reading(self.readings[-1])
        return sample
