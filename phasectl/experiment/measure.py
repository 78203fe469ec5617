"""Take an experiment's sweeps one after another, opening benches and moving the receiver on the way."""

import itertools
from collections.abc import Callable

from phasectl.bench.bench import Bench
from phasectl.bench.interface import BenchInterface
from phasectl.bench.operations.experiment import Turned
from phasectl.bench.results import add_warning
from phasectl.errors import CodedWarning
from phasectl.hardware.positioners.positioner import PositionerSettings

from .cells import cells_of
from .check import Checked, OpenBench
from .inputs import check_unchanged
from .journal import Row
from .order import Step
from .plan import describe
from .points import naming_point
from .position import Position, ask_to_move, needs_a_person, switch_off, turn

type Keep = Callable[[Row], None]
type Prompt = Callable[[str], object]


class Measurer:
    """It remembers where the receiver stands, so that each position is asked for only once."""

    def __init__(self, open_bench: OpenBench, keep: Keep, prompt: Prompt | None = None) -> None:
        self._open_bench, self._keep, self._prompt = open_bench, keep, prompt
        self._place: tuple[Position, PositionerSettings | None] | None = None
        self._turned: Turned | None = None

    def measure(self, steps: list[Step]) -> None:
        for _, group in itertools.groupby(steps, lambda step: step.checked.bench):
            on_this_bench = list(group)
            first = on_this_bench[0]
            check_unchanged(first.checked.point.files)
            with self._open_bench(first.checked.point.config) as opened:
                self._measure_on(opened, on_this_bench)
                if on_this_bench[-1] is not steps[-1] and not first.checked.is_simulated:
                    switch_off(opened)  # The next bench may fail to open, or have another board.

    def _measure_on(self, opened: BenchInterface, steps: list[Step]) -> None:
        bench, swept = opened.until_stopped(), 0
        for step in steps:
            with naming_point(step.checked.point.values):
                if step.checked.is_simulated:
                    _catch_up(opened, step.repeat - swept)
                    swept = step.repeat + 1
                else:
                    check_unchanged(step.checked.point.files)
                self._move(bench, step.checked)
                row = self._sweep(bench, step)
            self._keep(row)

    def _move(self, bench: BenchInterface, checked: Checked) -> None:
        position = checked.point.position
        if position is None:
            return
        place = position, checked.point.config.positioner
        is_new = place != self._place
        if is_new and needs_a_person(position, checked.setup):
            assert self._prompt is not None
            ask_to_move(bench, position, checked.setup, self._prompt)
            self._turned = None
        wanders = checked.setup.hears_simulation and checked.has_daemon  # Its user moves on with each sweep.
        if wanders or (is_new and checked.setup.positioner == "motor" and not isinstance(position, str)):
            self._turned = turn(bench, position)
        self._place = place

    def _sweep(self, bench: BenchInterface, step: Step) -> Row:
        point, label = step.checked.point, None
        if point.config.runs.file or step.checked.has_daemon:
            label = f"experiment, repeat {step.repeat}: {describe(point.values)}".removesuffix(": ")[:1000]
        result = bench.sweep(label=label, **({} if step.checked.is_simulated else point.sounding))
        for warning in [*point.warnings, *(self._turned.notes if self._turned else ())]:
            if not any(text.endswith(warning.text) for text in result.warnings):
                add_warning(result, warning)
        cells = cells_of(result)
        if self._turned and self._turned.reached_deg:
            cells["reached_az_deg"], cells["reached_el_deg"] = self._turned.reached_deg
        warnings = list(map(CodedWarning, result.warning_codes or (), result.warnings, strict=False))
        return Row(point=point.number, repeat=step.repeat, order=step.order, cells=cells, warnings=warnings)


def _catch_up(bench: BenchInterface, sweeps: int) -> None:
    """Work out again the sweeps that the journal has, which brings back the channel, the noise and all else."""
    if sweeps:
        assert isinstance(bench, Bench)
        with bench._controller.unrecorded():
            for _ in range(sweeps):
                bench.sweep()
