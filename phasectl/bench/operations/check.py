"""Bring-up: try each part of the bench in turn, and say what to do about any that fails."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from phasectl.bench.results import Checkup, Finding
from phasectl.bench.runner import Aborted, ProbeRunner
from phasectl.calibration.measure import describe_elements
from phasectl.calibration.survey import LEAST_READINGS, WEAK_BELOW_DB, survey
from phasectl.errors import BenchError, InputError
from phasectl.model.probes import Measure, Towards
from phasectl.model.quantize import steered_beam
from phasectl_drivers.bridges.port import list_ports

from .lag import measure_lag
from .orientation import chain_weights, orientation, steady_source

_Verdict = tuple[Literal["ok", "skipped", "warning", "failed"], str]

_TIMED_CHANGES = 10
_READINGS_A_SHIFTER = 8
_ELEMENT_LIMIT_DEG = 8.0  # beyond this, noise could pass for a dead element


class Checker:
    def __init__(self, runner: ProbeRunner) -> None:
        self._runner = runner
        self._config, self._devices, self._beams = runner.config, runner.devices, runner.beams
        self._findings: list[Finding] = []

    def run(self, direction: tuple[float, float] | None, elements: bool) -> Checkup:
        self._step("ports", self._ports)
        has_board = self._step("board", self._board)
        has_board = self._step("baseband", self._baseband) and has_board
        has_board = (
            has_board and self._step("read-back", self._read_back) and self._step("beam change", self._time_change)
        )
        can_measure = self._step("receiver", lambda: self._receiver(direction, has_board)) and has_board
        if not can_measure:
            self._findings.append(Finding("array", "skipped", "it needs both a board and a receiver"))
        else:
            self._step("source", lambda: self._runner.run_strategy(steady_source(Towards(*direction or (0, 0)))))
            self._step("lag", lambda: self._lag(direction))
            self._step("elements", self._elements if elements else lambda: ("skipped", "not asked for"))
            self._step("orientation", lambda: self._orientation(direction))
            self._step("table", self._table)
            if self._config.array.rf_chains > 1 and self._config.array.phase_bits > 1:
                self._step("weights", lambda: self._chain_weights(Towards(*direction or (0, 0))))
        return Checkup(all(finding.status != "failed" for finding in self._findings), self._findings)

    def _step(self, name: str, attempt: Callable[[], _Verdict]) -> bool:
        try:
            status, detail = attempt()
        except Aborted:
            raise
        except (BenchError, InputError) as error:
            status, detail = "failed", str(error)
        self._findings.append(Finding(name, status, detail))
        return status in ("ok", "warning")

    def _ports(self) -> _Verdict:
        ports = [
            f"{port.device} ({port.description}{f', usb_serial {port.usb_serial}' if port.usb_serial else ''})"
            for port in list_ports()
        ]
        return "ok", ", ".join(ports) or "no serial ports"

    def _board(self) -> _Verdict:
        self._runner.prepare()
        if self._beams.warnings:
            return "warning", self._beams.warnings[0].text
        settings = self._devices.board_settings
        kind = getattr(settings, "chip", None) or settings.__struct_config__.tag
        return "ok", f"{kind} chips behind {self._devices.board.identity}" + ", emulated" * (
            self._devices.world is not None
        )

    def _baseband(self) -> _Verdict:
        if self._devices.sink is None:
            return "ok", "one chain needs none"
        self._runner.state.mark_moving()
        self._devices.sink.apply(self._beams.resolve(Towards(0, 0)).baseband, lambda: None)
        return "ok", "it takes chain weights"

    def _read_back(self) -> _Verdict:
        count = self._devices.board.read_back(self._runner.latch(Towards(17, 11)).words)
        return (
            "ok",
            f"{count} values are as written"
            if count
            else "these chips are write-only, so only a receiver can confirm them",
        )

    def _time_change(self) -> _Verdict:
        def median_ms(choice: Callable[[int], int] | None) -> float:
            times_s, beam = [], self._beams.resolve(Towards(0, 0))
            for change in range(_TIMED_CHANGES):
                started_s = time.perf_counter()
                self._runner.latch(choice(change) if choice else beam)
                times_s.append(time.perf_counter() - started_s)
            return 1e3 * statistics.median(times_s)

        by_index = median_ms(lambda change: change % len(self._beams.codebook))
        return "ok", f"{by_index:.2f} ms by index, {median_ms(None):.2f} ms for a new beam"

    def _receiver(self, direction: tuple[float, float] | None, has_board: bool) -> _Verdict:
        if not self._devices.has_receiver:
            return "skipped", "none is configured; set receiver to test the array over the air"
        az_deg, el_deg = direction or (0.0, 0.0)
        self._runner.notify_receiver("begin", az_deg=az_deg, el_deg=el_deg)
        if not has_board:
            return "ok", "it answers"

        self._runner.latch(Towards(az_deg, el_deg))
        self._runner.read("ping")
        power_db = self._runner.readings[-1].power_db
        if power_db is None:
            return "failed", "its reading is invalid; lower its gain or its reference level"
        found = f"{power_db:.1f} dB in {1e3 * self._runner.timing.measure_s:.2f} ms"
        if doubts := [warning.text for warning in self._runner.receiver_warnings.values()]:
            return "warning", f"{found}, but {'. Also, '.join(doubts)}"
        return "ok", found

    def _lag(self, direction: tuple[float, float] | None) -> _Verdict:
        lag, sounding = (
            measure_lag(self._runner, self._beams.resolve(Towards(*direction or (0, 0)))),
            self._config.sounding,
        )
        if lag is None:
            return "warning", (
                "no two beams read clearly apart within a second of switching; raise the signal, give the receiver's "
                "direction, or shorten its averaging"
            )
        if not lag.readings:
            return "ok", "the first reading after a change already shows it; sounding.settle_s can be 0"
        if not lag.waiting_helps:
            status: Literal["ok", "failed"] = "ok" if sounding.discard >= lag.readings else "failed"
            return (
                status,
                f"readings come {lag.readings} late however long the wait; use sounding.discard: {lag.readings}",
            )
        status = "ok" if sounding.settle_s >= lag.seconds else "failed"
        return status, f"a change shows after {1e3 * lag.seconds:.1f} ms; use sounding.settle_s: {lag.settle_s:g}"

    def _elements(self) -> _Verdict:
        array = self._config.array
        readings = max(LEAST_READINGS, _READINGS_A_SHIFTER * array.shifters)
        found = self._runner.run_strategy(survey(array, self._beams.states, readings, self._config.simulation.seed))
        if doubt := found.doubt(_ELEMENT_LIMIT_DEG):
            return "warning", f"cannot tell whether each one works: {doubt}"
        dead = np.argwhere(found.dead(self._devices.taper_db)).tolist()
        weak = np.argwhere(found.weak(self._devices.taper_db)).tolist()
        if weak and not dead:
            return "warning", (
                f"working, but over {-WEAK_BELOW_DB:g} dB weaker than the rest: "
                f"{describe_elements(array, weak)}; check again from "
                "another direction, and if the same ones are weak there, check their supply and RF path"
            )
        if not dead:
            return "ok", f"all {found.response.size} phase shifters move the reading"
        hint = (
            "something radiates at a fixed phase, so look for a stuck shifter"
            if abs(found.fixed_field) > 0.5
            else "check their supply and RF path"
        )
        return (
            "failed",
            f"dead or stuck: {describe_elements(array, dead)}; {hint}, and rule out board.map, a taper and reflections",
        )

    def _table(self) -> _Verdict:
        """Everything else is tested with beams sent whole, but a sweep selects them by index."""
        codebook = self._beams.codebook
        indices = list(range(0, len(codebook), 1 + len(codebook) // 65))
        whole = [replace(self._beams.resolve(index), is_raw=True) for index in indices]
        readings = self._runner.measure(Measure([*whole, *indices, *whole], "table"))
        first, by_index, again = np.sqrt(readings.power).reshape(3, -1)
        if (
            np.sum((by_index - first) ** 2) > 6 * np.sum((again - first) ** 2) + 0.05 * np.sum(first**2)
            and len(indices) > 2
        ):
            return ("failed", "beams selected by index read otherwise than when sent whole; try board.beam_ram: false")
        return "ok", f"{len(indices)} beams read alike by index and when sent whole, within the noise"

    def _chain_weights(self, aim: Towards) -> _Verdict:
        array = self._config.array
        return self._runner.run_strategy(chain_weights(array, steered_beam(array, *aim).words[0], self._beams.offset))

    def _orientation(self, direction: tuple[float, float] | None) -> _Verdict:
        if direction is None:
            return "skipped", "put the receiver off both axes and give its direction with --az and --el"
        return self._runner.run_strategy(orientation(self._config.array, *direction))
