"""Commands that bring a bench up, and make it safe."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from phasectl.errors import InputError, PhasectlError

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

if TYPE_CHECKING:
    from phasectl.bench.config import Config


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
        from phasectl.bench.conformance import check_driver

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
    warn(result.warnings)


def safe(
    options: BenchOptions,
    reset: Annotated[
        bool, typer.Option("--reset", help="Reset the chips first. The drain supply must be off.")
    ] = False,
) -> None:
    """Stop transmitting, and switch off any amplifiers."""
    from .describe import safe_text

    config = options.settings_without_calibration()  # a stale one must not stand in the way
    with ExitStack() as stack:
        try:
            bench = stack.enter_context(open_bench(options, config))
        except InputError as error:
            if config.rx is None or options.connect:
                raise
            raise InputError(f"{error}; {_switch_off_each_alone(config)}") from None
        # A script may switch a drain supply on when this exits with 0, so that must mean real, pinched-off gates.
        status = bench.status()
        if status.simulated and (not status.rx or status.rx.simulated):
            raise InputError("this bench is simulated, so no amplifier was pinched off; give the real bench's config")
        pinched = bench.safe(reset=reset)
        status = bench.status()
    if not (pinched or reset):
        raise InputError(
            "this board has no safe state, so no amplifier was pinched off; if it has any, set board.bias on an "
            "ADAR1000, or give your own class a method make_safe"
        )
    report({"pinched_off": pinched}, safe_text(status) if pinched else "reset", options.as_json)


def _switch_off_each_alone(config: "Config") -> str:
    """A mistake in one end's config must not leave the other end transmitting."""
    from msgspec.structs import replace

    from phasectl.bench.bench import Bench

    assert config.rx is not None
    states = {"rx": "it was not reached"}
    for name, alone in {
        "tx": replace(config, rx=None),
        **({} if config.rx.connect else {"rx": config.of_rx()}),
    }.items():
        try:
            with Bench(alone) as bench:
                states[name] = bench.status().safe_state if bench.safe() else "it has no safe state"
        except PhasectlError:
            states[name] = "it could not be made safe"
    return f"tx: {states['tx']}; rx: {states['rx']}"
