"""The command that makes a calibration from a phase shifter's measured states."""

from pathlib import Path
from typing import Annotated, Literal

import typer
lazy from msgspec import UNSET

from phasectl.errors import CodedWarning, InputError, warning_fields
from phasectl.warning_codes import WarningCode
lazy from phasectl.calibration.file import FORMAT, Calibration, ShifterStates, load_calibration, save_calibration
lazy from phasectl.calibration.state_errors import StateErrors, pooled_state_errors, state_errors
lazy from phasectl.calibration.states import States, own_states
lazy from phasectl.files.document import check_document_name, format_of
lazy from phasectl.hardware.wiring import board_settings, wiring_digest
lazy from phasectl.readers.shifter_states import read_states

from .codebook import Output
from .common import AsJson, ConfigFile, Overrides, configure_with_warnings
from .output import columns_used, report, warn_coded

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
    """Make a calibration from the measured states of one phase shifter or of each, at the config's frequency."""
    check_document_name(output, "calibration")
    if format_of(output) == FORMAT and load_calibration(output).errors:
        raise InputError(f"{output} holds measured errors, which this would replace; name another file")
    settings, config_warnings = configure_with_warnings(config, overrides)
    array, sense = settings.array, settings.board.phase_sense
    table, sources, warnings, each = read_states(source, array.frequency_hz, sense, column, numbers, gain_column, array)
    words, has_gains = [state.word for state in table], "gain_db" in sources
    bits = words[-1].bit_length()
    if each is None:
        tables, wiring = None, None
        widest_gap_deg = States(bits, table, scale=1, chip_bits=bits).widest_gap_deg
        errors = state_errors(table, bits, has_gains=has_gains)
    else:
        tables = ShifterStates(words=words, gain_db=array.listed(each.gain_db), phase_deg=array.listed(each.phase_deg))
        wiring = wiring_digest(array, board_settings(array, settings.board))
        widest_gap_deg = own_states(tables, array, bits, scale=1, chip_bits=bits).widest_gap_deg
        gain_db = each.gain_db[array.is_wired] if has_gains else None
        errors = pooled_state_errors(words, each.phase_deg[array.is_wired], gain_db, bits)
    span_deg = 360 - widest_gap_deg
    if widest_gap_deg > 2 * 360 / len(table) + _GAP_ALLOWANCE_DEG:
        whose = "the states" if each is None else "the worst shifter's states"
        text = f"{whose} cover only {span_deg:.0f} degrees, so some phases cannot be reached"
        if span_deg < _FULL_TURN_IN_RADIANS:
            text += "; are the phases in radians?"
        warnings.append(CodedWarning(WarningCode.PHASE_GAP, text))
    texts = [warning.text for warning in warnings]
    made = Calibration(
        board=None,
        wiring=wiring,
        phase_sense=sense,
        array=array,
        errors=None,
        states=None if tables else table,
        shifter_states=tables or UNSET,
        warnings=texts,
    )
    save_calibration(made, output)
    facts = {"file": str(output), "states": len(table), "bits": bits, "span_deg": span_deg, "columns": sources}
    no_gains = "" if has_gains else "; no gains"
    for_each = f" for each of {array.shifters} shifters" if tables else ""
    report(
        {
            **facts,
            "tables": array.shifters if tables else 1,
            **errors._asdict(),
            **warning_fields(config_warnings + warnings),
        },
        f"{len(table)} states in {bits} bits{for_each}, from word {table[0].word} ({table[0].label}) "
        f"to {table[-1].word} ({table[-1].label})\n{columns_used(sources)}{no_gains}\n"
        f"{_describe_errors(errors)}\nwrote {output}",
        as_json,
    )
    warn_coded(warnings)


def _describe_errors(errors: StateErrors) -> str:
    against_steps = f"phase {errors.rms_phase_error_deg:.2f} deg"
    if errors.rms_gain_error_db is not None:
        against_steps += f", gain {errors.rms_gain_error_db:.2f} dB"
    return (
        f"RMS error against ideal steps of {errors.step_deg:.4g} deg, mean removed: {against_steps}\n"
        f"RMS error of the nearest state to any wanted phase: {errors.rms_nearest_error_deg:.2f} deg, "
        f"where ideal steps would leave {errors.ideal_nearest_error_deg:.2f} deg"
    )
