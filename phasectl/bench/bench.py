"""The bench: latch, wait for the acknowledgement, settle, measure."""

import math
import secrets
import time
from collections.abc import Callable
from functools import cached_property
from typing import Self

from phasectl_drivers.spi import Words

from ..beam import Beam, pairs
from ..codebook.design import obtain
from ..codebook.model import Codebook
from ..codebook.steer import steered_beam
from ..config.schema import Config
from ..errors import InputError
from ..geometry import decibels
from ..receivers.meter import Sample, as_readings, parse_sample
from ..sounding.exhaustive import exhaustive, limited_feedback
from ..sounding.strategy import Ask, Choice, Measure, Outcome, Sound, Strategy
from .results import Reading, Result, Timing
from .rig import Rig


class Bench:
    """Owns the board and the receiver link, which open on first use. Closing leaves the beam latched."""

    def __init__(self, config: Config | None = None, *, progress: Callable[[float], None] | None = None) -> None:
        self._progress = progress
        self._config = config or Config()
        self._rig = Rig(self._config)
        self._readings: list[Reading] = []
        self._timing = Timing()
        self._probes = 0
        self._sweep = ""

    @cached_property
    def codebook(self) -> Codebook:
        return obtain(self._config.array, self._config.codebook, self._progress)

    def sweep(self) -> Result:
        """Sound the beams, feed the winner back, and latch it."""
        sounding, beams = self._config.sounding, len(self.codebook)
        self._rig.board.prepare()
        receiver = self._rig.receiver
        self._rig.board.load(self._table)
        self._sweep = secrets.token_hex(4)
        receiver.exchange(
            "begin",
            {
                "sweep": self._sweep,
                "beams": beams,
                "feedback": sounding.feedback,
                "resound_ratio": sounding.resound_ratio,
                "coherent": self._config.receiver.coherent,
            },
        )
        self._readings, self._timing, self._probes = [], Timing(), 0
        started_s = time.perf_counter()
        by_index = sounding.feedback == "index"
        outcome = self._follow(limited_feedback(beams) if by_index else exhaustive(beams, sounding.resound_ratio))
        result = self._finish(outcome, started_s)
        receiver.exchange("winner", {"sweep": self._sweep, "beam": result.beam})
        return result

    def steer(self, az_deg: float, el_deg: float = 0.0) -> Result:
        """Latch one full-gain beam."""
        if not (abs(az_deg) <= 90 and abs(el_deg) <= 90):
            raise InputError(f"az {az_deg}, el {el_deg} is not in front of the array; use -90 to 90 degrees")
        self._rig.board.prepare()
        self._readings, self._timing, self._probes = [], Timing(), 0
        return self._finish(Outcome(steered_beam(self._config.array, az_deg, el_deg)), time.perf_counter())

    def close(self) -> None:
        self._rig.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _table(self) -> list[Words]:
        return [self._on_board(words) for words in self.codebook.words]

    def _on_board(self, words: Words) -> Words:
        sign = -1 if self._config.board.phase_sense == "lead" else 1
        return sign * words.ravel() % (1 << self._config.array.phase_bits)

    def _follow(self, strategy: Strategy) -> Outcome:
        answer: object = None
        while True:
            try:
                request = strategy.send(answer)
            except StopIteration as end:
                outcome: Outcome = end.value
                return outcome
            if isinstance(request, Ask):
                answer = self._rig.receiver.ask(request.op, sweep=self._sweep)
            else:
                samples = [self._probe(choice, request) for choice in request.beams]
                answer = as_readings(samples, self._config.receiver.coherent)

    def _probe(self, choice: Choice, request: Measure | Sound) -> Sample:
        self._latch(choice)
        latched_s = time.perf_counter()
        if self._config.sounding.settle_s:
            time.sleep(self._config.sounding.settle_s)
        settled_s = time.perf_counter()
        index = None if isinstance(choice, Beam) else choice
        receiver = self._rig.receiver
        reply = receiver.ask("measure" if isinstance(request, Measure) else "sound", sweep=self._sweep, beam=index)
        self._timing.settle_s += settled_s - latched_s
        self._timing.measure_s += time.perf_counter() - settled_s
        self._probes += 1
        if isinstance(request, Sound):
            return Sample(math.nan)
        sample = parse_sample(reply, receiver.name)
        self._readings.append(Reading(index, None if math.isnan(sample.power_db) else sample.power_db, request.stage))
        return sample

    def _latch(self, choice: Choice) -> Beam:
        started_s = time.perf_counter()
        if isinstance(choice, Beam):
            beam = choice
            self._rig.board.apply(self._on_board(beam.words))
        else:
            beam = self.codebook[choice]
            self._rig.board.select(choice)
        if self._rig.sink is not None:
            self._rig.sink.apply(beam.baseband)
        self._timing.write_s += time.perf_counter() - started_s
        return beam

    def _finish(self, outcome: Outcome, started_s: float) -> Result:
        beam = self._latch(outcome.choice)
        index = None if isinstance(outcome.choice, Beam) else outcome.choice
        return Result(
            beam=index,
            az_deg=beam.az_deg,
            el_deg=beam.el_deg,
            power_db=_db(outcome.power),
            margin_db=_db(outcome.margin),
            probes=self._probes,
            cycles=outcome.cycles,
            elapsed_s=time.perf_counter() - started_s,
            timing=self._timing,
            words=beam.words.tolist(),
            baseband=pairs(beam.baseband),
            readings=self._readings,
            beam_power_db=[] if outcome.beam_power is None else [_db(power) for power in outcome.beam_power],
            grid=None if index is None else self.codebook.grid,
            codebook=None if index is None else self.codebook.digest,
            warnings=outcome.warnings,
        )


def _db(ratio: float | None) -> float | None:
    return None if ratio is None or math.isnan(ratio) else float(decibels(ratio))
