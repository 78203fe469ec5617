"""Commands that bring a bench up, and make it safe."""

from typing import Annotated

import typer

from phasectl.errors import InputError

from .common import AsJson, ConfigFile, Overrides, Verbose, configure
from .output import report, warn
from .session import CalibrationFile, Connect, Label, LeaseToken, open_bench, with_calibration, without_calibration


def check(
    az_deg: Annotated[float | None, typer.Option("--az", metavar="DEG", help="The receiver's azimuth.")] = None,
    el_deg: Annotated[float | None, typer.Option("--el", metavar="DEG", help="The receiver's elevation.")] = None,
    elements: Annotated[bool, typer.Option(help="Test each element, with 8 readings a phase shifter.")] = True,
    calibration: CalibrationFile = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Try each part of the bench, with a remedy for each failure."""
    settings = with_calibration(configure(config, overrides, verbose), calibration)
    with open_bench(settings, overrides, connect, lease) as (bench, correction, sounding):
        checkup = bench.check(
            az_deg if el_deg is None else az_deg or 0.0,
            el_deg or 0.0,
            elements=elements,
            calibration=correction,
            **sounding,
        )
    lines = (f"{finding.status:8} {finding.step:12} {finding.detail}" for finding in checkup.findings)
    report(checkup, "\n".join(lines), as_json)
    raise typer.Exit(not checkup.ok)


def mark(
    element: Annotated[int, typer.Argument(metavar="ELEMENT", help="column * rows + row")],
    chain: Annotated[int, typer.Option(metavar="N", help="Its RF chain.")] = 0,
    label: Label = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Turn one phase shifter by half a circle, to trace the wiring."""
    settings = without_calibration(configure(config, overrides, verbose))
    with open_bench(settings, overrides, connect, lease) as (bench, _, _):
        result = bench.mark(element, chain, label=label)
        report(result, f"element {element} of chain {chain} is at 180 deg, and every other shifter at word 0", as_json)
    warn(result.warnings)


def safe(
    reset: Annotated[
        bool, typer.Option("--reset", help="Reset the chips first. The drain supply must be off.")
    ] = False,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Stop transmitting, and pinch off the amplifiers of board.bias."""
    settings = without_calibration(configure(config, overrides, verbose))  # a stale one must not stand in the way
    with open_bench(settings, overrides, connect, lease) as (bench, _, _):
        # A script may switch a drain supply on when this exits with 0, so that must mean real, pinched-off gates.
        if bench.status().simulated:
            raise InputError("this bench is simulated, so no amplifier was pinched off; give the real bench's config")
        pinched = bench.safe(reset=reset)
    if not (pinched or reset):
        raise InputError("no board.bias is set, so no amplifier was pinched off; set it if the board has any")
    report({"pinched_off": pinched}, "the amplifiers are pinched off, as read back" if pinched else "reset", as_json)
