"""The receiver's side of the protocol, for both feedback modes."""

from typing import Annotated

import msgspec
from msgspec import Meta

from phasectl.codebook.settings import BeamCount
from phasectl.errors import BenchError, warning_fields
from phasectl.hardware.receivers.meter import Meter, Sample, as_readings, warning_reply
from phasectl.link.messages import Message
from phasectl.model.probes import Measure
from phasectl.model.stored_beams import MAX_BEAM_NUMBER
from phasectl.sounding.numbering import renumbered
from phasectl.sounding.settings import Average, Confirm, Discard, ResoundRatio
from phasectl.sounding.strategies.exhaustive import sound_every_beam
from phasectl.sounding.trust.confirm import WinnerCheck

_LOST = "the receiver holds no readings of this sweep; it may have restarted, so sweep again"


class _Begin(msgspec.Struct):
    sweep: Annotated[str, Meta(max_length=64)]
    beams: BeamCount
    resound_ratio: ResoundRatio
    coherent: bool = False
    discard: Discard = 0
    average: Average = 1
    confirm: Confirm | None = None
    """An older controller does not send this, and cannot be asked to repeat a beam."""
    numbers: list[Annotated[int, Meta(ge=0, le=MAX_BEAM_NUMBER)]] | None = None
    """A board's own numbers for the beams, where they are not 0, 1, 2 and so on."""


class _Referee:
    """Keeps one sweep's readings and runs on them the strategy that the controller would."""

    def __init__(self, begin: _Begin, check: WinnerCheck) -> None:
        self.sweep = begin.sweep
        self._begin = begin
        if begin.confirm is None:
            check = WinnerCheck((), may_repeat=False)
        check.numbers = numbers = begin.numbers or range(begin.beams)
        rule = sound_every_beam(len(numbers), begin.resound_ratio, check, begin.confirm or 1)
        self._strategy = renumbered(rule, numbers)
        self._expect(next(self._strategy))

    def _expect(self, request: object) -> None:
        assert isinstance(request, Measure)
        self._wanted = request
        self._samples: list[Sample] = []
        self._sounded = 0

    def keep(self, beam: object, sample: Sample) -> None:
        turn, repeat = divmod(self._sounded, self._begin.discard + self._begin.average)
        if turn >= len(self._wanted.beams) or beam != self._wanted.beams[turn]:
            raise BenchError(f"beam {beam} was sounded out of turn")
        self._sounded += 1
        if repeat >= self._begin.discard:
            self._samples.append(sample)

    def decide(self) -> Message:
        if len(self._samples) != len(self._wanted.beams) * self._begin.average:
            raise BenchError(_LOST)
        try:
            self._expect(self._strategy.send(as_readings(self._samples, self._begin.coherent, self._begin.average)))
        except StopIteration as end:
            return {"winner": end.value.choice, **warning_fields(end.value.warnings)}
        if self._wanted.stage == "resound":
            return {"again": True}
        if self._wanted.stage == "repeat":
            return {"repeat": self._wanted.beams}
        return {"winner": self._wanted.beams[0]}


class ReceiverService:
    """Answers the receiver protocol with an instrument's readings. With index feedback it names the winner too."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._referee: _Referee | None = None
        self._check = WinnerCheck(())

    def __call__(self, request: Message) -> Message:
        match request.get("op"):
            case "measure":
                sample = self._meter.measure(request)
                reply = {"power_db": sample.power_db, **warning_reply(sample.warning)}
                if sample.iq is not None:
                    reply["iq"] = (sample.iq.real, sample.iq.imag)
                return reply
            case "sound":
                referee = self._referee_of(request)
                sample = self._meter.measure(request)
                referee.keep(request.get("beam"), sample)
                return warning_reply(sample.warning)
            case "select":
                return self._referee_of(request).decide()
            case "begin":
                self._referee = None
                if request.get("feedback") == "index":
                    self._referee = _Referee(msgspec.convert(request, _Begin), self._check)
                # With `stay` no sweep begins, so a simulated user must not move on.
                reply = self._meter.notify(request | {"op": "hello"} if request.get("stay") is True else request)
                # Only a meter that is told of each beam could go by its number.
                return {"any_beam": not reply.get("want_words")} | reply
            case str():
                return self._meter.notify(request)
        raise BenchError("a request needs an op")

    def _referee_of(self, request: Message) -> _Referee:
        if self._referee is None or self._referee.sweep != request.get("sweep"):
            raise BenchError(_LOST)
        return self._referee
