"""Turn the array safely: within its limits, waiting until it has arrived and settled, and stopping after any fault."""

from collections.abc import Callable

from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError
from phasectl.settings.user_code import UserCode
from phasectl_drivers.deadline import Deadline

from .positioner import Position, PositionerSettings, SimulatedPositioner

_POLL_S = 0.05
_ROUNDING_DEG = 1e-6


class Turntable:
    """Takes the receiver's direction as the array sees it, and drives a positioner there."""

    def __init__(self, settings: PositionerSettings | None, code: UserCode, is_rehearsal: bool = False) -> None:
        self.settings = settings or SimulatedPositioner()
        self._positioner = None if is_rehearsal else self.settings.build(code)

    @property
    def has_motor(self) -> bool:
        return self._positioner is not None

    def target_for(self, az_deg: float, el_deg: float) -> Position:
        """Return the positioner's own angles for this direction. Raise InputError if it may not go there."""
        settings = self.settings
        if el_deg and not settings.has_elevation:
            raise InputError("this positioner turns only in azimuth; leave --el out, or set positioner.el_axis")
        target = Position(
            settings.az_zero_deg + settings.az_sign * az_deg, settings.el_zero_deg + settings.el_sign * el_deg
        )
        for axis, asked_deg, own_deg in zip(("az", "el"), (az_deg, el_deg), target, strict=True):
            limits = getattr(settings, f"{axis}_limits_deg")
            if limits and not limits[0] - _ROUNDING_DEG <= own_deg <= limits[1] + _ROUNDING_DEG:
                raise InputError(
                    f"{axis} {asked_deg:g} would turn the positioner to {own_deg:g} degrees, beyond "
                    f"positioner.{axis}_limits_deg, {limits[0]:g} to {limits[1]:g}; nothing has moved"
                )
        return target

    def direction_deg(self) -> tuple[float, float]:
        """Return the direction that the array has now. Without a motor, that is taken to be broadside."""
        if self._positioner is None:
            return 0.0, 0.0
        settings, now = self.settings, self._positioner.position()
        az_deg = _wrapped(now.az_deg - settings.az_zero_deg)
        return settings.az_sign * az_deg, settings.el_sign * (now.el_deg - settings.el_zero_deg)

    def go_to(self, az_deg: float, el_deg: float, wait: Callable[[float], None]) -> None:
        """Return once the array is there and has settled. `wait` sleeps for so many seconds, and may raise."""
        target = self.target_for(az_deg, el_deg)
        if self._positioner is None:
            return
        try:
            self._positioner.start_towards(target)
            self._await_arrival(target, wait)
            wait(self.settings.settle_s)
            self.check_still_at(az_deg, el_deg)
        except BaseException as error:
            self._stop_after(error)
            raise

    def check_still_at(self, az_deg: float, el_deg: float) -> None:
        if self._positioner is not None:
            now = self._positioner.position()
            if _distance_deg(now, self.target_for(az_deg, el_deg)) > self.settings.tolerance_deg:
                raise BenchError(
                    f"the positioner has moved on to {_describe(now)} by itself; raise positioner.settle_s if it "
                    "swings, and check that no other program drives it"
                )

    def stop(self) -> None:
        """Stop the motor, even if another process started it. Raise UnsafeError unless the positioner confirms that."""
        if self._positioner is None:
            return
        try:
            self._positioner.stop()
        except PhasectlError as failure:
            raise UnsafeError(f"the motor could not be stopped, and may still be turning ({failure})") from None

    def close(self) -> None:
        if self._positioner is not None:
            self._positioner.close()

    def _await_arrival(self, target: Position, wait: Callable[[float], None]) -> None:
        assert self._positioner is not None
        settings, travel = self.settings, Deadline(self.settings.travel_s)
        before = moved_to = self._positioner.position()
        stall = Deadline(settings.stall_s)
        while True:
            wait(_POLL_S)
            now = self._positioner.position()
            is_still = _distance_deg(now, before) <= settings.tolerance_deg / 4
            if is_still and _distance_deg(now, target) <= settings.tolerance_deg:
                return
            if _distance_deg(now, moved_to) > settings.tolerance_deg:
                moved_to, stall = now, Deadline(settings.stall_s)
            if stall.passed:
                raise BenchError(
                    f"the positioner has stalled at {_describe(now)}, on its way to {_describe(target)}; look for a "
                    "snagged cable or an end stop, or raise positioner.tolerance_deg if it can come no nearer"
                )
            if travel.passed:
                raise BenchError(f"the positioner has not reached {_describe(target)} within positioner.travel_s")
            before = now

    def _stop_after(self, error: BaseException) -> None:
        """Stop the motor, and make the error say so."""
        try:
            self.stop()
        except UnsafeError as unsafe:
            raise UnsafeError(f"{unsafe.detail}. Before that: {str(error) or 'interrupted'}") from None
        if isinstance(error, PhasectlError):
            error.args = (f"{error}; the motor is stopped",)
        else:
            error.add_note("the motor is stopped")


def _wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180


def _distance_deg(one: Position, other: Position) -> float:
    """Some rotators that are sent to -10 degrees report 350."""
    return max(abs(_wrapped(one.az_deg - other.az_deg)), abs(one.el_deg - other.el_deg))


def _describe(position: Position) -> str:
    return f"its own az {position.az_deg:g}, el {position.el_deg:g}"
