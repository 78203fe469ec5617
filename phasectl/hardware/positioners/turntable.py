"""Turn the array safely: within its limits, waiting until it has arrived and settled, and stopping after any fault."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from phasectl.errors import BenchError, CodedWarning, InputError, PhasectlError, UnsafeError
from phasectl.settings.user_code import UserCode
from phasectl.warning_codes import WarningCode
from phasectl_drivers.deadline import Deadline

from .move import Move
from .positioner import Position, Positioner, PositionerSettings, SimulatedPositioner, Wait, persist, turn_deg

Direction = tuple[float, float]

_AXES = ("az", "el")
_POLL_S = 0.05
_ROUNDING_DEG = 1e-6
_AS_ASKED_DEG = 0.02  # A report this near its target differs only by its rounding.
_LOOKS = 3  # at a table that seems to have moved, since one report may be a glitch


@dataclass
class _Learnt:
    """What the table has shown of itself since the scan began. Only a stall shows the last two."""

    moves_of_axes: Counter[str] = field(default_factory=Counter)
    axes_with_fractions: set[str] = field(default_factory=set)
    whole_degree_axes: set[str] = field(default_factory=set)
    fixed_el_deg: float | None = None


class Turntable:
    """Takes the receiver's direction as the array sees it, and drives a positioner there, for one thread at a time."""

    def __init__(self, settings: PositionerSettings | None, code: UserCode, is_rehearsal: bool = False) -> None:
        self.settings = settings or SimulatedPositioner()
        self._positioner = None if is_rehearsal else self.settings.build(code)
        self._last_move: Move | None = None
        self._learnt = _Learnt()

    @property
    def has_motor(self) -> bool:
        return self._positioner is not None

    @property
    def warnings(self) -> list[CodedWarning]:
        warnings = list(self._positioner.warnings) if self._positioner else []
        if (fixed_deg := self._learnt.fixed_el_deg) is not None:
            text = (
                f"the positioner's elevation stays at {fixed_deg:g} degrees, so the scan takes it to have no such "
                "axis, and records el 0. If that is right, set positioner.azimuth_only to true; if not, that axis is "
                "stuck, and the array was tilted"
            )
            warnings.append(CodedWarning(WarningCode.NO_ELEVATION, text))
        return warnings

    def target_for(self, az_deg: float, el_deg: float) -> Position:
        """Return the positioner's own angles for this direction. Raise InputError if it may not go there."""
        settings = self.settings
        if el_deg and not settings.has_elevation:
            remedy = "positioner.azimuth_only to false" if settings.azimuth_only else "positioner.el_axis"
            raise InputError(f"this positioner turns only in azimuth; leave --el out, or set {remedy}")
        target = Position(
            settings.az_zero_deg + settings.az_sign * az_deg, settings.el_zero_deg + settings.el_sign * el_deg
        )
        for axis, asked_deg, own_deg in zip(_AXES, (az_deg, el_deg), target, strict=True):
            low_deg, high_deg = self._limits_deg(axis)
            if not low_deg - _ROUNDING_DEG <= own_deg <= high_deg + _ROUNDING_DEG:
                raise InputError(
                    f"{axis} {asked_deg:g} would turn the positioner to {own_deg:g} degrees, beyond "
                    f"positioner.{axis}_limits_deg, {low_deg:g} to {high_deg:g}; nothing has moved"
                )
        return target

    def cramped_run_ups(self, corners: list[Direction]) -> list[CodedWarning]:
        """Warn of each axis whose lower limit leaves too little room for a run-up to a scan with these corners."""
        warnings = []
        for index, (axis, play_deg) in enumerate(zip(_AXES, self.settings.backlash_deg, strict=True)):
            room_deg = min(self.target_for(*each)[index] for each in corners) - self._limits_deg(axis)[0]
            if self.has_motor and room_deg < play_deg - _ROUNDING_DEG:
                text = (
                    f"positioner.{axis}_limits_deg leaves {room_deg:.3g} degrees for a run-up of {play_deg:g}, so "
                    "backlash may shift the angles nearest to its lower limit"
                )
                warnings.append(CodedWarning(WarningCode.BACKLASH, text))
        return warnings

    def begin_scan(self, wait: Wait) -> Direction:
        """Connect and home, and return the array's direction. Without a motor, that is taken to be broadside."""
        if self._positioner is None:
            return 0.0, 0.0
        self._learnt = _Learnt()  # A stuck axis may have been mended since the last scan.
        self._prepare(wait)
        return self._direction_of(self._position(wait), (0.0, 0.0))

    def go_to(self, az_deg: float, el_deg: float, wait: Wait) -> Direction:
        """Return the direction that the array has reached, once it is there and has settled."""
        target = self.target_for(az_deg, el_deg)
        if self._positioner is None:
            return az_deg, el_deg
        if el_deg:
            self._learnt.fixed_el_deg = None
        self._prepare(wait)
        with self._stopping_after_fault():
            if (run_up := self._run_up_to(target, wait)) is not None:
                self._move_to(run_up, wait, is_cut=not el_deg)
            self._move_to(target, wait, is_cut=not el_deg)
            wait(self.settings.settle_s)
            reached, complaint = self._look_again(wait)
            if complaint:
                raise complaint
        return self._direction_of(reached, (az_deg, el_deg))

    def check_still_there(self, wait: Wait) -> None:
        """Raise if the table has left the place that it last went to."""
        if self._positioner is not None and (complaint := self._look_again(wait)[1]):
            with self._stopping_after_fault():
                raise complaint

    def stop(self) -> None:
        """Stop the motor, even if another process started it. Raise UnsafeError unless the positioner confirms that."""
        if self._positioner is None:
            return
        try:
            persist(self._positioner.stop)
        except PhasectlError as failure:
            raise UnsafeError(f"the motor could not be stopped, and may still be turning ({failure})") from None

    def close(self) -> None:
        if self._positioner is not None:
            self._positioner.close()

    @property
    def _motor(self) -> Positioner:
        assert self._positioner is not None
        return self._positioner

    def _prepare(self, wait: Wait) -> None:
        persist(self._motor.connect, wait)
        with self._stopping_after_fault():
            self._motor.home(wait)

    def _position(self, wait: Wait) -> Position:
        now = persist(self._motor.position, wait)
        self._learnt.axes_with_fractions |= {axis for axis, angle_deg in zip(_AXES, now, strict=True) if angle_deg % 1}
        return self._on_its_axes(now)

    def _on_its_axes(self, position: Position) -> Position:
        """An elevation that the table does not have counts as being at its zero, whatever is reported."""
        if self.settings.has_elevation and self._learnt.fixed_el_deg is None:
            return position
        return position._replace(el_deg=self.settings.el_zero_deg)

    def _direction_of(self, position: Position, asked: Direction) -> Direction:
        """Return the direction at this position, on the same turn of the circle as the one that was asked for."""
        settings, angles_deg = self.settings, []
        signs, zeros_deg = (settings.az_sign, settings.el_sign), (settings.az_zero_deg, settings.el_zero_deg)
        for asked_deg, own_deg, sign, zero_deg in zip(asked, position, signs, zeros_deg, strict=True):
            miss_deg = sign * turn_deg(zero_deg + sign * asked_deg, own_deg)
            angles_deg.append(asked_deg if abs(miss_deg) < _AS_ASKED_DEG else round(asked_deg + miss_deg, 3))
        return _clipped(angles_deg[0], -180, 180), _clipped(angles_deg[1], -90, 90)

    def _limits_deg(self, axis: str) -> tuple[float, float]:
        return getattr(self.settings, f"{axis}_limits_deg") or (-math.inf, math.inf)

    def _run_up_to(self, target: Position, wait: Wait) -> Position | None:
        """Return where to go first, so that the gears' play is taken up on the way to the target from below."""
        plays_deg = self.settings.backlash_deg
        if not any(plays_deg):
            return None
        angles_deg = []
        for axis, now_deg, target_deg, play_deg in zip(_AXES, self._position(wait), target, plays_deg, strict=True):
            needs_run_up = play_deg and not self._goes_on_upwards(axis, now_deg, target_deg)
            angles_deg.append(max(target_deg - play_deg, self._limits_deg(axis)[0]) if needs_run_up else target_deg)
        return None if angles_deg == list(target) else Position(*angles_deg)

    def _goes_on_upwards(self, axis: str, now_deg: float, target_deg: float) -> bool:
        """Return whether the table still stands where its last move ended, and need not turn back from there."""
        if self._last_move is None:
            return False
        last = self._last_move.axes[axis]
        is_still_there = abs(turn_deg(now_deg, last.target_deg)) <= last.tolerance_deg
        return is_still_there and self._reachable_deg(axis, target_deg) >= last.target_deg

    def _reachable_deg(self, axis: str, target_deg: float) -> float:
        """A table of whole degrees is sent the nearest one within its limits, since some would truncate instead."""
        if axis not in self._learnt.whole_degree_axes:
            return target_deg
        low_deg, high_deg = self._limits_deg(axis)
        wholes = [each for each in (math.ceil(target_deg), math.floor(target_deg)) if low_deg <= each <= high_deg]
        return min(wholes, key=lambda each: abs(each - target_deg), default=target_deg)

    def _move_to(self, target: Position, wait: Wait, is_cut: bool) -> None:
        """`is_cut` says that the direction's elevation is 0, so that the table needs no such axis."""
        self._last_move, travel = None, Deadline(self.settings.travel_s)
        while True:
            reachable = self._on_its_axes(Position(*map(self._reachable_deg, _AXES, target, strict=True)))
            move = self._follow(reachable, travel, wait)
            if move.has_arrived:
                self._last_move = move
                return
            if not self._learn_from_stall(move, is_cut):
                raise BenchError(move.why_stalled(self._learnt.moves_of_axes))

    def _follow(self, target: Position, travel: Deadline, wait: Wait) -> Move:
        """Start a move, and return it when it has arrived or stalled."""
        # No table comes nearer than half of its step.
        tolerances_deg = Position(*(max(self.settings.tolerance_deg, 0.55 * step) for step in self._motor.step_deg))
        move = Move(self._position(wait), target, tolerances_deg, self.settings)
        self._send(target, wait)
        was_sent_again = False
        while not move.has_arrived and not move.has_stalled:
            if travel.passed:
                raise BenchError(move.why_late())
            if move.is_slow_to_start and not was_sent_again:  # The command may have been lost on its way to the motor.
                self._send(target, wait)
                was_sent_again = True
            wait(_POLL_S)
            move.advance_to(self._position(wait))
        self._learnt.moves_of_axes.update(name for name, axis in move.axes.items() if axis.has_moved)
        return move

    def _send(self, target: Position, wait: Wait) -> None:
        """A fixed elevation is sent as it is, so that a motor which is merely stuck does not strain for hours."""
        if self._learnt.fixed_el_deg is not None:
            try:
                persist(partial(self._motor.start_towards, target._replace(el_deg=self._learnt.fixed_el_deg)), wait)
                return
            except BenchError:  # A rotator that has no such axis may refuse the elevation that it reports.
                wait(0)
        persist(partial(self._motor.start_towards, target), wait)

    def _learn_from_stall(self, move: Move, is_cut: bool) -> bool:
        """Return whether the stall has a harmless cause, which the next try will allow for."""
        for name in move.axes_short():
            axis = move.axes[name]
            may_be_whole = name not in self._learnt.axes_with_fractions | self._learnt.whole_degree_axes
            if may_be_whole and axis.miss_deg < 1:
                self._learnt.whole_degree_axes.add(name)
            elif name == "el" and is_cut and not self._learnt.moves_of_axes[name]:
                self._learnt.fixed_el_deg = axis.now_deg
            else:
                return False
        return True

    def _look_again(self, wait: Wait) -> tuple[Position, BenchError | None]:
        """Return the position, and an error if that is no longer the end of the last move."""
        assert self._last_move is not None
        for _ in range(_LOOKS):
            now = self._position(wait)
            self._last_move.advance_to(now)
            if not self._last_move.axes_short():
                return now, None
            wait(_POLL_S)
        return now, BenchError(
            f"the positioner has moved on to {now} by itself; raise positioner.settle_s if it swings, and check that "
            "no other program drives it"
        )

    @contextmanager
    def _stopping_after_fault(self) -> Iterator[None]:
        """Stop the motor after any exception, and make that say so."""
        try:
            yield
        except BaseException as error:
            self._last_move = None
            try:
                self.stop()
            except UnsafeError as unsafe:
                raise UnsafeError(f"{unsafe.detail}. Before that: {str(error) or 'interrupted'}") from None
            if isinstance(error, PhasectlError):
                error.args = (f"{error}; the motor is stopped",)
            else:
                error.add_note("the motor is stopped")
            raise


def _clipped(angle_deg: float, low_deg: float, high_deg: float) -> float:
    return float(min(max(angle_deg, low_deg), high_deg))
