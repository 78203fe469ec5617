"""Any rotator that Hamlib drives, through its network daemon rotctld."""

import math
import socket
import time
from typing import Annotated

from msgspec import Meta

from phasectl.errors import BenchError
from phasectl.settings.user_code import UserCode
from phasectl_drivers.deadline import Deadline

from .positioner import LostReplyError, Position, Positioner, PositionerSettings, distance_deg, persist

_OUT_OF_RANGE = (
    "the angle is outside the rotator's range; check positioner.az_zero_deg and el_zero_deg, and give that range as "
    "az_limits_deg and el_limits_deg. If it has no elevation axis, leave --el out"
)
_NOT_OFFERED = "Hamlib's driver for this rotator cannot do that; check the model that rotctld was started with"
_CAUSES = {
    "-1": _OUT_OF_RANGE,
    "-4": _NOT_OFFERED,
    "-5": "the rotator did not answer rotctld; check its cable and its power",
    "-6": "rotctld cannot talk to the rotator; check its port",
    "-8": "the rotator's answer made no sense to rotctld; check its cable, and rotctld's model and baud rate",
    "-9": "the rotator refused; check that its controller is switched to remote",
    "-11": _NOT_OFFERED,
    "-21": _OUT_OF_RANGE,  # from Hamlib 4.6 on
}
_LOST_REPLIES = ("-5", "-6", "-8")
_AT_REST_S = 0.3  # A rotator that reports whole degrees must have time to show one more.
_LONGEST_LINE = 256


class RotctldSettings(PositionerSettings, frozen=True, kw_only=True, tag="rotctld"):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65535)] = 4533

    def build(self, code: UserCode) -> Positioner:
        return Rotctld(self)


class Rotctld(Positioner):
    def __init__(self, settings: RotctldSettings) -> None:
        self._settings = settings
        self._name = f"rotctld at {settings.host}:{settings.port}"
        self._socket: socket.socket | None = None

    def start_towards(self, target: Position) -> None:
        self._ask(f"P {target.az_deg:z.2f} {target.el_deg:z.2f}", 1)

    def position(self) -> Position:
        lines = self._ask("p", 2)
        try:
            position = Position(*map(float, lines))
            if all(map(math.isfinite, position)):
                return position
        except ValueError, TypeError:
            pass
        self.close()  # More of it may follow.
        raise LostReplyError(f"{self._name} sent {lines!r:.60} for its position; check positioner.port")

    def stop(self) -> None:
        """rotctld confirms a command that it has merely sent on, so only the position shows that the rotator obeyed."""
        self._ask("S", 1)
        try:
            self._await_rest()
        except LostReplyError as error:  # It has been asked often enough.
            raise BenchError(str(error)) from None

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()

    def _await_rest(self) -> None:
        braking, now = Deadline(self._settings.stall_s), persist(self.position)
        while True:
            time.sleep(_AT_REST_S)
            before, now = now, persist(self.position)
            if distance_deg(before, now) <= self._settings.tolerance_deg:
                return
            if braking.passed:
                raise BenchError(f"{self._name} accepted the stop, but the rotator has moved on to {now}")
            persist(lambda: self._ask("S", 1))

    def _ask(self, command: str, count: int) -> list[str]:
        """Return so many lines of the answer. A failure is one line, whatever the command."""
        settings, lines, was_open = self._settings, list[str](), self._socket is not None
        try:
            if self._socket is None:
                self._socket = socket.create_connection((settings.host, settings.port), settings.timeout_s)
            self._socket.sendall(f"{command}\n".encode())
            with self._socket.makefile("rb", buffering=0) as stream:
                while len(lines) < count and not (lines and lines[0].startswith("RPRT")):
                    line = stream.readline(_LONGEST_LINE)
                    if not line:
                        raise ConnectionResetError("it hung up")
                    lines.append(line.decode("ascii", "replace").strip())
        except BaseException as error:
            self.close()  # A late answer must not be taken for that to the next command.
            if was_open and isinstance(error, ConnectionError):  # rotctld may have been restarted since its last use.
                return self._ask(command, count)
            if isinstance(error, TimeoutError):
                raise LostReplyError(
                    f"{self._name} did not answer within {settings.timeout_s:g} s; check that it runs there, and raise "
                    "positioner.timeout_s if the rotator is slow to answer"
                ) from None
            if isinstance(error, OSError | UnicodeError):
                kind = LostReplyError if isinstance(error, ConnectionResetError) else BenchError
                raise kind(f"cannot talk to {self._name} ({error}); check that it runs there") from None
            raise
        if lines[0].startswith("RPRT") and lines[0] != "RPRT 0":
            code = lines[0].removeprefix("RPRT").strip()
            kind = LostReplyError if code in _LOST_REPLIES else BenchError
            raise kind(f"{self._name} answered {command!r} with {lines[0]}: {_CAUSES.get(code, 'see its own log')}")
        return lines
