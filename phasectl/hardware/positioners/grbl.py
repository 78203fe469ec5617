"""A stepper turntable under GRBL 1.1, on a serial port."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Literal

from msgspec import Meta

from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.settings.user_code import UserCode
from phasectl.warning_codes import WarningCode
from phasectl_drivers.deadline import Deadline

from .grbl_link import AlarmError, GrblLink, RestartError, Status
from .positioner import LostReplyError, Position, Positioner, PositionerSettings, Wait, persist

_Axis = Literal["X", "Y", "Z"]
_MM_AN_INCH = 25.4
_MOVING_STATES = ("Run", "Jog", "Hold:1", "Home")
_SETTING = re.compile(r"\$(\d{1,3})=(\d{1,9}(?:\.\d*)?)")
_REPORT_INCHES, _STEPS_A_UNIT_OF_X = 13, 100  # the numbers of GRBL's settings

_CAUSES_OF_STATES = {
    "Alarm": "is locked by an alarm; set positioner.home to true, or clear the cause and unlock it with $X",
    "Door": "has paused because its safety door is open; close that",
    "Hold": "has been paused by a feed hold; release its hold button, and check that input for noise",
}


class GrblSettings(PositionerSettings, frozen=True, kw_only=True, tag="grbl"):
    port: str
    baud: Annotated[int, Meta(ge=300, le=2_000_000)] = 115200
    az_axis: _Axis = "X"
    el_axis: _Axis | None = None
    deg_per_unit: Annotated[float, Meta(gt=0, le=360)] = 1.0
    home: bool = False
    use_work_offset: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.az_axis == self.el_axis:
            raise InputError("positioner.el_axis is the same as az_axis; name another, or leave it out")
        if self.use_work_offset and not self.home:
            raise InputError("positioner.use_work_offset needs home: true, since the offset counts from the switch")

    @property
    def has_elevation(self) -> bool:
        return self.el_axis is not None and not self.azimuth_only

    @property
    def knows_its_zero(self) -> bool:
        return self.home

    def build(self, code: UserCode) -> Positioner:
        return Grbl(self)


class Grbl(Positioner):
    """It moves in machine coordinates and millimetres, which no stored offset, start-up line or reset can change.

    The zero is kept here, so nothing is written to GRBL's EEPROM.
    """

    def __init__(self, settings: GrblSettings) -> None:
        self._settings = settings
        self.warnings: list[CodedWarning] = []
        self._link = GrblLink(settings.port, settings.baud, settings.timeout_s, self._forget_position)
        self._axes = "".join(filter(None, [settings.az_axis, settings.el_axis if settings.has_elevation else None]))
        self._units_a_reported_unit = 1.0
        self._zero_units: list[float] | None = None
        self._is_connected = False
        self._has_moved = False

    def connect(self) -> None:
        if self._is_connected:
            return
        if self._has_moved and not self._settings.home:
            raise BenchError(
                f"{self._link.name} has lost its zero, through a restart, an alarm or a lost connection; turn it back "
                "there, and start phasectl again"
            )
        self._link.reset()  # for a board that does not restart by itself
        self.warnings = []
        try:
            self._read_setup()
        except RestartError as error:  # An Arduino that was starting just then greets twice.
            raise LostReplyError(str(error)) from None
        if not self._settings.home:
            self._take_zero_here()
        self._is_connected = True

    def home(self, wait: Wait | None) -> None:
        if self._zero_units is None:
            with self._reset_after_alarm():
                try:
                    self._link.command("$H", self._settings.travel_s, wait)
                except LostReplyError as error:
                    raise BenchError(f"homing has not ended, or needs more than positioner.travel_s: {error}") from None
            self._take_homed_zero()

    def start_towards(self, target: Position) -> None:
        zero_units = self._prepared_zero()
        words = [
            f"{axis}{zero + angle_deg / self._settings.deg_per_unit:z.4f}"
            for axis, zero, angle_deg in zip(self._axes, zero_units, target, strict=False)
        ]
        self._has_moved = True
        with self._reset_after_alarm():
            self._link.command(f"G21 G90 G53 G0 {' '.join(words)}")

    def position(self) -> Position:
        zero_units = self._prepared_zero()
        with self._reset_after_alarm():
            status = self._link.status()
        self._check_state(status)
        az_deg, *el_deg = (
            (now - zero) * self._settings.deg_per_unit
            for now, zero in zip(self._units_of(status.machine_position), zero_units, strict=True)
        )
        return Position(az_deg, el_deg[0] if el_deg else self._settings.el_zero_deg)

    def stop(self) -> None:
        """A hold alone would leave the move queued, and a reset in motion would lose the position. So it does both."""
        self._brake()
        self._link.reset()
        state = persist(self._link.status).state
        if state in _MOVING_STATES:
            self._link.hold()
            raise BenchError(f"{self._link.name} moves again after a reset; take the move out of its start-up lines")
        if state == "Alarm":
            self._forget_position()

    def close(self) -> None:
        self._link.close()

    def _forget_position(self) -> None:
        self._is_connected, self._zero_units = False, None

    def _prepared_zero(self) -> list[float]:
        self.connect()
        self.home(None)
        assert self._zero_units is not None
        return self._zero_units

    def _brake(self) -> None:
        braking, silences = Deadline(self._settings.stall_s), 0
        # While it starts or homes, and after a limit, GRBL heeds only a reset. One silence may be a lost reply.
        with suppress(BenchError):
            self._link.hold()
            while silences < 2 and not braking.passed:
                try:
                    if self._link.status(self._settings.timeout_s / 4).state not in _MOVING_STATES:
                        break
                except LostReplyError:
                    silences += 1

    @contextmanager
    def _reset_after_alarm(self) -> Iterator[None]:
        """After a limit GRBL answers nothing until it is reset. After a soft one it may safely be unlocked, too."""
        try:
            yield
        except AlarmError as alarm:
            with suppress(BenchError):  # The alarm is the news. If this fails, so will the next request.
                self._link.reset()
                if alarm.keeps_position:
                    self._link.command("$X")
            raise

    def _read_setup(self) -> None:
        """Learn the unit of GRBL's reports, and the size of its steps."""
        stored = self._stored_settings()
        if _REPORT_INCHES not in stored:  # Its line may have been garbled, or this offshoot of GRBL may lack it.
            stored = self._stored_settings()
        self._units_a_reported_unit = _MM_AN_INCH if stored.get(_REPORT_INCHES) else 1.0
        steps_a_unit = [stored.get(_STEPS_A_UNIT_OF_X + "XYZ".index(axis)) for axis in self._axes]
        az_step_deg, *el_step_deg = (self._settings.deg_per_unit / steps if steps else 0.0 for steps in steps_a_unit)
        self.step_deg = Position(az_step_deg, el_step_deg[0] if el_step_deg else 0.0)

    def _stored_settings(self) -> dict[int, float]:
        matches = map(_SETTING.fullmatch, self._link.command("$$"))
        return {int(match[1]): float(match[2]) for match in matches if match}

    def _take_zero_here(self) -> None:
        status = self._status_at_start()
        self._zero_units = self._units_of(status.machine_position)
        if counted_deg := self._largest_deg(self._zero_units):
            text = (
                f"{self._link.name} had counted {counted_deg:g} degrees before phasectl connected. It is not homed, so "
                "the zero is where it stood then; if an earlier scan left it there, turn it back and start again"
            )
            self.warnings.append(CodedWarning(WarningCode.ZERO_UNKNOWN, text))

    def _take_homed_zero(self) -> None:
        """A stored offset may be the lab's way to mark broadside, or be left over from other work."""
        settings, offset_units = self._settings, self._units_of(self._status_at_start().work_offset)
        if settings.use_work_offset is None and (offset_deg := self._largest_deg(offset_units)):
            fact = f"{self._link.name} holds a work offset of {offset_deg:g} degrees"
            remedy = "set positioner.use_work_offset to true if that marks the zero, and to false to count from home"
            if settings.az_limits_deg or settings.el_limits_deg:
                raise BenchError(f"{fact}, which would move the limits of travel with it; {remedy}")
            self.warnings.append(
                CodedWarning(WarningCode.GRBL_SETUP, f"{fact}, and the angles count from there; {remedy}")
            )
        self._zero_units = [0.0] * len(self._axes) if settings.use_work_offset is False else offset_units

    def _status_at_start(self) -> Status:
        status = persist(self._link.status_with_offset)
        self._check_state(status)
        if self._units_a_reported_unit != 1 and "G20" in " ".join(persist(lambda: self._link.command("$G"))).split():
            text = (
                f"{self._link.name} is set up for inches, but positioner.deg_per_unit is the angle of one of its "
                "millimetres; divide that by 25.4 if you gave it for an inch"
            )
            self.warnings.append(CodedWarning(WarningCode.GRBL_SETUP, text))
        return status

    def _check_state(self, status: Status) -> None:
        if status.state == "Alarm":
            self._forget_position()
        if cause := _CAUSES_OF_STATES.get(status.state.partition(":")[0]):
            raise BenchError(f"{self._link.name} {cause}")

    def _units_of(self, reported: list[float]) -> list[float]:
        """Return the millimetres along each axis that the table uses, from a report's X, Y and Z."""
        return [reported["XYZ".index(axis)] * self._units_a_reported_unit for axis in self._axes]

    def _largest_deg(self, units: list[float]) -> float:
        return round(max(units, key=abs) * self._settings.deg_per_unit, 1)
