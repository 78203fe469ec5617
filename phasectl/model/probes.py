"""What passes between a strategy and the loop that runs it.

A strategy is a generator. It yields a request, is sent the answer, and returns an Outcome.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

from phasectl.errors import CodedWarning

from .beam import Beam
from .maths import Complexes, Reals


class Towards(NamedTuple):
    """A full-gain beam."""

    az_deg: float
    el_deg: float


Choice: TypeAlias = int | Towards | Beam
"""A beam of the codebook by its index, a direction, or any other beam."""


class Readings(NamedTuple):
    """Linear powers, NaN where invalid, and the fields too where the receiver is coherent."""

    power: Reals
    field: Complexes | None = None


class Measure(NamedTuple):
    """Latch and read each beam in turn. Answered with Readings."""

    beams: Sequence[Choice]
    stage: str


class Sound(NamedTuple):
    """Latch each beam in turn for the receiver to read and remember. Answered with None."""

    beams: Sequence[int]
    stage: str


class Ask(NamedTuple):
    """Put a question to the receiver. Answered with its reply."""

    op: str


@dataclass
class Outcome:
    """The beam to latch, and what the strategy learned. Powers are linear."""

    choice: Choice
    power: float | None = None
    margin: float | None = None
    cycles: int = 0
    beam_power: Reals | None = None
    warnings: Sequence[CodedWarning | str] = field(default_factory=list)
    """Plain text is accepted too, and gets the code `strategy`."""


T = TypeVar("T")
Procedure: TypeAlias = Generator[Measure | Sound | Ask, Any, T]
Strategy: TypeAlias = Procedure[Outcome]
