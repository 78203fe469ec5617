"""What a way of taking readings is, and the usual way: one beam at a time."""

from typing import Protocol

from phasectl.bench.clock import OperationClock
from phasectl.bench.ends.latcher import LinkLatcher
from phasectl.hardware.receivers.meter import Sample, as_readings
from phasectl.model.probes import Choice, Measure, Readings, Sound
from phasectl.sounding.settings import SoundingSettings

from .conversation import Answer, Conversation


class Sampler(Protocol):
    """Turns a list of beams into readings. It is handed a latcher, a receiver and a clock, and reaches nothing else."""

    def measure(self, request: Measure) -> Readings:
        """Log a reading of each beam, and return their powers."""


class StepSampler:
    """Latches each beam in turn, waits for the acknowledgement, settles, and asks the receiver."""

    def __init__(
        self, latcher: LinkLatcher, receiver: Conversation, clock: OperationClock, settings: SoundingSettings
    ) -> None:
        self._latcher, self._receiver, self._clock, self._settings = latcher, receiver, clock, settings

    def measure(self, request: Measure | Sound) -> Readings:
        """With `Sound` the receiver keeps the powers, so these are NaN."""
        settings, latcher, receiver = self._settings, self._latcher, self._receiver
        op = "measure" if isinstance(request, Measure) else "sound"
        discard, settle_s = settings.discard, settings.settle_s
        if isinstance(request, Measure):
            discard, settle_s = receiver.link.lag.allowance(settings)
        stages = ["discard"] * discard + [request.stage] * settings.average
        samples: list[Sample] = []
        unlogged: list[Answer] = []

        def catch_up() -> None:
            """A reply is logged while the next is awaited, which costs no time."""
            if unlogged:
                samples.append(receiver.take_in(unlogged.pop()))

        try:
            for choice in request.beams:
                latcher.latch(choice)
                if settle_s:
                    catch_up()
                    latcher.settle(settle_s)
                for stage in stages:
                    unlogged.append(receiver.read(latcher, op, stage, catch_up))
        finally:
            catch_up()
        if discard:
            samples = [sample for place, sample in enumerate(samples) if place % len(stages) >= discard]
        return as_readings(samples, receiver.link.settings.coherent, settings.average)

    # The steps of a reading one by one, with no allowance for lag, for whatever has to time the receiver.

    def latch(self, choice: Choice) -> None:
        self._latcher.latch(choice)

    def settle(self, wait_s: float) -> None:
        """Wait until this long after the last latch."""
        self._latcher.settle(wait_s)

    def read(self, stage: str) -> Sample:
        return self._receiver.take_in(self._receiver.read(self._latcher, "measure", stage))

    def now_s(self) -> float:
        return self._clock.now_s()
