"""What the codebook commands say about a codebook and its beams, as JSON fields and as text."""

from dataclasses import asdict
from typing import Any

lazy from phasectl.codebook.figures import ShapeSummary, codebook_shapes, figure_text, gain_fields, gain_text
lazy from phasectl.model.beam import pairs
lazy from phasectl.model.beam_shape import BeamShape
lazy from phasectl.model.codebook import Codebook
lazy from phasectl.model.patterns import coverage

from .output import columns

SHAPE_NOTE = "elements are isotropic unless measured, and radiate into the front half-space only (which adds 3 dB)"
_WORDS_A_LINE = 16
SHAPES_LEFT_OUT = "left out for so large a codebook; `phasectl codebook show` gives them"


def describe_codebook(codebook: Codebook, shape: ShapeSummary | None) -> tuple[dict[str, Any], str]:
    gain = coverage(codebook, in_psi=False)
    facts = {
        "array": codebook.array.without_responses(),
        "beams": len(codebook),
        "grid": codebook.grid,
        "design": codebook.design,
        "codebook": codebook.digest,
        **gain_fields(gain),
        "shape": shape,
    }
    grid = " ({} x {})".format(*codebook.grid) if codebook.grid else ""
    lines = [
        f"{len(codebook)} beams{grid} for {codebook.array}; method {codebook.design.get('method', 'unknown')}",
        "gain of the best beam, relative to the full array's, uniform in angle over the sector:",
        f"  mean {gain_text(gain.mean)}, 5th percentile {gain_text(gain.p5)}, worst {gain_text(gain.worst)}",
        *_summary_lines(shape),
    ]
    match codebook.design:
        case {"held_out": {"rate": float(held_out)}, "fitted": {"rate": float(fitted)}, "held_out_links": count}:
            lines.append(f"rate at 0 dB: {held_out:.2f} bit/s/Hz on {count} held-out links, {fitted:.2f} on its own")
    return facts, "\n".join(lines)


def _summary_lines(shape: ShapeSummary | None) -> list[str]:
    if shape is None:
        return [f"beamwidths and sidelobes: {SHAPES_LEFT_OUT}"]
    return [
        f"median half-power beamwidth: azimuth {figure_text(shape.median_az_beamwidth_deg, 'deg')}, "
        f"elevation {figure_text(shape.median_el_beamwidth_deg, 'deg')}",
        f"peak sidelobe, relative to its beam's peak: median {figure_text(shape.median_sidelobe_db, 'dB')}, "
        f"worst {figure_text(shape.worst_sidelobe_db, 'dB')}",
        f"median directivity: {figure_text(shape.median_directivity_dbi, 'dBi')}; {SHAPE_NOTE}",
    ]


def beam_table(codebook: Codebook, shapes: list[BeamShape]) -> str:
    names = ["peak_gain_db", "az_beamwidth_deg", "el_beamwidth_deg", "sidelobe_db", "directivity_dbi"]
    rows = [["beam", "az_deg", "el_deg", *names]]
    for index, shape in enumerate(shapes):
        figures = [codebook.az_deg[index], codebook.el_deg[index], *(getattr(shape, name) for name in names)]
        rows.append([f"{index:4}", *map(figure_text, figures)])
    return columns(rows)


def describe_beam(codebook: Codebook, index: int) -> tuple[dict[str, Any], str]:
    beam = codebook[index]
    (shape,) = codebook_shapes(codebook, slice(index, index + 1))
    lines = [
        f"beam {index} at az {beam.az_deg:+.1f}, el {beam.el_deg:+.1f} deg",
        f"peak gain, relative to the full array's: {gain_text(shape.peak_gain)} "
        f"at az {shape.peak_az_deg:+z.1f}, el {shape.peak_el_deg:+z.1f} deg",
        f"half-power beamwidth: azimuth {figure_text(shape.az_beamwidth_deg, 'deg')}, "
        f"elevation {figure_text(shape.el_beamwidth_deg, 'deg')}",
        f"peak sidelobe, relative to the peak: {figure_text(shape.sidelobe_db, 'dB')}",
        f"directivity: {figure_text(shape.directivity_dbi, 'dBi')}; {SHAPE_NOTE}",
    ]
    array = codebook.array
    is_drawn_as_grid = array.is_uniform and not array.has_subarrays
    order = "with column 0 on the left and row 0 at the bottom" if is_drawn_as_grid else "in the order of the elements"
    lines.append(f"words, {order}:")
    for chain, (words, weight) in enumerate(zip(array.listed(beam.words), beam.baseband, strict=True)):
        lines.append(f"chain {chain}, weight {weight:.4f}")
        if is_drawn_as_grid:
            rows = [words[row :: array.rows] for row in reversed(range(array.rows))]
        else:
            rows = [words[start : start + _WORDS_A_LINE] for start in range(0, len(words), _WORDS_A_LINE)]
        lines += [" ".join(f"{word:3}" for word in row) for row in rows]
    facts = {
        "beam": index,
        "az_deg": beam.az_deg,
        "el_deg": beam.el_deg,
        **asdict(shape),
        "words": array.listed(beam.words),
        "baseband": pairs(beam.baseband),
    }
    return facts, "\n".join(lines)
