"""Beams that are made to tell where a path is: wide ones that light the sector, and the most telling next one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import beamwidths_psi, steering, to_psi
from phasectl.model.beam import Beam, weights
from phasectl.model.maths import Complexes, Reals, midpoints, normalized, power
from phasectl.model.quantize import quantize_beams

from .directions import DirectionGrid, aim_at_psi
from .one_path import Path

_OPENING_BEAMS = 9
_EVENING_STEPS = 40
_SCOUT_MOVE = np.array([[0.9, 0.45]])  # in beamwidths
_WIDE_MOVES = np.array([[0.1, 0.05], [-0.4, -0.45], [0.35, -0.2], [-0.15, 0.3]])
_WIDE_CURVES = np.array([[1.0, 1.0], [-1.0, -1.0], [0.8, -0.8], [-0.8, 0.8]])
_SHAPES = 96
_SHAPES_TRIED, _CENTRES_TRIED = 24, 8
_WIDTHS = (0, 0, 0, 1.5, 2.2, 3.2, 5.0)  # in beamwidths; 0 is a full-gain beam
_BINS = 32
_RELATIVE_ERROR = 0.08


class Designed(NamedTuple):
    """A beam to measure, and the element weights that the array radiates for it."""

    beam: Beam
    weights: Complexes


class ProbeDesigner:
    """Makes chirped beams: steered ones whose phase is curved across the aperture, which widens them."""

    def __init__(self, grid: DirectionGrid, weights_of: Callable[[Beam], Complexes]) -> None:
        self._weights_of = weights_of
        self._grid = grid
        self._array = array = grid.array
        places = array.model.positions[:, :2] / array.spacing
        self._places = (places - places.mean(axis=0)) * grid.is_steerable / (array.columns, array.rows)
        """Each element's place in the aperture, from about -0.5 to 0.5 along each axis."""
        rng = np.random.default_rng(0)
        stretch = max(1.0, (array.columns * array.rows / 128) ** 0.5)  # A larger array needs wider beams too.
        widths = rng.choice(_WIDTHS, (_SHAPES, 1)) * rng.uniform(0.7, 1.4, (_SHAPES, 2))
        widths *= stretch ** rng.random((_SHAPES, 1))
        bearings = 2 * np.pi * rng.random(_SHAPES)
        reach = rng.uniform(0.15, 0.6, (_SHAPES, 1)) * np.maximum(widths, 1.1)
        self._offsets = reach * np.stack([np.cos(bearings), np.sin(bearings)], axis=1) * grid.is_steerable
        curves = np.minimum(widths, (array.columns, array.rows)) * rng.choice([-1, 1], (_SHAPES, 2))
        self._shapes = self._chirps(self._offsets, curves).astype(np.complex64)
        steps = np.subtract.outer(np.arange(_BINS), np.arange(-2, _BINS + 2))
        self._blur = np.exp(-0.5 * steps**2) / np.sqrt(2 * np.pi)

    def _chirps(self, offsets: Reals, widths: Reals) -> Complexes:
        """Return the phases that move a beam by `offsets` and widen it to `widths`, each [beam, axis] in beamwidths."""
        return np.asarray(np.exp(1j * np.pi * (2 * offsets @ self._places.T + widths @ self._places.T**2)))

    @cached_property
    def opening(self) -> list[Designed]:
        """Beams that tile the sector. Each gains about as much as there are of them, on any array."""
        grid, array = self._grid, self._array
        spans = np.where(grid.is_steerable, np.ptp(grid.bounds_psi, axis=1) / beamwidths_psi(array), 1)
        count = float(np.clip(spans.prod() / 1.3, 1, _OPENING_BEAMS))
        tilings = [(round(count / up), up) for up in range(1, round(count) + 1) if round(count) % up == 0]
        log_sides = np.log(spans / np.array(tilings))
        squarest = int(np.ptp(log_sides, axis=1).argmin())
        tiles = np.array(tilings[squarest])
        if not grid.is_steerable.all():
            tiles = np.where(grid.is_steerable, round(count), 1)
        centres = np.array(np.meshgrid(*map(midpoints, *grid.bounds_psi.T, tiles, strict=True))).reshape(2, -1)
        if not array.details.responses:
            centres *= grid.is_steerable[:, None]
        widths = np.sqrt(np.maximum((spans / tiles) ** 2 - 0.5, 0)) * grid.is_steerable
        targets = self._phases(steering(array, *centres)) * self._chirps(np.zeros((1, 2)), widths[None])
        return self._quantized(self._without_holes(targets), centres)

    @cached_property
    def scouts(self) -> list[Designed]:
        """The opening beams, and then the same moved a little, in which two paths add with other phases."""
        beams, move = [each.beam for each in self.opening], self._chirps(_SCOUT_MOVE, np.zeros((1, 2)))
        moved = np.array([weights(self._array, beam.words, beam.baseband) for beam in beams]) * move
        unrounded = np.array([beam.unrounded for beam in beams]) * move
        centres = np.array([to_psi(self._array, beam.az_deg or 0, beam.el_deg or 0) for beam in beams])
        return self.opening + self._quantized(moved, centres.T, unrounded)

    @cached_property
    def wide(self) -> list[Designed]:
        """Beams for one end of a link to hold. Each covers the whole sector, and no two have their dips alike."""
        grid, array = self._grid, self._array
        spans = np.ptp(grid.bounds_psi, axis=1) / beamwidths_psi(array) * grid.is_steerable
        centre = grid.bounds_psi.mean(axis=1, keepdims=True) * (
            grid.is_steerable[:, None] | bool(array.details.responses)
        )
        towards_centre = self._phases(steering(array, *centre))
        starts = towards_centre * self._chirps(_WIDE_MOVES * grid.is_steerable, spans * _WIDE_CURVES)
        evened = np.concatenate([self._without_holes(start[None]) for start in starts])
        return self._quantized(evened, np.repeat(centre, len(evened), axis=1))

    def _without_holes(self, beams: Complexes) -> Complexes:
        """A path in a hole between the beams would be missed, so climb towards an even gain for the best beam."""
        grid, velocity = self._grid, np.zeros_like(beams)
        importance = (np.sqrt(grid.prior) * grid.is_in_sector / np.maximum(grid.full_gain, 0.3)).astype(np.float32)
        for step in np.linspace(0.25, 0.03, _EVENING_STEPS):
            fields = grid.fields(beams)
            gains = power(fields) / np.maximum(grid.full_gain, 0.3).astype(np.float32) ** 2
            gains /= gains.mean() * len(beams)
            best = np.sqrt(np.square(gains).sum(axis=0)) + 0.02
            slope = grid.weights_for(fields * gains * (importance / best**4))
            slope -= beams * np.sum(beams.conj() * slope, axis=1, keepdims=True).real
            if self._array.is_phase_only:
                slope = 1j * beams * (slope * beams.conj()).imag
            velocity = 0.6 * velocity + slope * (len(beams) ** 0.5 / (np.linalg.norm(slope) + 1e-30))
            beams = beams + 0.5 * step * velocity
            beams = normalized(np.exp(1j * np.angle(beams)) if self._array.is_phase_only else beams)
        return beams

    def most_telling(
        self, path: Path, noise_power: float, avoided: Sequence[Path], rng: np.random.Generator
    ) -> Designed:
        """Return the beam whose reading is hardest to foresee from the samples of the path, and so tells the most."""
        centres = rng.choice(len(path.points), _CENTRES_TRIED, replace=False)
        shapes = rng.choice(_SHAPES, _SHAPES_TRIED, replace=False)
        targets = (self._phases(path.responses[centres])[:, None] * self._shapes[shapes]).reshape(
            -1, self._array.elements
        )
        noise = np.full(len(targets), noise_power)
        if avoided:
            known = np.array([each.weights for each in avoided], np.complex64)
            if not self._array.is_phase_only:
                basis = np.linalg.qr(known.T)[0]
                targets = normalized(targets - targets @ basis.conj() @ basis.T)
            noise += power(targets @ known.conj().T) @ np.square([each.amplitude for each in avoided])
        expected = np.abs(targets.conj() @ path.responses.T) * path.levels
        best = int(self._entropies(expected, noise[:, None]).argmax())
        centre, shape = centres[best // _SHAPES_TRIED], shapes[best % _SHAPES_TRIED]
        psi = self._grid.psi[:, path.points[centre]] + self._offsets[shape] * beamwidths_psi(self._array)
        return self._quantized(targets[best, None].astype(np.complex128), psi[:, None])[0]

    def _entropies(self, expected: Reals, noise_power: Reals) -> Reals:
        """Return the entropy of each beam's reading, where `expected` is [beam, sample] without the noise."""
        amplitudes = np.sqrt(expected**2 + noise_power)
        # On this scale every reading has a standard deviation of 1, though the model's error grows with the level.
        slope = _RELATIVE_ERROR**2 * amplitudes.max(axis=1, keepdims=True)
        scaled = 2 * np.sqrt(noise_power / 2 + slope * amplitudes) / slope
        place = np.minimum(scaled - scaled.min(axis=1, keepdims=True), _BINS - 1.001)
        below = place.astype(np.int64)
        bins = (below + _BINS * np.arange(len(place))[:, None]).ravel()
        above_share = (place - below).ravel()
        counts = np.bincount(bins, 1 - above_share, _BINS * len(place))
        counts += np.bincount(bins + 1, above_share, _BINS * len(place))
        chances = counts.reshape(-1, _BINS) @ self._blur / expected.shape[1]
        return np.asarray(-np.sum(chances * np.log(chances + 1e-12), axis=1))

    def _phases(self, responses: NDArray[Any]) -> Complexes:
        """A measured array's uneven gains are left out, so that a chirp has the same effect on every array."""
        if self._array.details.responses:
            responses = np.exp(1j * np.angle(responses))
        return normalized(responses)

    def _quantized(self, targets: Complexes, centres_psi: Reals, unrounded: Complexes | None = None) -> list[Designed]:
        """Round the targets. If they come from rounded beams themselves, `unrounded` is what they stand for."""
        unrounded = normalized(targets if unrounded is None else unrounded)
        words, baseband, _ = quantize_beams(self._array, targets)
        aims = [aim_at_psi(self._array, *psi) for psi in centres_psi.T]
        beams = [Beam(words[at], baseband[at], *aim, unrounded=unrounded[at]) for at, aim in enumerate(aims)]
        return [Designed(beam, self._weights_of(beam)) for beam in beams]
