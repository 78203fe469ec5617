"""Commands that make, show and convert codebooks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from phasectl.errors import CodedWarning, InputError, warning_fields

from .common import AsJson, ConfigFile, Overrides, configure_with_warnings, progress_bar
from .output import columns_used, report, warn_coded
from .session import CalibrationFile, with_calibration

if TYPE_CHECKING:
    from phasectl.bench.config import Config
    from phasectl.model.codebook import Codebook

Source = Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A codebook file [default: the config's].")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]


def design(output: Output, config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Design the config's codebook and write it as JSON."""
    _check_output(output)
    _save(*_configured_codebook(None, config, overrides), output, as_json)


def show(
    file: Source = None,
    beam: Annotated[int | None, typer.Option(min=0, help="Print this beam's words instead.")] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Describe a codebook: its array, its coverage and its beams."""
    codebook, warnings = _configured_codebook(file, config, overrides)
    if beam is not None:
        facts, text = _one_beam(codebook, beam)
        report(facts | warning_fields(warnings), text, as_json)
        return
    facts, text = _described(codebook)
    directions = list(zip(codebook.az_deg.tolist(), codebook.el_deg.tolist(), strict=True))
    lines = [f"{index:4} {az_deg:8.1f} {el_deg:8.1f}" for index, (az_deg, el_deg) in enumerate(directions)]
    facts |= {"directions_deg": directions, **warning_fields(warnings)}
    report(facts, "\n".join([text, "beam   az_deg   el_deg", *lines]), as_json)


def plot(
    output: Output,
    file: Source = None,
    beam: Annotated[int | None, typer.Option(min=0, help="The beam to draw [default: nearest broadside].")] = None,
    view: Annotated[Literal["all", "pattern", "cuts", "coverage"], typer.Option(help="What to draw.")] = "all",
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Draw a beam's pattern, its cuts and the coverage map, as PNG, SVG or PDF."""
    from phasectl.codebook.plot import codebook_figure
    from phasectl.files.figure import figure_format, save_figure

    figure_format(output)
    codebook, warnings = _configured_codebook(file, config, overrides)
    beam = int((codebook.az_deg**2 + codebook.el_deg**2).argmin()) if beam is None else beam
    _check_beam(codebook, beam)
    save_figure(codebook_figure(codebook, beam, view), output)
    report({"file": str(output), **warning_fields(warnings)}, f"wrote {output}", as_json)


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
    from phasectl.codebook.formats.export import export_codebook

    settings, config_warnings = configure_with_warnings(config, overrides)
    settings = with_calibration(settings, calibration)
    simulation = settings.simulation
    inputs = (settings.codebook.paths, settings.board.map, simulation.paths, simulation.impairments.states)
    if any(isinstance(name, str) and Path(name).resolve() == output.resolve() for name in inputs):
        raise InputError(f"{output} is a table that the config reads, which this would replace; name another file")
    codebook, warnings = chosen_codebook(file, settings)
    if settings.calibration.file:
        from phasectl.bench.resolver import correct_codebook
        from phasectl.calibration.file import load_calibration

        correction = load_calibration(settings.calibration.file)
        if correction.states and phase_sense != correction.phase_sense:
            raise InputError(
                f"the calibration's state table names the chip's own words, which are {correction.phase_sense}s; "
                f"add --phase-sense {correction.phase_sense}"
            )
        # An export holds no gains, so it is corrected for the array as it is without a trim.
        codebook = correct_codebook(codebook, correction, settings)
    export_codebook(codebook, output, phase_sense)
    facts = {"file": str(output), "phase_sense": phase_sense, **warning_fields(config_warnings + warnings)}
    report(facts, f"wrote {output}; its phases are {phase_sense}s", as_json)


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
    from phasectl.codebook.formats.lab_table import import_table
    from phasectl.codebook.formats.plausibility import stored_warnings

    _check_output(output)
    settings, config_warnings = configure_with_warnings(config, overrides)
    codebook = import_table(table, settings.array, phase_sense, matrix, has_header=has_header, transpose=transpose)
    warnings = stored_warnings(codebook)
    warn_coded(warnings)
    _save(codebook, config_warnings + warnings, output, as_json)


def _check_output(output: Path) -> None:
    from phasectl.files.document import check_document_name

    check_document_name(output, "codebook", ", or use `phasectl codebook export`")


def _save(codebook: "Codebook", warnings: list[CodedWarning], output: Path, as_json: bool) -> None:
    from phasectl.codebook.formats.file import save_codebook

    save_codebook(codebook, output)
    facts, text = _described(codebook)
    if isinstance(sources := codebook.design.get("columns"), dict):
        text += f"\n{columns_used(sources)}"
    report({"file": str(output), **facts, **warning_fields(warnings)}, f"{text}\nwrote {output}", as_json)


def _configured_codebook(
    file: Path | None, config: Path | None, overrides: list[str] | None
) -> tuple["Codebook", list[CodedWarning]]:
    settings, config_warnings = configure_with_warnings(config, overrides)
    codebook, warnings = chosen_codebook(file, settings)
    return codebook, config_warnings + warnings


def chosen_codebook(file: Path | None, config: "Config") -> tuple["Codebook", list[CodedWarning]]:
    """The codebook in the file, or else the config's, with its warnings. They are printed at once."""
    from phasectl.codebook.design import load_or_design
    from phasectl.codebook.formats.file import load_codebook
    from phasectl.codebook.formats.plausibility import codebook_warnings

    with progress_bar() as progress:
        codebook = (
            load_codebook(file, config.array) if file else load_or_design(config.array, config.codebook, progress)
        )
    warnings = codebook_warnings(codebook, str(file) if file else config.codebook.file)
    warn_coded(warnings)
    return codebook, warnings


def _check_beam(codebook: "Codebook", index: int) -> None:
    if index >= len(codebook):
        raise InputError(f"--beam {index}: the codebook has beams 0 to {len(codebook) - 1}")


def _described(codebook: "Codebook") -> tuple[dict[str, Any], str]:
    from phasectl.model.patterns import coverage

    gain = coverage(codebook, in_psi=False)
    facts = {
        "array": codebook.array,
        "beams": len(codebook),
        "grid": codebook.grid,
        "design": codebook.design,
        "codebook": codebook.digest,
        "mean_gain": gain.mean,
        "p5_gain": gain.p5,
        "worst_gain": gain.worst,
    }
    grid = " ({} x {})".format(*codebook.grid) if codebook.grid else ""
    site = ""
    match codebook.design:
        case {"held_out": {"rate": float(held_out)}, "fitted": {"rate": float(fitted)}, "held_out_links": count}:
            site = f"\nrate at 0 dB: {held_out:.2f} bit/s/Hz on {count} held-out links, {fitted:.2f} on its own"
    return facts, (
        f"{len(codebook)} beams{grid} for {codebook.array}; method {codebook.design.get('method', 'unknown')}\n"
        f"gain over the sector: mean {gain.mean:.3f}, 5th percentile {gain.p5:.3f}, worst {gain.worst:.3f}{site}"
    )


def _one_beam(codebook: "Codebook", index: int) -> tuple[dict[str, Any], str]:
    from phasectl.model.beam import pairs

    _check_beam(codebook, index)
    beam = codebook[index]
    lines = [f"beam {index} at az {beam.az_deg:+.1f}, el {beam.el_deg:+.1f} deg; column 0 is left, row 0 at the bottom"]
    for chain, (words, weight) in enumerate(zip(beam.words, beam.baseband, strict=True)):
        lines.append(f"chain {chain}, weight {weight:.4f}")
        lines += [" ".join(f"{word:3}" for word in row) for row in words.reshape(codebook.array.columns, -1).T[::-1]]
    facts = {"beam": index, "az_deg": beam.az_deg, "el_deg": beam.el_deg}
    return {**facts, "words": beam.words.tolist(), "baseband": pairs(beam.baseband)}, "\n".join(lines)
