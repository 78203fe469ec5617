"""Commands that make a calibration."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .codebook import Output
from .output import report, warn, warn_coded
from .session import Azimuth, BenchOptions, Elevation, Label, open_bench

if TYPE_CHECKING:
    from phasectl.calibration.file import Calibration


def calibrate(
    options: BenchOptions,
    az_deg: Azimuth,
    output: Output,
    el_deg: Elevation = 0.0,
    states: Annotated[
        Path | None, typer.Option("--calibration", metavar="FILE", help="Keep the state table of this calibration.")
    ] = None,
    readings: Annotated[int | None, typer.Option(metavar="N", help="How many to take [default: 10 a shifter].")] = None,
    max_error_deg: Annotated[float, typer.Option(metavar="DEG", help="Refuse a fit less sure than this.")] = 5.0,
    label: Label = None,
) -> None:
    """Measure each phase shifter's gain and phase, against a receiver in a known direction."""
    from phasectl.bench.recorder import LABEL_DROPPED
    from phasectl.calibration.file import load_calibration, save_calibration
    from phasectl.files.document import check_document_name

    settings = options.settings
    check_document_name(output, "calibration")  # before minutes of readings, not after
    # The config's calibration may be stale, or about to be made. Only its table of states carries over.
    named = settings.calibration.file
    if states is None and named and (Path(named).exists() or Path(named) != output.absolute()):
        states = Path(named)
    old = load_calibration(states) if states else None
    with open_bench(options, options.settings_without_calibration()) as bench:
        made = bench.calibrate(
            az_deg, el_deg, readings=readings, max_error_deg=max_error_deg, label=label, calibration=old
        )
        save_calibration(made, output)  # in the block, so that a full disk leaves no amplifier on
        _report_calibration(made, output, options.as_json)
    if label and not options.connect and not settings.runs.file:
        warn_coded([LABEL_DROPPED])


def _report_calibration(made: "Calibration", output: Path, as_json: bool) -> None:
    assert made.errors is not None
    errors = made.errors
    facts = {"probes": errors.probes, "explained": errors.explained, "phase_error_deg": errors.phase_error_deg}
    report(
        {"file": str(output), "calibration": made.digest, **facts, "dead": errors.dead, "warnings": made.warnings},
        f"{errors.probes} readings; the fit explains {errors.explained:.1%} of those that it was not shown; "
        f"phases are good to about {errors.phase_error_deg:.1f} deg RMS\nwrote {output}; use it with --calibration",
        as_json,
    )
    warn(made.warnings)
