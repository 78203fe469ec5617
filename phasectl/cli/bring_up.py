"""Commands that bring a bench up."""

from typing import Annotated

import typer

from phasectl.errors import InputError
lazy from phasectl.bench.check.conformance import check_driver

from .output import report, warn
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


def check(
    options: BenchOptions,
    az_deg: Annotated[float | None, typer.Option("--az", metavar="DEG", help="The receiver's azimuth.")] = None,
    el_deg: Annotated[float | None, typer.Option("--el", metavar="DEG", help="The receiver's elevation.")] = None,
    elements: Annotated[bool, typer.Option(help="Test each element, with 8 readings a phase shifter.")] = True,
    driver: Annotated[
        bool, typer.Option("--driver", help="Test only the methods of your own board's class, with no receiver.")
    ] = False,
    calibration: CalibrationFile = None,
    end: WhichEnd = "tx",
    hold: HeldBeam = None,
) -> None:
    """Try each part of the bench, with a remedy for each failure."""
    if el_deg is not None and az_deg is None:
        az_deg = 0.0
    if driver:
        if options.connect:
            raise InputError("--driver builds the board's class itself, so it cannot go through a daemon")
        checkup = check_driver(config=options.settings.of_rx() if end == "rx" else options.settings)
    else:
        with open_bench(options, options.settings_with(calibration, end)) as bench:
            sent, held = calibration_to_send(bench, calibration, end), parse_hold(hold)
            checkup = bench.check(az_deg, el_deg or 0.0, elements=elements, calibration=sent, end=end, hold=held)
    lines = (f"{finding.status:8} {finding.step:12} {finding.detail}" for finding in checkup.findings)
    report(checkup, "\n".join(lines), options.as_json)
    raise typer.Exit(not checkup.ok)


def mark(
    options: BenchOptions,
    element: Annotated[int, typer.Argument(metavar="ELEMENT", help="column * rows + row")],
    chain: Annotated[int, typer.Option(metavar="N", help="Its RF chain.")] = 0,
    label: Label = None,
    end: WhichEnd = "tx",
) -> None:
    """Turn one phase shifter by half a circle, to trace the wiring."""
    with open_bench(options, options.settings_without_calibration()) as bench:
        result = bench.mark(element, chain, label=label, end=end)
        marked = result.rx if end == "rx" and result.rx else result
        chain = next(index for index, words in enumerate(marked.words or ()) if any(words))
        report(
            result,
            f"element {element} of chain {chain} is at 180 deg, and every other shifter at word 0",
            options.as_json,
        )
    warn(options.not_yet_printed(result.warnings))
