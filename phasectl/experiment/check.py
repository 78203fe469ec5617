"""Check every point of an experiment before the first is measured."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace

from msgspec import structs

from phasectl.bench.config import Config, RunsSettings, SafetySettings
from phasectl.bench.interface import BenchInterface
from phasectl.bench.operations.experiment import Setup
from phasectl.errors import InputError

from .points import Point, naming_point
from .position import needs_a_person

type OpenBench = Callable[[Config], AbstractContextManager[BenchInterface]]


@dataclass(frozen=True)
class Checked:
    """A point, with what its bench has said of itself."""

    point: Point
    setup: Setup
    has_daemon: bool

    @property
    def is_simulated(self) -> bool:
        """Whether it is simulated here. It then has a bench to itself, whose sweep k meets channel k."""
        return self.setup.hears_simulation and not self.has_daemon

    @property
    def has_to_move(self) -> bool:
        """Whether a motor or a person has to move something before it."""
        position = self.point.position
        return position is not None and (self.setup.positioner == "motor" or needs_a_person(position, self.setup))

    @property
    def bench(self) -> object:
        """Points that agree in this share a bench."""
        return self.point.number if self.is_simulated else self.point.hardware


def check_points(points: list[Point], open_bench: OpenBench, has_daemon: bool) -> list[Checked]:
    """Raise the error that the first unsuitable point would give. No beam is probed, and nothing moves."""
    groups: dict[tuple[str, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(point.hardware, []).append(point)
    checked = [each for group in groups.values() for each in _check_group(group, open_bench, has_daemon)]
    if len({each.bench for each in checked}) > 1 and not all(each.setup.knows_its_zero for each in checked):
        raise InputError(
            "this plan has to open the bench anew between points, and the positioner would lose its zero each time; "
            "set positioner.home to true, or vary only sounding.* and the position on a real bench"
        )
    return sorted(checked, key=lambda each: each.point.number)


def _check_group(points: list[Point], open_bench: OpenBench, has_daemon: bool) -> list[Checked]:
    """These points differ only in their sounding and their position, so one bench can answer for them all."""
    directions_deg = list(dict.fromkeys(point.position for point in points if isinstance(point.position, tuple)))
    unrecorded = structs.replace(points[0].config, runs=RunsSettings(), safety=SafetySettings())
    shared = tuple(value for value in points[0].values if all(value in point.values for point in points))
    setups: dict[str, Setup] = {}
    with ExitStack() as stack:
        with naming_point(shared):
            bench = stack.enter_context(open_bench(unrecorded))
        checked = []
        for point in points:
            if (sounding := repr(point.sounding)) not in setups:
                with naming_point(tuple(value for value in point.values if not value.key.startswith("position"))):
                    setups[sounding] = _plan_sweeps(bench, point, directions_deg)
            with naming_point(point.values):
                checked.append(_placed(Checked(point, setups[sounding], has_daemon)))
    return checked


def _plan_sweeps(bench: BenchInterface, point: Point, directions_deg: list[tuple[float, float]]) -> Setup:
    """A lab's function is loaded here. A daemon refuses its name, so a strategy with the same needs stands in."""
    sounding = point.sounding
    if bench._own_strategy(sounding) is not None:
        sounding = sounding | {"strategy": "halving", "options": None}
    return bench._call(Setup, "plan_sweeps", sounding=sounding, directions_deg=directions_deg)


def _placed(checked: Checked) -> Checked:
    """Put a simulated user at the point's position."""
    point, simulation = checked.point, checked.point.config.simulation
    if point.position is None or not checked.setup.hears_simulation:
        return checked
    if isinstance(point.position, str):
        raise InputError(f"a simulated user cannot be put at {point.position!r:.60}; give a direction, as [az, el]")
    if checked.has_daemon:
        return checked
    is_varied = any(
        value.key in ("simulation.channel", "simulation.az_deg", "simulation.el_deg") for value in point.values
    )
    if simulation.channel not in ("los", "fixed") or is_varied:
        raise InputError(
            "the position puts the simulated user on one fixed path, so the simulation's own channel would be "
            "ignored; leave one of them out"
        )
    placed = structs.replace(simulation, channel="fixed", az_deg=point.position[0], el_deg=point.position[1])
    return replace(checked, point=replace(point, config=structs.replace(point.config, simulation=placed)))
