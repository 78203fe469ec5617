"""The operations that latch a beam which the caller names, and measure nothing."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from msgspec import UNSET, Meta, UnsetType

from phasectl.bench.config import Config
from phasectl.bench.ends.devices import Devices
from phasectl.bench.ends.near import NearEnd
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import InputError
from phasectl.model.array import Array, Azimuth, Elevation
from phasectl.model.beam import Beam
from phasectl.model.given_beams import check_number
from phasectl.model.probes import Outcome, Towards
from phasectl.sounding.trust.warnings import unsteerable
from phasectl_drivers.features import Feature
lazy from phasectl.shaping.goal import Goal

from .operation import Completed, Operation, latch_and_report
lazy from .shape import check_shape, shape

Index = Annotated[int, Meta(ge=0)]


class _Point(Operation, kw_only=True):
    other_end: ClassVar[Literal["untouched"]] = "untouched"


class Steer(_Point, kw_only=True, tag="steer"):
    """Latch one full-gain beam, a shaped beam, or the nearest of a board's stored beams."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0
    nulls: list[tuple[Azimuth, Elevation]] | UnsetType | None = UNSET
    sidelobes_db: float | UnsetType | None = UNSET

    @property
    def is_shaped(self) -> bool:
        return bool(self.nulls) or isinstance(self.sidelobes_db, float)

    def goal(self, array: Array) -> Goal:
        """Return what the shaped beam should do, or raise an InputError if that is out of the question."""
        nulls = tuple(dict.fromkeys(Towards(*null) for null in self.nulls or ()))
        sidelobes_db = -abs(self.sidelobes_db) if isinstance(self.sidelobes_db, float) else None
        goal = Goal(array, Towards(self.az_deg, self.el_deg), nulls, sidelobes_db)
        goal.check()
        return goal

    def needs(self, config: Config) -> Feature:
        return Feature.WORDS if self.is_shaped else Feature.NONE

    def describe(self, config: Config) -> str:
        return "a beam with nulls or a sidelobe level" if self.is_shaped else self.op

    def validate(self, runner: ProbeRunner) -> None:
        if self.is_shaped:
            check_shape(self.goal(runner.config.array), _devices_to_shape_with(runner), runner.beams)
        else:
            runner.beams.book.choice_towards(Towards(self.az_deg, self.el_deg))

    def run(self, runner: ProbeRunner) -> Completed:
        if self.is_shaped:
            return self._run_shaped(runner)
        runner.prepare()
        aim, book = Towards(self.az_deg, self.el_deg), runner.beams.book
        outcome = Outcome(book.choice_towards(aim), warnings=book.doubts_of_aim(aim, runner.config.array))
        return Completed(latch_and_report(runner, outcome))

    def _run_shaped(self, runner: ProbeRunner) -> Completed:
        devices = _devices_to_shape_with(runner)
        if devices.board.lowest_gain_db is not None:
            runner.prepare()  # This unit reports its range of gains only once it is open.
        goal = self.goal(runner.config.array)
        shaped = shape(goal, devices, runner.beams)
        # The gains stay for as long as the beam does. The next operation starts by restoring the ordinary ones.
        runner.own.trim(shaped.trim_db)
        runner.prepare()
        warnings = unsteerable(goal.array, *goal.aim) + shaped.warnings
        result = latch_and_report(runner, Outcome(shaped.beam, warnings=warnings))
        result.shaping = shaped.figures
        return Completed(result)


def _devices_to_shape_with(runner: ProbeRunner) -> Devices:
    if not isinstance(runner.own.end, NearEnd):
        raise InputError("only its own daemon knows its chips' gains; shape a beam there, with --connect")
    return runner.own.end.devices


class Select(_Point, kw_only=True, tag="select"):
    """Latch one beam of the codebook."""

    beam: Index

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.NONE

    def validate(self, runner: ProbeRunner) -> None:
        check_number(self.beam, runner.beams.book.beam_set)

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        return Completed(latch_and_report(runner, Outcome(self.beam)))


class Mark(_Point, kw_only=True, tag="mark"):
    """Turn one phase shifter by half a circle and set every other to word 0, so that its wiring can be traced."""

    element: Index
    chain: Index = 0

    def validate(self, runner: ProbeRunner) -> None:
        array = runner.config.array
        if self.element >= array.elements or self.chain >= array.rf_chains:
            raise InputError(f"element {self.element} of chain {self.chain} is not in {array}; indices start at 0")
        if array.has_subarrays and self.chain not in (0, array.details.chains[self.element]):
            raise InputError(f"element {self.element} is on chain {array.details.chains[self.element]}")

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        array = runner.config.array
        chain = array.details.chains[self.element] if array.has_subarrays else self.chain
        words = np.zeros(array.feeds.shape, np.int64)
        words[chain, array.feeds[chain] == self.element] = 1 << (array.phase_bits - 1)
        only_this_chain = np.eye(array.rf_chains, dtype=np.complex128)[chain]
        return Completed(latch_and_report(runner, Outcome(Beam(words, only_this_chain, is_raw=True))))
