"""The device side of the phasectl bridge protocol."""

import math
import re
import struct
import zlib

from ..bridges import packets
from ..bridges.packets import HOLD, LATCH, READ, Ending, Op, Packet, Status
from .playback import LONGEST_TICKS, TICK_HZ, VirtualPlayback
from .target import Target

_PIECES = re.compile(rb"[^\0]+\0?|\0")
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
        has_timer: bool = True,
        trigger_period_s: float | None = None,
        has_watchdog: bool = True,
    ) -> None:
        self.has_watchdog = has_watchdog
        self.has_timer = has_timer
        """Without a timer, it is the older firmware, which knows nothing of sequences."""
        self.trigger_period_s = trigger_period_s
        """The time between rising edges on the trigger input, or None if none come."""
        self.trigger_delay_s = 0.0
        """The time from START to the first of those edges."""
        self.clock_error = 0.0
        """The resonator's relative error. A positive one makes every dwell longer by that share."""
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
        self._table_bytes = 0
        self._tag = _NO_TAG
        self._sequence: int | None = None
        self._last_reply = b""
        self._configured = False
        self._clock_hz = 0
        self._order: list[int] = []
        self._playback: VirtualPlayback | None = None
        self._safe_records: list[_Record] = []
        self._capacity_bytes = self._store_bytes
        self._watchdog_s = math.inf
        self._heard_s = 0.0
        self._has_tripped = False

    @property
    def is_overdue(self) -> bool:
        """Whether the watchdog has run out. The emulator acts only when it is fed, and no bytes will do for that."""
        return bool(self._safe_records) and self._target.clock.now_s() > self._heard_s + self._watchdog_s

    def feed(self, data: bytes) -> bytes:
        sent = self._trip_for_silence() if self.is_overdue else self._catch_up()
        if data and self._playback is not None and self._playback.is_playing:
            self._heard_s = self._target.clock.now_s()
        # One packet at a time, since whatever follows a START stops it.
        for piece in [data] if data.find(0) == len(data) - 1 >= 0 else _PIECES.findall(data):
            if piece != b"\0" and self._playback is not None and self._playback.is_playing:
                self._playback.ending = Ending.STOPPED
                self._release()
            for packet in self._decoder.feed(piece):
                if packet.code < Status.OK and len(packet.payload) <= self._payload_bytes:
                    sent += self._answer(packet)
                    sent += self._catch_up()
        return sent

    def _trip_for_silence(self) -> bytes:
        notice = b""
        if self._playback is not None and self._playback.is_playing:
            self._playback.ending = Ending.ABANDONED
            notice = packets.encode(self._sequence or 0, Status.TRIPPED)
        self._trip()
        return notice

    def _trip(self) -> None:
        self._release()
        self._run(self._safe_records)
        self._release()
        self._set_watchdog(0, 0, 0)
        self._sequence, self._has_tripped = None, True

    def _set_watchdog(self, timeout_ms: int, size: int, crc: int) -> None:
        if timeout_ms == 0:
            self._safe_records, self._capacity_bytes, self._watchdog_s = [], self._store_bytes, math.inf
            return
        start = self._store_bytes - size
        if size == 0 or start < (self._table_bytes if self._slots else 0) or zlib.crc32(self._store[start:]) != crc:
            raise _Refused
        self._safe_records = self._parse(bytes(self._store[start:]), max_read_bytes=0)
        self._capacity_bytes, self._watchdog_s = start, timeout_ms / 1000
        self._order, self._playback = [], None

    def _catch_up(self) -> bytes:
        """Play the steps that have fallen due, and return what the bridge has sent meanwhile."""
        playback, sent = self._playback, b""
        if playback is None or not playback.is_playing:
            return sent
        for step, at_s in playback.due_steps(self._target.clock.now_s()):
            self._run(self._slots[self._order[step]])
            self._target.mark_step(at_s)
            if step == 0:
                sent += b"\0"
        if playback.ending != Ending.UNPLAYED:
            self._release()
            sent += packets.encode(self._sequence or 0, Status.ENDED, self._report())
        return sent

    def _answer(self, packet: Packet) -> bytes:
        if packet.code != Op.HELLO:
            if self._sequence is None:
                return packets.encode(packet.sequence, Status.TRIPPED if self._has_tripped else Status.NO_SESSION)
            if packet.sequence == self._sequence and self._last_reply:
                return self._last_reply
            if packet.sequence != (self._sequence + 1) & 0xFF:
                return packets.encode(packet.sequence, Status.OUT_OF_SEQUENCE)
        try:
            reply = packets.ACKNOWLEDGEMENTS[packet.sequence]
            if payload := self._act(packet.code, packet.payload):
                reply = packets.encode(packet.sequence, Status.OK, payload)
        except _Refused as refusal:
            reply = packets.encode(packet.sequence, refusal.status)
        except struct.error:
            reply = packets.encode(packet.sequence, Status.BAD_REQUEST)
        self._sequence, self._heard_s = packet.sequence, self._target.clock.now_s()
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
        if op == Op.REPORT and self.has_timer and not payload:
            return self._report()
        if op == Op.CONFIGURE:
            self._configure(*packets.CONFIGURE_REQUEST.unpack(payload))
        elif op == Op.STORE:
            (offset,) = packets.STORE_REQUEST.unpack_from(payload)
            self._write(offset, payload[packets.STORE_REQUEST.size :])
        elif op == Op.COMMIT:
            self._commit(*packets.COMMIT_REQUEST.unpack(payload))
        elif op == Op.ORDER and self.has_timer:
            (first,) = packets.ORDER_REQUEST.unpack_from(payload)
            self._extend_order(first, payload[packets.ORDER_REQUEST.size :])
        elif op == Op.START and self.has_timer and self._configured:
            self._start(*packets.START_REQUEST.unpack(payload))
        elif op == Op.WATCHDOG and self.has_watchdog and self._configured:
            self._set_watchdog(*packets.WATCHDOG_REQUEST.unpack(payload))
        else:
            raise _Refused
        return b""

    def _hello(self, nonce: bytes) -> bytes:
        if self._safe_records:
            self._trip()
        self._has_tripped = False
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
        self._clock_hz = clock_hz
        self._configured = True

    def _write(self, offset: int, piece: bytes) -> None:
        if offset + len(piece) > self._capacity_bytes:
            raise _Refused
        self._slots = []
        self._order, self._playback = [], None
        self._tag = _NO_TAG
        self._store[offset : offset + len(piece)] = piece

    def _commit(self, slots: int, slot_bytes: int, crc: int, tag: bytes) -> None:
        size = slots * slot_bytes
        if not 0 < size <= self._capacity_bytes or zlib.crc32(self._store[:size]) != crc:
            raise _Refused
        starts = range(0, size, slot_bytes)
        self._slots = [self._parse(bytes(self._store[at : at + slot_bytes]), max_read_bytes=0) for at in starts]
        self._tag = tag
        self._table_bytes = size
        self._order, self._playback = [], None

    def _extend_order(self, first: int, data: bytes) -> None:
        width = packets.step_bytes(len(self._slots))
        if not data or len(data) % width or first not in (0, len(self._order)):
            raise _Refused
        offset = (self._table_bytes if self._slots else 0) + first * width
        if first + len(data) // width > packets.MAX_STEPS or offset + len(data) > self._capacity_bytes:
            raise _Refused
        steps = [int.from_bytes(data[at : at + width], "little") for at in range(0, len(data), width)]
        if max(steps) >= len(self._slots):
            raise _Refused(Status.NO_SUCH_SLOT)
        self._store[offset : offset + len(data)] = data
        self._order, self._playback = self._order[:first] + steps, None

    def _start(self, on_trigger: int, dwell_ticks: int) -> None:
        if on_trigger > 1 or not 0 < dwell_ticks <= LONGEST_TICKS:
            raise _Refused
        if not self._order:
            raise _Refused(Status.NO_SUCH_SLOT)
        self._release()
        first_s, period_s = self._target.clock.now_s(), dwell_ticks / TICK_HZ * (1 + self.clock_error)
        if on_trigger and self.trigger_period_s is None:
            first_s = math.inf
        elif on_trigger and self.trigger_period_s is not None:
            first_s, period_s = first_s + self.trigger_delay_s, self.trigger_period_s
        slot_bits = max(8 * sum(len(data) for _, _, data in self._slots[slot]) for slot in set(self._order))
        step_s = slot_bits / self._clock_hz * (1 + self.clock_error)
        shortest_ticks = slot_bits * TICK_HZ // self._clock_hz + 1
        self._playback = VirtualPlayback(len(self._order), dwell_ticks, first_s, period_s, step_s, shortest_ticks)

    def _report(self) -> bytes:
        playback = self._playback
        outcome = (playback.ending, playback.played, playback.dwell_ticks) if playback else (Ending.UNPLAYED, 0, 0)
        return packets.REPORT_REPLY.pack(TICK_HZ, LONGEST_TICKS, *outcome)

    def _parse(self, program: bytes, max_read_bytes: int) -> list[_Record]:
        """Split a program into records, checking all of it before any of it runs. It may read `max_read_bytes`."""
        records = []
        at = 0
        read_bytes = 0
        allowed = HOLD | LATCH | READ if max_read_bytes else HOLD | LATCH
        while at < len(program):
            flags, line, length = struct.unpack_from("BBB", program, at)
            at += packets.RECORD_HEADER_BYTES + length
            if flags & READ:
                read_bytes += length
            if at > len(program) or flags & ~allowed or line >= self._selects or read_bytes > max_read_bytes:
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
