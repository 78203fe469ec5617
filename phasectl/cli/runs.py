"""Commands that read recorded runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
lazy from msgspec import convert

from phasectl.errors import InputError
lazy from phasectl.daemon.client import RemoteRuns
lazy from phasectl.files.figure import save_figure
lazy from phasectl.runs.complete import READING_TIMES, json_chunks
lazy from phasectl.runs.export import export_runs
lazy from phasectl.runs.plot import run_figure
lazy from phasectl.runs.reader import RX_FIELDS, Run, RunSource, StoredRuns, is_result, number_in
lazy from phasectl.shaping.figures import Shaping

from .codebook import Output
from .output import print_json, report, results, say, warn
from .session import BenchOptions, open_client, runs_file
lazy from .describe import shaping_lines
lazy from .heatmap import show_heat_map

_HEADER = "   run  started (UTC)        operation  state        beam  az_deg  el_deg  power_db  label"
_SHOWN_ABOVE = {
    *("run", "started_utc", "operation", "state", "label", "software", "strategy", "codebook_method", "ends"),
    *("readings", "timing", "codebook", "calibration", "error", "warnings", "warning_codes"),
}


def list_(
    options: BenchOptions,
    last: Annotated[int | None, typer.Option(min=1, metavar="N", help="List only the newest few.")] = None,
) -> None:
    """List the runs, oldest first."""
    with _open_runs(options) as runs:
        for index, run in enumerate(runs.summaries(last)):
            if options.as_json:
                print_json(run)
            else:
                say(f"{_HEADER}\n{_line(run)}" if index == 0 else _line(run))
            if results.reader_has_gone:
                break


def show(
    options: BenchOptions,
    number: Annotated[int, typer.Argument(metavar="RUN", help="The run's id.")],
    plot: Annotated[
        Path | None, typer.Option("--plot", "-o", metavar="FILE", help="Draw it as PNG, SVG or PDF.")
    ] = None,
    complete: Annotated[
        bool, typer.Option("--complete", help="Print it as JSON, with each reading's time, words, weights and gains.")
    ] = False,
) -> None:
    """Show one run. With --json: every reading, and the config, codebook and calibration that it used."""
    with _open_runs(options) as runs:
        if plot or not complete:
            (run,) = runs.whole_runs([number], with_files=options.as_json)
            run.pop(READING_TIMES, None)
        if plot:
            save_figure(run_figure(run), plot)
        if complete:
            _print_complete(runs, number)
        elif options.as_json:
            print_json(run)
        else:
            _describe(run)


def export(
    options: BenchOptions,
    output: Output,
    numbers: Annotated[list[int] | None, typer.Argument(metavar="[RUN]...", help="[default: all]")] = None,
    words: Annotated[
        bool, typer.Option("--words", help="Add each reading's words, chain weights and gains to a .csv.")
    ] = False,
) -> None:
    """Write runs as .csv, .json or MATLAB .mat."""
    if output.resolve() == runs_file(options.config, options.settings.runs.file).resolve():
        raise InputError(f"{output}: end the name in .csv, .json or .mat, and do not name the database itself")
    with _open_runs(options) as runs:
        export_runs(runs, numbers or [], output, words)
    report({"file": str(output)}, f"wrote {output}", options.as_json)


@contextmanager
def _open_runs(options: BenchOptions) -> Iterator[RunSource]:
    if options.connect is None:
        yield StoredRuns(runs_file(options.config, options.settings.runs.file))
    else:
        with open_client(options) as client:
            yield RemoteRuns(client)


def _print_complete(runs: RunSource, number: int) -> None:
    for run in runs.complete_runs([number], with_files=True):
        for chunk in json_chunks(run):
            results.write(chunk)
            if results.reader_has_gone:
                return
    say("")


def _describe(run: Run) -> None:
    say(_line(run).strip())
    if run.get("beam_power_db"):
        beam = run["beam"] if is_result(run) else None
        show_heat_map(run["beam_power_db"], run.get("beam_directions_deg", []), run.get("grid"), beam)
    times = ", ".join(f"{name[:-2]} {1e3 * seconds:.1f} ms" for name, seconds in run.get("timing", {}).items())
    say(f"{len(run['readings'])} readings; {times or 'no timing'}; phasectl {run['software']}")
    for key in ("strategy", "codebook", "calibration", "error"):
        if run.get(key):
            say(f"{key}: {run[key]}")
    if run.get("shaping"):
        say("\n".join(shaping_lines(convert(run["shaping"], Shaping))))
    if not is_result(run):  # the operation made a report of its own kind
        for key, value in run.items():
            if key not in _SHOWN_ABOVE:
                say(f"{key}: {value!s:.500}")
    warn(run.get("warnings", []))


def _line(run: Run) -> str:
    def cell(key: str, width: int, form: str) -> str:
        value = number_in(run, key)
        return ("-" if value is None else format(value, form)).rjust(width)

    label = "".join(letter if letter.isprintable() else " " for letter in run["label"] or "")
    if isinstance(rx := run.get("rx"), dict):
        known = [f"{key.removesuffix('_deg')} {rx[key]:.4g}" for key in RX_FIELDS if number_in(rx, key) is not None]
        label = f"(rx {', '.join(known) or 'latched'}) {label}"
    numbers = "  ".join([cell("beam", 4, ".0f"), cell("az_deg", 6, ".1f"), cell("el_deg", 6, ".1f")])
    numbers += f"  {cell('power_db', 8, '.1f')}"
    started = run["started_utc"][:19].replace("T", " ")
    return f"{run['run']:6}  {started}  {run['operation']:9}  {run['state']:11}  {numbers}  {label}".rstrip()
