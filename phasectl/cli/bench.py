"""Commands that drive the bench."""

from typing import TYPE_CHECKING, Annotated

import typer

from .common import AsJson, ConfigFile, Overrides, Verbose, configure, print_json, progress_bar, report, warn

if TYPE_CHECKING:
    from ..bench.results import Result
    from ..config.schema import Config

DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the frames and open nothing.")]
Azimuth = Annotated[float, typer.Option("--az", metavar="DEG", help="Azimuth, rising towards higher columns.")]
Elevation = Annotated[float, typer.Option("--el", metavar="DEG", help="Elevation, rising towards higher rows.")]


def sweep(
    repeat: Annotated[int, typer.Option(min=1, metavar="K", help="Sweep this many times.")] = 1,
    dry_run: DryRun = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Sound the beams, feed back the strongest and latch it."""
    from ..bench.bench import Bench

    if dry_run:
        _print_frames(configure(config, overrides), None, as_json)
        return
    with progress_bar() as progress, Bench(configure(config, overrides, verbose), progress=progress) as bench:
        for _ in range(repeat):
            _show(bench.sweep(), as_json, with_map=repeat == 1)


def steer(
    az_deg: Azimuth,
    el_deg: Elevation = 0.0,
    dry_run: DryRun = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Latch one full-gain beam."""
    from ..bench.bench import Bench

    if dry_run:
        _print_frames(configure(config, overrides), (az_deg, el_deg), as_json)
        return
    with Bench(configure(config, overrides, verbose)) as bench:
        _show(bench.steer(az_deg, el_deg), as_json)


def check(
    az_deg: Annotated[float | None, typer.Option("--az", metavar="DEG", help="The receiver's azimuth.")] = None,
    el_deg: Annotated[float | None, typer.Option("--el", metavar="DEG", help="The receiver's elevation.")] = None,
    elements: Annotated[bool, typer.Option(help="Test each element, with 8 readings a phase shifter.")] = True,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Try each part of the bench, with a remedy for each failure."""
    from ..bench.bench import Bench

    with Bench(configure(config, overrides, verbose)) as bench:
        checkup = bench.check(az_deg if el_deg is None else az_deg or 0.0, el_deg or 0.0, elements=elements)
    lines = (f"{finding.status:8} {finding.step:12} {finding.detail}" for finding in checkup.findings)
    report(checkup, "\n".join(lines), as_json)
    raise typer.Exit(not checkup.ok)


def safe(
    reset: Annotated[
        bool, typer.Option("--reset", help="Reset the chips first. The drain supply must be off.")
    ] = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Stop transmitting, and pinch off the amplifiers of board.bias."""
    from ..bench.bench import Bench

    with Bench(configure(config, overrides, verbose)) as bench:
        pinched = bench.safe(reset=reset)
    done = (
        "the amplifiers are pinched off, as read back"
        if pinched
        else "no board.bias is set, so nothing was pinched off"
    )
    report({"pinched_off": pinched}, done, as_json)


def _print_frames(config: "Config", direction: tuple[float, float] | None, as_json: bool) -> None:
    from ..bench.bench import dry_run

    for step in dry_run(config, direction):
        stage = step.stage if step.beam is None else f"beam {step.beam}"
        note = f"  ({step.note})" if step.note else ""
        report(step._asdict(), f"{stage:9} board {step.board} select {step.select}: {step.data}{note}", as_json)


def _show(result: "Result", as_json: bool, with_map: bool = False) -> None:
    if as_json:
        print_json(result)
    else:
        from .heatmap import show_heat_map, summary

        if with_map and result.beam_power_db:
            show_heat_map(result)
        print(summary(result), flush=True)
    warn(result.warnings)
