"""What every positioner is to the rest of phasectl. The angles here are the positioner's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.settings.user_code import UserCode
from phasectl_drivers.settings import Settings, Timeout

_Angle = Annotated[float, Meta(ge=-3600, le=3600)]
_RunUp = Annotated[float, Meta(ge=0, le=45)]
_TRIES = 3


Wait = Callable[[float], None]
"""Sleeps for so many seconds, and raises if the operation is aborted."""


class Position(NamedTuple):
    az_deg: float
    el_deg: float

    def __str__(self) -> str:
        return f"its own az {round(self.az_deg, 2):zg}, el {round(self.el_deg, 2):zg}"


def turn_deg(from_deg: float, to_deg: float) -> float:
    """Return the shorter turn between two angles. Some rotators that are sent to -10 degrees report 350."""
    return (to_deg - from_deg + 180) % 360 - 180


def distance_deg(one: Position, other: Position) -> float:
    return max(map(abs, map(turn_deg, one, other, strict=True)))


class LostReplyError(BenchError):
    """A reply did not come, or was garbled. The request may safely be made again."""


def persist[T](request: Callable[[], T], wait: Wait | None = None) -> T:
    """Make the request, and make it again if its reply is lost. Moves are absolute, so a second does no harm."""
    for _ in range(_TRIES - 1):
        with suppress(LostReplyError):
            return request()
        if wait is not None:
            wait(0)
    return request()


class Positioner(ABC):
    """It connects when it is first used, and again after a failure."""

    step_deg = Position(0.0, 0.0)
    """The smallest move along each axis, where the device tells that."""
    warnings: Sequence[CodedWarning] = ()

    def connect(self) -> None:  # noqa: B027
        """Get ready without moving, unless that is done already."""

    def home(self, wait: Wait) -> None:  # noqa: B027
        """Find the zero by moving, if that is needed."""

    @abstractmethod
    def start_towards(self, target: Position) -> None:
        """Start to move. This may return long before the positioner arrives."""

    @abstractmethod
    def position(self) -> Position: ...

    @abstractmethod
    def stop(self) -> None:
        """Stop the motor, whoever started it, and move nothing. Raise BenchError unless the device confirms that."""

    def close(self) -> None:  # noqa: B027
        pass


class PositionerSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    """The `positioner` section of the config. Each kind of positioner is a subclass, whose fields are its keys."""

    az_sign: Literal[1, -1] = 1
    az_zero_deg: _Angle = 0.0
    el_sign: Literal[1, -1] = 1
    el_zero_deg: _Angle = 0.0
    az_limits_deg: tuple[_Angle, _Angle] | None = None
    el_limits_deg: tuple[_Angle, _Angle] | None = None
    az_backlash_deg: _RunUp = 0.0
    el_backlash_deg: _RunUp = 0.0
    azimuth_only: bool = False
    tolerance_deg: Annotated[float, Meta(gt=0, le=10)] = 0.3
    settle_s: Annotated[float, Meta(ge=0, le=600)] = 0.2
    stall_s: Timeout = 3.0
    travel_s: Annotated[float, Meta(gt=0, le=3600)] = 300.0
    timeout_s: Timeout = 2.0

    def __post_init__(self) -> None:
        for key in ("az_limits_deg", "el_limits_deg"):
            if (limits := getattr(self, key)) and limits[0] > limits[1]:
                raise InputError(f"positioner.{key}: {list(limits)} is the wrong way round; give the lower limit first")

    @property
    def backlash_deg(self) -> tuple[float, float]:
        return self.az_backlash_deg, self.el_backlash_deg

    @property
    def has_elevation(self) -> bool:
        return not self.azimuth_only

    @property
    def knows_its_zero(self) -> bool:
        """Whether its angles still mean the same after phasectl has been started again."""
        return True

    def build(self, code: UserCode) -> Positioner | None:
        """Return the positioner, not yet connected, or None if there is no motor to drive."""
        return None


class SimulatedPositioner(PositionerSettings, frozen=True, kw_only=True, tag="simulated"):
    """It is there at once. The simulated scene is turned by the message that tells any receiver of the new angle."""


class ManualPositioner(PositionerSettings, frozen=True, kw_only=True, tag="manual"):
    """A person turns the array, when the scan asks them to."""
