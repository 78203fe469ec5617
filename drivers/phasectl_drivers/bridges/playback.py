"""The host's wait while a phasectl bridge plays a sequence, and its verdict afterwards."""

import math
import time
from collections.abc import Callable

from ..deadline import Deadline
from ..errors import BenchError
from ..spi import Played
from . import packets
from .packets import Ending, Op, Packet, Report, Status
from .port import Port, SerialSettings

_POLL_S = 0.002
_CLOCK_TOLERANCE = 0.02  # a ceramic resonator is within about 0.5%
_START_EXCHANGE_BYTES = 2 * packets.OVERHEAD_BYTES + packets.START_REQUEST.size
_START_LATENCY_S = 0.002  # a USB frame, and the bridge's work on the request


def parse_report(payload: bytes) -> Report:
    if len(payload) >= packets.REPORT_REPLY.size:
        report = Report(*packets.REPORT_REPLY.unpack_from(payload))
        if report.tick_hz and (report.dwell_ticks or report.ending != Ending.FINISHED):
            return report
    raise BenchError("the bridge sent a malformed report of its timer; flash the firmware of this release")


class Playback:
    """One sequence. Any byte but 00 would stop the bridge, so START is never repeated and nothing is asked."""

    def __init__(
        self, port: Port, settings: SerialSettings, steps: int, dwell_s: float, on_trigger: bool, slot_s: float
    ) -> None:
        self._port = port
        self._settings = settings
        self._steps = steps
        self._dwell_s = dwell_s
        self._on_trigger = on_trigger
        self._slot_s = slot_s
        self._decoder = packets.Decoder()
        self._sequence = 0
        self._is_acknowledged = False
        self._started_by_s = math.inf
        """The latest moment at which the first beam can have been latched."""

    def start(self, sequence: int, tick_hz: int) -> None:
        self._sequence = sequence
        request = packets.START_REQUEST.pack(self._on_trigger, max(1, round(self._dwell_s * tick_hz)))
        self._port.write(b"\0" + packets.encode(sequence, Op.START, request))
        if not self._on_trigger:
            lead_s = self._settings.wire_s(_START_EXCHANGE_BYTES) + _START_LATENCY_S + self._slot_s
            self._started_by_s = time.perf_counter() + lead_s

    def await_end(self, checkpoint: Callable[[], None]) -> Packet | None:
        """Return the bridge's notice of the end, or its refusal to start, or None if neither came in time."""
        answer_s = self._settings.timeout_s + self._settings.wire_s(_START_EXCHANGE_BYTES) + self._slot_s
        answer_due = Deadline(answer_s)
        first_due = Deadline(answer_s + self._dwell_s)
        end_due = Deadline(answer_s + self._steps * self._dwell_s * (1 + _CLOCK_TOLERANCE))
        nudge_due = Deadline(0)
        while True:
            # Judged before the read, so that a pause of this process cannot hide an answer that has come.
            is_unanswered, is_first_overdue, is_overdue = answer_due.passed, first_due.passed, end_due.passed
            poll = Deadline(_POLL_S)
            if (answer := self._listen(poll)) is not None:
                return answer
            if is_unanswered and not self._is_acknowledged:
                raise BenchError(
                    f"the bridge on {self._port.name} did not acknowledge START within "
                    f"{self._settings.timeout_s:g} s; check the cable and the board's power"
                )
            if is_overdue or (is_first_overdue and self._started_by_s == math.inf):
                return None
            checkpoint()
            time.sleep(poll.remaining_s)  # a port in this process does not wait
            if nudge_due.passed:
                self._port.write(b"\0")  # an emulated bridge acts only when it is sent something
                # The bridge reads nothing in mid-step, so more than one byte a step could fill its buffer.
                nudge_due = Deadline(max(min(self._slot_s, self._dwell_s), self._settings.wire_s(2)))

    def outcome(self, report: Report, is_overdue: bool) -> Played:
        """Return when the sequence was played, or raise unless every step was on time."""
        bridge = f"the bridge on {self._port.name}"
        progress = f"after {report.played} of {self._steps} beams"
        if report.ending == Ending.LATE:
            shortest = f"the shortest that works is {math.ceil(report.dwell_ticks * 1e6 / report.tick_hz)} us"
            if self._on_trigger:
                raise BenchError(
                    f"the trigger came too fast for {bridge}, {progress}; lengthen its period ({shortest}), "
                    "raise board.clock_hz, or check its edges for ringing"
                )
            raise BenchError(
                f"a dwell of {self._dwell_s * 1e6:g} us is too short for {bridge}, which fell behind {progress}; "
                f"{shortest}, unless you raise board.clock_hz"
            )
        if report.ending != Ending.FINISHED or report.played != self._steps:
            if self._on_trigger and is_overdue:
                raise BenchError(
                    f"{bridge} saw {report.played} of {self._steps} trigger edges in time; check the trigger's "
                    f"wire and level, and that its period is {self._dwell_s:g} s"
                )
            raise BenchError(
                f"{bridge} stopped {progress}; check the cable, and that no other program writes to the port"
            )
        if self._started_by_s == math.inf:
            raise BenchError(f"{bridge} played every beam, but the time of the first was lost; check the cable")
        return Played(self._started_by_s, self._dwell_s if self._on_trigger else report.dwell_ticks / report.tick_hz)

    def _listen(self, poll: Deadline) -> Packet | None:
        """Read what has come, a byte at a time so as to date the lone 00 that follows the first beam."""
        limit = Deadline(10 * _POLL_S)  # a babbling line must not keep the checkpoint waiting
        while byte := self._port.read(1, poll):
            if byte == b"\0" and self._is_acknowledged and not self._decoder.pending:
                self._started_by_s = min(self._started_by_s, time.perf_counter())
            for packet in self._decoder.feed(byte):
                if packet.sequence == self._sequence and packet.code == Status.OK:
                    self._is_acknowledged = True
                elif packet.sequence == self._sequence and packet.code > Status.OK:
                    return packet
            if limit.passed:
                break
        return None
