"""The wire format of the phasectl bridge protocol, as docs/bridge-protocol.md gives it."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from cobs import cobs

from ..spi import Frame

VERSION = 1
OVERHEAD_BYTES = 8  # COBS code, sequence number, op or status, CRC-32, delimiter
MAX_PAYLOAD_BYTES = 240
NONCE_BYTES = 4
_HEADER_BYTES = 2  # sequence number, and op or status
_CRC_BYTES = 4

HELLO_REPLY = struct.Struct("<4sBIBIHB8s")  # nonce, version, boot id, payload, store, selects, modes, tag
CONFIGURE_REQUEST = struct.Struct("<BI")  # mode, clock
STORE_REQUEST = struct.Struct("<I")  # offset
COMMIT_REQUEST = struct.Struct("<HII8s")  # slots, slot bytes, CRC-32, tag
PLAY_REQUEST = struct.Struct("<H")  # slot
REPORT_REPLY = struct.Struct("<IIBHI")  # the fields of a Report
ORDER_REQUEST = struct.Struct("<H")  # first step
START_REQUEST = struct.Struct("<BI")  # on trigger, dwell in ticks
WATCHDOG_REQUEST = struct.Struct("<IHI")  # timeout in ms, bytes of records, CRC-32
MAX_STEPS = 0xFFFF

# The flags of a record.
HOLD = 1  # keep the chip select low afterwards
LATCH = 2  # pulse the latch line afterwards
READ = 4  # return the bytes that are clocked in

RECORD_HEADER_BYTES = 3  # flags, chip select, length


class Op(IntEnum):
    """The code of a request."""

    HELLO = 1
    CONFIGURE = 2
    RUN = 3
    STORE = 4
    COMMIT = 5
    PLAY = 6
    REPORT = 7
    ORDER = 8
    START = 9
    WATCHDOG = 10


class Status(IntEnum):
    """The code of a reply. Its top bit is set, so that an echoed request is never taken for a reply."""

    OK = 0x80
    NO_SESSION = 0x81
    OUT_OF_SEQUENCE = 0x82
    BAD_REQUEST = 0x83
    NO_SUCH_SLOT = 0x84
    ENDED = 0x85
    TRIPPED = 0x86


class Ending(IntEnum):
    """How a sequence ended."""

    UNPLAYED = 0
    FINISHED = 1
    STOPPED = 2
    LATE = 3
    ABANDONED = 4


class Report(NamedTuple):
    """What a bridge says of its timer and of its last sequence."""

    tick_hz: int
    longest_ticks: int
    ending: int
    played: int
    dwell_ticks: int
    """The dwell that was used or, after a late step, the shortest that works."""


class Packet(NamedTuple):
    """A request or a reply. Its `code` is an `Op` or a `Status`."""

    sequence: int
    code: int
    payload: bytes = b""


def step_bytes(slots: int) -> int:
    """Return the size of one step of an order, for a table with this many slots."""
    return 2 if slots > 256 else 1


def encode(sequence: int, code: int, payload: bytes = b"") -> bytes:
    body = bytes((sequence, code)) + payload
    return bytes(cobs.encode(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little"))) + b"\0"


ACKNOWLEDGEMENTS = tuple(encode(sequence, Status.OK) for sequence in range(256))
"""The reply that has no payload, for each sequence number. Nearly every reply is one of these."""


class Decoder:
    """Collects bytes from the line into whole packets. Noise and damaged packets are dropped."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        *pieces, rest = (self.pending + data).split(b"\0")
        # More than this is too long to be a packet whatever follows, so there is no need to keep it.
        self.pending = rest[: MAX_PAYLOAD_BYTES + OVERHEAD_BYTES]
        packets = []
        for piece in pieces:
            try:
                body = cobs.decode(piece)
            except cobs.DecodeError:
                continue
            content, crc = body[:-_CRC_BYTES], body[-_CRC_BYTES:]
            if len(content) >= _HEADER_BYTES and zlib.crc32(content) == int.from_bytes(crc, "little"):
                packets.append(Packet(content[0], content[1], content[_HEADER_BYTES:]))
        return packets


def records(frames: Sequence[Frame], record_bytes: int) -> Iterator[bytes]:
    """Yield the frames as records of at most this size. A longer frame holds its chip select between records."""
    step = record_bytes - RECORD_HEADER_BYTES
    for frame in frames:
        for start in range(0, len(frame.data), step):
            piece = frame.data[start : start + step]
            is_last = start + step >= len(frame.data)
            flags = READ if frame.expect else 0
            if not is_last:
                flags |= HOLD
            elif frame.pulse_latch:
                flags |= LATCH
            yield bytes((flags, frame.select, len(piece))) + piece
