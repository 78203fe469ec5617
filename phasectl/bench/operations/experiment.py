"""The two operations that an experiment needs besides its sweeps. `phasectl/experiment` strings them together."""

import hashlib
from typing import ClassVar, Literal

from msgspec import Struct, field

from phasectl.bench.config import Config
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import CodedWarning, InputError
from phasectl.hardware.positioners.positioner import ManualPositioner, SimulatedPositioner
from phasectl_drivers.features import Feature

from .operation import Completed, Operation
from .scan import ScanAzimuth, ScanElevation
from .sweep import Sweep


class Setup(Struct, kw_only=True):
    """What an experiment needs to know of the bench. `fingerprint` changes with its beams or their calibration."""

    fingerprint: str
    hears_simulation: bool
    positioner: Literal["none", "manual", "motor"] = "none"
    signs: tuple[int, int] = (1, 1)
    zeros_deg: tuple[float, float] = (0.0, 0.0)
    knows_its_zero: bool = True
    run: int | None = None


class Turned(Struct, kw_only=True):
    """`is_off` says whether every end has confirmed its safe state. `reached_deg` is where a motor has stopped."""

    is_off: bool
    reached_deg: tuple[float, float] | None = None
    notes: list[CodedWarning] = []
    run: int | None = None


class PlanSweeps(Sweep, kw_only=True, tag="plan_sweeps"):
    """Refuse what a sweep would refuse, and any direction that the positioner may not go to. No beam is probed."""

    directions_deg: list[tuple[ScanAzimuth, ScanElevation]] = field(default_factory=list)

    def validate(self, runner: ProbeRunner) -> None:
        super().validate(runner)
        _ = runner.receiver.requester  # Making it loads a lab's receiver, and refuses one that cannot hear this board.
        for direction_deg in self.directions_deg:
            _check_direction(runner, direction_deg)

    def run(self, runner: ProbeRunner) -> Completed:
        beams = [(each.beams.book.beam_set.digest, each.beams.calibration_digest) for each in runner.latchers.values()]
        fingerprint = hashlib.sha256(repr(beams).encode()).hexdigest()[:16]
        setup = Setup(fingerprint=fingerprint, hears_simulation=runner.receiver.hears_simulation)
        if self.directions_deg:
            turntable = runner.turntable()
            settings = turntable.settings
            if turntable.has_motor:
                setup.positioner, setup.knows_its_zero = "motor", settings.knows_its_zero
            elif isinstance(settings, ManualPositioner):
                setup.positioner = "manual"
            setup.signs = settings.az_sign, settings.el_sign
            setup.zeros_deg = settings.az_zero_deg, settings.el_zero_deg
        return Completed(setup)


class Turn(Operation, kw_only=True, tag="turn"):
    """Switch off every end that can be, and then turn the positioner, if a direction is given.

    A simulated user is put in that direction for the next sweep.
    """

    direction_deg: tuple[ScanAzimuth, ScanElevation] | None = None

    other_end: ClassVar[Literal["searched"]] = "searched"

    def needs(self, config: Config) -> Feature:
        return Feature.NONE

    def validate(self, runner: ProbeRunner) -> None:
        if self.direction_deg is not None:
            _check_direction(runner, self.direction_deg)

    def run(self, runner: ProbeRunner) -> Completed:
        are_off = [latcher.end.switch_off(False) for latcher in runner.latchers.values()]
        turned = Turned(is_off=all(are_off))
        if self.direction_deg is None:
            return Completed(turned)
        turntable = runner.turntable()
        reached_deg = turntable.go_to(*self.direction_deg, runner.clock.wait)
        if turntable.has_motor:
            turned.reached_deg, turned.notes = reached_deg, turntable.warnings
        if runner.receiver.hears_simulation:
            scene = runner.receiver.world.scene
            runner.receiver.world.air.change(lambda: scene.begin(reached_deg, has_turned=True))
            scene.keep_for_next_sweep()
        return Completed(turned)


def _check_direction(runner: ProbeRunner, direction_deg: tuple[float, float]) -> None:
    if runner.receiver.playback is not None:
        raise InputError("a recording's receiver cannot be put in another position; remove simulation.recording")
    if isinstance(runner.config.positioner, SimulatedPositioner) and not runner.receiver.hears_simulation:
        raise InputError(
            "positioner.type: simulated turns nothing, so a real receiver would hear every position alike; "
            "set it to rotctld, grbl, python or manual"
        )
    runner.turntable().target_for(*direction_deg)
