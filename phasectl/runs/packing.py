"""What was set on an array, as the rows of the run database hold it. docs/runs.md has the format."""

import hashlib
import itertools
from collections.abc import Iterable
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


class _Shared(NamedTuple):
    """All of a setting but its words: the arrays that it came as, and what they were packed into."""

    gain_db: Reals | None
    word_pairs: Integers | None
    wired_pairs: NDArray[Any] | None
    vectors: Vectors
    digest: bytes


def may_yet_change(setting: Setting | None) -> bool:
    """Whether its beam may be a strategy's own, whose arrays that strategy is free to use again for the next."""
    if setting is None or setting.beam is None:
        return False
    return setting.number is None and setting.beam.word_pairs is None


class SettingPacker:
    """Packs the settings of one array. It runs for every probe, so it keeps whatever the next is likely to share."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self._wired = array.slots if array.shifters < array.feeds.size else slice(None)
        self._word_type = _word_type(array.phase_bits)
        self._chain_sizes = _vector(np.array(array.chain_sizes, "<u2"))
        self._last_by_number: dict[int | None, tuple[Beam, Reals | None, PackedSetting]] = {}
        """It holds each of the codebook's beams, and one other."""
        self._shared: _Shared | None = None

    def pack(self, settings: Iterable[Setting | None]) -> list[PackedSetting | None]:
        """A beam that the board holds gives None, since nothing is known of it but its number."""
        packed: list[PackedSetting | None] = []
        for family, group in itertools.groupby(settings, _family_of):
            members = list(group)
            if family is not None and members[0] is not None:
                beams = [each.beam for each in members if each is not None and each.beam is not None]
                packed += self._pack_family(beams, members[0].gain_db, beams[0].word_pairs)
            else:
                packed += map(self._pack_one, members)
        return packed

    def _pack_one(self, setting: Setting | None) -> PackedSetting | None:
        if setting is None or setting.beam is None:
            return None
        beam, gain_db = setting.beam, setting.gain_db
        last = self._last_by_number.get(setting.number)
        if last is None or last[0] is not beam or last[1] is not gain_db or may_yet_change(setting):
            (packed,) = self._pack_family([beam], gain_db, None)
            last = self._last_by_number[setting.number] = (beam, gain_db, packed)
        return last[2]

    def _pack_family(
        self, beams: list[Beam], gain_db: Reals | None, word_pairs: Integers | None
    ) -> list[PackedSetting]:
        """Pack beams that differ only in their words."""
        shared = self._shared_parts(np.asarray(beams[0].baseband, "<c16"), gain_db, word_pairs)
        rows = np.array([beam.words for beam in beams], self._word_type).reshape(len(beams), -1)[:, self._wired]
        if shared.wired_pairs is not None:
            takes_second = rows != shared.wired_pairs[0]
            if np.any(takes_second & (rows != shared.wired_pairs[1])):  # A record must not rest on a hint.
                return self._pack_family(beams, gain_db, None)
            rows = np.packbits(takes_second, axis=1)
        bits, words = self.array.phase_bits, [row.tobytes() for row in rows]
        return [PackedSetting(_digest(shared.digest + each), bits, each, shared.vectors) for each in words]

    def _shared_parts(self, baseband: Complexes, gain_db: Reals | None, word_pairs: Integers | None) -> _Shared:
        last, weights = self._shared, baseband.tobytes()
        if last and last.gain_db is gain_db and last.word_pairs is word_pairs and last.vectors.baseband.data == weights:
            return last
        gains, pairs, wired_pairs = None, None, None
        if gain_db is not None:
            gains = _vector(gain_db[self._wired].astype("<f8"))
        if word_pairs is not None:
            wired_pairs = word_pairs.reshape(2, -1)[:, self._wired].astype(self._word_type)
            pairs = _vector(wired_pairs)
        vectors = Vectors(self._chain_sizes, _vector(baseband), gains, pairs)
        digests = [vector.digest if vector else bytes(_DIGEST_BYTES) for vector in vectors]
        digest = _digest(b"".join([bytes([self.array.phase_bits]), *digests]))
        self._shared = _Shared(gain_db, word_pairs, wired_pairs, vectors, digest)
        return self._shared


def _family_of(setting: Setting | None) -> tuple[int, int, int] | None:
    """Return what is the same for the beams of a survey that can be packed together, or None for any other."""
    if setting is None or setting.beam is None or setting.beam.word_pairs is None:
        return None
    return id(setting.beam.word_pairs), id(setting.beam.baseband), id(setting.gain_db)


def unpack(packed: PackedSetting) -> RecordedSetting:
    """Undo `SettingPacker.pack`. This raises a ValueError if the parts do not fit together."""
    vectors = packed.vectors
    sizes, word_type = np.frombuffer(vectors.chain_sizes.data, "<u2"), _word_type(packed.phase_bits)
    is_wired = np.arange(sizes.max()) < sizes[:, None]
    if vectors.word_pairs is None:
        words = np.frombuffer(packed.words, word_type)
    else:
        pairs = np.frombuffer(vectors.word_pairs.data, word_type).reshape(2, -1)
        takes_second = np.unpackbits(np.frombuffer(packed.words, np.uint8))[: pairs.shape[1]]
        words = np.where(takes_second, pairs[1], pairs[0])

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


def _vector(values: NDArray[Any]) -> Vector:
    data = values.tobytes()
    return Vector(_digest(data), data)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]
