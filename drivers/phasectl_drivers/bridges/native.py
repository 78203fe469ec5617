"""The host side of the phasectl bridge protocol."""

import contextlib
import hashlib
import logging
import os
import threading
import time
import zlib
from collections.abc import Callable, Sequence

from ..deadline import Deadline
from ..errors import BenchError, InputError
from ..spi import Bridge, Bus, Frame, Limits, Played
from . import packets
from .keep_alive import KeepAlive
from .packets import Op, Report, Status
from .playback import Playback, parse_report
from .port import SILENT_PORT_REMEDY, Port, SerialSettings, identity

log = logging.getLogger("phasectl.bridge")

_ATTEMPTS = 5
_HELLO_INTERVAL_S = 0.25
_HELLO_EXCHANGE_BYTES = 80  # about as many as a hello and its reply take
_BYTES_QUOTED_IN_ERROR = 16
_MAX_STORED_RECORD_BYTES = 255
_REFUSALS: dict[int, str] = {
    Status.NO_SESSION: "restarted and forgot its state; check its power supply",
    Status.OUT_OF_SEQUENCE: "is out of step; check that no other program writes to the port",
    Status.BAD_REQUEST: "refused a request as malformed; flash the firmware of this release",
    Status.NO_SUCH_SLOT: "no longer holds the table; check that no other program writes to the port",
    Status.TRIPPED: "heard nothing from this computer for safety.watchdog_s, and switched the transmitter off",
}
_OPTIONAL_OPS = (Op.REPORT, Op.WATCHDOG)
_DISARM = packets.WATCHDOG_REQUEST.pack(0, 0, 0)


class _NotOffered(BenchError):
    """The firmware has refused one of the optional requests."""


class NativeSettings(SerialSettings, frozen=True, kw_only=True, tag="phasectl"):
    """The settings of `board.bridge.type: phasectl`."""

    def limits(self) -> Limits:
        return Limits(modes=(0, 1, 2, 3), selects=256, latch_line=True)

    def on(self, port: Port) -> Bridge:
        return NativeBridge(self, port)


class NativeBridge(Bridge):
    """Sends frames through a microcontroller that runs phasectl's firmware, which can also store a table of beams."""

    def __init__(self, settings: NativeSettings, port: Port) -> None:
        self._settings = settings
        self._port = port
        self._decoder = packets.Decoder()
        self._sequence = 0
        self._first_bytes_heard = b""
        self._payload_bytes = 0
        self._store_bytes = 0
        self._table_tag = b""
        self._spi_byte_s = 0.0
        self._slot_s = 0.0
        self._slots = 0
        self._free_bytes = 0
        self._steps = 0
        self._timer: Report | None = None
        self._has_asked_for_timer = False
        self._keep_alive: KeepAlive | None = None
        self._has_warned_of_watchdog = False
        self._line = threading.RLock()
        """Held for each exchange, so that the keep-alive's pings fall between them."""

    def open(self, bus: Bus) -> None:
        self._stop_keeping_alive()
        self._port.open()
        reply = self._hello()
        version = int.from_bytes(reply[packets.NONCE_BYTES : packets.NONCE_BYTES + 1])
        if version != packets.VERSION or len(reply) < packets.HELLO_REPLY.size:
            raise BenchError(
                f"the bridge on {self._port.name} speaks protocol version {version}, "
                f"not {packets.VERSION}; flash the firmware of this release"
            )
        _, _, boot_id, payload_bytes, store_bytes, selects, mode_bits, tag = packets.HELLO_REPLY.unpack_from(reply)
        if payload_bytes < packets.COMMIT_REQUEST.size:
            raise BenchError(
                f"the bridge on {self._port.name} takes only {payload_bytes} bytes in a request, where the protocol "
                f"needs {packets.COMMIT_REQUEST.size}; flash the firmware of this release"
            )
        self._store_bytes = store_bytes
        self._table_tag = tag
        self._has_asked_for_timer = False
        self._payload_bytes = min(payload_bytes, packets.MAX_PAYLOAD_BYTES)
        self.identity = identity(reply[packets.HELLO_REPLY.size :], self._port)
        log.info("%s: boot %d, %d bytes for slots", self.identity, boot_id, self._store_bytes)
        modes = tuple(mode for mode in range(4) if mode_bits & (1 << mode))
        Limits(modes, selects, latch_line=True).admit(bus, f"the bridge on {self._port.name}")
        self._spi_byte_s = 16 / bus.clock_hz  # 8 bits, at a clock that the bridge's prescaler may halve
        self._request(Op.CONFIGURE, packets.CONFIGURE_REQUEST.pack(bus.mode, int(bus.clock_hz)))

    def ping(self) -> None:
        self._request(Op.RUN)

    def send(self, frames: Sequence[Frame]) -> None:
        batch = b""
        for record in packets.records(frames, self._payload_bytes):
            if len(batch) + len(record) > self._payload_bytes:
                self._run(batch)
                batch = b""
            batch += record
        if batch:
            self._run(batch)

    def read(self, frame: Frame) -> bytes:
        return self._run(b"".join(packets.records([frame], self._payload_bytes)))[-len(frame.expect) :]

    def arm_watchdog(self, frames: Sequence[Frame], timeout_s: float) -> None:
        """The frames go into the end of the store, which leaves that much less for a table."""
        image = b"".join(packets.records(frames, _MAX_STORED_RECORD_BYTES))
        if len(image) > self._store_bytes:
            self._warn_unwatched(f"it has no room for the {len(image)} bytes that switch the chips off")
            return
        arm = packets.WATCHDOG_REQUEST.pack(round(1000 * timeout_s), len(image), zlib.crc32(image))
        if not self._is_accepted(Op.WATCHDOG, arm):  # An earlier session may have left the frames there.
            if not self._is_accepted(Op.WATCHDOG, _DISARM):
                self._warn_unwatched("its firmware has no watchdog, so flash that of this release")
                return
            self._write_to_store(self._store_bytes - len(image), image)
            self._request(Op.WATCHDOG, arm)
        self._store_bytes -= len(image)
        self._keep_alive = KeepAlive(self._ping_if_idle, timeout_s)

    def disarm_watchdog(self) -> None:
        if self._keep_alive is not None:
            self._stop_keeping_alive()
            self._request(Op.WATCHDOG, _DISARM)

    def store(self, programs: Sequence[Sequence[Frame]]) -> bool:
        slots = [b"".join(packets.records(frames, _MAX_STORED_RECORD_BYTES)) for frames in programs]
        image = b"".join(slots)
        if len(image) > self._store_bytes or len({len(slot) for slot in slots}) != 1:
            return False
        self._slot_s = len(slots[0]) * self._spi_byte_s
        self._slots, self._free_bytes = len(slots), self._store_bytes - len(image)
        tag = hashlib.sha256(len(slots).to_bytes(2) + image).digest()[:8]
        if tag != self._table_tag:
            self._write_to_store(0, image)
            commit = packets.COMMIT_REQUEST.pack(len(slots), len(slots[0]), zlib.crc32(image), tag)
            self._request(Op.COMMIT, commit)
            self._table_tag = tag
        return True

    def play(self, index: int) -> None:
        self._request(Op.PLAY, packets.PLAY_REQUEST.pack(index), self._slot_s)

    def store_order(self, indices: Sequence[int], dwell_s: float) -> bool:
        if not self._has_asked_for_timer:
            try:
                self._timer = parse_report(self._request(Op.REPORT))
            except _NotOffered:
                self._timer = None
            self._has_asked_for_timer = True
        if self._timer is None or dwell_s * self._timer.tick_hz > self._timer.longest_ticks:
            return False
        width = packets.step_bytes(self._slots)
        if len(indices) > min(self._free_bytes // width, packets.MAX_STEPS):
            return False
        per_request = (self._payload_bytes - packets.ORDER_REQUEST.size) // width
        for first in range(0, len(indices), per_request):
            steps = b"".join(int(index).to_bytes(width, "little") for index in indices[first : first + per_request])
            self._request(Op.ORDER, packets.ORDER_REQUEST.pack(first) + steps)
        self._steps = len(indices)
        return True

    def play_order(self, dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]) -> Played:
        with self._line:  # A ping would stop the sequence. The zeros that are sent meanwhile feed the watchdog.
            return self._play_order(dwell_s, on_trigger, checkpoint)

    def close(self) -> None:
        self._stop_keeping_alive()
        self._port.close()

    def _play_order(self, dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]) -> Played:
        if self._timer is None:
            raise BenchError(f"the bridge on {self._port.name} holds no order; store one first")
        playback = Playback(self._port, self._settings, self._steps, dwell_s, on_trigger, self._slot_s)
        checkpoint()
        self._sequence = (self._sequence + 1) & 0xFF
        try:
            playback.start(self._sequence, self._timer.tick_hz)
            answer = playback.await_end(checkpoint)
        except BaseException:
            with contextlib.suppress(BenchError):  # the first error says more
                self._stop()
            raise
        if answer is None:
            return playback.outcome(self._stop(), is_overdue=True)
        if answer.code != Status.ENDED:
            raise self._refused(answer.code)
        return playback.outcome(parse_report(answer.payload), is_overdue=False)

    def _write_to_store(self, start: int, image: bytes) -> None:
        self._table_tag = b""  # The bridge forgets its table.
        step = self._payload_bytes - packets.STORE_REQUEST.size
        for offset in range(0, len(image), step):
            self._request(Op.STORE, packets.STORE_REQUEST.pack(start + offset) + image[offset : offset + step])

    def _ping_if_idle(self) -> None:
        if self._line.acquire(blocking=False):
            try:
                self.ping()
            finally:
                self._line.release()

    def _stop_keeping_alive(self) -> None:
        keep_alive, self._keep_alive = self._keep_alive, None
        if keep_alive is not None:
            keep_alive.stop()

    def _warn_unwatched(self, reason: str) -> None:
        if not self._has_warned_of_watchdog:
            self._has_warned_of_watchdog = True
            log.warning(
                "safety.watchdog_s: the bridge on %s cannot switch off if this computer hangs; %s",
                self._port.name,
                reason,
            )

    def _is_accepted(self, op: Op, payload: bytes) -> bool:
        try:
            self._request(op, payload)
        except _NotOffered:
            return False
        return True

    def _stop(self) -> Report:
        """Stop any sequence that is playing, and return how far it got."""
        self._port.write(b"\1\0")
        time.sleep(self._slot_s)  # in mid-step the bridge has room for these two bytes, but not for a request
        return parse_report(self._request(Op.REPORT))

    def _refused(self, status: int) -> BenchError:
        refusal = _REFUSALS.get(status, f"answered with the unknown status {status:#x}")
        return BenchError(f"the bridge on {self._port.name} {refusal}")

    def _run(self, batch: bytes) -> bytes:
        return self._request(Op.RUN, batch, len(batch) * self._spi_byte_s)

    def _hello(self) -> bytes:
        """Start a session and return the reply. The hello is repeated, because opening a port resets some boards."""
        self._decoder = packets.Decoder()
        self._first_bytes_heard = b""
        nonce = os.urandom(packets.NONCE_BYTES)
        self._sequence = 0
        deadline = Deadline(self._settings.open_timeout_s)
        while True:
            self._port.write(b"\0" + packets.encode(0, Op.HELLO, nonce))
            wait = Deadline(min(_HELLO_INTERVAL_S + self._settings.wire_s(_HELLO_EXCHANGE_BYTES), deadline.remaining_s))
            while (reply := self._await_reply(self._read_more(wait), wait)) is not None:
                if reply.code == Status.OK and reply.payload.startswith(nonce):
                    return reply.payload
            if deadline.passed:
                heard = f"only {self._first_bytes_heard.hex(' ')}" if self._first_bytes_heard else "nothing"
                raise BenchError(
                    f"no phasectl bridge answered a hello on {self._port.name} at {self._settings.baud} baud "
                    f"within {self._settings.open_timeout_s:g} s (heard {heard}); {SILENT_PORT_REMEDY}"
                )

    def _request(self, op: Op, payload: bytes = b"", work_s: float = 0.0) -> bytes:
        """Send a request and return its reply's payload. `work_s` is how long the bridge may take to carry it out."""
        with self._line:
            keep_alive = self._keep_alive
            if keep_alive is not None and keep_alive.failure is not None:
                raise keep_alive.failure
            return self._request_with_retries(op, payload, work_s)

    def _request_with_retries(self, op: Op, payload: bytes, work_s: float) -> bytes:
        """A retry is safe, because the bridge answers a repeated sequence number without acting again."""
        self._sequence = (self._sequence + 1) & 0xFF
        request = packets.encode(self._sequence, op, payload)
        for attempt in range(_ATTEMPTS):
            # The extra delimiter ends whatever half packet the bridge is holding.
            self._port.write(b"\0" + request if attempt else request)
            deadline = Deadline(self._settings.timeout_s / _ATTEMPTS + self._settings.wire_s(2 * len(request)) + work_s)
            data = self._read_more(deadline)
            if data == packets.ACKNOWLEDGEMENTS[self._sequence]:
                return b""
            reply = self._await_reply(data, deadline)
            if reply is None:
                self._decoder = packets.Decoder()
            elif reply.code == Status.OK:
                return reply.payload
            elif reply.code == Status.BAD_REQUEST and op == Op.CONFIGURE:
                raise InputError(
                    f"board.clock_hz is too slow for the bridge on {self._port.name}; an Arduino needs 125 kHz"
                )
            elif reply.code == Status.BAD_REQUEST and op in _OPTIONAL_OPS:
                raise _NotOffered(self._refused(reply.code))
            else:
                raise self._refused(reply.code)
        raise BenchError(
            f"the bridge on {self._port.name} did not acknowledge {op.name} in {_ATTEMPTS} tries over "
            f"{self._settings.timeout_s:g} s; check the cable and the board's power"
        )

    def _read_more(self, deadline: Deadline) -> bytes:
        return self._port.read(max(1, packets.OVERHEAD_BYTES - len(self._decoder.pending)), deadline)

    def _await_reply(self, data: bytes, deadline: Deadline) -> packets.Packet | None:
        """Decode what has been read already, and read on until the reply is whole."""
        while data:
            if len(self._first_bytes_heard) < _BYTES_QUOTED_IN_ERROR:
                self._first_bytes_heard += data
            for packet in self._decoder.feed(data):
                if packet.sequence == self._sequence and packet.code >= Status.OK:
                    return packet
            data = b"" if deadline.passed else self._read_more(deadline)
        return None
