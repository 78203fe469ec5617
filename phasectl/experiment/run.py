"""Run an experiment from its plan to its table, or go on with one that was interrupted."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from phasectl.errors import CodedWarning, InputError, PhasectlError
from phasectl.files.document import check_not_over_another
from phasectl.files.text import check_writable
from phasectl.warning_codes import WarningCode

from .check import Checked, OpenBench, check_points
from .inputs import digest_of, facts_of
from .journal import Journal, Row
from .measure import Measurer, Prompt
from .order import order_of
from .plan import Plan
from .points import Overrides, config_tree, points_of
from .table import give_up_table, is_users_own, write_table
from .workers import measure_in_parallel, why_not_parallel

_ZERO_UNKNOWN = CodedWarning(
    WarningCode.ZERO_UNKNOWN,
    "the experiment was resumed on a positioner that is not homed, so it holds only if that was back at its zero",
)


@dataclass(frozen=True)
class Operator:
    """How an experiment reaches its user. `progress` is told how many sweeps are done, and of how many."""

    progress: Callable[[int, int], None]
    prompt: Prompt
    tell: Callable[[str], None]


class Experiment:
    """Making one reads the plan's configs and any journal, and refuses to overwrite a file. It opens no bench.

    `flags` are the command's `--set`, and `figure` is the file that the caller is going to draw.
    """

    def __init__(
        self, plan: Plan, flags: Overrides, table: Path, figure: Path, has_daemon: bool, restart: bool
    ) -> None:
        if table.suffix.lower() != ".csv":
            raise InputError(f"{table}: an experiment's table is written as CSV; name it .csv")
        for path in (table, figure):
            check_writable(path)
        check_not_over_another(table)
        self._plan, self._table, self._has_daemon = plan, table, has_daemon
        self._points = points_of(plan, flags, has_daemon)
        if any(table.resolve() == Path(path).resolve() for point in self._points for path in point.files):
            raise InputError(f"{table} is read by this bench, and the table would replace it; name another file")
        facts = facts_of(plan, config_tree(plan, flags), (point.files for point in self._points), has_daemon)
        self.journal = Journal(table.with_name(f"{table.name}.journal"), plan, facts, restart)
        if restart:
            give_up_table(table, self.journal)
        else:
            self._check_nothing_is_lost(figure)

    @property
    def is_finished(self) -> bool:
        return len(self.journal) == self._plan.sweeps

    def measure(self, open_bench: OpenBench, operator: Operator, workers: int | None) -> None:
        """Check every point, and take the sweeps that are missing. After a failure the table has those that were."""
        checked = check_points(self._points, open_bench, self._has_daemon)
        self.journal.expect_beams(digest_of("".join(each.setup.fingerprint for each in checked).encode()))
        self._tell_doubts(checked, operator)
        before = len(self.journal)
        try:
            self._take_the_rest(checked, open_bench, operator, workers)
        except BaseException:
            if len(self.journal) > before:
                with suppress(PhasectlError):  # The first error matters more, and the journal has the sweeps.
                    self.save_table()
            raise

    def save_table(self) -> bool:
        """Write the table and return True, unless somebody has changed the file since it was last written."""
        if is_users_own(self._table, self.journal):
            return False
        write_table(self._table, self._plan, self.journal)
        return True

    def _check_nothing_is_lost(self, figure: Path) -> None:
        if not self.journal:
            for path in filter(Path.exists, (self._table, figure)):
                raise InputError(f"{path} exists already; name another file, or replace it with --restart")
        elif not self.is_finished and is_users_own(self._table, self.journal):
            raise InputError(f"{self._table} is not as this experiment left it, and would be replaced; move it away")

    def _tell_doubts(self, checked: list[Checked], operator: Operator) -> None:
        is_heard = any(each.setup.hears_simulation for each in checked)
        if self._has_daemon and is_heard and checked[0].point.position is None:
            operator.tell("warning: the daemon's simulation moves on with each sweep, so the points share no channels")
        for axis in self._plan.axes:
            if axis.section == "simulation" and not is_heard:
                operator.tell(f"warning: {axis.key} is varied, but the receiver does not listen to the simulation")

    def _take_the_rest(
        self, checked: list[Checked], open_bench: OpenBench, operator: Operator, workers: int | None
    ) -> None:
        plan, journal = self._plan, self.journal
        steps = order_of(checked, plan.repeat, plan.shuffle_seed)
        steps = [step for step in steps if not journal.has(step.checked.point.number, step.repeat)]
        if journal:
            operator.tell(f"going on from {len(journal)} of {plan.sweeps} sweeps")
            if not self._has_daemon and not all(each.setup.knows_its_zero for each in checked):
                operator.tell(f"warning: {_ZERO_UNKNOWN.text}")
                for each in checked:
                    each.point.warnings.append(_ZERO_UNKNOWN)

        def keep(row: Row) -> None:
            journal.add(row)
            operator.progress(len(journal), plan.sweeps)

        if reason := why_not_parallel(checked):
            if (workers or 1) > 1 or all(each.is_simulated for each in checked):
                operator.tell(f"taking one sweep at a time, because {reason}")
            workers = 1
        workers = min(workers or os.process_cpu_count() or 1, len({step.checked.bench for step in steps}))
        operator.progress(len(journal), plan.sweeps)
        if workers > 1:
            measure_in_parallel(steps, workers, keep)
        else:
            with threadpool_limits(1):  # as in a worker, since threads would change the rounding
                Measurer(open_bench, keep, operator.prompt).measure(steps)
