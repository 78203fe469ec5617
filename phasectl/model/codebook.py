"""A codebook: the quantized beams of one array."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from phasectl.errors import InputError

from .array import Array, Difference, Sector
from .beam import Beam, weights
from .maths import Complexes, Integers, Reals


@dataclass(frozen=True, eq=False)
class Codebook:
    """A numbered set of beams for one array, each labelled with a direction.

    `words` is [beam][chain][element], and `baseband` is [beam][chain]. With sub-arrays, a chain has words only for its
    own elements, and zeros after them if it has fewer than another chain.
    """

    array: Array
    words: Integers
    baseband: Complexes
    az_deg: Reals
    el_deg: Reals
    grid: tuple[int, int] | None = None
    """The number of beams across and up, if they form a grid. Beam q * grid[1] + p covers cell (q, p)."""
    sector: Sector = field(default_factory=Sector)
    design: dict[str, Any] = field(default_factory=dict)
    """The method that made the codebook, with its settings and any warnings."""

    def __post_init__(self) -> None:
        # The arrays are made read-only, because a board that has loaded them would not be told of a change.
        for name in ("words", "baseband"):
            view = np.asarray(getattr(self, name)).view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, index: int) -> Beam:
        return Beam(self.words[index], self.baseband[index], float(self.az_deg[index]), float(self.el_deg[index]))

    @property
    def numbers(self) -> Sequence[int]:
        return range(len(self))

    @cached_property
    def weights(self) -> Complexes:
        """The element weights c = F v of each beam, as [beam][element]."""
        return weights(self.array, self.words, self.baseband)

    @cached_property
    def digest(self) -> str:
        """A short hash of the words and chain weights. It does not depend on how they were made or stored."""
        shape = [self.array.columns, self.array.rows, self.array.rf_chains, self.array.phase_bits]
        parts = (np.array(shape, "<u2"), self.words.astype("<u2"), self.baseband.astype("<c16"))
        data = b"".join(part.tobytes() for part in parts) + self.array.fingerprint.encode()
        return hashlib.sha256(data).hexdigest()[:16]


def adapt_to_array(codebook: Codebook, array: Array) -> Codebook:
    """Return the same beams in the words of a bench's array, which may have more bits. Refuse any other array."""
    own = codebook.array
    difference = own.first_difference(array)
    if difference is None and own.phase_bits > array.phase_bits:
        difference = Difference("phase_bits", own.phase_bits, array.phase_bits)
    if difference is not None:
        raise InputError(
            f"the codebook is for array.{difference.key} {difference.own} but the config has {difference.other}; "
            "correct the config or design the codebook again"
        )
    return replace(codebook, array=array, words=codebook.words << (array.phase_bits - own.phase_bits))


def negated(codebook: Codebook) -> Codebook:
    """Return the codebook with every phase negated, which turns lags into leads and leads into lags."""
    return replace(
        codebook, words=-codebook.words % (1 << codebook.array.phase_bits), baseband=codebook.baseband.conj()
    )
