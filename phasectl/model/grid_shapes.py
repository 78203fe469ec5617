"""The shape of a uniform grid's beams, from an FFT.

The elements are isotropic and radiate into the front half-space only. docs/codebooks.md defines each figure.

Directions are held here as the sines u = sin(az) cos(el) and v = sin(el). The front half-space is then the unit disc,
whose rim is the horizon, and one FFT samples the whole pattern. The samples only show where the lobes are: the height
of a lobe that is reported is worked out from the weights themselves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .array import Array
from .beam_shape import EQUAL_GAIN, MAIN_LOBE_FLOOR, ROUNDING_FLOOR, BeamShape, beamwidth_deg
from .maths import Complexes, Integers, Reals, decibels, power

type _Mask = NDArray[np.bool_]

_LARGE_ARRAY_ELEMENTS = 1024
_LEAST_SAMPLES = 64  # in one period of the pattern, along an axis
_LOBES_REFINED = 4
_HORIZON_LOBES_REFINED = 12
_REFINING_ROUNDS = 4


def grid_shapes(array: Array, beams: Complexes, aimed_deg: Sequence[tuple[float, float]]) -> list[BeamShape]:
    """Return the figures of each of the beams, which are [beam, element] with unit norm."""
    grid = _Grid(array)
    return [
        _shape(_Pattern(grid, beam), _to_sines(math.radians(az_deg), math.radians(el_deg)))
        for beam, (az_deg, el_deg) in zip(beams, aimed_deg, strict=True)
    ]


class _Axis:
    """The sines at which patterns are sampled along one axis of the array.

    They run a little past the horizon. With a spacing over one wavelength they stop after one period on each side of
    broadside, since the pattern only repeats from there. An axis with one element has the one sine 0.
    """

    def __init__(self, elements: int, spacing: float, samples_per_lobe: int) -> None:
        self.elements = elements
        self.spacing = spacing
        self.is_steerable = elements > 1
        self.fft_size = 1
        self.step = 1.0
        self.centre = 0
        if self.is_steerable:
            least_samples = _LEAST_SAMPLES * max(1, round(0.5 / spacing))
            self.fft_size = max(samples_per_lobe * elements, least_samples)
            self.step = 1 / (self.fft_size * spacing)
            self.centre = min(math.ceil(1 / self.step), self.fft_size) + 2
        offsets = np.arange(-self.centre, self.centre + 1)
        self.sines: Reals = offsets.astype(np.float64) * self.step
        self.fft_bins: Integers = offsets % self.fft_size

    def phasors(self, sines: Reals) -> Complexes:
        """Return what each element's weight is multiplied by in these directions, as [direction, element]."""
        factors = np.empty((len(sines), self.elements), np.complex128)
        factors[:, 0] = 1
        factors[:, 1:] = np.exp(-2j * np.pi * self.spacing * sines)[:, None]
        return np.asarray(np.cumprod(factors, axis=1))

    def nearest_sample(self, sines: Reals) -> Integers:
        return np.asarray(np.clip(np.rint(sines / self.step) + self.centre, 0, 2 * self.centre), np.int64)

    def is_sampled(self, sines: Reals) -> _Mask:
        return np.asarray(np.abs(sines) <= self.sines[-1])

    def element_offsets(self) -> Reals:
        """Return the distance between two elements, in wavelengths, for each bin of an autocorrelation."""
        return np.asarray(np.fft.fftfreq(self.fft_size) * self.fft_size * self.spacing, np.float64)


class _Crossings:
    """The directions in which the grid lines of one axis meet the horizon."""

    def __init__(self, axis: _Axis, other: _Axis) -> None:
        lines = np.flatnonzero(np.abs(axis.sines) <= 1)
        if not other.is_steerable:
            lines = lines[:0]
        other_sines = np.sqrt(1 - axis.sines[lines] ** 2)
        sampled = other.is_sampled(other_sines)
        lines = np.tile(lines[sampled], 2)
        self.fft_bins = axis.fft_bins[lines]
        self.sines = axis.sines[lines]
        self.other_sines = np.concatenate([other_sines[sampled], -other_sines[sampled]])
        self.other_phasors = other.phasors(self.other_sines)


class _Grid:
    """The directions that are sampled, and whatever else depends only on the array."""

    def __init__(self, array: Array) -> None:
        samples_per_lobe = 4 if array.elements > _LARGE_ARRAY_ELEMENTS else 8
        self.elements = array.elements
        self.u = _Axis(array.columns, array.spacing[0], samples_per_lobe)
        self.v = _Axis(array.rows, array.spacing[1], samples_per_lobe)
        self.steps = np.array([axis.step if axis.is_steerable else 0.0 for axis in (self.u, self.v)])

        # A sample counts as in front if the horizon is within one step of it.
        inner_u = np.maximum(np.abs(self.u.sines) - self.u.step, 0)
        inner_v = np.maximum(np.abs(self.v.sines) - self.v.step, 0)
        self.in_front: _Mask = np.hypot(inner_u[:, None], inner_v) <= 1

        self.u_crossings = _Crossings(self.u, self.v)
        self.v_crossings = _Crossings(self.v, self.u)
        horizon_u = np.concatenate([self.u_crossings.sines, self.v_crossings.other_sines])
        horizon_v = np.concatenate([self.u_crossings.other_sines, self.v_crossings.sines])
        # Two lines may meet the horizon at one point. It is kept once, since equal neighbours would pass for a top.
        bearings_rad = np.arctan2(horizon_v + 0.0, horizon_u)  # Adding 0.0 turns -0.0 into 0.0.
        self.bearings_rad, self.horizon_order = np.unique(bearings_rad.round(9), return_index=True)
        self.horizon: Reals = np.stack([horizon_u, horizon_v], axis=1)[self.horizon_order]

        # Over the sphere, the fields of two elements that are r wavelengths apart correlate as sinc(2 r). By
        # Parseval's theorem, the pattern's mean over the sphere is then exactly a weighted sum of its FFT's bins.
        distances = np.hypot(self.u.element_offsets()[:, None], self.v.element_offsets())
        self.sphere_weights: Reals = np.fft.ifft2(np.sinc(2 * distances)).real.copy()

        offsets_u, offsets_v = (np.linspace(-1, 1, 5) * step if step else np.zeros(1) for step in self.steps)
        self.neighbourhood: Reals = np.stack(np.meshgrid(offsets_u, offsets_v), axis=-1).reshape(-1, 2)

    def nearest_samples(self, directions: Reals) -> tuple[Integers, Integers]:
        return self.u.nearest_sample(directions[..., 0]), self.v.nearest_sample(directions[..., 1])


class _Pattern:
    """One beam's gain: on the grid, along the horizon, and in any other direction on request."""

    def __init__(self, grid: _Grid, weights: Complexes) -> None:
        self.grid = grid
        self._weights = weights.reshape(grid.u.elements, grid.v.elements) / math.sqrt(grid.elements)
        along_u = np.fft.fft(self._weights, grid.u.fft_size, axis=0)
        along_v = np.fft.fft(self._weights, grid.v.fft_size, axis=1)
        one_period = power(np.fft.fft(along_u, grid.v.fft_size, axis=1))
        self.samples: Reals = one_period[grid.u.fft_bins][:, grid.v.fft_bins]
        self.mean_over_sphere = float(np.vdot(one_period, grid.sphere_weights))
        fields = [
            np.einsum("de,de->d", transformed[crossings.fft_bins], crossings.other_phasors)
            for transformed, crossings in ((along_u, grid.u_crossings), (along_v.T, grid.v_crossings))
        ]
        self.on_horizon: Reals = power(np.concatenate(fields))[grid.horizon_order]

    def gain(self, directions: Reals) -> Reals:
        """Return the gain in directions that are given as [direction, (u, v)]."""
        by_row = self.grid.u.phasors(directions[:, 0]) @ self._weights
        return power(np.einsum("dr,dr->d", by_row, self.grid.v.phasors(directions[:, 1])))


class _Lobes(NamedTuple):
    """The tops of some lobes: their directions as [lobe, (u, v)], and their gains."""

    directions: Reals
    gains: Reals


def _shape(pattern: _Pattern, aimed: Reals) -> BeamShape:
    inner, outer = _inner_lobes(pattern), _horizon_lobes(pattern)
    lobes = _Lobes(np.concatenate([inner.directions, outer.directions]), np.concatenate([inner.gains, outer.gains]))
    if not len(lobes.gains):  # The top is so flat, and so near the horizon, that both searches passed it over.
        lobes = _tops_along_horizon(pattern)
    highest = _refine_highest(pattern, lobes)
    peak_gain = float(highest.gains.max())
    peak = _nearest(highest.directions[highest.gains >= peak_gain * (1 - EQUAL_GAIN)], aimed)
    sidelobe_db = _sidelobe_db(pattern, lobes, peak, peak_gain)

    grid = pattern.grid
    u, v = _nearest(_repeats_in_front(grid, peak), aimed).tolist()
    az_rad = math.atan2(u, math.sqrt(max(0.0, 1 - u**2 - v**2)))
    el_rad = math.asin(max(-1.0, min(1.0, v)))
    az_beamwidth_deg = el_beamwidth_deg = None
    if grid.u.is_steerable:
        az_beamwidth_deg = beamwidth_deg(lambda az: pattern.gain(_to_sines(az, el_rad)), az_rad, grid.u.step)
    if grid.v.is_steerable:
        # Off broadside, a change of elevation moves u as well as v.
        step = min(grid.v.step, grid.u.step / max(abs(math.sin(az_rad)), 1e-9))
        el_beamwidth_deg = beamwidth_deg(lambda el: pattern.gain(_to_sines(az_rad, el)), el_rad, step)
    return BeamShape(
        peak_gain=peak_gain,
        peak_gain_db=float(decibels(peak_gain)),
        peak_az_deg=math.degrees(az_rad),
        peak_el_deg=math.degrees(el_rad),
        az_beamwidth_deg=az_beamwidth_deg,
        el_beamwidth_deg=el_beamwidth_deg,
        sidelobe_db=sidelobe_db,
        # Radiating into half of the sphere doubles the directivity.
        directivity_dbi=float(decibels(2 * peak_gain / pattern.mean_over_sphere)),
    )


def _to_sines(az_rad: Reals | float, el_rad: Reals | float) -> Reals:
    u, v = np.sin(az_rad) * np.cos(el_rad), np.sin(el_rad)
    return np.stack(np.broadcast_arrays(u, v), axis=-1)


def _nearest(directions: Reals, aimed: Reals) -> Reals:
    return np.asarray(directions[np.linalg.norm(directions - aimed, axis=1).argmin()])


def _repeats_in_front(grid: _Grid, direction: Reals) -> Reals:
    """Return the direction and its grating lobes, which have exactly the same gain."""
    sines = []
    for axis, sine in zip((grid.u, grid.v), direction, strict=True):
        periods = math.floor(2 * axis.spacing) if axis.is_steerable else 0
        sines.append(sine + np.arange(-periods, periods + 1) / axis.spacing)
    repeats = np.stack(np.meshgrid(*sines), axis=-1).reshape(-1, 2)
    return np.asarray(repeats[np.linalg.norm(repeats, axis=1) <= 1 + 1e-9])


def _highest_of_three(rows: Reals) -> Reals:
    """Return the highest of each inner row and the two beside it."""
    before, own, after = rows[:-2], rows[1:-1], rows[2:]
    return np.maximum(np.maximum(before, after), own)


def _inner_lobes(pattern: _Pattern) -> _Lobes:
    """Find the samples that none of their eight neighbours exceeds, and estimate the top beside each."""
    grid, samples = pattern.grid, pattern.samples
    # The outermost samples lack neighbours. An axis with one element has no others, so its sample is repeated.
    padded = np.pad(samples, [(0, 0) if axis.is_steerable else (1, 1) for axis in (grid.u, grid.v)], "edge")
    highest_near = _highest_of_three(_highest_of_three(padded).T).T
    at_u, at_v = np.nonzero(padded[1:-1, 1:-1] >= highest_near)
    at_u, at_v = at_u + 1, at_v + 1

    # A parabola through three amplitudes along each axis gives the top's place and height.
    middle = np.sqrt(padded[at_u, at_v])
    gains_before = [padded[at_u - 1, at_v], padded[at_u, at_v - 1]]
    gains_after = [padded[at_u + 1, at_v], padded[at_u, at_v + 1]]
    before, after = np.sqrt(gains_before), np.sqrt(gains_after)
    shifts = (after - before) / np.maximum(2 * (2 * middle - before - after), 1e-12)
    gains = (middle + np.sum(shifts * (after - before) / 4, axis=0)) ** 2
    directions = (np.stack([at_u - grid.u.centre, at_v - grid.v.centre]) + shifts).T * grid.steps

    # The estimate may put a top that is just in front of the horizon just behind it.
    moved_in = np.abs(directions) - grid.steps / 4
    in_front = np.linalg.norm(np.maximum(moved_in, 0), axis=1) <= 1
    return _Lobes(directions[in_front], gains[in_front])


def _horizon_lobes(pattern: _Pattern) -> _Lobes:
    """Find the lobes that the horizon cuts off while they are still rising, such as the skirt of a grating lobe."""
    grid = pattern.grid
    directions, gains = grid.horizon, pattern.on_horizon  # A line of elements meets the horizon only at its ends.
    if grid.u.is_steerable and grid.v.is_steerable:
        directions, gains = _tops_along_horizon(pattern)
    is_rising = gains >= pattern.gain(directions * (1 - 1e-7))
    return _Lobes(directions[is_rising], gains[is_rising])


def _tops_along_horizon(pattern: _Pattern) -> _Lobes:
    """Find the highest tops along the horizon. They must be exact, for the slope beside a top tells nothing of it."""
    grid, sampled = pattern.grid, pattern.on_horizon
    tops = np.flatnonzero((sampled >= np.roll(sampled, 1)) & (sampled >= np.roll(sampled, -1)))
    if not len(tops):
        return _Lobes(np.empty((0, 2)), np.empty(0))
    tops = tops[np.argsort(-sampled[tops], kind="stable")[:_HORIZON_LOBES_REFINED]]
    bearings_rad = grid.bearings_rad[tops]
    gaps_rad = np.diff(grid.bearings_rad, append=grid.bearings_rad[0] + 2 * np.pi)
    offsets_rad = np.maximum(gaps_rad[tops], gaps_rad[tops - 1])[:, None] * np.linspace(-1, 1, 9)
    for _ in range(_REFINING_ROUNDS + 1):
        tried_rad = bearings_rad[:, None] + offsets_rad
        gains = pattern.gain(_on_horizon(tried_rad.ravel())).reshape(len(tops), -1)
        bearings_rad = tried_rad[np.arange(len(tops)), gains.argmax(axis=1)]
        offsets_rad /= 4
    return _Lobes(_on_horizon(bearings_rad), gains.max(axis=1))


def _on_horizon(bearings_rad: Reals) -> Reals:
    return np.stack([np.cos(bearings_rad), np.sin(bearings_rad)], axis=1)


def _refine_highest(pattern: _Pattern, lobes: _Lobes) -> _Lobes:
    """Find the exact tops of the few highest lobes, by searching ever closer around each."""
    directions = lobes.directions[np.argsort(-lobes.gains, kind="stable")[:_LOBES_REFINED]]
    # A top on the horizon is exact already, and a search around it could stray past a null onto the next lobe.
    is_inner = np.abs(np.linalg.norm(directions, axis=1) - 1) > 1e-12
    offsets = np.where(is_inner[:, None, None], pattern.grid.neighbourhood, 0)
    for _ in range(_REFINING_ROUNDS):
        tried = directions[:, None] + offsets
        tried /= np.maximum(np.linalg.norm(tried, axis=-1, keepdims=True), 1)  # Nothing is radiated past the horizon.
        gains = pattern.gain(tried.reshape(-1, 2)).reshape(len(tried), -1)
        directions = tried[np.arange(len(tried)), gains.argmax(axis=1)]
        offsets = offsets / 4
    return _Lobes(directions, gains.max(axis=1))


def _sidelobe_db(pattern: _Pattern, lobes: _Lobes, peak: Reals, peak_gain: float) -> float | None:
    """Return the highest lobe that cannot be reached from the peak without falling under the main lobe's floor."""
    if _has_grating_lobe(pattern, peak, peak_gain):
        return 0.0
    grid, floor = pattern.grid, MAIN_LOBE_FLOOR * peak_gain
    is_high = grid.in_front & (pattern.samples >= floor)
    is_high[grid.nearest_samples(lobes.directions[lobes.gains >= floor])] = True
    main_lobe = _connected(is_high, grid.nearest_samples(peak))
    is_sidelobe = ~main_lobe[grid.nearest_samples(lobes.directions)] & (lobes.gains > ROUNDING_FLOOR * peak_gain)
    if not is_sidelobe.any():
        return None
    highest = _refine_highest(pattern, _Lobes(lobes.directions[is_sidelobe], lobes.gains[is_sidelobe]))
    return min(0.0, float(decibels(highest.gains.max() / peak_gain)))


def _has_grating_lobe(pattern: _Pattern, peak: Reals, peak_gain: float) -> bool:
    """Return whether the peak is repeated in front of the array, with any dip between, however shallow."""
    halfway = (_repeats_in_front(pattern.grid, peak) + peak) / 2
    return bool(pattern.gain(halfway).min() < peak_gain * (1 - EQUAL_GAIN))


def _connected(allowed: _Mask, start: tuple[Integers, Integers]) -> _Mask:
    """Return the samples that can be reached from `start` through allowed ones."""
    reached = np.zeros_like(allowed)
    reached[start] = True
    allowed = allowed | reached
    used_u, used_v = np.flatnonzero(allowed.any(axis=1)), np.flatnonzero(allowed.any(axis=0))
    box = np.s_[used_u[0] : used_u[-1] + 1, used_v[0] : used_v[-1] + 1]
    while True:
        along_v = _spread_along_rows(allowed[box], reached[box])
        along_both = _spread_along_rows(allowed[box].T, along_v.T).T
        if np.array_equal(along_both, reached[box]):
            return reached
        reached[box] = along_both


def _spread_along_rows(allowed: _Mask, reached: _Mask) -> _Mask:
    """Extend `reached` to the whole of each unbroken run of allowed samples that it touches."""
    starts_run = ~allowed
    starts_run[:, 0] = True
    run = np.cumsum(starts_run).reshape(allowed.shape)
    is_run_reached = np.zeros(run[-1, -1] + 1, np.bool_)
    is_run_reached[run[reached]] = True
    is_reached: _Mask = is_run_reached[run]
    return allowed & is_reached
