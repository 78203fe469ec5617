"""The codebooks that the paper compares with, and plain steering. Matching pursuit quantizes them all."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array, off_broadside, to_angles
from phasectl.model.beam import weights
from phasectl.model.codebook import Codebook
from phasectl.model.factorize import factorize
from phasectl.model.maths import Complexes, Reals, axis_steering, kron, midpoints, normalized, power
from phasectl.model.patterns import peak_directions
from phasectl.model.quantize import matching_pursuit, without_rounding

from .cells import Axis, cell_axes, cell_directions, on_grid
from .designer import Designer


def _steering(axis: Axis, width: float) -> Complexes:
    return np.ones(axis.elements, np.complex128)


def _all_ones(axis: Axis, width: float) -> Complexes:
    """Sum the cell's steering vectors, as Alkhateeb et al. do, with the phase origin at the first element."""
    return np.asarray(
        axis_steering(axis.elements, midpoints(-width / 2, width / 2, math.ceil(256 / axis.cells))).sum(0)
    )


def _all_ones_centred(axis: Axis, width: float) -> Complexes:
    """Sum them with the phase origin at the array's centre, which gives a whole sinc and not half of one."""
    offsets = np.arange(axis.elements) - (axis.elements - 1) / 2
    return np.asarray(np.sinc(offsets * width / (2 * np.pi)), np.complex128)


def _sub_arrays(axis: Axis, width: float) -> Complexes:
    """Fan out up to four sub-arrays, in the style of Hur et al., by whatever gives the best worst gain in the cell."""
    candidates = []
    for parts in (1, 2, 3, 4):
        if axis.elements % parts:
            continue
        fan = np.repeat(np.arange(parts) - (parts - 1) / 2, axis.elements // parts) / parts
        ramp = np.concatenate([[0], np.cumsum((fan[:-1] + fan[1:]) / 2)])  # The phase is continuous at the joins.
        candidates.append(np.exp(1j * np.outer(np.linspace(0, 1.5 * width, 61), ramp)))
    beams = np.concatenate(candidates)
    inside = axis_steering(axis.elements, np.linspace(-width / 2, width / 2, 41))
    worst_gain = power(beams @ inside.conj().T).min(axis=1)
    return np.asarray(beams[worst_gain.round(9).argmax()])


def _dft_centres(axis: Axis) -> Reals:
    """Return 2 pi q / Q in rising order. These cover the whole period, whatever the sector."""
    return 2 * np.pi * (np.arange(axis.cells, dtype=np.float64) - (axis.cells - 1) // 2) / axis.cells


class _Baseline(NamedTuple):
    shape: Callable[[Axis, float], Complexes]
    """The weights along one axis for a cell of this width that is centred on broadside."""
    centres: Callable[[Axis], Reals] = attrgetter("centres")
    """The values of psi along one axis to which that shape is steered."""

    def centres_psi(self, axes: tuple[Axis, Axis]) -> tuple[Reals, Reals]:
        return on_grid(self.centres(axes[0]), self.centres(axes[1]))

    def targets(self, axes: tuple[Axis, Axis], guard_band: float) -> Complexes:
        """Return the element weights of each beam, before they are shared among the chains and rounded."""
        across, up = (
            self.shape(axis, axis.width * (1 + 2 * guard_band)) * axis_steering(axis.elements, centres_psi)
            for axis, centres_psi in zip(axes, self.centres_psi(axes), strict=True)
        )
        return normalized(kron(across, up))


def _aims_deg(array: Array, axes: tuple[Axis, Axis]) -> tuple[Reals, Reals]:
    az_deg, el_deg = cell_directions(array, axes)
    return np.clip(az_deg, *array.model.span_deg[0]), np.clip(el_deg, *array.model.span_deg[1])


def _unrounded(baseline: _Baseline, array: Array, settings: CodebookSettings) -> Complexes:
    """Return the beams that `_design` gives when no phase is rounded."""
    axes = cell_axes(array, settings)
    if array.layout is not UNSET:
        return normalized(array.model.response(*_aims_deg(array, axes)))
    return without_rounding(baseline.targets(axes, settings.guard_band), array.rf_chains)


def _steered_at_cells(array: Array, axes: tuple[Axis, Axis], settings: CodebookSettings) -> Codebook:
    """Aim a full-gain beam at each cell. Unlike the other shapes, this needs no grid."""
    az_deg, el_deg = _aims_deg(array, axes)
    words, baseband = factorize(array, normalized(array.model.response(az_deg, el_deg)))
    grid = (axes[0].cells, axes[1].cells)
    return Codebook(array, words, baseband, az_deg, el_deg, grid, settings.sector, {"method": "steering"})


def _design(baseline: _Baseline, array: Array, settings: CodebookSettings) -> Codebook:
    axes = cell_axes(array, settings)
    if array.layout is not UNSET:
        return _steered_at_cells(array, axes, settings)
    centres = baseline.centres_psi(axes)
    words, baseband, _ = matching_pursuit(
        baseline.targets(axes, settings.guard_band), array.rf_chains, array.phase_bits
    )
    directions_deg = np.array(to_angles(array, *centres))
    # A centre may lie past the horizon. The nearest real direction may then be a null, so the beam's peak is used.
    hidden = off_broadside(array, *centres) > 1
    if hidden.any():
        directions_deg[:, hidden] = peak_directions(array, weights(array, words[hidden], baseband[hidden]))
    return Codebook(
        array,
        words,
        baseband,
        directions_deg[0],
        directions_deg[1],
        grid=(axes[0].cells, axes[1].cells),
        sector=settings.sector,
        design={"method": settings.method, "guard_band": settings.guard_band},
    )


def _designer(baseline: _Baseline) -> Designer:
    return Designer(
        lambda array, settings, _: _design(baseline, array, settings),
        lambda array, settings, _: (_design(baseline, array, settings), _unrounded(baseline, array, settings)),
    )


STEERING = _designer(_Baseline(_steering))
DFT = _designer(_Baseline(_steering, _dft_centres))
ALKHATEEB = _designer(_Baseline(_all_ones))
ALKHATEEB_CENTRED = _designer(_Baseline(_all_ones_centred))
HUR_STYLE = _designer(_Baseline(_sub_arrays))
