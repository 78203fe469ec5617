"""The framing of GNU Radio's ZeroMQ stream sinks: an optional header with tags, and then the items."""

import struct
from typing import NamedTuple

from phasectl.errors import BenchError

_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3xQQ")  # the stream index of the first item, and the number of tags
_TAG_OFFSET_BYTES = 8
_PMTS_IN_A_TAG = 3  # its key, its value and its source


class _Layout(NamedTuple):
    """What follows the type byte of a PMT, which is GNU Radio's serialized value."""

    body_bytes: int
    inner_pmts: int


_FIXED_LAYOUTS = {
    0: _Layout(0, 0),  # true
    1: _Layout(0, 0),  # false
    3: _Layout(4, 0),  # int32
    4: _Layout(8, 0),  # double
    5: _Layout(16, 0),  # complex
    6: _Layout(0, 0),  # nil
    7: _Layout(0, 2),  # pair
    9: _Layout(0, 2),  # dictionary
    11: _Layout(8, 0),  # uint64
    13: _Layout(8, 0),  # int64
}
_SYMBOL = 2
_VECTOR = 8
_UNIFORM_VECTOR = 10
_TUPLE = 12
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # for each subtype of uniform vector


def split_frame(frame: bytes, has_tags: bool, sample_bytes: int, is_first: bool) -> tuple[int | None, memoryview]:
    """Return the stream index of the first item, if the frame gives it, and the bytes of the samples."""
    index = None
    start = 0
    if has_tags:
        if not frame.startswith(_MAGIC):
            raise BenchError("the stream has no tag header; set receiver.tags to false, or Pass Tags on the sink")
        try:
            index, start = _skip_tags(frame)
        except struct.error, IndexError, KeyError:
            raise BenchError("the stream has a tag that cannot be read; turn Pass Tags and receiver.tags off") from None
    has_partial_sample = (len(frame) - start) % sample_bytes != 0
    # Samples can begin with the magic by chance, so it counts only in the first frame or one of the wrong length.
    if not has_tags and frame.startswith(_MAGIC) and (has_partial_sample or is_first):
        raise BenchError("the stream has tag headers; set receiver.tags to true, or turn Pass Tags off on the sink")
    if has_partial_sample:
        raise BenchError(f"a message of {len(frame)} bytes is not whole items of {sample_bytes}; check receiver.item")
    return index, memoryview(frame)[start:]


def _skip_tags(frame: bytes) -> tuple[int, int]:
    """Return the stream index and where the samples start. The header has no length, so each tag must be walked."""
    index, tag_count = _HEADER.unpack_from(frame)
    at = _HEADER.size
    for _ in range(tag_count):
        at += _TAG_OFFSET_BYTES
        pmts_left = _PMTS_IN_A_TAG
        while pmts_left:
            layout = _layout_of(frame, at)
            at += 1 + layout.body_bytes
            pmts_left += layout.inner_pmts - 1
    if at > len(frame):
        raise IndexError(at)
    return index, at


def _layout_of(frame: bytes, at: int) -> _Layout:
    """Return the layout of the PMT that starts here. PMTs are big-endian, unlike the header."""
    kind = frame[at]
    if kind == _SYMBOL:
        (length,) = struct.unpack_from(">H", frame, at + 1)
        return _Layout(2 + length, 0)
    if kind in (_VECTOR, _TUPLE):
        (count,) = struct.unpack_from(">I", frame, at + 1)
        return _Layout(4, count)
    if kind == _UNIFORM_VECTOR:
        subtype, count, padding = struct.unpack_from(">BIB", frame, at + 1)
        return _Layout(6 + padding + count * _ELEMENT_BYTES[subtype], 0)
    return _FIXED_LAYOUTS[kind]


class ItemSize:
    """Learns how many bytes a header's index counts as one item, which is a whole vector if the sink takes vectors.

    The index rises by the items of the message before. A lost message only makes an item look smaller, so the
    largest size seen is the true one.
    """

    def __init__(self, least_bytes: int) -> None:
        self.bytes = least_bytes
        self._last_index = 0
        self._last_message_bytes = 0

    def learn(self, index: int, message_bytes: int) -> bool:
        """Take note of a message, and return whether it showed an item to be larger than was thought."""
        items = index - self._last_index
        previous_bytes = self._last_message_bytes
        self._last_index = index
        self._last_message_bytes = message_bytes
        if items <= 0 or previous_bytes % items != 0 or previous_bytes // items <= self.bytes:
            return False
        self.bytes = previous_bytes // items
        return True
