"""What passes between a strategy and the bench that runs it.

A strategy is a generator. It yields a request, such as `Measure`, is sent the answer, and in the end returns an
`Outcome`. It never touches a device and never sees the channel, so the same code runs on any bench and offline.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from phasectl.errors import CodedWarning

from .beam import Beam
from .maths import Complexes, Reals


class Towards(NamedTuple):
    """A full-gain beam in this direction."""

    az_deg: float
    el_deg: float


type EndChoice = int | Towards | Beam
"""A beam of the codebook by its index, a direction, or any other beam."""

type EndName = Literal["tx", "rx"]


class Pair(NamedTuple):
    """A beam at each end of a link."""

    tx: EndChoice
    rx: EndChoice
    number: int | None = None
    """Its place among all pairs, by which a receiver with index feedback names it."""


type Choice = EndChoice | Pair


class Probe(NamedTuple):
    """What was set on the array for a choice: the beam as it went to the board, after any calibration."""

    beam: Beam | None
    """It is None for a beam that the board holds itself."""
    number: int | None
    """The beam's number in the codebook or on the board, or None for any other beam."""
    az_deg: float | None
    el_deg: float | None


class Readings(NamedTuple):
    """The linear power of each beam that was measured, with NaN for an invalid one. A coherent receiver adds fields."""

    power: Reals
    field: Complexes | None = None


class Measure(NamedTuple):
    """Latch and read each beam in turn. The answer is `Readings`."""

    beams: Sequence[Choice]
    stage: str


class Sound(NamedTuple):
    """Latch each beam in turn for the receiver to read and remember."""

    beams: Sequence[Choice]
    stage: str


class Ask(NamedTuple):
    """Put a question to the receiver. The answer is its reply."""

    op: str


class Confidence(NamedTuple):
    """The chance that a beam is within 3 dB of the best that could have been latched, and what may beat it."""

    chance: float
    rival: int | Towards | None = None


@dataclass
class Outcome:
    """The beam to latch, and what the strategy learned. Powers are linear."""

    choice: Choice
    power: float | None = None
    margin: float | None = None
    """The ratio of the winner's power to the runner-up's."""
    cycles: int = 0
    """How many times the strategy went through the codebook."""
    beam_power: Reals | None = None
    """Each codebook beam's power, with NaN for one that was not measured."""
    warnings: Sequence[CodedWarning | str] = field(default_factory=list)
    """Plain text is accepted too, and gets the code `strategy`."""
    runner_up: int | None = None
    confidence: Confidence | None = None
    """If a strategy leaves this out, it is worked out from the strategy's readings."""
    pair_power: Reals | None = None
    """With two ends, each pair's power as [transmitter's beam, receiver's beam], in the order of their numbers."""
    noise_power: float | None = None
    """An upper bound on the noise, from a search that has no `beam_power` to judge it by."""
    shortfall: float | None = None
    """The most that the link could deliver, over the power of this beam. The check against the air measures it."""
    is_explained: bool = False
    """Whether earlier sweeps have predicted its readings, which a shadow or a ceiling would have prevented."""


type Procedure[T] = Generator[Measure | Sound | Ask, Any, T]
type Strategy = Procedure[Outcome]


def drive[T](procedure: Procedure[T], answer: Callable[[Measure | Sound | Ask], object]) -> T:
    """Pass each of the procedure's requests to `answer`, send it what that returns, and return its outcome."""
    reply: object = None
    while True:
        try:
            request = procedure.send(reply)
        except StopIteration as end:
            outcome: T = end.value
            return outcome
        reply = answer(request)
