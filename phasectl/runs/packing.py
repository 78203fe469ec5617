"""What was set on an array, as the rows of the run database hold it. docs/runs.md has the format."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from phasectl.model.array import Array
from phasectl.model.beam import Beam
from phasectl.model.maths import Complexes, Integers, Reals
from phasectl.model.reading import Setting

_DIGEST_BYTES = 16


class Vector(NamedTuple):
    """A row of `vectors`: numbers that many settings may share."""

    digest: bytes
    data: bytes


class Vectors(NamedTuple):
    """Those that one setting refers to."""

    chain_sizes: Vector
    baseband: Vector
    gain_db: Vector | None
    word_pairs: Vector | None


class PackedSetting(Struct, frozen=True, gc=False):
    """A row of `settings`."""

    digest: bytes
    phase_bits: int
    words: bytes
    vectors: Vectors


class RecordedSetting(Struct, frozen=True, gc=False):
    """The words and gains are [chain, slot]. A shorter sub-array's spare slots hold the word 0 and the gain NaN."""

    phase_bits: int
    chain_sizes: tuple[int, ...]
    words: Integers
    baseband: Complexes
    gain_db: Reals | None


class Snapshot(Struct, frozen=True, gc=False):
    """A setting that is still to be packed. It has copies, since a strategy may use its arrays again for the next."""

    words: bytes
    """Those of every slot, wired or not."""
    baseband: bytes
    gain_db: Reals | None
    word_pairs: Integers | None


type Noted = PackedSetting | Snapshot | None
"""It is None for a beam that the board holds, since nothing is known of that but its number."""


class SettingPacker:
    """Packs the settings of one array. `note` runs for every probe, so it leaves what it can to `pack`."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self._wired = array.slots if array.shifters < array.feeds.size else slice(None)
        self._word_type = _word_type(array.phase_bits)
        self._chain_sizes = _vector(np.array(array.chain_sizes, "<u2").tobytes())
        self._numbered: dict[int, tuple[Beam, Reals | None, PackedSetting]] = {}
        """Each of the codebook's beams, as it was last set."""

    def note(self, setting: Setting) -> Noted:
        beam, number, gain_db = setting.beam, setting.number, setting.gain_db
        if beam is None:
            return None
        if number is None:
            return self._snapshot(beam, gain_db)
        last = self._numbered.get(number)
        if last is None or last[0] is not beam or last[1] is not gain_db:
            (packed,) = self._pack_family([self._snapshot(beam, gain_db)])
            last = self._numbered[number] = (beam, gain_db, packed)
        return last[2]

    def pack(self, noted: Iterable[Noted]) -> Iterator[PackedSetting | None]:
        for _, family in itertools.groupby(noted, _family_of):
            snapshots = []
            for each in family:
                if isinstance(each, Snapshot):
                    snapshots.append(each)
                else:
                    yield each
            if snapshots:
                yield from self._pack_family(snapshots)

    def _snapshot(self, beam: Beam, gain_db: Reals | None) -> Snapshot:
        words, baseband = beam.words.astype(self._word_type), np.asarray(beam.baseband, "<c16")
        return Snapshot(words.tobytes(), baseband.tobytes(), gain_db, beam.word_pairs)

    def _pack_family(self, family: list[Snapshot]) -> list[PackedSetting]:
        """Pack settings that differ only in their words."""
        first, bits, gains, pairs = family[0], self.array.phase_bits, None, None
        slots = np.frombuffer(b"".join([each.words for each in family]), self._word_type)
        rows = slots.reshape(len(family), -1)[:, self._wired]
        if first.word_pairs is not None:
            both = first.word_pairs.reshape(2, -1)[:, self._wired].astype(self._word_type)
            takes_second = rows != both[0]
            if not np.any(takes_second & (rows != both[1])):  # A record must not rest on a hint.
                rows, pairs = np.packbits(takes_second, axis=1), _vector(both.tobytes())
        if first.gain_db is not None:
            gains = _vector(first.gain_db[self._wired].astype("<f8").tobytes())
        vectors = Vectors(self._chain_sizes, _vector(first.baseband), gains, pairs)
        shared = bytes([bits]) + b"".join(vector.digest if vector else bytes(_DIGEST_BYTES) for vector in vectors)
        return [PackedSetting(_digest(shared + words), bits, words, vectors) for words in map(np.ndarray.tobytes, rows)]


def _family_of(noted: Noted) -> tuple[bytes, int, int] | None:
    """Return what is the same for snapshots that can be packed together, or None for anything else."""
    return (noted.baseband, id(noted.gain_db), id(noted.word_pairs)) if isinstance(noted, Snapshot) else None


def unpack(packed: PackedSetting) -> RecordedSetting:
    """Undo `SettingPacker.pack`. This raises a ValueError if the parts do not fit together."""
    vectors = packed.vectors
    sizes, word_type = np.frombuffer(vectors.chain_sizes.data, "<u2"), _word_type(packed.phase_bits)
    is_wired = np.arange(sizes.max()) < sizes[:, None]
    if vectors.word_pairs is None:
        words = np.frombuffer(packed.words, word_type)
    else:
        first, second = np.split(np.frombuffer(vectors.word_pairs.data, word_type), 2)
        takes_second = np.unpackbits(np.frombuffer(packed.words, np.uint8))[: len(first)]
        words = np.choose(takes_second, (first, second))

    def in_slots(values: NDArray[Any], spare: float) -> NDArray[Any]:
        slots = np.full(is_wired.shape, spare)
        slots[is_wired] = values.reshape(sizes.sum())
        return slots

    return RecordedSetting(
        phase_bits=packed.phase_bits,
        chain_sizes=tuple(sizes.tolist()),
        words=in_slots(words, 0),
        baseband=np.frombuffer(vectors.baseband.data, "<c16").reshape(len(sizes)).astype(np.complex128),
        gain_db=in_slots(np.frombuffer(vectors.gain_db.data, "<f8"), np.nan) if vectors.gain_db else None,
    )


def _word_type(phase_bits: int) -> np.dtype[Any]:
    return np.dtype("u1" if phase_bits <= 8 else "<u2")


def _vector(data: bytes) -> Vector:
    return Vector(_digest(data), data)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]
