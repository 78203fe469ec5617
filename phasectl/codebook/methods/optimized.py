"""`method: optimized`: all the beams designed together for coverage, free of the rectangular cells."""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import InputError
from phasectl.model.array import Array, axis_steering, kron, psi_bounds
from phasectl.model.beam import weights
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, midpoints
from phasectl.model.patterns import Coverage, best_gain, peak_directions, psi_grid

from .ascent import Climber, Progress
from .cells import cell_axes
from .objective import GridUsers, Objective

MAX_WEIGHTS = 1 << 20
_STARTS = 6
_MOST_SHAKES_A_BEAM = 3
_SEARCH_EFFORT = {"rate": 0.75, "worst": 0.2}  # the least gain needs longer to converge


def beam_count(array: Array, settings: CodebookSettings) -> int:
    count = settings.beams
    if not isinstance(count, int):
        count = count[0] * count[1] if count else int(np.prod([axis.cells for axis in cell_axes(array, settings)]))
    if count * array.elements > MAX_WEIGHTS:
        raise InputError(
            f"codebook.beams: {count} beams of {array.elements} elements is past the limit of {MAX_WEIGHTS} weights "
            "for method optimized; use fewer beams or method song"
        )
    return count


def design_optimized(array: Array, settings: CodebookSettings, progress: Progress) -> Codebook:
    count, kind = beam_count(array, settings), settings.objective
    bounds = psi_bounds(array, settings.sector)
    coarse, fine, finest = (_users(array, bounds, count, density, kind == "worst") for density in (3, 5, 8))
    climber = Climber(array, progress)

    def settled(start: Complexes) -> tuple[float, Complexes]:
        beams = climber.climb(Objective(coarse, kind, 4), start, 0.006)
        beams = climber.climb(Objective(coarse, kind, 12), beams, 0.012)
        return Objective(fine, kind, 16)(beams)[0], beams

    # Which tiling suits an array is hard to foresee, so several get a short run. The best is then shaken
    # out of its local optimum, a few beams at a time, for as long as the budget lasts.
    rng = np.random.default_rng(0)
    best = max(map(settled, _tilings(array, bounds, count, rng)), key=itemgetter(0))
    for _ in range(_MOST_SHAKES_A_BEAM * count):
        if climber.spent > _SEARCH_EFFORT[kind]:
            break
        best = max(best, settled(_shaken(array, best[1], rng)), key=itemgetter(0))
    beams = best[1]
    if kind == "worst":
        stages = [(fine, 24, 0.15), (fine, 64, 0.15), (finest, 128, 0.2), (finest, 320, 0.25)]
    else:
        stages = [(fine, 24, 0.06), (fine, 96, 0.09)]
    for users, sharpness, effort in stages:
        final = Objective(users, kind, sharpness)
        beams = climber.climb(final, beams, effort)
    words, baseband = climber.quantize(final, beams, 0.15)

    stored = weights(words, baseband, array.phase_bits)
    reached = Coverage.of(best_gain(array, stored, psi_grid(array, settings.sector), in_psi=True), array)
    return in_order(array, settings, words, baseband, {"coverage_in_psi": reached._asdict()})


def in_order(
    array: Array, settings: CodebookSettings, words: Integers, baseband: Complexes, facts: dict[str, object]
) -> Codebook:
    """A codebook of these beams, numbered by the azimuth of their peaks."""
    az_deg, el_deg = peak_directions(array, weights(words, baseband, array.phase_bits))
    order = np.lexsort((el_deg, az_deg))
    design = {"method": "optimized", "objective": settings.objective, **facts}
    return Codebook(array, words[order], baseband[order], az_deg[order], el_deg[order], None, settings.sector, design)


def _users(array: Array, bounds: Reals, beams: int, density: int, with_edges: bool) -> GridUsers:
    """`density` points to a beamwidth, or to a cell where the cells are narrower."""
    spans = (bounds[:, 1] - bounds[:, 0]) / (2 * np.pi) * (array.columns, array.rows)
    steerable = np.array([array.columns > 1, array.rows > 1])
    crowding = max(1.0, 2 * beams / spans[steerable].prod()) ** (1 / max(1, steerable.sum()))
    counts = np.where(steerable, np.ceil(density * crowding * spans).astype(int) + 2, 1)
    if steerable.sum() == 1:
        counts = np.where(steerable, 4 * counts, 1)
    psi_h, psi_v = (
        np.linspace(low, high, count) if with_edges else midpoints(low, high, count)
        for (low, high), count in zip(bounds, counts, strict=True)
    )
    return GridUsers(array, psi_h, psi_v)


def _tilings(array: Array, bounds: Reals, beams: int, rng: np.random.Generator) -> Iterator[Complexes]:
    """Rows of beams, lined up and staggered, with about as many rows as make the cells the shape of a beam."""
    (low_h, high_h), (low_v, high_v) = bounds
    natural = np.sqrt(beams * array.rows * (high_v - low_v) / (array.columns * (high_h - low_h)))
    choices = [1] if array.rows == 1 else [beams] if array.columns == 1 else range(1, beams + 1)
    nearest = sorted(choices, key=lambda rows: abs(np.log(rows / natural)))[: _STARTS // 2]
    for start in range(_STARTS):
        rows, staggered = nearest[start // 2 % len(nearest)], start % 2
        tiles = []
        for row, across in enumerate(np.diff(np.linspace(0, beams, rows + 1).round().astype(int))):
            width_h, width_v = (high_h - low_h) / across, (high_v - low_v) / rows
            centres = midpoints(low_h, high_h, across) + staggered * (rows > 1) * (row % 2 - 0.5) * width_h / 2
            vertical = _spoiled(array.rows, np.full(across, low_v + (row + 0.5) * width_v), width_v)
            tiles.append(kron(_spoiled(array.columns, centres, width_h), vertical))
        tiling = np.concatenate(tiles)
        # Symmetric starts are saddle points.
        yield tiling * np.exp(0.2j * rng.standard_normal(tiling.shape))


def _shaken(array: Array, beams: Complexes, rng: np.random.Generator) -> Complexes:
    """A few beams get a random tilt, defocus and twist."""
    x, y = np.divmod(np.arange(array.elements), array.rows)
    x, y = (x + 0.5) / array.columns - 0.5, (y + 0.5) / array.rows - 0.5
    shapes = np.array([4 * x, 4 * y, 10 * x**2, 10 * y**2, 10 * x * y])
    chosen = rng.choice(len(beams), max(1, len(beams) // 8), replace=False)
    shaken = beams.copy()
    shaken[chosen] *= np.exp(1j * rng.standard_normal((len(chosen), len(shapes))) @ shapes)
    return shaken


def _spoiled(elements: int, centres: Reals, width: float) -> Complexes:
    """Steered beams, broadened towards the cell's width by a quadratic phase."""
    offsets = np.arange(elements) - (elements - 1) / 2
    extra = np.sqrt(max(0.0, width**2 - (2 * np.pi / elements) ** 2))
    return np.asarray(axis_steering(elements, centres) * np.exp(0.5j * extra * offsets**2 / elements))
