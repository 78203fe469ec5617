"""Beams that a board holds itself. phasectl knows their numbers, and perhaps their directions, but not their words."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from phasectl.errors import CodedWarning, InputError

from .beam_directions import BeamDirections
from .maths import Complexes, Reals
from .probes import Towards

MAX_BEAM_NUMBER = 65535


@dataclass(frozen=True, eq=False)
class StoredBeams(BeamDirections):
    """The board's own `numbers` of the beams to use, in rising order, and their directions, with NaN where unknown."""

    numbers: Sequence[int]
    az_deg: Reals
    el_deg: Reals
    warnings: list[CodedWarning] = field(default_factory=list)
    """Doubts about the file that gave the directions."""
    grid: tuple[int, int] | None = None
    """Only beams that were recorded from a codebook have one."""
    recorded_weights: Complexes | None = None
    """The element weights of such beams, as [beam, element], before any calibration."""

    @classmethod
    def counted(cls, beams: int) -> StoredBeams:
        return cls(range(beams), np.full(beams, np.nan), np.full(beams, np.nan))

    def __len__(self) -> int:
        return len(self.numbers)

    def __str__(self) -> str:
        return f"{len(self)} stored beams"

    @property
    def has_words(self) -> bool:
        return False

    def choice_towards(self, aim: Towards, *, asker: str = "steer", instead: str = "use select or sweep") -> int:
        """Return the number of the beam that points closest to this direction."""
        if not self.has_directions:
            raise InputError(
                f"{asker} needs to know where the board's stored beams point; list them in codebook.directions, "
                f"or {instead}"
            )
        return self.numbers[self.nearest(*aim)]

    @cached_property
    def digest(self) -> str:
        described = np.nan_to_num([self.numbers, self.az_deg, self.el_deg], nan=999).astype("<f8")
        return hashlib.sha256(b"stored" + described.tobytes()).hexdigest()[:16]
