"""The one loop that runs every strategy: latch, wait for the acknowledgement, settle, measure."""

import math
import secrets
import time
from collections.abc import Sequence

from ..beam import Beam
from ..config.schema import Config
from ..receivers.meter import Sample, as_readings, parse_sample
from ..sounding.strategy import Ask, Choice, Measure, Procedure, Sound, T
from .beams import Beams
from .results import Reading, Timing
from .rig import Rig


class Loop:
    """One operation's use of the bench, and its record."""

    def __init__(self, config: Config, rig: Rig, beams: Beams) -> None:
        self._config = config
        self._rig = rig
        self._beams = beams
        self._token = secrets.token_hex(4)
        self._has_table = False
        self._started_s: float | None = None
        self._latched_s = 0.0
        self.readings: list[Reading] = []
        self.timing = Timing()
        self.probes = 0

    @property
    def elapsed_s(self) -> float:
        """From the first probe to the last latch."""
        return 0.0 if self._started_s is None else self._latched_s - self._started_s

    def tell(self, op: str, **fields: object) -> None:
        """A receiver that only measures may answer this with anything, even an error."""
        self._rig.receiver.exchange(op, {"sweep": self._token, **fields})

    def follow(self, strategy: Procedure[T]) -> T:
        answer: object = None
        while True:
            try:
                request = strategy.send(answer)
            except StopIteration as end:
                outcome: T = end.value
                return outcome
            if isinstance(request, Ask):
                answer = self._rig.receiver.ask(request.op, sweep=self._token)
            else:
                answer = as_readings(self._probes(request), self._config.receiver.coherent)

    def latch(self, choice: Choice) -> Beam:
        """Returns the beam as it went to the board."""
        board = self._rig.board
        if not isinstance(choice, Beam) and not self._has_table:
            board.load(self._beams.table)
            self._has_table = True
        started_s = time.perf_counter()
        beam = self._beams.resolve(choice)
        if isinstance(choice, Beam):
            board.apply(beam.words)
        else:
            board.select(choice)
        if self._rig.sink is not None:
            self._rig.sink.apply(beam.baseband)
        self._started_s = self._started_s or started_s
        self._latched_s = time.perf_counter()
        self.timing.write_s += self._latched_s - started_s
        return beam

    def _probes(self, request: Measure | Sound) -> Sequence[Sample]:
        receiver, settle_s = self._rig.receiver, self._config.sounding.settle_s
        op, samples = "measure" if isinstance(request, Measure) else "sound", []
        for choice in request.beams:
            self.latch(choice)
            if settle_s:
                time.sleep(settle_s)
            settled_s = time.perf_counter()
            index = None if isinstance(choice, Beam) else choice
            reply = receiver.ask(op, sweep=self._token, beam=index)
            self.timing.settle_s += settled_s - self._latched_s
            self.timing.measure_s += time.perf_counter() - settled_s
            self.probes += 1
            if op == "measure":
                samples.append(parse_sample(reply, receiver.name))
                power_db = samples[-1].power_db
                self.readings.append(Reading(index, None if math.isnan(power_db) else power_db, request.stage))
        return samples
