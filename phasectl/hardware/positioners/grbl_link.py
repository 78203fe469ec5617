"""The serial line to GRBL 1.1: its commands, its status reports, its alarms and its reset."""

import re
from collections.abc import Callable
from typing import NamedTuple

import serial

from phasectl.errors import BenchError
from phasectl_drivers.deadline import Deadline

from .positioner import LostReplyError, Wait

_FEED_HOLD, _SOFT_RESET = b"!", b"\x18"
_BOOT_S = 2.5  # An Arduino restarts when its port is opened.
_LONGEST_LINE = 256
_NUMBER = r"(-?\d{1,9}(?:\.\d*)?)"
_COORDINATES = re.compile(rf"(MPos|WPos|WCO):{_NUMBER},{_NUMBER},{_NUMBER}(?=[,|>])")

_MEANINGS = {
    "ALARM:1": "the table has hit a limit switch, and may have lost steps; keep it clear with positioner.az_limits_deg",
    "ALARM:2": "that angle is beyond its soft limits, $130 to $132; scan a narrower range, or check the zero",
    "ALARM:3": "it was reset in motion, and may have lost steps",
    "ALARM:8": "homing could not back away from the switch; check the switch's wiring, and $27",
    "ALARM:9": "homing did not find the switch; check the switch's wiring, and $130 to $132",
    "error:5": "homing is off in its setting $22; switch that on, or set positioner.home to false",
    "error:9": "it is locked, so set positioner.home to true",
}


class Status(NamedTuple):
    """X, Y and Z are in the unit of GRBL's reports."""

    state: str
    machine_position: list[float]
    work_offset: list[float]


class AlarmError(BenchError):
    """GRBL has stopped by itself. Only after a soft limit does it still know where it is."""

    def __init__(self, message: str, keeps_position: bool = False) -> None:
        super().__init__(message)
        self.keeps_position = keeps_position


class RestartError(BenchError):
    """GRBL has sent its greeting, though it was not reset."""


class GrblLink:
    """`on_position_lost` is called when GRBL's count of steps can no longer be trusted."""

    def __init__(self, port: str, baud: int, timeout_s: float, on_position_lost: Callable[[], None]) -> None:
        self.name = f"GRBL on {port}"
        self._port, self._baud, self._timeout_s = port, baud, timeout_s
        self._on_position_lost = on_position_lost
        self._serial: serial.Serial | None = None
        self._boot = Deadline(0)
        self._received = b""
        self._work_offset: list[float] | None = None

    def command(self, line: str, timeout_s: float | None = None, wait: Wait | None = None) -> list[str]:
        """Return the lines that come before its `ok`. `wait` is called meanwhile, so that an abort can raise."""
        return self._ask(f"{line}\n".encode(), "ok", timeout_s or self._timeout_s, wait)[:-1]

    def status(self, timeout_s: float | None = None) -> Status:
        """GRBL reports one of two positions, and their offset only after a reset and then now and again."""
        report = self._ask(b"?", "<", timeout_s or self._timeout_s)[-1]
        found = {key: list(map(float, xyz)) for key, *xyz in _COORDINATES.findall(report)}
        if "WCO" in report and "WCO" not in found:
            raise LostReplyError(f"{self.name} sent {report!r:.80}, whose offset cannot be read; check its cable")
        if not found.keys() & {"MPos", "WPos"}:
            raise LostReplyError(f"{self.name} sent {report!r:.60}, which holds no position; it must be version 1.1")
        self._work_offset = found.get("WCO", self._work_offset)
        offset = self._work_offset or [0.0, 0.0, 0.0]
        position = found.get("MPos") or [work + shift for work, shift in zip(found["WPos"], offset, strict=True)]
        return Status(report[1:].partition("|")[0], position, offset)

    def status_with_offset(self) -> Status:
        """Ask until a report brings the offset, which GRBL does at least every 30 times. Some builds never send it."""
        self._work_offset = None
        for _ in range(30):
            status = self.status()
            if self._work_offset is not None:
                break
        return status

    def hold(self) -> None:
        self._write(_FEED_HOLD)

    def reset(self) -> None:
        """Empty GRBL's queue, and wake it after a limit. It keeps its machine position, unless it was moving."""
        self._write(_SOFT_RESET)
        self._await("Grbl", self._timeout_s + self._boot.remaining_s)

    def close(self) -> None:
        """An Arduino restarts when its port is opened again, and so forgets its position."""
        port, self._serial, self._received = self._serial, None, b""
        if port is not None:
            self._on_position_lost()
            port.close()

    def _ask(self, request: bytes, start: str, timeout_s: float, wait: Wait | None = None) -> list[str]:
        # A late answer must not be taken for that to this request, but an alarm among such lines counts.
        deadline = Deadline(timeout_s)
        while self._has_input() and not deadline.passed:
            self._raise_if_upset(self._read_line())
        self._write(request)
        return self._await(start, timeout_s, wait)

    def _await(self, start: str, timeout_s: float, wait: Wait | None = None) -> list[str]:
        deadline, lines = Deadline(timeout_s), list[str]()
        while not deadline.passed:
            if wait is not None:
                wait(0)
            if not (line := self._read_line()):
                continue
            lines.append(line)
            if line.startswith(start) or (start == "Grbl" and start in line):
                return lines
            if start == "Grbl":
                continue
            self._raise_if_upset(line)
            if line.startswith("error:"):
                raise BenchError(self._explained(line))
        self._received = b""  # The rest of this line is lost.
        raise LostReplyError(
            f"{self.name} did not answer within {timeout_s:g} s; check its cable, positioner.port and baud"
        )

    def _raise_if_upset(self, line: str) -> None:
        """Raise if the line tells of a restart or an alarm."""
        if line.startswith("Grbl"):
            self._on_position_lost()
            raise RestartError(f"{self.name} has restarted, so it no longer knows where it is")
        if line == "ALARM:2":
            raise AlarmError(self._explained(line), keeps_position=True)
        if line.startswith("ALARM:"):
            self._on_position_lost()
            raise AlarmError(self._explained(line))

    def _explained(self, line: str) -> str:
        return f"{self.name} answered {line:.40}: " + _MEANINGS.get(line, "see GRBL's list of codes")

    def _has_input(self) -> bool:
        try:
            return bool(self._opened().in_waiting)
        except OSError as error:
            raise self._lost(error) from None

    def _read_line(self) -> str:
        """Return nothing if no whole line has come within a moment."""
        try:
            self._received += self._opened().read_until(b"\n", _LONGEST_LINE)
        except OSError as error:
            raise self._lost(error) from None
        if not self._received.endswith(b"\n"):
            return ""
        data, self._received = self._received, b""
        return data.decode("ascii", "replace").strip()

    def _write(self, data: bytes) -> None:
        try:
            self._opened().write(data)
        except OSError as error:
            raise self._lost(error) from None

    def _opened(self) -> serial.Serial:
        if self._serial is None:
            try:
                self._serial = serial.serial_for_url(self._port, self._baud, timeout=0.02, exclusive=True)
            except (OSError, ValueError) as error:
                raise BenchError(f"cannot open {self._port} ({error}); check positioner.port") from None
            self._boot = Deadline(_BOOT_S)
        return self._serial

    def _lost(self, error: OSError) -> BenchError:
        self.close()
        return BenchError(f"lost {self.name} ({error}); check its cable")
