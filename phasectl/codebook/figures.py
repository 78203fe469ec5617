"""A codebook's gains and beam shapes, as the commands report them."""

from collections.abc import Iterable
from statistics import median

from msgspec import Struct

from phasectl.model.beam_shape import BeamShape
from phasectl.model.codebook import Codebook
from phasectl.model.maths import decibels
from phasectl.model.patterns import Coverage
from phasectl.model.shapes import beam_shapes

# Past this, a summary of the shapes could take longer than the design itself.
_MOST_SUMMARIZED_BEAMS = 1024
_MOST_SUMMARIZED_WEIGHTS = 1 << 20


class ShapeSummary(Struct, kw_only=True):
    """Each figure is taken over the beams that have it, and is None if no beam does."""

    median_az_beamwidth_deg: float | None
    median_el_beamwidth_deg: float | None
    median_sidelobe_db: float | None
    worst_sidelobe_db: float | None
    median_directivity_dbi: float | None


def codebook_shapes(codebook: Codebook, beams: slice = slice(None)) -> list[BeamShape]:
    aimed_deg = list(zip(codebook.az_deg[beams].tolist(), codebook.el_deg[beams].tolist(), strict=True))
    return beam_shapes(codebook.array, codebook.weights[beams], aimed_deg)


def summarize(shapes: list[BeamShape]) -> ShapeSummary:
    sidelobes_db = [shape.sidelobe_db for shape in shapes if shape.sidelobe_db is not None]
    return ShapeSummary(
        median_az_beamwidth_deg=_median(shape.az_beamwidth_deg for shape in shapes),
        median_el_beamwidth_deg=_median(shape.el_beamwidth_deg for shape in shapes),
        median_sidelobe_db=_median(sidelobes_db),
        worst_sidelobe_db=max(sidelobes_db, default=None),
        median_directivity_dbi=_median(shape.directivity_dbi for shape in shapes),
    )


def summary_if_quick(codebook: Codebook) -> ShapeSummary | None:
    """Summarize every beam's shape, or return None for a very large codebook. A sample could miss the worst beam."""
    if len(codebook) > _MOST_SUMMARIZED_BEAMS or len(codebook) * codebook.array.elements > _MOST_SUMMARIZED_WEIGHTS:
        return None
    return summarize(codebook_shapes(codebook))


def _median(figures: Iterable[float | None]) -> float | None:
    present = [figure for figure in figures if figure is not None]
    return median(present) if present else None


def gain_fields(gain: Coverage) -> dict[str, float]:
    """Return the JSON fields for the best beam's gain, as fractions of the full array's and in dB."""
    fractions = {"mean_gain": gain.mean, "p5_gain": gain.p5, "worst_gain": gain.worst}
    return with_decibels(fractions, fractions)


def with_decibels(fields: dict[str, float], gains: Iterable[str]) -> dict[str, float]:
    """Return the fields, with a `_db` field added for each of those named in `gains`."""
    return fields | {f"{name}_db": float(decibels(fields[name])) for name in gains}


def gain_text(gain: float) -> str:
    return f"{gain:.3f} ({figure_text(float(decibels(gain)))} dB)"


def figure_text(figure: float | None, unit: str = "") -> str:
    """Return a figure to one decimal place, or a dash if it does not exist."""
    if figure is None:
        return "-"
    return f"{figure:z.1f} {unit}".rstrip()
