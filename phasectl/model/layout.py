"""How an array differs from a full, uniform grid in which every chain feeds every element.

A layout holds the numbers of the user's tables themselves, and not the tables' names, so that a codebook file which
holds one is complete.
"""

import hashlib
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from msgspec import Meta, Struct

from phasectl.errors import CodedWarning, InputError

from .maths import Complexes, Reals, from_polar

MAX_LISTED_ELEMENTS = 4096
MAX_RESPONSE_VALUES = 1 << 22
MAX_RESPONSE_DIRECTIONS = 1 << 16

_Angle = Annotated[float, Meta(ge=-90, le=90)]
_Millimetres = Annotated[float, Meta(ge=-1e7, le=1e7)]
_Count = Annotated[int, Meta(ge=0, le=65535)]


class Responses(Struct, frozen=True, kw_only=True):
    """Each element's measured S21 at word 0, in each of a list of directions.

    `gain_db` and `phase_deg` are little-endian 32-bit floats, as [direction][element], with NaN for a gap.
    """

    elements: Annotated[int, Meta(ge=1, le=MAX_LISTED_ELEMENTS)]
    frequency_hz: Annotated[float, Meta(gt=0)]
    digest: str
    az_deg: Annotated[tuple[_Angle, ...], Meta(max_length=MAX_RESPONSE_DIRECTIONS)] = ()
    el_deg: tuple[_Angle, ...] = ()
    gain_db: bytes = b""
    phase_deg: bytes = b""

    def __post_init__(self) -> None:
        size_bytes = 4 * self.elements * len(self.az_deg)
        if len(self.el_deg) != len(self.az_deg) or {len(self.gain_db), len(self.phase_deg)} != {size_bytes}:
            raise InputError("the array's responses must have a gain and a phase for each direction and element")

    @classmethod
    def of(cls, angles_deg: Reals, gain_db: Reals, phase_deg: Reals, frequency_hz: float) -> Self:
        """Pack the values, which are [direction, element]. `angles_deg` is [direction, (azimuth, elevation)]."""
        angles, gains, phases = ((values + 0.0).astype("<f4").tobytes() for values in (angles_deg, gain_db, phase_deg))
        return cls(
            elements=gain_db.shape[1],
            frequency_hz=frequency_hz,
            digest=hashlib.sha256(angles + gains + phases).hexdigest()[:16],
            az_deg=tuple(angles_deg[:, 0].tolist()),
            el_deg=tuple(angles_deg[:, 1].tolist()),
            gain_db=gains,
            phase_deg=phases,
        )

    def values(self) -> Complexes:
        """Return the complex responses as [direction, element], with NaN for a gap."""
        if not self.az_deg:
            raise InputError("this array only names its responses, and does not hold them; give its config")
        gain_db, phase_deg = (np.frombuffer(data, "<f4").astype(np.float64) for data in (self.gain_db, self.phase_deg))
        with np.errstate(invalid="ignore"):
            return from_polar(np.clip(gain_db, -1000, 1000), phase_deg).reshape(-1, self.elements)

    def without_values(self) -> Responses:
        """Return only what tells these responses from others."""
        return Responses(elements=self.elements, frequency_hz=self.frequency_hz, digest=self.digest)


class Layout(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True, dict=True):
    """Unknown fields are refused, since one that changed the geometry could not be ignored safely."""

    absent: tuple[tuple[_Count, _Count], ...] = ()
    """The column and row of each place in the grid that has no element."""
    positions_mm: Annotated[tuple[tuple[_Millimetres, ...], ...], Meta(max_length=MAX_LISTED_ELEMENTS)] = ()
    """Each element's x, y and z, in place of the grid."""
    responses: Responses | None = None
    chains: tuple[_Count, ...] = ()
    """With sub-arrays, the chain that feeds each element."""

    def __post_init__(self) -> None:
        if any(len(position) != 3 for position in self.positions_mm):
            raise InputError("each of the array's positions_mm must be [x, y, z]")
        if self.absent and self.listed_elements:
            raise InputError("array.absent is for a grid; leave the absent elements out of the table instead")
        if self.positions_mm and self.responses and len(self.positions_mm) != self.responses.elements:
            raise InputError(
                f"array.positions has {len(self.positions_mm)} elements, but array.responses has "
                f"{self.responses.elements}; give the two tables of one array, or only one of them"
            )

    @cached_property
    def warnings(self) -> list[CodedWarning]:
        """Doubts about the tables, which their reader adds. They are for results, and are no part of any file."""
        return []

    @property
    def listed_elements(self) -> int:
        """How many elements the tables list, which is none for a grid."""
        return self.responses.elements if self.responses else len(self.positions_mm)
