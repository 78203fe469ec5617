"""What a strategy says of itself, so that nothing has to recognize it by its name."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from msgspec import Struct

from phasectl_drivers.features import Feature

type SearchKey = Literal["paths", "max_probes"]
"""A key of `sounding` that only some strategies read."""


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """What a strategy asks of the bench and of the config. The defaults stand for one that declares nothing."""

    needs: Feature = Feature.WORDS | Feature.POWERS
    reads: tuple[SearchKey, ...] = ()
    """With two ends, the searches of a strategy that reads `max_probes` share that many probes between them."""
    options: type[Struct] | None = None
    """The class whose fields are the keys of `sounding.options`."""


class Caution(NamedTuple):
    """How to lower a confidence that the array's model gives for a search that has skipped beams.

    The defaults are borrowed from `hierarchical`, since a strategy that nobody has fitted should not claim more.
    """

    hidden_pair_risk: float = 0.07
    """The chance, on a link of many paths, that two of them cancelled in a wide beam."""
    exponent: float = 1.3
    """The power to which the confidence is then raised."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """How the rest of phasectl treats a strategy."""

    sounds_every_pair: bool = False
    """With two ends, it is given each pair of beams as if it were one beam. Otherwise it searches the ends in turn."""
    is_papers_rule: bool = False
    """It chooses exactly as `selection.select` does, so an evaluation may apply that to many channels at once."""
    keeps_its_choice: bool = False
    """If the check against the air finds a stronger beam, the result says so, but does not move there."""
    remedy: str = "or use strategy adaptive"
    """What a warning of low confidence says after "raise the signal or sounding.average, "."""
    caution: Caution = field(default_factory=Caution)
    """It applies only to an outcome that has no confidence of its own."""
