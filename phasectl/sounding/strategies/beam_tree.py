"""Wider beams over a codebook: a binary tree whose every node covers the beams below it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import Array, off_broadside, psi_bounds, steering, to_psi
from phasectl.model.beam import Beam
from phasectl.model.codebook import Codebook
from phasectl.model.factorize import factorize
from phasectl.model.maths import Complexes, Integers, Reals, normalized, power

_ROUNDS = 60
_OVERSAMPLING = 3
_LARGE_ARRAY_ELEMENTS = 1024


class TreeBeam(NamedTuple):
    """A wide beam and the two halves that it covers, or else a codebook beam's number with no children."""

    beam: Beam | int
    children: tuple[TreeBeam, ...]


class _Sky:
    """A grid over one period of psi, and the way from weights to the field on it and back."""

    def __init__(self, array: Array) -> None:
        self._array = array
        oversampling = _OVERSAMPLING if array.is_uniform or array.elements <= _LARGE_ARRAY_ELEMENTS else 2
        self.shape = (oversampling * array.columns, oversampling * array.rows)
        self.axes = [2 * np.pi * np.fft.fftfreq(count) for count in self.shape]
        if not array.is_uniform:
            is_visible = off_broadside(array, self.axes[0][:, None], self.axes[1] * (array.rows > 1)) <= 1
            psi_v = self.axes[1] if array.rows > 1 else np.zeros(self.shape[1])
            columns = [steering(array, psi_h, psi_v).astype(np.complex64) for psi_h in self.axes[0]]
            self._responses = np.concatenate(columns) * is_visible.reshape(-1, 1)

    def field(self, beams: Complexes) -> Complexes:
        """Return the field of beams [beam, element] as [beam, psi_h, psi_v], at any scale."""
        if self._array.is_uniform:
            return np.fft.fft2(beams.reshape(-1, self._array.columns, self._array.rows), self.shape)
        return np.asarray(
            (beams.conj().astype(np.complex64) @ self._responses.T).conj().reshape(-1, *self.shape), complex
        )

    def beams(self, field: Complexes) -> Complexes:
        if self._array.is_uniform:
            by_row = np.fft.ifft(field)[..., : self._array.rows]
            return np.fft.ifft(by_row, axis=1)[:, : self._array.columns].reshape(len(field), -1)
        return normalized(np.asarray(field.reshape(len(field), -1).astype(np.complex64) @ self._responses, complex))


def beam_tree(codebook: Codebook) -> tuple[TreeBeam, ...]:
    """Return the top level: two wide beams, or the one beam of a codebook that has no more."""
    array = codebook.array
    sky = _Sky(array)
    axes = sky.axes
    owner, best = np.zeros(sky.shape, np.int64), np.zeros(sky.shape)
    for index, weights in enumerate(codebook.weights):
        gain = power(sky.field(weights[None])[0])
        owner[gain > best] = index
        np.maximum(best, gain, out=best)
    inside = [
        ((axis - low) % (2 * np.pi) <= high - low) | (count == 1)
        for axis, (low, high), count in zip(
            axes, psi_bounds(array, codebook.sector), (array.columns, array.rows), strict=True
        )
    ]
    in_sector = np.outer(*inside) & (array.is_uniform | (best > 0))
    places = np.array(to_psi(array, codebook.az_deg, codebook.el_deg)).round(6)
    if codebook.grid:
        places = np.array(np.divmod(np.arange(len(codebook)), codebook.grid[1]), np.float64)

    def node(members: Integers) -> TreeBeam:
        if len(members) == 1:
            return TreeBeam(int(members[0]), ())
        wide = _covering(codebook, sky, members, np.isin(owner, members), in_sector)
        words, baseband = factorize(array, wide)
        return TreeBeam(Beam(words[0], baseband[0], unrounded=wide[0]), halves(members))

    def halves(members: Integers) -> tuple[TreeBeam, ...]:
        own: Reals = places[:, members]
        longer = int(np.ptp(own, axis=1).argmax())
        ordered = members[np.lexsort((own[1 - longer], own[longer]))]
        return tuple(node(half) for half in np.array_split(ordered, 2) if len(half))

    return halves(np.arange(len(codebook)))


def _covering(
    codebook: Codebook, sky: _Sky, members: Integers, region: NDArray[np.bool_], in_sector: NDArray[np.bool_]
) -> Complexes:
    """Return weights with even gain over the region and none elsewhere in the sector, by alternating projections."""
    array, rng = codebook.array, np.random.default_rng(0)
    start = np.exp(2j * np.pi * rng.random((4, len(members)))) @ codebook.weights[members]
    beams, wanted, kept = start, region * in_sector, np.where(in_sector, 0, 0.7)
    for _ in range(_ROUNDS):
        field = sky.field(beams)
        size = np.abs(field)
        energy = np.sum(size**2, axis=(1, 2), keepdims=True)
        level = np.sqrt(energy / np.maximum(wanted.sum(), 1))
        projected = field * kept
        projected[:, wanted] = level[:, 0] * np.exp(1j * np.angle(field[:, wanted]))
        beams = sky.beams(projected)
        if array.is_phase_only:
            beams = np.exp(1j * np.angle(beams))
        if not beams.any():
            return normalized(start[:1])
    error = size / level - wanted
    return normalized(beams[np.sum(error**4 * in_sector, axis=(1, 2)).argmin()].reshape(1, -1))
