"""A codebook: the quantized beams of one array."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from phasectl.errors import InputError

from .array import Array, Difference, Sector
from .beam import Beam, weights
from .beam_directions import BeamDirections
from .maths import Complexes, Integers, Reals
from .probes import Towards

CALIBRATION_DIGEST = r"[0-9a-f]{16}"
_MOST_BITS = 16


@dataclass(frozen=True, eq=False)
class Codebook(BeamDirections):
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
    unrounded: Mapping[str, Complexes] = field(default_factory=dict)
    """Element weights before rounding, at any scale, by `beam_keys`. Only beams that no formula gives need them."""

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

    @property
    def has_words(self) -> bool:
        return True

    def choice_towards(self, aim: Towards, *, asker: str = "", instead: str = "") -> Towards:
        """Return what to latch for a direction. An array that takes words can point exactly there."""
        return aim

    @cached_property
    def weights(self) -> Complexes:
        """The element weights c = F v of each beam, as [beam][element]."""
        return weights(self.array, self.words, self.baseband)

    def weights_of(self, beam: Beam) -> Complexes:
        """Return the element weights that some other beam has on the same array."""
        return weights(self.array, beam.words, beam.baseband)

    @property
    def calibration_digest(self) -> str | None:
        """The digest of the calibration that these words already include, if there is one."""
        digest = self.design.get("calibration")
        return digest if isinstance(digest, str) and re.fullmatch(CALIBRATION_DIGEST, digest) else None

    @cached_property
    def beam_keys(self) -> list[str]:
        """A short hash of each beam's phases, chain weights and label. It stays the same on an array with more bits."""
        phases = (self.words << (_MOST_BITS - self.array.phase_bits)).astype("<u2")
        numbers = np.c_[self.baseband.real, self.baseband.imag, self.az_deg, self.el_deg]
        # The last digits differ from one processor to another, and adding 0 turns -0 into 0.
        rounded = (numbers.round(3) + 0.0).astype("<f8")
        return [
            hashlib.sha256(own.tobytes() + rest.tobytes()).hexdigest()[:16]
            for own, rest in zip(phases, rounded, strict=True)
        ]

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
    design = codebook.design
    keys = [key for key in ("phase_bits", "spacing", "frequency_hz") if getattr(own, key) != getattr(array, key)]
    if keys and codebook.grid:  # Its unrounded beams can be found only on the array that it was designed for.
        design = {"designed_for": {key: getattr(own, key) for key in keys}} | design
    return replace(codebook, array=array, words=codebook.words << (array.phase_bits - own.phase_bits), design=design)


def negated(codebook: Codebook) -> Codebook:
    """Return the codebook with every phase negated, which turns lags into leads and leads into lags."""
    return replace(
        codebook, words=-codebook.words % (1 << codebook.array.phase_bits), baseband=codebook.baseband.conj()
    )
