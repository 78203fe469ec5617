"""The device side of the phasectl bridge protocol."""

import struct
import zlib

from ..bridges import packets
from ..bridges.packets import HOLD, LATCH, READ, Op, Packet, Status
from .target import Target

_NO_TAG = bytes(8)
_MAX_READ_BYTES = 16
_ALL_SPI_MODES = 0b1111
_Record = tuple[int, int, bytes]  # flags, chip select, data


class _Refused(Exception):
    """Raised while handling a request, to answer it with a status other than OK."""

    def __init__(self, status: Status = Status.BAD_REQUEST) -> None:
        self.status = status


class NativeEmulator:
    """Behaves as a microcontroller with phasectl's firmware does, and drives the emulated chips."""

    def __init__(
        self,
        target: Target,
        *,
        store_bytes: int = 1 << 18,
        payload_bytes: int = packets.MAX_PAYLOAD_BYTES,
        selects: int = 256,
        identity: str = "phasectl-emulator",
    ) -> None:
        self._target = target
        self._store_bytes = store_bytes
        self._payload_bytes = payload_bytes
        self._selects = selects
        self._identity = identity
        self._boot_id = 0
        self._held_select: int | None = None
        self.reboot()

    def reboot(self) -> None:
        self._release()
        self._boot_id += 1
        self._decoder = packets.Decoder()
        self._store = bytearray(self._store_bytes)
        self._slots: list[list[_Record]] = []
        self._tag = _NO_TAG
        self._sequence: int | None = None
        self._last_reply = b""
        self._configured = False

    def feed(self, data: bytes) -> bytes:
        return b"".join(
            self._answer(packet)
            for packet in self._decoder.feed(data)
            if packet.code < Status.OK and len(packet.payload) <= self._payload_bytes
        )

    def _answer(self, packet: Packet) -> bytes:
        if packet.code != Op.HELLO:
            if self._sequence is None:
                return packets.encode(packet.sequence, Status.NO_SESSION)
            if packet.sequence == self._sequence and self._last_reply:
                return self._last_reply
            if packet.sequence != (self._sequence + 1) & 0xFF:
                return packets.encode(packet.sequence, Status.OUT_OF_SEQUENCE)
        try:
            reply = packets.encode(packet.sequence, Status.OK, self._act(packet.code, packet.payload))
        except _Refused as refusal:
            reply = packets.encode(packet.sequence, refusal.status)
        except struct.error:
            reply = packets.encode(packet.sequence, Status.BAD_REQUEST)
        self._sequence = packet.sequence
        self._last_reply = b"" if packet.code == Op.HELLO else reply
        return reply

    def _act(self, op: int, payload: bytes) -> bytes:
        if op == Op.PLAY and self._configured:
            (slot,) = packets.PLAY_REQUEST.unpack(payload)
            if slot >= len(self._slots):
                raise _Refused(Status.NO_SUCH_SLOT)
            return self._run(self._slots[slot])
        if op == Op.RUN and self._configured:
            return self._run(self._parse(payload, max_read_bytes=_MAX_READ_BYTES))
        if op == Op.HELLO:
            return self._hello(payload)
        if op == Op.CONFIGURE:
            self._configure(*packets.CONFIGURE_REQUEST.unpack(payload))
        elif op == Op.STORE:
            (offset,) = packets.STORE_REQUEST.unpack_from(payload)
            self._write(offset, payload[packets.STORE_REQUEST.size :])
        elif op == Op.COMMIT:
            self._commit(*packets.COMMIT_REQUEST.unpack(payload))
        else:
            raise _Refused
        return b""

    def _hello(self, nonce: bytes) -> bytes:
        self._release()
        self._configured = False
        if len(nonce) != packets.NONCE_BYTES:
            raise _Refused
        capacity = (self._payload_bytes, self._store_bytes, self._selects, _ALL_SPI_MODES)
        fields = packets.HELLO_REPLY.pack(nonce, packets.VERSION, self._boot_id, *capacity, self._tag)
        return fields + self._identity.encode("ascii")

    def _configure(self, mode: int, clock_hz: int) -> None:
        if mode > 3 or clock_hz == 0:
            raise _Refused
        self._target.mode = mode
        self._configured = True

    def _write(self, offset: int, piece: bytes) -> None:
        if offset + len(piece) > self._store_bytes:
            raise _Refused
        self._slots = []
        self._tag = _NO_TAG
        self._store[offset : offset + len(piece)] = piece

    def _commit(self, slots: int, slot_bytes: int, crc: int, tag: bytes) -> None:
        size = slots * slot_bytes
        if not 0 < size <= self._store_bytes or zlib.crc32(self._store[:size]) != crc:
            raise _Refused
        starts = range(0, size, slot_bytes)
        self._slots = [self._parse(bytes(self._store[at : at + slot_bytes]), max_read_bytes=0) for at in starts]
        self._tag = tag

    def _parse(self, program: bytes, max_read_bytes: int) -> list[_Record]:
        """Split a program into records, checking all of it before any of it runs. It may read `max_read_bytes`."""
        records = []
        at = 0
        read_bytes = 0
        while at < len(program):
            flags, line, length = struct.unpack_from("BBB", program, at)
            at += packets.RECORD_HEADER_BYTES + length
            if flags & READ:
                read_bytes += length
            has_unknown_flags = flags & ~(HOLD | LATCH | READ)
            if at > len(program) or has_unknown_flags or line >= self._selects or read_bytes > max_read_bytes:
                raise _Refused
            records.append((flags, line, program[at - length : at]))
        return records

    def _run(self, records: list[_Record]) -> bytes:
        read = b""
        for flags, line, data in records:
            if self._held_select != line:
                self._release()
                self._target.select(line)
                self._held_select = line
            answer = self._target.exchange(data)
            if flags & READ:
                read += answer
            if not flags & HOLD:
                self._release()
            if flags & LATCH:
                self._target.pulse_latch()
        return read

    def _release(self) -> None:
        if self._held_select is not None:
            self._held_select = None
            self._target.release()
