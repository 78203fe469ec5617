"""Commands that make a calibration."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from phasectl.errors import InputError, warning_fields
lazy from phasectl.bench.recorder import LABEL_DROPPED
lazy from phasectl.calibration.error_table import is_error_table
lazy from phasectl.calibration.file import Calibration, load_calibration, save_calibration
lazy from phasectl.files.document import check_document_name

from .codebook import Output
from .output import report, warn, warn_coded
from .session import (
    Azimuth,
    BenchOptions,
    Elevation,
    HeldBeam,
    Label,
    WhichEnd,
    open_bench,
    parse_hold,
    with_calibration_file,
)


def calibrate(
    options: BenchOptions,
    az_deg: Azimuth,
    output: Output,
    el_deg: Elevation = 0.0,
    states: Annotated[
        Path | None, typer.Option("--calibration", metavar="FILE", help="Keep the state table of this calibration.")
    ] = None,
    orient: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From a second direction, settle this calibration's mirror and phase sense."),
    ] = None,
    readings: Annotated[
        int | None, typer.Option(metavar="N", help="How many to take [default: 10 a shifter, or 2 if coherent].")
    ] = None,
    max_error_deg: Annotated[float, typer.Option(metavar="DEG", help="Refuse a fit less sure than this.")] = 5.0,
    label: Label = None,
    end: WhichEnd = "tx",
    hold: HeldBeam = None,
) -> None:
    """Measure each phase shifter's gain and phase, against a receiver in a known direction."""
    settings = options.settings
    check_document_name(output, "calibration")  # before minutes of readings, not after
    if orient and (states or readings):
        raise InputError("--orient tests a calibration that is already made; leave out --calibration and --readings")
    if states and is_error_table(states):
        raise InputError(f"--calibration {states}: here it keeps a state table; make one with `phasectl states`")
    # The config's calibration may be stale, or about to be made. Only its table of states carries over.
    files = {"tx": settings.calibration.file, "rx": settings.rx.calibration.file if settings.rx else None}
    named = None if orient else files[end]
    if states is None and named and (Path(named).exists() or Path(named) != output.absolute()):
        states = None if is_error_table(named) else Path(named)
    old = load_calibration(states) if states else None
    # The other end keeps its calibration, unless that is still to be made too.
    other: Literal["tx", "rx"] = "rx" if end == "tx" else "tx"
    kept = files[other] if files[other] and Path(str(files[other])).exists() else None
    config, held = with_calibration_file(options.settings_without_calibration(), kept, other), parse_hold(hold)
    with open_bench(options, config) as bench:
        if orient is None:
            made = bench.calibrate(
                az_deg,
                el_deg,
                readings=readings,
                max_error_deg=max_error_deg,
                label=label,
                calibration=old,
                end=end,
                hold=held,
            )
        else:
            first = bench.read_calibration(orient, end)
            made = bench.orient(az_deg, el_deg, label=label, calibration=first, end=end, hold=held)
        save_calibration(made, output)  # in the block, so that a full disk leaves no amplifier on
        _report_calibration(made, output, "--calibration" if end == "tx" else "rx.calibration.file", options.as_json)
    if label and not options.connect and not settings.runs.file:
        warn_coded([LABEL_DROPPED])


def _report_calibration(made: Calibration, output: Path, setting: str, as_json: bool) -> None:
    assert made.errors is not None
    errors = made.errors
    facts = {
        "file": str(output),
        "calibration": made.digest,
        "probes": errors.probes,
        "explained": errors.explained,
        "phase_error_deg": errors.phase_error_deg,
        "dead": errors.dead,
        "stuck": errors.stuck,
        "orientation": made.orientation or None,
    }
    if made.orientation:
        mended = "; the calibration makes up for that, so leave the config as it is" if any(made.reversal) else ""
        text = f"{made.orientation.probes} readings; {made.orientation.finding}{mended}"
    else:
        text = (
            f"{errors.probes} readings; the fit explains {errors.explained:.1%} of those that it was not shown; "
            f"phases are good to about {errors.phase_error_deg:.1f} deg RMS\n"
            f"one direction cannot show a mirrored array: move the receiver, and run this again with --orient {output}"
        )
    report(facts | warning_fields(made.coded_warnings), f"{text}\nwrote {output}; use it with {setting}", as_json)
    warn(made.warnings)
