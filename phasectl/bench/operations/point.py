"""The operations that latch a beam which the caller names, and measure nothing."""

from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from phasectl.bench.config import Config
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import InputError
from phasectl.model.array import Azimuth, Elevation
from phasectl.model.beam import Beam
from phasectl.model.probes import Outcome, Towards
from phasectl.model.stored_beams import StoredBeams
from phasectl.sounding.warnings import far_from_stored, unsteerable
from phasectl_drivers.features import Feature

from .operation import Completed, Operation, latch_and_report

Index = Annotated[int, Meta(ge=0)]


class Steer(Operation, kw_only=True, tag="steer"):
    """Latch one full-gain beam, or the nearest of a board's stored beams."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0

    def needs(self, config: Config) -> Feature:
        return Feature.NONE if config.codebook.is_stored else Feature.WORDS

    def validate(self, runner: ProbeRunner) -> None:
        if stored := runner.beams.book.stored:
            nearest_stored(stored, self.az_deg, self.el_deg)

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        aim = Towards(self.az_deg, self.el_deg)
        if stored := runner.beams.book.stored:
            place = nearest_stored(stored, *aim)
            outcome = Outcome(stored.numbers[place], warnings=far_from_stored(stored, place, *aim))
        else:
            outcome = Outcome(aim, warnings=unsteerable(runner.config.array, *aim))
        return Completed(latch_and_report(runner, outcome))


def nearest_stored(beams: StoredBeams, az_deg: float, el_deg: float) -> int:
    if not beams.has_directions:
        raise InputError(
            "steer needs to know where the board's stored beams point; list them in codebook.directions, "
            "or use select or sweep"
        )
    return beams.nearest(az_deg, el_deg)


class Select(Operation, kw_only=True, tag="select"):
    """Latch one beam of the codebook."""

    beam: Index

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.NONE

    def validate(self, runner: ProbeRunner) -> None:
        numbers = runner.beams.book.beam_set.numbers
        if self.beam not in numbers:
            if len(numbers) == numbers[-1] - numbers[0] + 1:
                raise InputError(f"beam {self.beam} is not in the codebook; use {numbers[0]} to {numbers[-1]}")
            raise InputError(f"beam {self.beam} is not among those that codebook.directions lists")

    def run(self, runner: ProbeRunner) -> Completed:
        runner.prepare()
        return Completed(latch_and_report(runner, Outcome(self.beam)))


class Mark(Operation, kw_only=True, tag="mark"):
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
