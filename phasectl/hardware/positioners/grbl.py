"""A stepper turntable under GRBL 1.1, on a serial port."""

import re
from contextlib import suppress
from typing import Annotated, Literal

import serial
from msgspec import Meta

from phasectl.errors import BenchError, InputError
from phasectl.settings.user_code import UserCode
from phasectl_drivers.deadline import Deadline

from .positioner import Position, Positioner, PositionerSettings

_Axis = Literal["X", "Y", "Z"]
_FEED_HOLD, _SOFT_RESET = b"!", b"\x18"
_BOOT_S = 2.5  # An Arduino restarts when its port is opened.
_NUMBER = r"(-?\d{1,9}(?:\.\d*)?)"
_COORDINATES = re.compile(rf"(MPos|WPos|WCO):{_NUMBER},{_NUMBER},{_NUMBER}(?=[,|>])")


class GrblSettings(PositionerSettings, frozen=True, kw_only=True, tag="grbl"):
    port: str
    baud: Annotated[int, Meta(ge=300, le=2_000_000)] = 115200
    az_axis: _Axis = "X"
    el_axis: _Axis | None = None
    deg_per_unit: Annotated[float, Meta(gt=0, le=360)] = 1.0
    home: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.az_axis == self.el_axis:
            raise InputError("positioner.el_axis is the same as az_axis; name another, or leave it out")

    @property
    def has_elevation(self) -> bool:
        return self.el_axis is not None

    @property
    def knows_its_zero(self) -> bool:
        return self.home

    def build(self, code: UserCode) -> Positioner:
        return Grbl(self)


class Grbl(Positioner):
    """It works in GRBL's work coordinates, which are those of a plain G0."""

    def __init__(self, settings: GrblSettings) -> None:
        self._settings = settings
        self._name = f"GRBL on {settings.port}"
        self._serial: serial.Serial | None = None
        self._received = b""
        self._work_offset = [0.0, 0.0, 0.0]
        self._is_ready = False
        self._has_moved = False

    def start_towards(self, target: Position) -> None:
        self._prepare()
        settings, self._has_moved = self._settings, True
        axes = zip((settings.az_axis, settings.el_axis), target, strict=True)
        words = [f"{axis}{angle_deg / settings.deg_per_unit:z.3f}" for axis, angle_deg in axes if axis]
        self._command(f"G90 G0 {' '.join(words)}", settings.timeout_s)

    def position(self) -> Position:
        self._prepare()
        state, units = self._status()
        if state.startswith(("Alarm", "Door")):
            raise BenchError(f"{self._name} is in the state {state}; clear its cause, and home or unlock it")
        angles_deg = dict(zip("XYZ", (each * self._settings.deg_per_unit for each in units), strict=False))
        el_axis = self._settings.el_axis
        return Position(
            angles_deg[self._settings.az_axis], angles_deg[el_axis] if el_axis else self._settings.el_zero_deg
        )

    def stop(self) -> None:
        """A hold alone would leave the move queued, and a reset in motion would lose the position. So it does both."""
        if self._serial is None:
            self._open()
        self._write(_FEED_HOLD)
        with suppress(BenchError):  # It may be starting, homing, or halted at a limit, and then it heeds only a reset.
            braking = Deadline(self._settings.stall_s)
            while self._status()[0] in ("Run", "Jog", "Hold:1") and not braking.passed:
                pass
        if self._serial is None:
            self._open()
        self._write(_SOFT_RESET)
        self._await_line("Grbl", _BOOT_S)

    def close(self) -> None:
        port, self._serial, self._is_ready = self._serial, None, False
        if port is not None:
            port.close()

    def _prepare(self) -> None:
        if self._is_ready:
            return
        settings = self._settings
        if self._has_moved and not settings.home:
            raise BenchError(f"{self._name} has lost its zero; turn it back there, and start phasectl again")
        self._open()
        self._write(_SOFT_RESET)  # for a board that does not restart by itself
        self._await_line("Grbl", _BOOT_S + settings.timeout_s)
        if settings.home:
            self._command("$H", settings.travel_s)
        self._is_ready = True

    def _open(self) -> None:
        settings = self._settings
        self.close()
        try:
            self._serial = serial.serial_for_url(settings.port, settings.baud, timeout=0.02, exclusive=True)
        except (OSError, ValueError) as error:
            raise BenchError(f"cannot open {settings.port} ({error}); check positioner.port") from None
        self._received = b""

    def _command(self, line: str, timeout_s: float) -> None:
        self._write(f"{line}\n".encode())
        self._await_line("ok", timeout_s)

    def _status(self) -> tuple[str, list[float]]:
        """Return the state and the work position. GRBL reports one of two positions, and their offset now and then."""
        self._write(b"?")
        report = self._await_line("<", self._settings.timeout_s)
        found = {key: list(map(float, xyz)) for key, *xyz in _COORDINATES.findall(report)}
        if "WCO" in report and "WCO" not in found:  # The offset before it may no longer hold.
            raise BenchError(f"{self._name} sent {report!r:.80}, whose offset cannot be read; check its cable")
        self._work_offset = found.get("WCO", self._work_offset)
        if "MPos" in found:
            found["WPos"] = [own - offset for own, offset in zip(found["MPos"], self._work_offset, strict=True)]
        if "WPos" not in found:
            raise BenchError(f"{self._name} sent {report!r:.60}, which holds no position; it must be version 1.1")
        return report[1:].partition("|")[0], found["WPos"]

    def _write(self, data: bytes) -> None:
        assert self._serial is not None
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost(error) from None

    def _await_line(self, start: str, timeout_s: float) -> str:
        assert self._serial is not None
        deadline = Deadline(timeout_s)
        while not deadline.passed:
            try:
                self._received += b"" if b"\n" in self._received else self._serial.read_until(b"\n", 256)
            except OSError as error:
                raise self._lost(error) from None
            if b"\n" not in self._received:
                continue
            data, _, self._received = self._received.partition(b"\n")
            line = data.decode("ascii", "replace").strip()
            if line.startswith(start) or (start == "Grbl" and start in line):
                return line
            if line.startswith("Grbl") and self._has_moved and self._is_ready:
                self._is_ready = False
                raise BenchError(f"{self._name} has restarted, so it no longer knows where it is")
            if line.startswith(("error:", "ALARM:")) and start != "Grbl":
                hint = (
                    "it is locked, so set positioner.home to true" if line == "error:9" else "see GRBL's list of codes"
                )
                raise BenchError(f"{self._name} answered {line}; {hint}")
        raise BenchError(f"{self._name} did not answer within {timeout_s:g} s; check positioner.port and baud")

    def _lost(self, error: OSError) -> BenchError:
        self.close()
        return BenchError(f"lost {self._name} ({error}); check its cable")
