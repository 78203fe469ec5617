"""Bring-up: try each part of the bench in turn, and say what to do about any that fails."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from phasectl.bench.config import Config
from phasectl.bench.ends.near import NearEnd
from phasectl.bench.operations.allow_for_lag import spread_places
from phasectl.bench.operations.calibrate import SURVEY_SEED, explain_doubt
from phasectl.bench.operations.operation import Completed, Operation
from phasectl.bench.results import Checkup
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.measure import describe_elements, shifters_among
from phasectl.calibration.survey import LEAST_READINGS, MAX_SHIFTERS, WEAK_BELOW_DB, survey
from phasectl.model.array import Azimuth, Elevation
from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, Measure, Towards
from phasectl_drivers.bridges.port import list_ports
from phasectl_drivers.features import Feature
from phasectl_drivers.spi_board import SpiBoardSettings

from .findings import Findings, Verdict
from .lag import contrasting_beams, judge_lag
from .over_the_air import chain_weights, judge_steering, steady_source
from .stored_beams import judge_beams, judge_directions, read_every_beam

_BROADSIDE = Towards(0.0, 0.0)
_UNEVEN_WORDS = Towards(17.0, 11.0)  # nearly every element gets another word
_NO_DIRECTION = "put the receiver off both axes and give its direction with --az and --el"
_TIMED_CHANGES = 10
_READINGS_A_SHIFTER = 8
_ELEMENT_LIMIT_DEG = 8.0  # beyond this, noise could pass for a dead element


class Check(Operation, kw_only=True, tag="check"):
    """Try each part of the bench. With the receiver's direction, it also tests for a mirrored axis."""

    az_deg: Azimuth | None = None
    el_deg: Elevation = 0.0
    elements: bool = True

    uses_codebook: ClassVar[bool] = True

    def needs(self, config: Config) -> Feature:
        return Feature.NONE  # a step that cannot be done is skipped, with the reason

    def validate(self, runner: ProbeRunner) -> None:
        if self.elements and runner.beams.book.has_words:
            runner.config.sounding.check_count(_READINGS_A_SHIFTER * min(runner.config.array.shifters, MAX_SHIFTERS))

    def run(self, runner: ProbeRunner) -> Completed:
        direction = None if self.az_deg is None else Towards(self.az_deg, self.el_deg)
        return Completed(_Checker(runner, direction).run(self.elements))


class _Checker:
    """Takes the steps of one check in turn, and gathers their findings."""

    def __init__(self, runner: ProbeRunner, direction: Towards | None) -> None:
        self._runner = runner
        self._config, self._end, self._beams = runner.config, runner.own.end, runner.beams
        self._direction = direction
        self._aim = direction or _BROADSIDE
        self._has_words = runner.beams.book.has_words
        self._findings = Findings()
        self._step = self._findings.step
        self._dead: list[tuple[int, int]] | None = None

    def run(self, with_elements: bool) -> Checkup:
        self._step("ports", self._ports)
        has_board = self._check_board()
        has_receiver = self._step("receiver", lambda: self._receiver(has_board))
        if not (has_board and has_receiver):
            self._findings.skip("array", "it needs both a board and a receiver")
        elif self._has_words:
            self._check_over_the_air(with_elements)
        else:
            self._check_stored_beams(self._beams.book.beam_set)
        checkup = self._findings.checkup()
        checkup.dead = self._dead
        return checkup

    def _check_board(self) -> bool:
        has_opened = self._step("board", self._board)
        if not self._has_words:
            return has_opened and self._step("beam change", self._time_change)
        has_baseband = self._step("baseband", self._baseband)
        if not (has_opened and has_baseband):
            return False
        return self._step("read-back", self._read_back) and self._step("beam change", self._time_change)

    def _check_over_the_air(self, with_elements: bool) -> None:
        self._step("source", lambda: self._runner.run_strategy(steady_source(self._aim)))
        beams = contrasting_beams(self._beams.states, self._beams.beam_for(self._aim))
        self._step("lag", lambda: judge_lag(self._runner, beams))
        self._step("elements", self._elements if with_elements else lambda: ("skipped", "not asked for"))
        self._step("orientation", self._orientation)
        self._step("table", self._table)
        if self._config.array.rf_chains > 1 and self._config.array.phase_bits > 1:
            self._step("weights", self._chain_weights)

    def _check_stored_beams(self, beams: BeamSet) -> None:
        powers = np.empty(0)

        def read_and_judge() -> Verdict:
            nonlocal powers
            powers = self._runner.run_strategy(read_every_beam(beams))
            return judge_beams(beams, powers)

        # The lag comes first, since a late receiver makes every beam read alike.
        self._step(
            "lag", lambda: judge_lag(self._runner, [beams.numbers[place] for place in spread_places(len(beams))])
        )
        if not self._step("beams", read_and_judge):
            return
        strongest = beams.numbers[int(np.nan_to_num(powers.mean(axis=0)).argmax())]
        self._step("source", lambda: self._runner.run_strategy(steady_source(strongest)))
        receiver = self._direction
        if not beams.has_directions:
            self._findings.skip("orientation", "the beams' directions are not known; list them in codebook.directions")
        elif receiver is None:
            self._findings.skip("orientation", _NO_DIRECTION)
        else:
            self._step("orientation", lambda: judge_directions(beams, powers, receiver))

    def _ports(self) -> Verdict:
        ports = [
            f"{port.device} ({port.description}{f', usb_serial {port.usb_serial}' if port.usb_serial else ''})"
            for port in list_ports()
        ]
        return "ok", ", ".join(ports) or "no serial ports"

    def _board(self) -> Verdict:
        self._runner.prepare()
        if doubts := [*self._beams.warnings, *self._end.board.warnings]:
            return "warning", doubts[0].text
        settings = self._end.board.settings
        emulated = ", emulated" if self._end.simulated is not None else ""
        if not isinstance(settings, SpiBoardSettings):
            return "ok", f"{self._end.board.identity}{emulated}"
        kind = getattr(settings, "chip", None) or settings.__struct_config__.tag
        return "ok", f"{kind} chips behind {self._end.board.identity}{emulated}"

    def _baseband(self) -> Verdict:
        if not isinstance(self._end, NearEnd):
            return "ok", "the far daemon sends any chain weights with each beam"
        if not self._end.send_chain_weights(self._beams.beam_for(_BROADSIDE).baseband):
            return "ok", "one chain needs none"
        return "ok", "it takes chain weights"

    def _read_back(self) -> Verdict:
        self._runner.stepper.latch(_UNEVEN_WORDS)
        count = self._end.read_back(self._beams.beam_for(_UNEVEN_WORDS).words)
        if not count:
            return "ok", "these chips are write-only, so only a receiver can confirm them"
        return "ok", f"{count} values are as written"

    def _time_change(self) -> Verdict:
        numbers = self._beams.book.beam_set.numbers
        by_index_ms = self._median_latch_ms([numbers[change % len(numbers)] for change in range(_TIMED_CHANGES)])
        if not self._has_words:
            return "ok", f"{by_index_ms:.2f} ms"
        whole_ms = self._median_latch_ms([self._beams.beam_for(_BROADSIDE)] * _TIMED_CHANGES)
        return "ok", f"{by_index_ms:.2f} ms by index, {whole_ms:.2f} ms for a new beam"

    def _median_latch_ms(self, choices: Sequence[Choice]) -> float:
        times_s = []
        for choice in choices:
            started_s = self._runner.clock.now_s()
            self._runner.stepper.latch(choice)
            times_s.append(self._runner.clock.now_s() - started_s)
        return 1e3 * statistics.median(times_s)

    def _receiver(self, has_board: bool) -> Verdict:
        if not self._runner.receiver.is_present:
            return "skipped", "none is configured; set receiver to test the array over the air"
        self._runner.begin_towards(*self._aim)
        if not has_board:
            return "ok", "it answers"

        beams = self._beams.book.beam_set
        self._runner.stepper.latch(beams.choice_towards(self._aim) if beams.has_directions else beams.numbers[0])
        self._runner.stepper.read("ping")
        power_db = self._runner.log.readings[-1].power_db
        if power_db is None:
            return "failed", "its reading is invalid; lower its gain or its reference level"
        found = f"{power_db:.1f} dB in {1e3 * self._runner.log.timing.measure_s:.2f} ms"
        if doubts := [warning.text for warning in self._runner.log.warnings.values()]:
            return "warning", f"{found}, but {'. Also, '.join(doubts)}"
        return "ok", found

    def _elements(self) -> Verdict:
        array = self._config.array
        readings = max(LEAST_READINGS, _READINGS_A_SHIFTER * array.shifters)
        found = self._runner.run_strategy(survey(array, self._beams.states, readings, SURVEY_SEED))
        if doubt := explain_doubt(self._runner, found, _ELEMENT_LIMIT_DEG):
            return "warning", f"cannot tell whether each one works: {doubt}"
        dead = self._dead = shifters_among(array, found.dead(self._end.gains.taper_db))
        weak = shifters_among(array, found.weak(self._end.gains.taper_db))
        if weak and not dead:
            return "warning", (
                f"working, but over {-WEAK_BELOW_DB:g} dB weaker than the rest: "
                f"{describe_elements(array, weak)}; check again from "
                "another direction, and if the same ones are weak there, check their supply and RF path"
            )
        if not dead:
            return "ok", f"all {array.shifters} phase shifters move the reading"
        hint = (
            "something radiates at a fixed phase, so look for a stuck shifter"
            if abs(found.fixed_field) > 0.5
            else "check their supply and RF path"
        )
        return (
            "failed",
            f"dead or stuck: {describe_elements(array, dead)}; {hint}, and rule out board.map, a taper and reflections",
        )

    def _table(self) -> Verdict:
        """Everything else is tested with beams sent whole, but a sweep selects them by index."""
        codebook = self._beams.codebook
        indices = list(range(0, len(codebook), 1 + len(codebook) // 65))
        whole = [replace(self._beams.beam_for(index), is_raw=True) for index in indices]
        readings = self._runner.measure(Measure([*whole, *indices, *whole], "table"))
        first, by_index, again = np.sqrt(readings.power).reshape(3, -1)
        allowed = 6 * np.sum((again - first) ** 2) + 0.05 * np.sum(first**2)  # for noise, and for a drifting level
        if len(indices) > 2 and np.sum((by_index - first) ** 2) > allowed:
            return "failed", "beams selected by index read otherwise than when sent whole; try board.beam_ram: false"
        return "ok", f"{len(indices)} beams read alike by index and when sent whole, within the noise"

    def _chain_weights(self) -> Verdict:
        array = self._config.array
        calibration = self._beams.calibration
        aim = calibration.reversal.mirrored(self._aim) if calibration else self._aim  # The words are sent as they are.
        return self._runner.run_strategy(chain_weights(array, aim, self._beams.offset))

    def _orientation(self) -> Verdict:
        if self._direction is None:
            return "skipped", _NO_DIRECTION
        sense_key = self._end.board.settings.sense_key
        return self._runner.run_strategy(judge_steering(self._config.array, self._direction, sense_key))
