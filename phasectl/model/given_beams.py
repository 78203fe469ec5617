"""Beams as a user gives them: a codebook's number, a pair (az_deg, el_deg), or words as [chain][element]."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from phasectl.errors import InputError

from .array import Array, describe_lists
from .beam import Beam, weights
from .beam_set import BeamSet, codebook_of
from .probes import EndChoice, Towards

_WHAT_A_BEAM_IS = "a beam is a codebook's number, a pair (az_deg, el_deg), or whole words as [chain][element]"


def plain_beam(beam: object, depth: int = 0) -> Any:
    """Return a beam as plain numbers and lists, which JSON can carry, whether it came in tuples or from NumPy."""
    if type(beam) is int:
        return beam
    if isinstance(beam, np.ndarray | np.generic):
        if beam.dtype.kind in "iu":
            return beam.tolist()
        beam = beam.tolist()
    if isinstance(beam, list | tuple) and depth < 2:
        return [plain_beam(part, depth + 1) for part in beam]
    if isinstance(beam, int | float) and not isinstance(beam, bool) and abs(beam) < 2**63:
        return beam
    raise InputError(f"{reprlib.repr(beam)} is not a beam, nor part of one; {_WHAT_A_BEAM_IS}")


def plain_beams(beams: object) -> list[Any]:
    if isinstance(beams, str | bytes | Mapping) or not isinstance(beams, Iterable) or getattr(beams, "ndim", 1) == 0:
        raise InputError(f"measure takes a list of beams, not {reprlib.repr(beams)}; put a single beam in a list")
    plain = [plain_beam(beam) for beam in beams]
    if isinstance(beams, tuple) and len(plain) == 2 and not any(isinstance(beam, list) for beam in plain):
        first, second = plain
        raise InputError(
            f"measure takes a list of beams; write [({first}, {second})] for one direction, or [{first}, {second}] "
            "for two numbered beams"
        )
    return plain


class GivenBeams:
    """Turns plain beams into choices for one end, and refuses any that it cannot latch.

    `array` is None for a board's stored beams. `beam_set` is called only if a beam is given by its number, since it may
    have to design the codebook.
    """

    def __init__(self, array: Array | None, beam_set: Callable[[], BeamSet]) -> None:
        self._array, self._beam_set = array, beam_set
        self._by_words: dict[bytes, Beam] = {}
        """The same words must give the same `Beam`, so that all of its readings count for it."""

    @classmethod
    def of(cls, beam_set: BeamSet) -> GivenBeams:
        return cls(codebook_of(beam_set).array if beam_set.has_words else None, lambda: beam_set)

    def choice(self, beam: object) -> EndChoice:
        if isinstance(beam, int) and not isinstance(beam, bool):
            check_number(beam, self._beam_set())
            return beam
        is_direction = isinstance(beam, list) and len(beam) == 2 and all(type(angle) in (int, float) for angle in beam)
        is_words = isinstance(beam, list) and bool(beam) and all(isinstance(chain, list) for chain in beam)
        if not (isinstance(beam, list) and (is_direction or is_words)):
            raise InputError(f"{reprlib.repr(beam)} is not a beam; {_WHAT_A_BEAM_IS}")
        if self._array is None:
            what = "a direction" if is_direction else "a beam's words"
            raise InputError(f"{what} cannot be set, because this bench has only numbered beams; give a beam's number")
        return _direction(*beam) if is_direction else self._beam_of(beam, self._array)

    def _beam_of(self, chains: list[list[Any]], array: Array) -> Beam:
        sizes, highest = tuple(map(len, chains)), (1 << array.phase_bits) - 1
        if sizes != array.chain_sizes:
            given = f"{len(sizes)} lists of {reprlib.repr(sorted(set(sizes))).strip('[]')}"
            raise InputError(f"a beam's words must be {describe_lists(array)}, as [chain][element], and not {given}")
        for chain in chains:
            for word in chain:
                if type(word) is not int or not 0 <= word <= highest:
                    raise InputError(
                        f"{reprlib.repr(word)} is not a word of {array.phase_bits} bits; "
                        f"use integers from 0 to {highest}"
                    )
        words = array.padded(chains).astype(np.int64)
        if words.tobytes() not in self._by_words:
            # The weights make |c| = 1, as for every other beam. Chains that cancel each other are not driven harder.
            equal = np.ones(array.rf_chains, np.complex128)
            norm = max(float(np.linalg.norm(weights(array, words, equal))), 1.0)
            self._by_words[words.tobytes()] = Beam(words, equal / norm, is_raw=True)
        return self._by_words[words.tobytes()]


def check_number(number: int, beam_set: BeamSet) -> None:
    """Refuse a number that none of these beams has."""
    numbers = beam_set.numbers
    if number in numbers:
        return
    if len(numbers) == numbers[-1] - numbers[0] + 1:
        raise InputError(f"beam {number} is not in the codebook; use {numbers[0]} to {numbers[-1]}")
    raise InputError(f"beam {number} is not among those that codebook.directions lists, or that a recording has")


def _direction(az_deg: float, el_deg: float) -> Towards:
    if not (abs(az_deg) <= 90 and abs(el_deg) <= 90):
        raise InputError(f"({az_deg}, {el_deg}) is not in front of the array; use angles from -90 to 90 degrees")
    return Towards(float(az_deg), float(el_deg))
