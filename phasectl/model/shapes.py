"""Work out the shape of beams on any array: peak gain, beamwidths, sidelobe level and directivity.

A uniform grid has a quicker way, in `grid_shapes.py`. For any other array, the pattern is sampled over the angles at
which it is known. The samples only show where the lobes are: a height that is reported comes from the weights.
"""

import math
from collections.abc import Sequence

import numpy as np
lazy from scipy import ndimage

from phasectl.errors import InputError

from .array import Array
from .array_model import ArrayModel
from .beam_shape import EQUAL_GAIN, MAIN_LOBE_FLOOR, ROUNDING_FLOOR, BeamShape, beamwidth_deg
from .grid_shapes import grid_shapes
from .maths import Complexes, Reals, decibels, normalized, power
from .patterns import gain_over_angles, search_angles_deg

_BATCH_SAMPLES = 1 << 25
_LOBES_REFINED = 4
_REFINING_ROUNDS = 4
_WHOLE_SPAN_DEG = 160.0


def beam_shapes(
    array: Array, weights: Complexes, aimed_deg: Sequence[tuple[float, float]] | None = None
) -> list[BeamShape]:
    """Return the figures of each weight vector in `weights`, which is [beam, element] and may have any scale.

    `aimed_deg` is each beam's intended azimuth and elevation, and defaults to broadside. It only chooses the main lobe
    from among peaks of equal height, such as grating lobes.
    """
    beams = weights.reshape(-1, array.elements)
    for index, beam in enumerate(beams):
        if not (np.isfinite(beam).all() and beam.any()):
            raise InputError(f"beam {index} has no shape, since its weights are all zero or are not numbers")
    beams = normalized(beams.astype(np.complex128))
    aimed_deg = [(0.0, 0.0)] * len(beams) if aimed_deg is None else aimed_deg
    if array.is_uniform:
        return grid_shapes(array, beams, aimed_deg)

    axes_deg = search_angles_deg(array)
    step = max(1, _BATCH_SAMPLES // (len(axes_deg[0]) * len(axes_deg[1])))
    shapes = []
    for start in range(0, len(beams), step):
        for index, samples in enumerate(gain_over_angles(array, beams[start : start + step], *axes_deg), start):
            shapes.append(_SampledPattern(array, beams[index], axes_deg, samples).shape(aimed_deg[index]))
    return shapes


def climb_to_tops(
    model: ArrayModel, weights: Complexes, directions_deg: Reals, steps_deg: Reals
) -> tuple[Reals, Reals]:
    """Return the direction and the gain of one beam's top within about a step of each of these directions."""
    if not len(directions_deg):
        return directions_deg, np.zeros(0)
    offsets_deg = np.mgrid[-2:3, -2:3].reshape(2, -1).T * steps_deg / 2
    for _ in range(_REFINING_ROUNDS):
        tried_deg = np.clip(directions_deg[:, None] + offsets_deg, *model.span_deg.T)
        gains = power(model.response(tried_deg[..., 0], tried_deg[..., 1]) @ weights.conj())
        directions_deg = tried_deg[np.arange(len(tried_deg)), gains.argmax(axis=1)]
        offsets_deg = offsets_deg / 4
    return directions_deg, gains.max(axis=1)


class _SampledPattern:
    """One beam's gain, as `samples` [azimuth, elevation], and in any other direction on request."""

    def __init__(self, array: Array, weights: Complexes, axes_deg: tuple[Reals, Reals], samples: Reals) -> None:
        self._model = array.model
        self._weights = weights
        self._axes_deg = axes_deg
        self._steps_deg = np.array([np.diff(axis).max(initial=0) for axis in axes_deg])
        self._samples = samples

    def shape(self, aimed_deg: tuple[float, float]) -> BeamShape:
        samples = self._samples
        tops = np.argwhere(samples >= ndimage.maximum_filter(samples, 3, mode="nearest"))
        tops = tops[np.argsort(-samples[tuple(tops.T)], kind="stable")]
        directions_deg, gains = self._refined(tops[:_LOBES_REFINED])
        equals = np.flatnonzero(gains >= gains.max() * (1 - EQUAL_GAIN))
        peak = equals[np.linalg.norm(directions_deg[equals] - aimed_deg, axis=1).argmin()]
        peak_gain, (az_deg, el_deg) = float(gains[peak]), directions_deg[peak].tolist()

        regions = np.zeros(samples.shape, np.int32)
        ndimage.label(samples >= MAIN_LOBE_FLOOR * samples.max(), output=regions)
        sidelobes = tops[regions[tuple(tops.T)] != regions[tuple(tops[peak])]]
        highest = self._refined(sidelobes[:_LOBES_REFINED])[1].max(initial=0) / max(peak_gain, 1e-300)
        return BeamShape(
            peak_gain=peak_gain,
            peak_gain_db=float(decibels(peak_gain)),
            peak_az_deg=az_deg,
            peak_el_deg=el_deg,
            az_beamwidth_deg=self._beamwidth_deg(0, az_deg, el_deg),
            el_beamwidth_deg=self._beamwidth_deg(1, az_deg, el_deg),
            sidelobe_db=min(0.0, float(decibels(highest))) if highest > ROUNDING_FLOOR else None,
            directivity_dbi=self._directivity_dbi(peak_gain),
        )

    def _gain(self, az_deg: Reals | float, el_deg: Reals | float) -> Reals:
        return power(self._model.response(az_deg, el_deg) @ self._weights.conj())

    def _refined(self, tops: np.ndarray[tuple[int, ...], np.dtype[np.intp]]) -> tuple[Reals, Reals]:
        """Return the directions and the gains of the exact tops beside these samples."""
        directions_deg = np.stack([self._axes_deg[0][tops[:, 0]], self._axes_deg[1][tops[:, 1]]], axis=1)
        return climb_to_tops(self._model, self._weights, directions_deg, self._steps_deg)

    def _beamwidth_deg(self, axis: int, az_deg: float, el_deg: float) -> float | None:
        if not self._steps_deg[axis]:
            return None

        def gain_at(angles_rad: Reals) -> Reals:
            return (
                self._gain(np.degrees(angles_rad), el_deg) if axis == 0 else self._gain(az_deg, np.degrees(angles_rad))
            )

        return beamwidth_deg(gain_at, math.radians((az_deg, el_deg)[axis]), math.radians(self._steps_deg[axis]))

    def _directivity_dbi(self, peak_gain: float) -> float | None:
        if min(np.ptp(axis) for axis in self._axes_deg) < _WHOLE_SPAN_DEG:
            return None
        az_rad, el_rad = map(np.radians, self._axes_deg)
        radiated = np.trapezoid(np.trapezoid(self._samples, az_rad, axis=0) * np.cos(el_rad), el_rad)
        return float(decibels(4 * np.pi * peak_gain / radiated))
