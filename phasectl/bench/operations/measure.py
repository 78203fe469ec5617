"""The operation that reads beams of the caller's choice, and chooses none of them."""

import math
from typing import Any, ClassVar

from phasectl.bench.config import Config
from phasectl.bench.measurement import MeasureReport
from phasectl.bench.runner import ProbeRunner
from phasectl.errors import CodedWarning, InputError, warning_fields
from phasectl.model.given_beams import GivenBeams
from phasectl.model.maths import Reals, decibels
from phasectl.model.probes import EndChoice, Measure, Towards
from phasectl.sounding.trust.warnings import invalid_readings, unmeasured, unsteerable
from phasectl_drivers.features import Feature

from .allow_for_lag import measure_allowing_for_lag
from .operation import Completed, Operation


class MeasureBeams(Operation, kw_only=True, tag="measure"):
    """Read each beam once, as a sweep would. Afterwards the bench is as it is after a check."""

    beams: list[Any] | None = None
    """Each is a number, [az_deg, el_deg], or words as [chain][element]. None stands for all of the codebook."""

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.POWERS

    def validate(self, runner: ProbeRunner) -> None:
        runner.config.sounding.check_count(len(self._choices(runner)))

    def run(self, runner: ProbeRunner) -> Completed:
        choices, clock = self._choices(runner), runner.clock
        runner.prepare()
        runner.greet_receiver()
        started_s = clock.now_s()
        readings = measure_allowing_for_lag(runner, Measure(choices, "measure"))
        ended_s = clock.now_s()
        for latcher in runner.latchers.values():
            latcher.verify()

        iq = None
        if readings.field is not None:
            iq = [None if math.isnan(abs(field)) else (field.real, -field.imag) for field in readings.field.tolist()]
        directions_deg = [_direction_of(runner, choice) for choice in choices]
        has_numbers = any(isinstance(choice, int) for choice in choices)
        warnings = warning_fields(_warnings(runner, choices, readings.power))
        report = MeasureReport(
            power_db=[None if math.isnan(power_db) else power_db for power_db in decibels(readings.power).tolist()],
            iq=iq,
            beam=[choice if isinstance(choice, int) else None for choice in choices],
            az_deg=[az_deg for az_deg, _ in directions_deg],
            el_deg=[el_deg for _, el_deg in directions_deg],
            probes=runner.log.probes,
            elapsed_s=ended_s - started_s,
            utc_s=clock.epoch_s + ended_s,
            lag=runner.receiver.lag.found,
            burst=runner.log.burst,
            codebook=runner.beams.book.digest if has_numbers else None,
            calibration=runner.beams.calibration_digest,
            simulated=any(latcher.end.simulated is not None for latcher in runner.latchers.values()),
            warnings=warnings["warnings"],
            warning_codes=warnings["warning_codes"],
        )
        return Completed(report)

    def _choices(self, runner: ProbeRunner) -> list[EndChoice]:
        book = runner.beams.book
        if self.beams is None:
            return list(book.beam_set.numbers)
        if not self.beams:
            raise InputError("measure: the list of beams is empty")
        given = GivenBeams(runner.config.array if book.has_words else None, lambda: book.beam_set)
        choices = []
        for index, beam in enumerate(self.beams):
            try:
                choices.append(given.choice(beam))
            except InputError as refusal:
                raise InputError(f"measure: beams[{index}]: {refusal}") from None
        return choices


def _direction_of(runner: ProbeRunner, choice: EndChoice) -> tuple[float | None, float | None]:
    aim = runner.beams.resolve(choice) if isinstance(choice, int) else choice
    return aim.az_deg, aim.el_deg


def _warnings(runner: ProbeRunner, choices: list[EndChoice], powers: Reals) -> list[CodedWarning]:
    """Return the doubts about the receiver, the files and the directions. Each doubt names only its first direction."""
    array, of_directions = runner.config.array, dict[str, CodedWarning]()
    for aim in dict.fromkeys(choice for choice in choices if isinstance(choice, Towards)):
        for warning in unsteerable(array, *aim) + unmeasured(array, *aim):
            of_directions.setdefault(warning.code, warning)
    warnings = [*invalid_readings(powers), *runner.log.warnings.values(), *of_directions.values()]
    for latcher in runner.latchers.values():
        warnings += [*latcher.end.board.warnings, *latcher.beams.warnings]
    if any(isinstance(choice, int) for choice in choices):
        warnings += runner.beams.book.warnings
    return warnings
