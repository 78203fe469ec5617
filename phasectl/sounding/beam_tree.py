"""Wider beams over a codebook: a binary tree whose every node covers the beams below it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.model.array import psi_bounds, to_psi
from phasectl.model.beam import Beam
from phasectl.model.codebook import Codebook
from phasectl.model.factorize import factorize
from phasectl.model.maths import Complexes, Integers, Reals, normalized
from phasectl.model.patterns import gain_over_psi

_ROUNDS = 60
_OVERSAMPLING = 3


class TreeBeam(NamedTuple):
    """A wide beam and the two halves that it covers, or else a codebook beam's number with no children."""

    beam: Beam | int
    children: "tuple[TreeBeam, ...]"


def beam_tree(codebook: Codebook) -> tuple[TreeBeam, ...]:
    """Return the top level: two wide beams, or the one beam of a codebook that has no more."""
    array = codebook.array
    shape = (_OVERSAMPLING * array.columns, _OVERSAMPLING * array.rows)
    axes = [2 * np.pi * np.fft.fftfreq(count) for count in shape]
    owner, best = np.zeros(shape, np.int64), np.zeros(shape)
    for index, weights in enumerate(codebook.weights):
        gain = gain_over_psi(array, weights, *axes)[0]
        owner[gain > best] = index
        np.maximum(best, gain, out=best)
    inside = [
        ((axis - low) % (2 * np.pi) <= high - low) | (count == 1)
        for axis, (low, high), count in zip(
            axes, psi_bounds(array, codebook.sector), (array.columns, array.rows), strict=True
        )
    ]
    in_sector = np.outer(*inside)
    places = np.array(to_psi(array, codebook.az_deg, codebook.el_deg)).round(6)
    if codebook.grid:
        places = np.array(np.divmod(np.arange(len(codebook)), codebook.grid[1]), np.float64)

    def node(members: Integers) -> TreeBeam:
        if len(members) == 1:
            return TreeBeam(int(members[0]), ())
        words, baseband = factorize(
            _covering(codebook, members, np.isin(owner, members), in_sector), array.rf_chains, array.phase_bits
        )
        return TreeBeam(Beam(words[0], baseband[0]), halves(members))

    def halves(members: Integers) -> tuple[TreeBeam, ...]:
        own: Reals = places[:, members]
        longer = int(np.ptp(own, axis=1).argmax())
        ordered = members[np.lexsort((own[1 - longer], own[longer]))]
        return tuple(node(half) for half in np.array_split(ordered, 2) if len(half))

    return halves(np.arange(len(codebook)))


def _covering(
    codebook: Codebook, members: Integers, region: NDArray[np.bool_], in_sector: NDArray[np.bool_]
) -> Complexes:
    """Return weights with even gain over the region and none elsewhere in the sector, by alternating projections."""
    array, rng = codebook.array, np.random.default_rng(0)
    start = np.exp(2j * np.pi * rng.random((4, len(members)))) @ codebook.weights[members]
    beams, wanted = start.reshape(-1, array.columns, array.rows), region * in_sector
    for _ in range(_ROUNDS):
        field = np.fft.fft2(beams, region.shape)
        level = np.sqrt(np.sum(np.abs(field) ** 2, axis=(1, 2), keepdims=True) / max(wanted.sum(), 1))
        error = np.abs(field) / level - wanted
        field = np.where(in_sector, wanted * level * np.exp(1j * np.angle(field)), 0.7 * field)
        beams = np.fft.ifft2(field)[:, : array.columns, : array.rows]
        if array.rf_chains == 1:
            beams = np.exp(1j * np.angle(beams))
        if not beams.any():
            return normalized(start[:1])
    return normalized(beams[np.sum(error**4 * in_sector, axis=(1, 2)).argmin()].reshape(1, -1))
