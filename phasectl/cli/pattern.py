"""The command that measures patterns on a turntable."""

import math
from pathlib import Path
from typing import Annotated

import typer

from phasectl.errors import InputError
lazy from phasectl.bench.scan.report import PatternScan, directions_path
lazy from phasectl.files.figure import figure_format
lazy from phasectl.files.text import check_writable

from .codebook import Output
from .long_runs import ask, progress_printer
from .output import columns, report, warn
from .session import (
    BenchOptions,
    CalibrationFile,
    HeldBeam,
    Label,
    WhichEnd,
    calibration_to_send,
    open_bench,
    parse_hold,
)

_MOST_ANGLES = 100_000


def pattern(
    options: BenchOptions,
    output: Output,
    az: Annotated[str, typer.Option("--az", metavar="FROM:TO:STEP", help="The azimuths in degrees, ends included.")],
    el: Annotated[str, typer.Option("--el", metavar="FROM:TO:STEP", help="The elevations, or one.")] = "0",
    beams: Annotated[str | None, typer.Option(metavar="N,N,...", help="Only these beams [default: all].")] = None,
    elements: Annotated[bool, typer.Option("--elements", help="Measure each element, for array.responses.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the patterns as PNG, SVG or PDF.")] = None,
    reference_s: Annotated[
        float, typer.Option("--reference-every", min=0, metavar="SECONDS", help="How often to look for drift.")
    ] = 900.0,
    restart: Annotated[bool, typer.Option("--restart", help="Discard an unfinished scan to this file.")] = False,
    calibration: CalibrationFile = None,
    label: Label = None,
    end: WhichEnd = "tx",
    hold: HeldBeam = None,
) -> None:
    """Measure each beam's pattern, or each element's response, on a turntable."""
    azimuths, elevations, numbers = _parse_angles("--az", az), _parse_angles("--el", el), _parse_beams(beams)
    if plot:
        figure_format(plot)  # before hours of readings, not after
        check_writable(plot)
        if elements:
            raise InputError("--plot draws beams, and --elements measures none")
    with open_bench(options, options.settings_with(calibration, end)) as bench:
        scan = bench.pattern(
            azimuths,
            elevations,
            beams=numbers,
            elements=elements,
            output=output,
            restart=restart,
            reference_s=reference_s,
            progress=progress_printer("angles"),
            prompt=ask,
            label=label,
            calibration=calibration_to_send(bench, calibration, end),
            end=end,
            hold=parse_hold(hold),
        )
    if plot:
        scan.plot(plot)
    _report(scan, output, options)


def _parse_angles(flag: str, text: str) -> list[float]:
    try:
        first, last, step = map(float, text.split(":") if ":" in text else (text, text, "1"))
        if not math.isfinite(step):
            raise ValueError(step)
        steps = abs((last - first) / step)
        count = math.floor(steps + 1e-9)
    except ValueError, ZeroDivisionError, OverflowError:
        raise InputError(f"{flag} {text}: give degrees as FROM:TO:STEP, as in {flag}=-60:60:5, or one angle") from None
    if count > _MOST_ANGLES:
        raise InputError(f"{flag} {text}: that is past the limit of {_MOST_ANGLES} angles; take larger steps")
    return [*(first + index * math.copysign(step, last - first) for index in range(count + 1)), last]


def _parse_beams(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(number) for number in text.split(",")]
    except ValueError:
        raise InputError(f"--beams {text}: give the beams' numbers, as in --beams 0,5,6") from None


def _report(scan: PatternScan, output: Path, options: BenchOptions) -> None:
    files = [str(output), *[str(directions_path(output))] * scan.has_stored_beams]
    names = ("beams", "coverage_db", "drift_db", "warnings", "warning_codes")
    lines = []
    if scan.beams:
        axes = [axis for axis, angles in (("az", scan.az_deg), ("el", scan.el_deg)) if len(angles) > 1]
        keys = ["peak_db", *(f"{axis}_{key}" for axis in axes for key in ("deg", "error_deg", "beamwidth_deg"))]
        keys.append("sidelobe_db")
        rows = [[str(beam.beam), *(_figure(getattr(beam, key)) for key in keys)] for beam in scan.beams]
        coverage = "coverage by the best beam: mean {mean:.1f} dB, 5th percentile {p5:.1f} dB, worst {worst:.1f} dB"
        lines += [columns([["beam", *keys], *rows]), coverage.format(**scan.coverage_db)]
    if scan.drift_db is not None:
        lines.append(f"drift at the reference angle: {scan.drift_db:+z.2f} dB")
    lines.append(f"wrote {' and '.join(files)}")
    report({"files": files} | {name: getattr(scan, name) for name in names}, "\n".join(lines), options.as_json)
    warn(options.not_yet_printed(scan.warnings))


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:z.1f}"
