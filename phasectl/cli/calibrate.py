"""Commands that make a calibration."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from phasectl.errors import CodedWarning, InputError, warning_fields

from .codebook import Output
from .common import AsJson, ConfigFile, Overrides, configure_with_warnings
from .output import columns_used, report, warn, warn_coded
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
        f"{errors.probes} readings; the fit explains {errors.explained:.1%} of those held out; "
        f"phases are good to about {errors.phase_error_deg:.1f} deg RMS\nwrote {output}; use it with --calibration",
        as_json,
    )
    warn(made.warnings)


def states(
    source: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, or a folder of Touchstone files.")],
    output: Output,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The CSV's column of phases.")] = None,
    gain_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The CSV's column of gains or losses.")
    ] = None,
    numbers: Annotated[
        Literal["words", "control"] | None, typer.Option(help="What the numbers in the files' names are.")
    ] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Make a calibration from a phase shifter's measured states, at the config's frequency."""
    from phasectl.calibration.correct import States
    from phasectl.calibration.file import FORMAT, Calibration, load_calibration, save_calibration
    from phasectl.files.document import check_document_name, format_of
    from phasectl.model.shifter_states import read_states

    check_document_name(output, "calibration")
    if format_of(output) == FORMAT and load_calibration(output).errors:
        raise InputError(f"{output} holds measured errors, which this would replace; name another file")
    settings, config_warnings = configure_with_warnings(config, overrides)
    sense = settings.board.phase_sense
    table, sources, warnings = read_states(source, settings.array.frequency_hz, sense, column, numbers, gain_column)
    bits = table[-1].word.bit_length()
    span_deg = 360 - States(bits, table, 1, bits).widest_gap_deg
    if span_deg < 360 - 720 / len(table) - 20:
        text = f"the states cover only {span_deg:.0f} degrees, so some phases cannot be reached"
        if span_deg < 7:
            text += "; are the phases in radians?"
        warnings.append(CodedWarning("phase_gap", text))
    texts = [warning.text for warning in warnings]
    made = Calibration(
        board=None, wiring=None, phase_sense=sense, array=settings.array, errors=None, states=table, warnings=texts
    )
    save_calibration(made, output)
    facts = {"file": str(output), "states": len(table), "bits": bits, "span_deg": span_deg, "columns": sources}
    no_gains = "" if "gain_db" in sources else "; no gains"
    report(
        {**facts, **warning_fields(config_warnings + warnings)},
        f"{len(table)} states in {bits} bits, from word {table[0].word} ({table[0].label}) "
        f"to {table[-1].word} ({table[-1].label})\n{columns_used(sources)}{no_gains}\nwrote {output}",
        as_json,
    )
    warn_coded(warnings)
