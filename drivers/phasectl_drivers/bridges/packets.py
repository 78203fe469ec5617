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

HELLO_REPLY = struct.Struct("<4sBIBIHB8s")  # nonce, version, boot id, payload, store, selects, modes, tag
CONFIGURE_REQUEST = struct.Struct("<BI")  # mode, clock
STORE_REQUEST = struct.Struct("<I")  # offset
COMMIT_REQUEST = struct.Struct("<HII8s")  # slots, slot bytes, CRC-32, tag
PLAY_REQUEST = struct.Struct("<H")  # slot

HOLD, LATCH, READ = 1, 2, 4
RECORD_HEADER_BYTES = 3  # flags, chip select, length


class Op(IntEnum):
    HELLO = 1
    CONFIGURE = 2
    RUN = 3
    STORE = 4
    COMMIT = 5
    PLAY = 6


class Status(IntEnum):
    """The top bit marks a reply, so a port that echoes never acknowledges anything."""

    OK = 0x80
    NO_SESSION = 0x81
    OUT_OF_SEQUENCE = 0x82
    BAD_REQUEST = 0x83
    NO_SUCH_SLOT = 0x84


class Packet(NamedTuple):
    sequence: int
    code: int
    payload: bytes = b""


def encode(sequence: int, code: int, payload: bytes = b"") -> bytes:
    body = bytes((sequence, code)) + payload
    return bytes(cobs.encode(body + zlib.crc32(body).to_bytes(4, "little"))) + b"\0"


class Decoder:
    """Bytes in, whole packets out. Noise and damaged packets are dropped."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Packet]:
        *pieces, rest = (self.pending + data).split(b"\0")
        self.pending = rest[: MAX_PAYLOAD_BYTES + OVERHEAD_BYTES]  # too long already, whatever follows
        packets = []
        for piece in pieces:
            try:
                body = cobs.decode(piece)
            except cobs.DecodeError:
                continue
            if len(body) >= 6 and zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "little"):
                packets.append(Packet(body[0], body[1], body[2:-4]))
        return packets


def records(frames: Sequence[Frame], record_bytes: int) -> Iterator[bytes]:
    """The frames as records of at most this size. A longer frame holds its chip select between records."""
    step = record_bytes - RECORD_HEADER_BYTES
    for frame in frames:
        for start in range(0, len(frame.data), step):
            piece = frame.data[start : start + step]
            is_last = start + step >= len(frame.data)
            flags = LATCH * frame.pulse_latch if is_last else HOLD
            yield bytes((flags | READ * bool(frame.expect), frame.select, len(piece))) + piece
