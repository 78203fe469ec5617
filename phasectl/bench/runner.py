"""The one loop that runs every strategy: latch, wait for the acknowledgement, settle, measure."""

import math
import secrets
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from phasectl.hardware.receivers.meter import Sample, as_readings, valid_db
from phasectl.model.beam import pairs
from phasectl.model.maths import decibels
from phasectl.model.probes import Ask, Choice, EndChoice, Measure, Pair, Probe, Procedure, Readings, Sound, T, drive
from phasectl.sounding.context import SweepContext
from phasectl.sounding.tracking.tracker import Tracker

from .config import Config
from .ends.end import Latcher
from .ends.resolver import BeamResolver
from .receiver.link import ReceiverLink
from .receiver.readings import Answer, ReadingLog
from .requests import Aborted
from .results import Reading, Timing

if TYPE_CHECKING:
    from phasectl.hardware.positioners.turntable import Turntable
    from phasectl.sounding.two_ends.context import PairContext

    from .receiver.burst.sampler import BurstSampler

_KEEP_ALIVE_S = 1.0  # A long wait is cut into pieces, so that a far end's lease does not run out.


class ProbeRunner:
    """Lends the bench to one operation. It latches beams and takes readings, and keeps count of both.

    An operation does all of its work through this object, which checks for an abort before each step.

    `own` is the end that the operation addresses, to which `config`, `devices`, `state` and `beams` belong. `other` is
    the link's other end, if there is one and it takes part. A `Pair` is latched on both, and any other choice on `own`.
    """

    def __init__(
        self,
        config: Config,
        own: Latcher,
        other: Latcher | None,
        receiver: ReceiverLink,
        turntable: Callable[[], "Turntable"],
        abort: threading.Event,
        on_reading: Callable[[Reading], None],
        tracker: Tracker | None = None,
    ) -> None:
        self.config = config
        self.own, self.other = own, other
        self.latchers = {latcher.end.name: latcher for latcher in (own, other) if latcher is not None}
        self._tx, self._rx = self.latchers.get("tx"), self.latchers.get("rx")
        self.devices, self.state = own.end.devices, own.end.state
        self.receiver = receiver
        self.turntable = turntable
        self.tracker = tracker
        """The tracker of the operation before this one, if that was an update of tracking with the same beams."""
        self.held: EndChoice | Probe | None = None
        """The beam that the other end holds while this one is measured."""
        self.log = ReadingLog(on_reading)
        self.readings, self.receiver_warnings = self.log.readings, self.log.warnings
        self.weakest: tuple[float, Choice] | None = None
        """The lowest power that has been measured, and its beam."""
        self.highest_power = 0.0
        """The highest power that has been measured. Under lag, it may not be the winner's."""
        self.timing = Timing()
        self.probes = 0
        self._abort = abort
        self._token = secrets.token_hex(4)  # tells the receiver which messages belong together
        self._pair_number: int | None = None
        self._started_s: float | None = None
        self._latched_s = 0.0
        self.bursts: BurstSampler | None = None
        if config.sounding.timing == "burst":
            from .receiver.burst import sampler  # Imported here to keep start-up quick.

            self.bursts = sampler.BurstSampler(self)

    @property
    def elapsed_s(self) -> float:
        """The time from the first probe to the last latch."""
        return 0.0 if self._started_s is None else self._latched_s - self._started_s

    @property
    def beams(self) -> BeamResolver:
        return self.own.beams

    def search_context(self) -> "SweepContext | PairContext":
        """Return what starts a strategy on this bench's beams, or on those of both ends."""
        if self.other is None:
            return self.beams.radiated.sweep_context
        return self.beams.radiated.paired_with(self.other.beams.radiated)

    def use(self, beams: BeamResolver) -> None:
        self.own.use(beams)

    def prepare(self) -> None:
        """Open the boards, and give the other end the beam that it is to hold."""
        for latcher in self.latchers.values():
            latcher.prepare()
        if self.other is None or self.held is None or self.other.probe is not None:
            return
        if isinstance(self.held, Probe):
            self.other.send(self.held, from_table=False)
        else:
            self.other.latch(self.held)

    def notify_receiver(self, op: str, **fields: object) -> None:
        """Send news, such as the start of a sweep. A receiver that only measures may answer it with an error."""
        reply = self.receiver.requester.exchange(op, {"sweep": self._token, **fields})
        if op == "begin":
            self.receiver.wants_words = reply.get("want_words") is True

    def begin_towards(self, az_deg: float, el_deg: float, has_turned: bool = False) -> None:
        """Tell the receiver where the operator has put it. The other end is taken to face the way that it points."""
        directions = {self.own.end.name: {"az_deg": az_deg, "el_deg": el_deg}}
        if self.other is not None:
            held = self.other.probe or Probe(None, None, None, None)
            directions[self.other.end.name] = {"az_deg": held.az_deg or 0.0, "el_deg": held.el_deg or 0.0}
        self.notify_receiver("begin", **directions.pop("tx"), **directions, **({"turned": True} if has_turned else {}))

    def run_strategy(self, strategy: Procedure[T]) -> T:
        """Do what the strategy asks for until it ends, and return its outcome."""
        return drive(strategy, self._answer)

    def _answer(self, request: Measure | Sound | Ask) -> object:
        if isinstance(request, Ask):
            return self.receiver.requester.ask(request.op, sweep=self._token)
        return self.measure(request)

    def measure(self, request: Measure | Sound) -> Readings:
        """Read each beam. With `Sound` the receiver keeps the powers, so these are NaN."""
        if self.bursts is not None and isinstance(request, Measure) and len(request.beams):
            readings = self._measure_in_bursts(self.bursts, request)
        else:
            readings = self._measure_in_turn(request)
        for power, choice in zip(readings.power.tolist(), request.beams, strict=True):
            if power < (self.weakest[0] if self.weakest else math.inf):
                self.weakest = (power, choice)
            if power > self.highest_power:
                self.highest_power = power
        return readings

    def _measure_in_turn(self, request: Measure | Sound) -> Readings:
        sounding = self.config.sounding
        op = "measure" if isinstance(request, Measure) else "sound"
        discard, settle_s = sounding.discard, sounding.settle_s
        if isinstance(request, Measure) and (lag := self.receiver.lag.found):
            discard, settle_s = max(discard, lag.readings), max(settle_s, lag.settle_s)
        stages = ["discard"] * discard + [request.stage] * sounding.average
        samples: list[Sample] = []
        unlogged: list[Answer] = []

        def catch_up() -> None:
            """A reply is logged while the next is awaited, which costs no time."""
            if unlogged:
                samples.append(self.log.take_in(unlogged.pop()))

        try:
            for choice in request.beams:
                self.latch(choice)
                if settle_s:
                    catch_up()
                    self.settle(settle_s)
                for stage in stages:
                    unlogged.append(self._ask(op, stage, catch_up))
        finally:
            catch_up()
        if discard:
            samples = [sample for place, sample in enumerate(samples) if place % len(stages) >= discard]
        return as_readings(samples, self.config.receiver.coherent, sounding.average)

    def _measure_in_bursts(self, bursts: "BurstSampler", request: Measure) -> Readings:
        samples = []
        for beams, powers in bursts.measure(request):
            for choice, power_db in zip(beams, decibels(powers).tolist(), strict=True):
                samples.append(Sample(valid_db(power_db)))
                self.probes += 1
                self.log.add(samples[-1], request.stage, *self._probes_of(choice))
        return as_readings(samples, coherent=False)

    def _probes_of(self, choice: Choice) -> tuple[Probe, Probe | None]:
        """Return what the transmitter and any receiving array had while this choice was latched."""
        probes = {name: latcher.probe for name, latcher in self.latchers.items()}
        for latcher, own in self._parts_of(choice):
            probes[latcher.end.name] = latcher.beams.resolve(own)
        assert probes["tx"] is not None
        return probes["tx"], probes.get("rx")

    def _parts_of(self, choice: Choice) -> list[tuple[Latcher, EndChoice]]:
        if isinstance(choice, Pair):
            return [(self.latchers["tx"], choice.tx), (self.latchers["rx"], choice.rx)]
        return [(self.own, choice)]

    def latch(self, choice: Choice) -> None:
        """Send one beam to the board, or each beam of a pair that its end does not hold already."""
        if self._abort.is_set():
            raise Aborted
        wanted = self._parts_of(choice)
        if isinstance(choice, Pair):
            wanted, self._pair_number = [(end, own) for end, own in wanted if not end.holds(own)], choice.number
        for latcher, own in wanted:
            if isinstance(own, int):
                latcher.load_table()
        started_s = time.perf_counter()
        for latcher, own in wanted:
            latcher.latch(own)
        self._latched_s = time.perf_counter()
        if self._started_s is None:
            self._started_s = started_s
        self.timing.write_s += self._latched_s - started_s

    def latch_final(self, choice: Choice) -> None:
        """Latch the beam that the operation ends on, and see that the boards still answer."""
        if isinstance(choice, int) and self.own.holds(choice) and not self._abort.is_set():
            self._latched_s = time.perf_counter()  # A winner that has just been measured is on the board already.
        else:
            self.latch(choice)
        for _, latcher in sorted(self.latchers.items(), reverse=True):  # A far end accepts its beam, so it goes last.
            latcher.end.verify(is_final=True)

    def wait(self, wait_s: float) -> None:
        if self._abort.wait(wait_s):
            raise Aborted

    def settle(self, wait_s: float) -> None:
        """Wait until this long after the last latch."""
        if not wait_s:
            return
        # A wait may end early by a tick of the system's clock, and settling must not.
        while not self._abort.is_set() and time.perf_counter() < self._latched_s + wait_s:
            left_s = self._latched_s + wait_s - time.perf_counter()
            if left_s > _KEEP_ALIVE_S:
                self.keep_alive()
            self._abort.wait(min(left_s, _KEEP_ALIVE_S))
        self.timing.settle_s += time.perf_counter() - self._latched_s

    def read(self, stage: str, op: str = "measure") -> Sample:
        """Take one reading of the beam that is latched."""
        return self.log.take_in(self._ask(op, stage, None))

    def keep_alive(self) -> None:
        """Show a far end that it is still in use."""
        for latcher in self.latchers.values():
            latcher.end.keep_alive()

    def _ask(self, op: str, stage: str, meanwhile: Callable[[], None] | None) -> Answer:
        if self._abort.is_set():
            raise Aborted
        receiver, tx, rx = self.receiver.requester, self._tx, self._rx
        assert tx is not None and tx.probe is not None, "latch a beam before reading it"
        fields = self._describe(tx)
        fields["sweep"] = self._token
        if rx is not None:
            rx.end.keep_alive()
            fields["rx"] = self._describe(rx)
            if op == "sound":  # The receiver's rule names a pair by one number, as it would a beam.
                fields["beam"], fields["tx_beam"] = self._pair_number, fields["beam"]
        started_s = time.perf_counter()
        reply = receiver.ask_during(meanwhile, op, fields)
        self.timing.measure_s += time.perf_counter() - started_s
        self.probes += 1
        return Answer(reply, receiver.name, op == "measure", stage, tx.probe, rx.probe if rx else None)

    def _describe(self, latcher: Latcher) -> dict[str, object]:
        """Tell the receiver what is latched, so that a recording or a lab's own simulator can answer for it."""
        probe = latcher.probe
        assert probe is not None
        fields: dict[str, object] = {"beam": probe.number}
        if probe.az_deg is not None:
            fields["az_deg"], fields["el_deg"] = probe.az_deg, probe.el_deg
        if self.receiver.wants_words and probe.beam is not None:
            fields["words"] = latcher.end.config.array.listed(probe.beam.words)
            fields["baseband"] = pairs(probe.beam.baseband)
        return fields
