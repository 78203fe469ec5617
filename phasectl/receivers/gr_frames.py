"""The framing of GNU Radio's ZeroMQ stream sinks."""

import struct

from ..errors import BenchError

_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3xQQ")  # the stream index of the first item, and the number of tags

# For each type of serialized PMT that has a fixed size: its body's bytes, and how many PMTs follow.
_FIXED = {
    0: (0, 0),
    1: (0, 0),
    6: (0, 0),
    3: (4, 0),
    4: (8, 0),
    5: (16, 0),
    11: (8, 0),
    13: (8, 0),
    7: (0, 2),
    9: (0, 2),
}
_SYMBOL, _UNIFORM_VECTOR, _VECTORS = 2, 10, (8, 12)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def split_frame(frame: bytes, has_tags: bool, item_bytes: int, is_first: bool) -> tuple[int | None, memoryview]:
    """The stream index of the first item, where the frame says, and the items."""
    index, start = None, 0
    if has_tags:
        if not frame.startswith(_MAGIC):
            raise BenchError("the stream has no tag header; set receiver.tags to false, or Pass Tags on the sink")
        try:
            index, start = _skip_tags(frame)
        except (struct.error, IndexError, KeyError):
            raise BenchError("the stream has a tag that cannot be read; turn Pass Tags and receiver.tags off") from None
    ragged = (len(frame) - start) % item_bytes
    # Samples can begin with the magic by chance, so it counts only at the start or beside a bad length.
    if not has_tags and frame.startswith(_MAGIC) and (ragged or is_first):
        raise BenchError("the stream has tag headers; set receiver.tags to true, or turn Pass Tags off on the sink")
    if ragged:
        raise BenchError(f"a message of {len(frame)} bytes is not whole items of {item_bytes}; check receiver.item")
    return index, memoryview(frame)[start:]


def _skip_tags(frame: bytes) -> tuple[int, int]:
    """The header has no length, so each tag's three PMTs, which are big-endian, must be walked."""
    index, tags = _HEADER.unpack_from(frame)
    at = _HEADER.size
    for _ in range(tags):
        at, pending = at + 8, 3
        while pending:
            kind, at, pending = frame[at], at + 1, pending - 1
            if kind == _SYMBOL:
                at += 2 + struct.unpack_from(">H", frame, at)[0]
            elif kind in _VECTORS:
                at, pending = at + 4, pending + struct.unpack_from(">I", frame, at)[0]
            elif kind == _UNIFORM_VECTOR:
                subtype, count, padding = struct.unpack_from(">BIB", frame, at)
                at += 6 + padding + count * _ELEMENT_BYTES[subtype]
            else:
                at, pending = at + _FIXED[kind][0], pending + _FIXED[kind][1]
    if at > len(frame):
        raise IndexError(at)
    return index, at
