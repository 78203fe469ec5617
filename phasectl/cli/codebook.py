"""Commands that make, show and convert codebooks."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from phasectl.errors import CodedWarning, InputError, warning_fields
lazy from phasectl.bench.config import Config
lazy from phasectl.bench.ends.resolver import correct_codebook
lazy from phasectl.calibration.error_table import read_calibration
lazy from phasectl.codebook.design import load_or_design
lazy from phasectl.codebook.figures import codebook_shapes, summarize, summary_if_quick
lazy from phasectl.codebook.formats.export import export_codebook
lazy from phasectl.codebook.formats.file import load_codebook, save_codebook
lazy from phasectl.codebook.formats.lab_table import import_table
lazy from phasectl.codebook.formats.plausibility import codebook_warnings, file_warnings, stored_warnings
lazy from phasectl.codebook.plot import Radiated, codebook_figure
lazy from phasectl.evaluation.calibrated import measured_beams
lazy from phasectl.files.document import check_document_name
lazy from phasectl.files.figure import figure_format, save_figure
lazy from phasectl.model.codebook import Codebook
lazy from phasectl.settings.scalars import parse_float

from .codebook_text import beam_table, describe_beam, describe_codebook
from .common import AsJson, ConfigFile, Overrides, configure_with_warnings, progress_bar
from .output import columns_used, report, warn_coded
from .session import CalibrationFile, with_calibration

Source = Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A codebook file [default: the config's].")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]


def _hertz(text: str) -> float:
    try:
        return parse_float(text, "bandwidth_hz")
    except ValueError as error:
        raise InputError(f"--bandwidth: {text} {error}") from None


Bandwidth = Annotated[
    float | None,
    typer.Option("--bandwidth", metavar="HZ", parser=_hertz, help="Show the squint across this band, as in '2 GHz'."),
]


def design(output: Output, config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Design the config's codebook and write it as JSON."""
    _check_output(output)
    _save(*_configured_codebook(None, config, overrides), output, as_json)


def show(
    file: Source = None,
    beam: Annotated[int | None, typer.Option(min=0, help="Print only this beam, with its words.")] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Describe a codebook: its array, its coverage, and each beam's gain, beamwidths and sidelobe level."""
    codebook, warnings = _configured_codebook(file, config, overrides)
    if beam is not None:
        _check_beam(codebook, beam)
        facts, text = describe_beam(codebook, beam)
        report(facts | warning_fields(warnings), text, as_json)
        return
    shapes = codebook_shapes(codebook)
    facts, text = describe_codebook(codebook, summarize(shapes))
    directions_deg = list(zip(codebook.az_deg.tolist(), codebook.el_deg.tolist(), strict=True))
    facts |= {"directions_deg": directions_deg, "beam_shapes": shapes, **warning_fields(warnings)}
    report(facts, f"{text}\n{beam_table(codebook, shapes)}", as_json)


def plot(
    output: Output,
    file: Source = None,
    beam: Annotated[int | None, typer.Option(min=0, help="The beam to draw [default: nearest broadside].")] = None,
    view: Annotated[Literal["all", "pattern", "cuts", "coverage"], typer.Option(help="What to draw.")] = "all",
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw what this measured array radiates, corrected and uncorrected."),
    ] = None,
    bandwidth_hz: Bandwidth = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Draw a beam's pattern, its cuts and the coverage map, as PNG, SVG or PDF."""
    figure_format(output)
    settings, config_warnings = configure_with_warnings(config, overrides)
    codebook, warnings = chosen_codebook(file, settings)
    if beam is None:
        beam = int((codebook.az_deg**2 + codebook.el_deg**2).argmin())
    _check_beam(codebook, beam)
    if bandwidth_hz is not None and view not in ("all", "cuts"):
        raise InputError("--bandwidth is drawn in the cuts; use --view all or cuts")
    if calibration:
        measured = measured_beams(codebook, read_calibration(calibration, settings.array), settings)
        warn_coded(measured.warnings)
        warnings += measured.warnings
        versions = [Radiated("corrected", measured.corrected), Radiated("uncorrected", measured.uncorrected)]
        subject = f"on the array that {calibration.name} describes"
    else:
        versions = [Radiated("", codebook.weights)]
        subject = "on the array as measured" if codebook.array.details.responses else "on a flawless array"
    save_figure(codebook_figure(codebook, beam, view, versions, subject, bandwidth_hz), output)
    facts = {"file": str(output), **warning_fields(config_warnings + warnings)}
    report(facts, f"wrote {output}; it shows the beams {subject}", as_json)


def export(
    output: Output,
    file: Source = None,
    phase_sense: Annotated[Literal["lag", "lead"], typer.Option(help="What a higher word is to mean.")] = "lag",
    calibration: CalibrationFile = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a codebook as .csv, NumPy .npz, MATLAB .mat or a C header .h."""
    settings, config_warnings = configure_with_warnings(config, overrides)
    settings = with_calibration(settings, calibration)
    simulation = settings.simulation
    inputs = (settings.codebook.paths, settings.board.map, simulation.paths, simulation.impairments.states)
    if any(
        isinstance(name, str) and Path(name).resolve() == output.resolve()
        for name in (*inputs, settings.calibration.file)
    ):
        raise InputError(f"{output} is a table that the config reads, which this would replace; name another file")
    codebook, warnings = chosen_codebook(file, settings)
    source = ""
    if settings.calibration.file:
        correction = read_calibration(settings.calibration.file, settings.array)
        if correction.reversal.sense and phase_sense != correction.phase_sense:
            raise InputError(
                "the calibration already makes up for the board's reversed phase sense, and another sense would undo "
                f"that; add --phase-sense {correction.phase_sense}"
            )
        if correction.has_states and phase_sense != correction.phase_sense:
            raise InputError(
                f"the calibration's state table names the chip's own words, which are {correction.phase_sense}s; "
                f"add --phase-sense {correction.phase_sense}"
            )
        # An export holds no gains, so it is corrected for the array as it is without a trim.
        codebook, calibration_warnings = correct_codebook(codebook, correction, settings)
        warn_coded(calibration_warnings)
        warnings = warnings + calibration_warnings
        if codebook.calibration_digest == correction.digest:
            source = f", from {settings.calibration.file}"
    export_codebook(codebook, output, phase_sense)
    facts = {"file": str(output), "phase_sense": phase_sense, "calibration": codebook.calibration_digest}
    text = f"wrote {output}; its phases are {phase_sense}s"
    if codebook.calibration_digest:
        text += f", and its words include calibration {codebook.calibration_digest}{source}"
    report(facts | warning_fields(config_warnings + warnings), text, as_json)


def import_(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV of words or phases.")],
    output: Output,
    matrix: Annotated[
        Literal["words", "deg", "rad"] | None, typer.Option(help="The table has one row a beam, in this unit.")
    ] = None,
    phase_sense: Annotated[
        Literal["lag", "lead"] | None, typer.Option(help="What a higher phase means in it [default: lag].")
    ] = None,
    has_header: Annotated[
        bool | None,
        typer.Option("--header/--no-header", help="Whether a matrix's first row of numbers is a header, not a beam."),
    ] = None,
    transpose: Annotated[bool, typer.Option("--transpose", help="The matrix has one column a beam.")] = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Make a codebook of a lab's own table, for the config's array."""
    _check_output(output)
    settings, config_warnings = configure_with_warnings(config, overrides)
    codebook = import_table(table, settings.array, phase_sense, matrix, has_header=has_header, transpose=transpose)
    warnings = stored_warnings(codebook)
    if codebook.calibration_digest:
        warnings += file_warnings(codebook, str(table))
    warn_coded(warnings)
    _save(codebook, config_warnings + warnings, output, as_json)


def _check_output(output: Path) -> None:
    check_document_name(output, "codebook", ", or use `phasectl codebook export`")


def _save(codebook: Codebook, warnings: list[CodedWarning], output: Path, as_json: bool) -> None:
    save_codebook(codebook, output)
    facts, text = describe_codebook(codebook, summary_if_quick(codebook))
    if isinstance(sources := codebook.design.get("columns"), dict):
        text += f"\n{columns_used(sources)}"
    report({"file": str(output), **facts, **warning_fields(warnings)}, f"{text}\nwrote {output}", as_json)


def _configured_codebook(
    file: Path | None, config: Path | None, overrides: list[str] | None
) -> tuple[Codebook, list[CodedWarning]]:
    settings, config_warnings = configure_with_warnings(config, overrides)
    codebook, warnings = chosen_codebook(file, settings)
    return codebook, config_warnings + warnings


def chosen_codebook(file: Path | None, config: Config) -> tuple[Codebook, list[CodedWarning]]:
    """Return the file's codebook, or else the config's, with its warnings. They are also printed at once."""
    with progress_bar() as progress:
        if file:
            codebook = load_codebook(file, config.array)
        else:
            codebook = load_or_design(config.array, config.codebook, progress)
    warnings = codebook_warnings(codebook, str(file) if file else config.codebook.file)
    warn_coded(warnings)
    return codebook, warnings


def _check_beam(codebook: Codebook, index: int) -> None:
    if index >= len(codebook):
        raise InputError(f"--beam {index}: the codebook has beams 0 to {len(codebook) - 1}")
