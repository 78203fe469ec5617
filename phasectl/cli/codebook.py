"""`phasectl codebook`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import AsJson, ConfigFile, Overrides, configure, group, report

if TYPE_CHECKING:
    from ..codebook.model import Codebook
    from ..config.schema import Config

app = group("Design, inspect and export codebooks.")

Source = Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A codebook file [default: the config's].")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]


@app.command()
def design(output: Output, config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Design the config's codebook and write it as JSON."""
    from ..codebook.file import save_codebook

    codebook = _codebook(None, configure(config, overrides))
    save_codebook(codebook, output)
    facts, text = _described(codebook)
    report({"file": str(output), **facts}, f"{text}\nwrote {output}", as_json)


@app.command()
def show(
    file: Source = None,
    beam: Annotated[int | None, typer.Option(min=0, help="Print this beam's words instead.")] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Describe a codebook: its array, its coverage and its beams."""
    codebook = _codebook(file, configure(config, overrides))
    if beam is not None:
        report(*_one_beam(codebook, beam), as_json)
        return
    facts, text = _described(codebook)
    directions = list(zip(codebook.az_deg.tolist(), codebook.el_deg.tolist(), strict=True))
    lines = [f"{index:4} {az_deg:8.1f} {el_deg:8.1f}" for index, (az_deg, el_deg) in enumerate(directions)]
    report({**facts, "directions_deg": directions}, "\n".join([text, "beam   az_deg   el_deg", *lines]), as_json)


def _codebook(file: Path | None, config: "Config") -> "Codebook":
    from ..codebook.design import obtain
    from ..codebook.file import load_codebook

    return load_codebook(file, config.array) if file else obtain(config.array, config.codebook)


def _described(codebook: "Codebook") -> tuple[dict[str, Any], str]:
    from ..codebook.patterns import coverage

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
    return facts, (
        f"{len(codebook)} beams{grid} for {codebook.array}; method {codebook.design.get('method', 'unknown')}\n"
        f"gain over the sector: mean {gain.mean:.3f}, 5th percentile {gain.p5:.3f}, worst {gain.worst:.3f}"
    )


def _one_beam(codebook: "Codebook", index: int) -> tuple[dict[str, Any], str]:
    from ..beam import pairs

    if index >= len(codebook):
        raise InputError(f"--beam {index}: the codebook has beams 0 to {len(codebook) - 1}")
    beam = codebook[index]
    lines = [f"beam {index} at az {beam.az_deg:+.1f}, el {beam.el_deg:+.1f} deg; column 0 is left, row 0 at the bottom"]
    for chain, (words, weight) in enumerate(zip(beam.words, beam.baseband, strict=True)):
        lines.append(f"chain {chain}, weight {weight:.4f}")
        lines += [" ".join(f"{word:3}" for word in row) for row in words.reshape(codebook.array.columns, -1).T[::-1]]
    facts = {"beam": index, "az_deg": beam.az_deg, "el_deg": beam.el_deg}
    return {**facts, "words": beam.words.tolist(), "baseband": pairs(beam.baseband)}, "\n".join(lines)
