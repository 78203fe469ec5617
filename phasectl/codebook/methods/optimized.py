"""`method: optimized`: all the beams designed together for coverage, free of the rectangular cells."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasectl.codebook.formats.unrounded_field import as_stored
from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import InputError
from phasectl.model.array import Array, beamwidths_psi, off_broadside, psi_bounds, steering
from phasectl.model.beam import weights
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, midpoints, normalized, power
from phasectl.model.patterns import Coverage, best_gain, peak_directions, psi_grid

from .ascent import Climber
from .cells import cell_axes, on_grid
from .designer import Progress
from .objective import GridUsers, ListedUsers, Objective, Users

MAX_WEIGHTS = 1 << 20
_MOST_LISTED_VALUES = 1 << 25
_STARTS = 6
_MOST_SHAKES_A_BEAM = 3
_SEARCH_EFFORT = {"rate": 0.75, "worst": 0.2}  # The worst gain needs more of the work for its final climb.
_QUANTIZING_EFFORT = 0.15
_SLIGHT_LOSS = 1e-3  # Unrounded beams would swell the file for nothing if the rounding loses less than this.


class _Candidate(NamedTuple):
    value: float
    beams: Complexes


def beam_count(array: Array, settings: CodebookSettings) -> int:
    if isinstance(settings.beams, int):
        count = settings.beams
    elif settings.beams:
        count = settings.beams[0] * settings.beams[1]
    else:
        horizontal, vertical = cell_axes(array, settings)
        count = horizontal.cells * vertical.cells
    if count * array.elements > MAX_WEIGHTS:
        raise InputError(
            f"codebook.beams: {count} beams of {array.elements} elements is past the limit of {MAX_WEIGHTS} weights "
            "for method optimized; use fewer beams or method song"
        )
    return count


def design_optimized(array: Array, settings: CodebookSettings, progress: Progress) -> Codebook:
    count = beam_count(array, settings)
    kind = settings.objective
    bounds = psi_bounds(array, settings.sector)
    coarse, fine, finest = (_users(array, bounds, count, density, kind == "worst") for density in (3, 5, 8))
    climber = Climber(array, progress)

    def settled(start: Complexes) -> _Candidate:
        beams = climber.climb(Objective(coarse, kind, sharpness=4), start, effort=0.006)
        beams = climber.climb(Objective(coarse, kind, sharpness=12), beams, effort=0.012)
        value, _ = Objective(fine, kind, sharpness=16)(beams)
        return _Candidate(value, beams)

    # Which tiling suits an array is hard to foresee, so several get a short run. The best is then shaken
    # out of its local optimum, a few beams at a time, for as long as the budget lasts.
    rng = np.random.default_rng(0)
    best = max(map(settled, _tilings(array, bounds, count, rng)), key=lambda candidate: candidate.value)
    for _ in range(_MOST_SHAKES_A_BEAM * count):
        if climber.spent > _SEARCH_EFFORT[kind]:
            break
        shaken = settled(_shaken(array, best.beams, rng))
        if shaken.value > best.value:
            best = shaken

    # Each stage of the final climb has its users, its sharpness and its effort.
    beams = best.beams
    if kind == "worst":
        stages = [(fine, 24, 0.15), (fine, 64, 0.15), (finest, 128, 0.2), (finest, 320, 0.25)]
    else:
        stages = [(fine, 24, 0.06), (fine, 96, 0.09)]
    for users, sharpness, effort in stages:
        final = Objective(users, kind, sharpness)
        beams = climber.climb(final, beams, effort)
    words, baseband = climber.quantize(final, beams, _QUANTIZING_EFFORT)

    stored = weights(array, words, baseband)
    reached = Coverage.of(best_gain(array, stored, psi_grid(array, settings.sector), in_psi=True), array)
    return in_order(array, settings, words, baseband, {"coverage_in_psi": reached._asdict()}, beams)


def in_order(
    array: Array,
    settings: CodebookSettings,
    words: Integers,
    baseband: Complexes,
    facts: dict[str, object],
    unrounded: Complexes | None = None,
) -> Codebook:
    """Return a codebook of these beams, numbered by the azimuth of their peaks.

    No formula gives the beams that they were rounded from, so the codebook keeps those for a calibration to use.
    """
    az_deg, el_deg = peak_directions(array, weights(array, words, baseband))
    order = np.lexsort((el_deg, az_deg))
    design = {"method": "optimized", "objective": settings.objective, **facts}
    book = Codebook(array, words[order], baseband[order], az_deg[order], el_deg[order], None, settings.sector, design)
    if unrounded is None:
        return book
    beams = normalized(unrounded[order])
    if power(np.sum(book.weights * beams.conj(), axis=1)).min() > 1 - _SLIGHT_LOSS:
        return book
    kept = {key: as_stored(beam, array) for key, beam in zip(book.beam_keys, beams, strict=True)}
    return replace(book, unrounded=kept)


def _users(array: Array, bounds: Reals, beams: int, density: int, with_edges: bool) -> Users:
    """Return a grid of users with `density` points to a beamwidth, or to a cell where the cells are narrower."""
    spans = (bounds[:, 1] - bounds[:, 0]) / (2 * np.pi) * (array.columns, array.rows)
    steerable = np.array([array.columns > 1, array.rows > 1])
    axes = max(1, int(steerable.sum()))
    crowding = max(1.0, 2 * beams / spans[steerable].prod()) ** (1 / axes)
    counts = np.where(steerable, np.ceil(density * crowding * spans).astype(int) + 2, 1)
    if steerable.sum() == 1:
        counts = np.where(steerable, 4 * counts, 1)
    if not array.is_uniform:  # Each user then has a row of a matrix, which must fit in memory.
        excess = max(1.0, counts.prod() * array.elements / _MOST_LISTED_VALUES) ** (1 / axes)
        counts = np.maximum(counts / excess, 1).astype(int)
    spread: Callable[[float, float, int], Reals] = midpoints
    if with_edges:
        spread = np.linspace
    psi_h, psi_v = (spread(low, high, count) for (low, high), count in zip(bounds.tolist(), counts, strict=True))
    if array.is_uniform:
        return GridUsers(array, psi_h, psi_v)
    psi = np.array(
        on_grid(psi_h if steerable[0] else bounds[:1].mean(1), psi_v if steerable[1] else bounds[1:].mean(1))
    )
    sines = off_broadside(array, *psi)
    psi = psi[:, sines <= max(1, sines.min())]
    parts = np.array_split(psi, 1 + psi.shape[1] * array.elements // (1 << 20), axis=1)
    return ListedUsers(np.concatenate([steering(array, *part).astype(np.complex64) for part in parts]))


def _tilings(array: Array, bounds: Reals, beams: int, rng: np.random.Generator) -> Iterator[Complexes]:
    """Yield sets of beams to start from. They tile the sector in rows, first lined up and then staggered."""
    row_counts = _row_counts(array, bounds, beams)
    for start in range(_STARTS):
        rows = row_counts[start // 2 % len(row_counts)]
        tiling = _tiling(array, bounds, beams, rows, is_staggered=start % 2 == 1 and rows > 1)
        # A symmetric start is a saddle point, so its phases are disturbed a little.
        yield tiling * np.exp(0.2j * rng.standard_normal(tiling.shape))


def _row_counts(array: Array, bounds: Reals, beams: int) -> list[int]:
    """Return the few numbers of rows that make the cells most nearly the shape of a beam."""
    if array.rows == 1:
        return [1]
    if array.columns == 1:
        return [beams]
    (low_h, high_h), (low_v, high_v) = bounds
    natural = np.sqrt(beams * array.rows * (high_v - low_v) / (array.columns * (high_h - low_h)))
    return sorted(range(1, beams + 1), key=lambda rows: abs(np.log(rows / natural)))[: _STARTS // 2]


def _tiling(array: Array, bounds: Reals, beams: int, rows: int, *, is_staggered: bool) -> Complexes:
    (low_h, high_h), (low_v, high_v) = bounds
    width_v = (high_v - low_v) / rows
    beams_in_row = np.diff(np.linspace(0, beams, rows + 1).round().astype(int))
    tiles = []
    for row, across in enumerate(beams_in_row):
        width_h = (high_h - low_h) / across
        centres = midpoints(low_h, high_h, across)
        if is_staggered:
            centres += (row % 2 - 0.5) * width_h / 2
        tiles.append(_broadened(array, centres, low_v + (row + 0.5) * width_v, (width_h, width_v)))
    return np.concatenate(tiles)


def _shaken(array: Array, beams: Complexes, rng: np.random.Generator) -> Complexes:
    """Return the beams with a few of them given a random tilt, defocus and twist."""
    x, y = _offsets(array).T / [[array.columns], [array.rows]]
    shapes = np.array([4 * x, 4 * y, 10 * x**2, 10 * y**2, 10 * x * y])
    chosen = rng.choice(len(beams), max(1, len(beams) // 8), replace=False)
    shaken = beams.copy()
    shaken[chosen] *= np.exp(1j * rng.standard_normal((len(chosen), len(shapes))) @ shapes)
    return shaken


def _broadened(array: Array, psi_h: Reals, psi_v: float, widths: tuple[float, float]) -> Complexes:
    """Return steered beams, broadened towards the cell's widths by a quadratic phase."""
    extra_squared = np.square(widths) - beamwidths_psi(array) ** 2
    extra = np.sqrt(np.maximum(0.0, extra_squared))
    defocus = _offsets(array) ** 2 @ (0.5 * extra / (array.columns, array.rows))
    return np.asarray(normalized(steering(array, psi_h, psi_v)) * np.exp(1j * defocus))


def _offsets(array: Array) -> Reals:
    """Return each element's distance from the centre, in columns and rows."""
    places = array.model.positions[:, :2] / array.spacing
    centre = places.mean(axis=0)
    return np.asarray(places - centre)
