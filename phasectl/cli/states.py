"""The command that makes a calibration from a phase shifter's measured states."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from phasectl.errors import CodedWarning, InputError, warning_fields

from .codebook import Output
from .common import AsJson, ConfigFile, Overrides, configure_with_warnings
from .output import columns_used, report, warn_coded

if TYPE_CHECKING:
    from phasectl.calibration.state_errors import StateErrors

_GAP_ALLOWANCE_DEG = 20  # A gap between states may be this much wider than two even steps.
_FULL_TURN_IN_RADIANS = 7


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
    from phasectl.calibration.state_errors import state_errors
    from phasectl.files.document import check_document_name, format_of
    from phasectl.model.shifter_states import read_states

    check_document_name(output, "calibration")
    if format_of(output) == FORMAT and load_calibration(output).errors:
        raise InputError(f"{output} holds measured errors, which this would replace; name another file")
    settings, config_warnings = configure_with_warnings(config, overrides)
    sense = settings.board.phase_sense
    table, sources, warnings = read_states(source, settings.array.frequency_hz, sense, column, numbers, gain_column)
    bits = table[-1].word.bit_length()
    widest_gap_deg = States(bits, table, scale=1, chip_bits=bits).widest_gap_deg
    span_deg = 360 - widest_gap_deg
    if widest_gap_deg > 2 * 360 / len(table) + _GAP_ALLOWANCE_DEG:
        text = f"the states cover only {span_deg:.0f} degrees, so some phases cannot be reached"
        if span_deg < _FULL_TURN_IN_RADIANS:
            text += "; are the phases in radians?"
        warnings.append(CodedWarning("phase_gap", text))
    texts = [warning.text for warning in warnings]
    made = Calibration(
        board=None, wiring=None, phase_sense=sense, array=settings.array, errors=None, states=table, warnings=texts
    )
    save_calibration(made, output)
    facts = {"file": str(output), "states": len(table), "bits": bits, "span_deg": span_deg, "columns": sources}
    errors = state_errors(table, bits, has_gains="gain_db" in sources)
    no_gains = "" if "gain_db" in sources else "; no gains"
    report(
        {**facts, **errors._asdict(), **warning_fields(config_warnings + warnings)},
        f"{len(table)} states in {bits} bits, from word {table[0].word} ({table[0].label}) "
        f"to {table[-1].word} ({table[-1].label})\n{columns_used(sources)}{no_gains}\n"
        f"{_describe_errors(errors)}\nwrote {output}",
        as_json,
    )
    warn_coded(warnings)


def _describe_errors(errors: "StateErrors") -> str:
    against_steps = f"phase {errors.rms_phase_error_deg:.2f} deg"
    if errors.rms_gain_error_db is not None:
        against_steps += f", gain {errors.rms_gain_error_db:.2f} dB"
    return (
        f"RMS error against ideal steps of {errors.step_deg:.4g} deg, mean removed: {against_steps}\n"
        f"RMS error of the nearest state to any wanted phase: {errors.rms_nearest_error_deg:.2f} deg, "
        f"where ideal steps would leave {errors.ideal_nearest_error_deg:.2f} deg"
    )
