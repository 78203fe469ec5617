"""What an operation may do with the bench. Every strategy runs through here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from phasectl.model.maths import spread_indices
from phasectl.model.probes import Ask, Choice, EndName, Measure, Pair, Probe, Procedure, Readings, Sound, drive
from phasectl.sounding.context import SweepContext
from phasectl.sounding.tracking.tracker import Tracker
lazy from phasectl.sounding.two_ends.context import PairContext

from .clock import OperationClock
from .config import Config
from .ends.latcher import Latcher, LinkLatcher
from .ends.resolver import BeamResolver
from .receiver.conversation import Conversation
from .receiver.link import ReceiverLink
from .receiver.readings import ReadingLog
from .receiver.sampler import Sampler, StepSampler
lazy from .receiver.burst.sampler import BurstSampler

if TYPE_CHECKING:  # A dataclass reads its annotations, which would load a lazy import.
    from phasectl.hardware.positioners.turntable import Turntable


@dataclass(frozen=True, eq=False)
class ProbeRunner:
    """Lends the bench to one operation. It checks for an abort before each step, and nothing in it can be replaced."""

    config: Config
    """It describes the end that the operation addresses, with the request's own `sounding` keys."""
    clock: OperationClock
    turntable: Callable[[], Turntable]
    tracker: Tracker | None
    """The tracker of the operation before this one, if that was an update of tracking with the same beams."""
    _latcher: LinkLatcher
    _conversation: Conversation

    @property
    def own(self) -> Latcher:
        """The end that the operation addresses. Any choice but a `Pair` is latched there."""
        return self._latcher.own

    @property
    def other(self) -> Latcher | None:
        """The link's other end, if there is one and it takes part."""
        return self._latcher.other

    @property
    def latchers(self) -> Mapping[EndName, Latcher]:
        return self._latcher.by_name

    @property
    def beams(self) -> BeamResolver:
        return self._latcher.own.beams

    @property
    def receiver(self) -> ReceiverLink:
        return self._conversation.link

    @property
    def log(self) -> ReadingLog:
        return self._conversation.log

    @cached_property
    def stepper(self) -> StepSampler:
        """It takes readings one at a time, whatever `sounding.timing` says, and can be stepped by hand."""
        return StepSampler(self._latcher, self._conversation, self.clock, self.config.sounding)

    def search_context(self) -> SweepContext | PairContext:
        """Return what starts a strategy on this bench's beams, or on those of both ends."""
        if self.other is None:
            return self.beams.radiated.sweep_context
        return self.beams.radiated.paired_with(self.other.beams.radiated)

    def prepare(self) -> None:
        """Open the boards, and give the other end the beam that it is to hold."""
        self._latcher.prepare()

    def notify_receiver(self, op: str, **fields: object) -> None:
        """Send news, such as the start of a sweep."""
        self._conversation.notify(op, **fields)

    def greet_receiver(self) -> None:
        """Learn what the receiver wants to be told of each beam, if no sweep has yet. A simulated user stays put."""
        if not self.receiver.has_begun:
            self.notify_receiver("begin", stay=True)

    def begin_towards(self, az_deg: float, el_deg: float, has_turned: bool = False) -> None:
        """Tell the receiver where the operator has put it. The other end is taken to face the way that it points."""
        directions = {self.own.end.name: {"az_deg": az_deg, "el_deg": el_deg}}
        if self.other is not None:
            held = self.other.probe or Probe(None, None, None, None)
            directions[self.other.end.name] = {"az_deg": held.az_deg or 0.0, "el_deg": held.el_deg or 0.0}
        self.notify_receiver("begin", **directions.pop("tx"), **directions, **({"turned": True} if has_turned else {}))

    def run_strategy[T](self, strategy: Procedure[T]) -> T:
        """Do what the strategy asks for until it ends, and return its outcome."""
        return drive(strategy, self._answer)

    def measure(self, request: Measure | Sound) -> Readings:
        """Read each beam, allowing for any lag. With `Sound` the receiver keeps the powers, so these are NaN."""
        if not len(request.beams):  # A strategy that is waiting asks for no beams now and then.
            self.clock.raise_if_aborted()
            self._latcher.keep_alive()
        if isinstance(request, Measure) and len(request.beams):
            readings = self._sampler.measure(request)
        else:
            readings = self.stepper.measure(request)
        self.log.note_extremes(request.beams, readings.power)
        return readings

    def latch_final(self, choice: Choice) -> float:
        """Latch the beam that the operation ends on, see that the boards still answer, and return the time taken.

        That is the time from the operation's first probe to this latch.
        """
        self._latcher.latch_final(choice)
        return self._latcher.elapsed_s

    @cached_property
    def _sampler(self) -> Sampler:
        if self.config.sounding.timing == "step":
            return self.stepper
        return BurstSampler(self._latcher, self._conversation, self.clock, self.config.sounding, self._beams_like)

    def _beams_like(self, like: Choice, count: int) -> list[Choice]:
        context = self.search_context() if isinstance(like, Pair) else self.beams.radiated.sweep_context
        return context.numbered_choices(spread_indices(context.beams, count).tolist())

    def _answer(self, request: Measure | Sound | Ask) -> object:
        return self._conversation.ask(request.op) if isinstance(request, Ask) else self.measure(request)
