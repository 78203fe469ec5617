"""Commands that drive the bench, locally or through a daemon."""

import itertools
import time
from typing import TYPE_CHECKING, Annotated

import typer

from phasectl.errors import InputError

from .common import AsJson, ConfigFile, Overrides, Verbose, configure
from .output import print_json, report, results, say, warn
from .session import CalibrationFile, Connect, Label, LeaseToken, open_bench, with_calibration

if TYPE_CHECKING:
    from phasectl.bench.config import Config
    from phasectl.bench.results import Result

DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the frames and open nothing.")]
Azimuth = Annotated[float, typer.Option("--az", metavar="DEG", help="Azimuth, rising towards higher columns.")]
Elevation = Annotated[float, typer.Option("--el", metavar="DEG", help="Elevation, rising towards higher rows.")]


def sweep(
    repeat: Annotated[int, typer.Option(min=1, metavar="K", help="Sweep this many times.")] = 1,
    dry_run: DryRun = False,
    calibration: CalibrationFile = None,
    label: Label = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Sound the beams, feed back the strongest and latch it."""
    settings = with_calibration(configure(config, overrides, verbose), calibration)
    if dry_run:
        _print_frames(settings, connect, None, as_json)
        return
    with open_bench(settings, overrides, connect, lease) as (bench, correction, sounding):
        for _ in range(repeat):
            show_result(bench.sweep(label=label, calibration=correction, **sounding), as_json, with_map=repeat == 1)
            if results.reader_has_gone:
                break


def steer(
    az_deg: Azimuth,
    el_deg: Elevation = 0.0,
    dry_run: DryRun = False,
    calibration: CalibrationFile = None,
    label: Label = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Latch one full-gain beam."""
    settings = with_calibration(configure(config, overrides, verbose), calibration)
    if dry_run:
        _print_frames(settings, connect, (az_deg, el_deg), as_json)
        return
    with open_bench(settings, overrides, connect, lease) as (bench, correction, _):
        show_result(bench.steer(az_deg, el_deg, label=label, calibration=correction), as_json)


def select(
    beam: Annotated[int, typer.Argument(metavar="BEAM", help="Its index in the codebook.")],
    calibration: CalibrationFile = None,
    label: Label = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Latch one beam of the codebook."""
    settings = with_calibration(configure(config, overrides, verbose), calibration)
    with open_bench(settings, overrides, connect, lease) as (bench, correction, _):
        show_result(bench.select(beam, label=label, calibration=correction), as_json)


def track(
    updates: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many [default: never].")
    ] = None,
    interval_s: Annotated[
        float, typer.Option("--interval", min=0, max=3600, metavar="SECONDS", help="Between updates.")
    ] = 0.1,
    calibration: CalibrationFile = None,
    label: Label = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Find the user and follow them, sweeping again when the link is lost."""
    settings = with_calibration(configure(config, overrides, verbose), calibration)
    with open_bench(settings, overrides, connect, lease) as (bench, correction, sounding):
        for update in itertools.islice(itertools.count(), updates):
            if update and interval_s > 0:
                time.sleep(interval_s)
            show_result(bench.track(restart=not update, label=label, calibration=correction, **sounding), as_json)
            if results.reader_has_gone:
                break


def _print_frames(config: "Config", connect: str | None, direction: tuple[float, float] | None, as_json: bool) -> None:
    from phasectl.bench.dry_run import dry_run

    if connect:
        raise InputError("--dry-run opens nothing, not even a daemon; leave --connect out and give its config with -c")
    for step in dry_run(config, direction):
        stage = step.stage if step.beam is None else f"beam {step.beam}"
        note = f"  ({step.note})" if step.note else ""
        report(step._asdict(), f"{stage:9} board {step.board} select {step.select}: {step.data}{note}", as_json)
        if results.reader_has_gone:
            break


def show_result(result: "Result", as_json: bool, with_map: bool = False) -> None:
    if as_json:
        print_json(result)
    else:
        from .heatmap import show_heat_map, summary

        if with_map and result.beam_power_db:
            show_heat_map(result.beam_power_db, result.grid, result.beam)
        say(summary(result))
    warn(result.warnings)
