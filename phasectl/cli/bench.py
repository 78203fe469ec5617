"""Commands that latch a beam, on this process's bench or through a daemon."""

import itertools
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
lazy from msgspec import to_builtins

from phasectl.errors import InputError
lazy from phasectl.bench.config import Config
lazy from phasectl.bench.operations.dry_run import dry_run, shaped_dry_run
lazy from phasectl.bench.results import Result, add_warning
lazy from phasectl.files.figure import figure_format, save_figure
lazy from phasectl.runs.plot import run_figure
lazy from phasectl_drivers.board import Step

from .output import print_json, report, results, say, warn, warn_coded
from .session import Azimuth, BenchOptions, CalibrationFile, Elevation, Label, WhichEnd, calibration_to_send, open_bench
lazy from .describe import describe_in_full, shaping_lines, summary
lazy from .heatmap import show_heat_map, show_pair_map

DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the frames and open nothing.")]


def sweep(
    options: BenchOptions,
    repeat: Annotated[int, typer.Option(min=1, metavar="K", help="Sweep this many times.")] = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the sweep, or the last of several, as PNG, SVG or PDF.")
    ] = None,
    dry_run: DryRun = False,
    calibration: CalibrationFile = None,
    label: Label = None,
) -> None:
    """Sound the beams, feed back the strongest and latch it."""
    config = options.settings_with(calibration)
    if plot:
        _check_plot(plot, config, dry_run)
    if dry_run:
        _print_frames(options, config, None)
        return
    with open_bench(options, config) as bench:
        for _ in range(repeat):
            result = bench.sweep(label=label)
            show_result(result, options, in_full=repeat == 1)
            if results.reader_has_gone:
                break
        if plot:  # in the block, so that a full disk leaves no amplifier on
            _save_plot(result, label, plot)


def steer(
    options: BenchOptions,
    az_deg: Azimuth,
    el_deg: Elevation = 0.0,
    nulls: Annotated[
        list[str] | None, typer.Option("--null", metavar="AZ,EL", help="Put a null there. Repeat it for more.")
    ] = None,
    sidelobes_db: Annotated[
        float | None, typer.Option(metavar="DB", help="Hold every sidelobe this far below the beam.")
    ] = None,
    dry_run: DryRun = False,
    calibration: CalibrationFile = None,
    label: Label = None,
    end: WhichEnd = "tx",
) -> None:
    """Latch one beam, with full gain or with nulls and low sidelobes."""
    config = options.settings_with(calibration, end)
    if dry_run and end == "rx":
        if config.rx and config.rx.connect:
            raise InputError("--dry-run opens nothing, not even a far daemon; run it there, with that daemon's config")
        config = config.of_rx()
    nulls_deg = [_parse_null(text) for text in nulls or ()]
    if not dry_run:
        with open_bench(options, config) as bench:
            sent = calibration_to_send(bench, calibration, end)
            result = bench.steer(
                az_deg, el_deg, nulls=nulls_deg, sidelobes_db=sidelobes_db, label=label, calibration=sent, end=end
            )
            show_result(result, options)
    elif nulls_deg or sidelobes_db is not None:
        fields = {"az_deg": az_deg, "el_deg": el_deg, "nulls": nulls_deg, "sidelobes_db": sidelobes_db}
        _print_shaped_frames(options, config, fields)
    else:
        _print_frames(options, config, (az_deg, el_deg))


def _parse_null(text: str) -> tuple[float, float]:
    try:
        az_deg, el_deg = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--null {text}: give an azimuth and an elevation in degrees, as in --null -12,5") from None
    return az_deg, el_deg


def select(
    options: BenchOptions,
    beam: Annotated[int, typer.Argument(metavar="BEAM", help="Its index in the codebook.")],
    calibration: CalibrationFile = None,
    label: Label = None,
    end: WhichEnd = "tx",
) -> None:
    """Latch one beam of the codebook."""
    with open_bench(options, options.settings_with(calibration, end)) as bench:
        sent = calibration_to_send(bench, calibration, end)
        show_result(bench.select(beam, label=label, calibration=sent, end=end), options)


def track(
    options: BenchOptions,
    updates: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many [default: never].")
    ] = None,
    interval_s: Annotated[
        float, typer.Option("--interval", min=0, max=3600, metavar="SECONDS", help="Between updates.")
    ] = 0.1,
    calibration: CalibrationFile = None,
    label: Label = None,
) -> None:
    """Find the user and follow them, sweeping again when the link is lost."""
    with open_bench(options, options.settings_with(calibration)) as bench:
        series = bench.until_stopped()  # Ctrl-Z is a stop too.
        for update in itertools.islice(itertools.count(), updates):
            if update > 0:
                time.sleep(interval_s)
            show_result(series.track(restart=update == 0, label=label), options)
            if results.reader_has_gone:
                break


def show_result(result: Result, options: BenchOptions, in_full: bool = False) -> None:
    """Print a result as JSON, as one line, or in full with its heat map."""
    warnings = options.not_yet_printed(result.warnings)
    if options.as_json:
        for warning in options.config_warnings:  # these went to standard error when the config was read
            if not any(text.endswith(warning.text) for text in result.warnings):
                add_warning(result, warning)
        print_json(result)
    else:
        if in_full and result.pair_power_db:
            show_pair_map(result)
        elif in_full and result.beam_power_db:
            show_heat_map(result.beam_power_db, result.beam_directions_deg, result.grid, result.beam)
        say(describe_in_full(result) if in_full else summary(result))
        if result.shaping is not None:
            say("\n".join(shaping_lines(result.shaping)))
    warn(warnings)


def _print_frames(options: BenchOptions, config: Config, direction_deg: tuple[float, float] | None) -> None:
    _refuse_daemon(options)
    _print_steps(dry_run(config, direction_deg, warn_coded), options)


def _print_shaped_frames(options: BenchOptions, config: Config, fields: dict[str, Any]) -> None:
    _refuse_daemon(options)
    steps, shaped = shaped_dry_run(config, fields)
    _print_steps(steps, options)
    if not options.as_json:
        say("\n".join(shaping_lines(shaped.figures)))
    warn([warning.text for warning in shaped.warnings])


def _refuse_daemon(options: BenchOptions) -> None:
    if options.connect:
        raise InputError("--dry-run opens nothing, not even a daemon; leave --connect out and give its config with -c")


def _print_steps(steps: Iterable[Step], options: BenchOptions) -> None:
    for step in steps:
        stage = step.stage if step.beam is None else f"beam {step.beam}"
        note = f"  ({step.note})" if step.note else ""
        report(step._asdict(), f"{stage:9} board {step.board} select {step.select}: {step.data}{note}", options.as_json)
        if results.reader_has_gone:
            break


def _check_plot(path: Path, config: Config, dry_run: bool) -> None:
    """Refuse before the sweep what would otherwise fail after it."""
    figure_format(path)
    if not path.absolute().parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")
    if dry_run or config.sounding.feedback == "index":
        raise InputError("--plot draws the powers, and neither --dry-run nor sounding.feedback: index gives any")


def _save_plot(result: Result, label: str | None, path: Path) -> None:
    save_figure(run_figure({"run": None, "operation": "sweep", "label": label} | to_builtins(result)), path)
