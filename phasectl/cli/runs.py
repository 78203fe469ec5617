"""Commands that read recorded runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .codebook import Output
from .common import AsJson, ConfigFile, Overrides, configure
from .output import print_json, report, results, say, warn
from .session import runs_file

if TYPE_CHECKING:
    from phasectl.runs.reader import Run


def list_(config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """List every run, oldest first."""
    from phasectl.runs.reader import summaries

    for index, run in enumerate(summaries(_database(config, overrides))):
        if not index and not as_json:
            say("   run  started (UTC)        operation  state        beam  az_deg  el_deg  power_db  label")
        report(run, "" if as_json else _line(run), as_json)
        if results.reader_has_gone:
            break


def show(
    number: Annotated[int, typer.Argument(metavar="RUN", help="The run's id.")],
    plot: Annotated[
        Path | None, typer.Option("--plot", "-o", metavar="FILE", help="Draw it as PNG, SVG or PDF.")
    ] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Show one run. With --json: every reading, and the config, codebook and calibration that it used."""
    from phasectl.runs.reader import whole_runs

    (run,) = whole_runs(_database(config, overrides), [number], with_files=as_json)
    if plot:
        from phasectl.files.figure import save_figure
        from phasectl.runs.plot import run_figure

        save_figure(run_figure(run), plot)
    if as_json:
        print_json(run)
        return
    from .heatmap import show_heat_map

    say(_line(run).strip())
    if run.get("beam_power_db"):
        show_heat_map(run["beam_power_db"], run["grid"], run["beam"])
    times = ", ".join(f"{name[:-2]} {1e3 * seconds:.1f} ms" for name, seconds in run.get("timing", {}).items())
    say(f"{len(run['readings'])} readings; {times or 'no timing'}; phasectl {run['software']}")
    for key in ("codebook", "calibration", "error"):
        if run.get(key):
            say(f"{key}: {run[key]}")
    warn(run.get("warnings", []))


def export(
    output: Output,
    numbers: Annotated[list[int] | None, typer.Argument(metavar="[RUN]...", help="[default: all]")] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write runs as .csv, .json or MATLAB .mat."""
    from phasectl.runs.export import export_runs

    export_runs(_database(config, overrides), numbers or [], output)
    report({"file": str(output)}, f"wrote {output}", as_json)


def _database(config: Path | None, overrides: list[str] | None) -> Path:
    return runs_file(config, configure(config, overrides).runs.file)


def _line(run: "Run") -> str:
    def cell(key: str, width: int, form: str) -> str:
        return ("-" if run.get(key) is None else format(run[key], form)).rjust(width)

    label = "".join(letter if letter.isprintable() else " " for letter in run["label"] or "")
    numbers = (
        f"{cell('beam', 4, 'd')}  {cell('az_deg', 6, '.1f')}  {cell('el_deg', 6, '.1f')}  {cell('power_db', 8, '.1f')}"
    )
    started = run["started_utc"][:19].replace("T", " ")
    return f"{run['run']:6}  {started}  {run['operation']:9}  {run['state']:11}  {numbers}  {label}".rstrip()
