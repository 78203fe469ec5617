"""Beams that a board holds itself. phasectl knows their numbers, and perhaps their directions, but not their words."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from phasectl.errors import CodedWarning

from .codebook import Codebook
from .maths import Reals

MAX_BEAM_NUMBER = 65535


@dataclass(frozen=True, eq=False)
class StoredBeams:
    """The board's own `numbers` of the beams to use, in rising order, and their directions, with NaN where unknown."""

    numbers: Sequence[int]
    az_deg: Reals
    el_deg: Reals
    warnings: list[CodedWarning] = field(default_factory=list)
    """Doubts about the file that gave the directions."""
    grid: None = None

    @classmethod
    def counted(cls, beams: int) -> "StoredBeams":
        return cls(range(beams), np.full(beams, np.nan), np.full(beams, np.nan))

    def __len__(self) -> int:
        return len(self.numbers)

    def __str__(self) -> str:
        return f"{len(self)} stored beams"

    @property
    def has_directions(self) -> bool:
        return not np.isnan(self.az_deg).all()

    @cached_property
    def digest(self) -> str:
        described = np.nan_to_num([self.numbers, self.az_deg, self.el_deg], nan=999).astype("<f8")
        return hashlib.sha256(b"stored" + described.tobytes()).hexdigest()[:16]

    def direction_at(self, place: int) -> tuple[float, float] | tuple[None, None]:
        """Return the azimuth and elevation of the beam at this place in `numbers`."""
        if np.isnan(self.az_deg[place]):
            return None, None
        return float(self.az_deg[place]), float(self.el_deg[place])

    def angles_from_deg(self, az_deg: float, el_deg: float) -> Reals:
        """Return the angle between this direction and each beam's, which is infinite for a beam that has none."""
        az, el = np.radians([az_deg, el_deg])
        beam_az, beam_el = np.radians([self.az_deg, self.el_deg])
        cosine = np.sin(el) * np.sin(beam_el) + np.cos(el) * np.cos(beam_el) * np.cos(az - beam_az)
        return np.asarray(np.nan_to_num(np.degrees(np.arccos(np.clip(cosine, -1, 1))), nan=np.inf))

    def nearest(self, az_deg: float, el_deg: float) -> int:
        """Return the place, in `numbers`, of the beam that points closest to this direction."""
        return int(self.angles_from_deg(az_deg, el_deg).argmin())

    def neighbours(self, place: int) -> list[int]:
        """Return the places of the nearest beam to the left, to the right, above and below the one at this place.

        Where its direction is unknown, they are the beams before and after it.
        """
        if np.isnan(self.az_deg[place]):
            return [other for other in (place - 1, place + 1) if 0 <= other < len(self)]
        angles_deg = self.angles_from_deg(self.az_deg[place], self.el_deg[place])
        angles_deg[place] = np.inf
        across = (self.az_deg - self.az_deg[place] + 180) % 360 - 180
        up = self.el_deg - self.el_deg[place]
        sides = (across < -abs(up), across > abs(up), (up > 0) & (up >= abs(across)), (up < 0) & (-up >= abs(across)))
        same_direction = (across == 0) & (up == 0)
        found = []
        for is_on_side in (*sides, same_direction):
            candidates_deg = np.where(is_on_side, angles_deg, np.inf)
            if np.isfinite(candidates_deg.min()):
                found.append(int(candidates_deg.argmin()))
        return found


BeamSet: TypeAlias = Codebook | StoredBeams
"""The beams that a bench sweeps. Both kinds have `numbers`, `az_deg`, `el_deg`, `grid`, `digest` and a length."""
