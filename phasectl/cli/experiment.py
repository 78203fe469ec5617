"""The command that runs a grid of settings with repeats."""

import difflib
from collections import Counter
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
lazy from msgspec import structs

from phasectl.errors import InputError, PhasectlError
lazy from phasectl.bench.config import Config
lazy from phasectl.bench.config.loading import parse_flags
lazy from phasectl.bench.interface import BenchInterface
lazy from phasectl.experiment.cells import numeric_columns
lazy from phasectl.experiment.figure import MOST_GROUPS, experiment_figure, roles_of
lazy from phasectl.experiment.journal import Journal
lazy from phasectl.experiment.lock import sole_writer
lazy from phasectl.experiment.plan import Plan, read_plan
lazy from phasectl.experiment.run import Experiment, Operator
lazy from phasectl.experiment.summary import Mean, PointSummary, summarize, usual_columns
lazy from phasectl.files.figure import figure_format, save_figure
lazy from phasectl.sounding.settings import SoundingSettings

from .codebook import Output
from .common import start_output
from .long_runs import ask, progress_printer
from .output import columns, complain, report, warn
from .session import BenchOptions, open_bench

_MOST_LINES = 40
_MOST_SHOWN = 6
_DPI = 300


def experiment(
    options: BenchOptions,
    plan_file: Annotated[Path, typer.Argument(metavar="PLAN", help="A YAML file with config, vary and repeat.")],
    output: Output,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The figure, as PNG, SVG or PDF [default: beside the table].")
    ] = None,
    show: Annotated[
        str | None, typer.Option(metavar="COLUMN,...", help="What the summary and the figure show, such as probes.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes for a simulation [default: one a core].")
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Measure anew, and replace these files.")] = False,
) -> None:
    """Sweep at each point of a grid of settings, and write a table and a figure."""
    start_output(options.verbose)
    plan, shown = read_plan(plan_file), _parse_columns(show)
    plan = replace(plan, config=options.config or plan.config)
    options = replace(options, config=plan.config)
    figure = plot or output.parent / f"{output.stem}.png"
    figure_format(figure)
    with sole_writer(output):
        run = Experiment(
            plan, parse_flags(options.overrides or ()), output, figure, options.connect is not None, restart
        )
        before = len(run.journal)
        if run.is_finished:
            complain("this experiment is finished, so nothing was measured; --restart measures it anew")
        else:
            _measure(run, plan, options, workers, restart)
        files = [figure]
        if run.save_table():
            files.insert(0, output)
        else:
            warn([f"{output} has been changed, so it is left as it is; move it away to have it written again"])
        rows = run.journal.rows
        points = summarize(plan, rows, shown or usual_columns(plan, rows))
        _draw(plan, points, figure)
    _report(plan, points, run.journal, files, len(rows) - before, options.as_json)


def _parse_columns(text: str | None) -> list[str]:
    names, known = [] if text is None else [name.strip() for name in text.split(",")], numeric_columns()
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1) or ["power_db, loss_db or probes"]
            raise InputError(f"--show: {name!r:.60} is not a column of numbers; did you mean {close[0]}?")
    if len(names) > _MOST_SHOWN:
        raise InputError(f"--show: a figure has room for {_MOST_SHOWN} columns; name fewer")
    return names


def _measure(run: Experiment, plan: Plan, options: BenchOptions, workers: int | None, restart: bool) -> None:
    operator = Operator(progress_printer("sweeps"), partial(ask, asker="moving the receiver"), complain)
    before = len(run.journal)
    try:
        run.measure(partial(_open, options), operator, workers)
    except (PhasectlError, KeyboardInterrupt) as error:
        if len(run.journal) > (before if isinstance(error, InputError) else 0):
            command = "the command without --restart" if restart else "the same command"
            kept = f"{len(run.journal)} of {plan.sweeps} sweeps are kept, and {command} goes on from there"
            if isinstance(error, KeyboardInterrupt):
                complain(kept)
            else:
                error.args = (f"{error}; {kept}",)
        raise


def _open(options: BenchOptions, config: Config) -> AbstractContextManager[BenchInterface]:
    """A client would send this config's `sounding` with every request, and so to the other points too."""
    return open_bench(options, structs.replace(config, sounding=SoundingSettings()) if options.connect else config)


def _draw(plan: Plan, points: list[PointSummary], path: Path) -> None:
    save_figure(experiment_figure(plan, points), path, _DPI)
    if (groups := len(roles_of(plan).groups)) > MOST_GROUPS:
        warn([f"the figure has only the first {MOST_GROUPS} of {groups} groups of panels; the table has them all"])
    for name in points[0].means:
        if missing := sum(point.sweeps - point.means[name].count for point in points):
            warn([f"{name} is empty in {missing} of {plan.sweeps} sweeps, which its means leave out"])


def _report(
    plan: Plan, points: list[PointSummary], journal: Journal, files: list[Path], measured: int, as_json: bool
) -> None:
    counts = Counter(code for row in journal.rows for code in str(row.cells.get("warning_codes") or "").split())
    warnings = [
        f"{counts[code]} of {plan.sweeps} sweeps have {code}, such as: {text}"
        for code, text in journal.warnings.values()
    ]
    value = {
        "files": list(map(str, files)),
        "sweeps": plan.sweeps,
        "measured": measured,
        "points": [
            {each.key: each.cell for each in point.values} | {"warned": point.warned} | point.means for point in points
        ],
        "warnings": warnings,
        "warning_codes": list(journal.warnings),
    }
    lines = [_summary_table(plan, points[:_MOST_LINES])]
    if len(points) > _MOST_LINES:
        lines.append(f"and {len(points) - _MOST_LINES} more points, which --json prints too")
    if plan.repeat > 1:
        lines.append(f"means of {plan.repeat} sweeps, +/- their 95% confidence intervals")
    lines.append(f"wrote {' and '.join(map(str, files))}")
    report(value, "\n".join(lines), as_json)
    warn(warnings)


def _summary_table(plan: Plan, points: list[PointSummary]) -> str:
    rows = [[each.text for each in point.values] for point in points]
    for name in points[0].means:
        largest = max(abs(point.means[name].mean or 0) for point in points)
        for row, point in zip(rows, points, strict=True):
            row.append(_figure(point.means[name], decimals=4 if 1e-6 < largest < 0.1 else 2))
    head = [*(axis.key for axis in plan.axes), *points[0].means, "warned"]
    return columns([head, *([*row, str(point.warned)] for row, point in zip(rows, points, strict=True))])


def _figure(mean: Mean, decimals: int) -> str:
    if mean.mean is None:
        return "-"
    return f"{mean.mean:z.{decimals}f}" + ("" if mean.ci95 is None else f" +/- {mean.ci95:.{decimals}f}")
