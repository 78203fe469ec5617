"""What one check of one result has found."""

import math
from dataclasses import dataclass, field

from phasectl.model.probes import Choice

from .parts import joined
from .residual import ODDS_TO_PASS, Residual
from .steered_end import Reference


@dataclass
class Finding:
    """Each list has an entry for each end, the transmitter first. Stored beams leave them empty."""

    choice: Choice
    """The beam under test. It is the search's, unless the check has come across a stronger one."""
    power: float = math.nan
    is_unsteady: bool = False
    """A strong beam has read otherwise than it did before."""
    may_be_limited: bool = False
    """Different beams have read so much alike that the receiver may be against its ceiling or its floor."""
    references: list[Reference] = field(default_factory=list)
    reference_power: float = math.nan
    residuals: list[Residual] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    """How many times the reference's power the end could deliver."""
    odds: float = ODDS_TO_PASS
    """The odds by which the beam was asked to prove itself."""

    @property
    def reference(self) -> Choice:
        return joined([each.choice for each in self.references])

    @property
    def is_short(self) -> bool:
        return any(each.verdict == "short" for each in self.residuals)

    @property
    def is_told(self) -> bool:
        return bool(self.residuals) and all(each.verdict != "untold" for each in self.residuals)

    @property
    def shortfall(self) -> float | None:
        """The most that the link could deliver, over the power of the beam under test."""
        if not (self.is_told or self.is_short):
            return None
        return max(self.reference_power * math.prod(self.factors) / self.power, 1.0)
