"""Follow a move by the positions that are reported: whether it has ended, and if it ended badly, why."""

import math
from collections import Counter

from phasectl_drivers.deadline import Deadline

from .positioner import Position, PositionerSettings, turn_deg

_EXACT_DEG = 0.05
_LEAST_PROGRESS_DEG = 0.005
_AT_REST_S = 0.3  # A table that is only near its target may be about to start, or to show its next step.
_WIDEST_DEAD_BAND_DEG = 3.0
_MOVES_TO_PROVE_PRECISION = 4


class AxisMove:
    """One axis on its way. It has arrived once it rests within `tolerance_deg` of its target."""

    def __init__(self, start_deg: float, target_deg: float, tolerance_deg: float) -> None:
        self.target_deg, self.tolerance_deg = target_deg, tolerance_deg
        self.now_deg = self._start_deg = self._progress_deg = start_deg
        self._least_miss_deg = self.miss_deg
        self.has_moved = False

    @property
    def miss_deg(self) -> float:
        return abs(turn_deg(self.now_deg, self.target_deg))

    @property
    def is_near(self) -> bool:
        return self.miss_deg <= self.tolerance_deg

    @property
    def is_exact(self) -> bool:
        """A whole circle from its target, a table that has yet to start only seems to be there."""
        return self.miss_deg <= _EXACT_DEG and (self.has_moved or abs(self.target_deg - self.now_deg) < 180)

    @property
    def has_strayed(self) -> bool:
        """Whether it is outside the stretch from its start to its target, where nothing in its way could put it."""
        low_deg, high_deg = sorted((0.0, self.target_deg - self._start_deg))
        return (self.now_deg - self._start_deg - low_deg + self.tolerance_deg) % 360 > (
            high_deg - low_deg + 2 * self.tolerance_deg
        )

    def advance_to(self, now_deg: float) -> bool:
        """Return whether this is progress: nearer than ever, however slowly, or a move that noise cannot explain."""
        self.now_deg = now_deg
        self.has_moved |= abs(turn_deg(self._start_deg, now_deg)) > self.tolerance_deg
        is_nearest = self.miss_deg < self._least_miss_deg - _LEAST_PROGRESS_DEG
        if not is_nearest and abs(turn_deg(self._progress_deg, now_deg)) <= self.tolerance_deg:
            return False
        self._progress_deg, self._least_miss_deg = now_deg, min(self._least_miss_deg, self.miss_deg)
        return True


class Move:
    """Both axes on their way from `start` to `target`."""

    def __init__(
        self, start: Position, target: Position, tolerances_deg: Position, settings: PositionerSettings
    ) -> None:
        self.now, self.target, self._settings = start, target, settings
        self.axes = dict(zip(("az", "el"), map(AxisMove, start, target, tolerances_deg, strict=True), strict=True))
        self._is_still = False
        self._restart_clocks()

    @property
    def has_arrived(self) -> bool:
        is_at_rest = self._rest.passed or all(axis.is_exact for axis in self.axes.values())
        return self._is_still and is_at_rest and not self.axes_short()

    @property
    def has_stalled(self) -> bool:
        return self._stall.passed and bool(self.axes_short())

    @property
    def is_slow_to_start(self) -> bool:
        return self._start.passed and not any(axis.has_moved for axis in self.axes.values())

    def axes_short(self) -> list[str]:
        return [name for name, axis in self.axes.items() if not axis.is_near]

    def advance_to(self, now: Position) -> None:
        progress = [axis.advance_to(angle_deg) for axis, angle_deg in zip(self.axes.values(), now, strict=True)]
        self.now, self._is_still = now, not any(progress)
        if not self._is_still:
            self._restart_clocks()

    def why_stalled(self, moves_of_axes: Counter[str]) -> str:
        """Name the likeliest cause. `moves_of_axes` counts how often each has moved, this time included."""
        name = self.axes_short()[0]
        axis, where = self.axes[name], f"at {self.now}, on its way to {self.target}"
        moves = moves_of_axes[name]
        may_be_imprecise = moves < _MOVES_TO_PROVE_PRECISION and (moves > 0 or name == "az")
        if axis.miss_deg <= _WIDEST_DEAD_BAND_DEG and (may_be_imprecise or axis.miss_deg < 2 * axis.tolerance_deg):
            return (
                f"the positioner has stalled {where}, only {axis.miss_deg:.2g} degrees off; if it has a dead band or "
                f"coarse steps, raise positioner.tolerance_deg to {math.floor(2 * axis.miss_deg + 1) / 2:g} or more, "
                "and the scan records the angles that it reaches. If it usually comes nearer, it is blocked or has no "
                "power"
            )
        if axis.has_strayed:
            return (
                f"the positioner has gone astray, and rests {where}; check that no other program or hand control "
                "drives it, and that it reports its angles in degrees and with the sign that it is sent"
            )
        if moves:
            return (
                f"the positioner has stalled {where}; look for a snagged cable or an end stop, or raise "
                "positioner.stall_s if it only pauses, or positioner.tolerance_deg if it can come no nearer"
            )
        if name == "el":
            return (
                f"the positioner's elevation has not moved, so it is still {where}; if it has no elevation axis, leave "
                "--el out and set positioner.azimuth_only to true, and otherwise check that axis's power and end stops"
            )
        return (
            f"the positioner accepts commands, but has stalled without moving {where}; check that its motor has power, "
            "is switched to remote and is not at an end stop, or raise positioner.stall_s if it is slow to start"
        )

    def why_late(self) -> str:
        text = (
            f"the positioner has not reached {self.target} within positioner.travel_s, and is at {self.now}; raise "
            "that if it is slow, or positioner.tolerance_deg if it hunts"
        )
        return text + ", or set positioner.azimuth_only if it has no elevation axis" * (self.axes_short() == ["el"])

    def _restart_clocks(self) -> None:
        stall_s = self._settings.stall_s
        self._rest = Deadline(min(_AT_REST_S, stall_s / 2))
        self._start, self._stall = Deadline(stall_s / 2), Deadline(stall_s)
