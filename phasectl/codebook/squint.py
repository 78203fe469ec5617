"""What a codebook's beams do at the edges of a band.

A phase shifter gives the same phase at every frequency, but the elements are more wavelengths apart at a higher one.
So a beam moves towards broadside above the carrier, and away from it below.
"""

import numpy as np
from msgspec import Struct

from phasectl.errors import InputError
from phasectl.model.array import Array, Sector, to_angles, to_psi
from phasectl.model.array_model import unit_vectors
from phasectl.model.codebook import Codebook
from phasectl.model.maths import decibels
from phasectl.model.patterns import angle_grid, best_gain, peak_directions, search_angles_deg
from phasectl.model.shapes import climb_to_tops


class Squint(Struct, kw_only=True):
    """Each figure is for the worse edge of the band. Gains are those of the best beam, uniform in angle."""

    bandwidth_hz: float
    median_squint_deg: float
    max_squint_deg: float
    """How far a beam's peak moves from where it is at the carrier."""
    max_loss_db: float
    """What a user loses who stays where a beam's peak is at the carrier."""
    mean_gain: float
    worst_gain: float


def band_edges(array: Array, bandwidth_hz: float) -> list[Array]:
    """Return the array at the lowest frequency of the band, and at the highest."""
    if not 1e3 <= bandwidth_hz <= array.frequency_hz:
        raise InputError(
            f"--bandwidth: {bandwidth_hz:g} Hz is out of range; use 1 kHz to array.frequency_hz, as in '2 GHz' or 2e9"
        )
    return [array.at_frequency(array.frequency_hz + side * bandwidth_hz / 2) for side in (-1, 1)]


def squint(codebook: Codebook, sector: Sector, bandwidth_hz: float) -> Squint:
    array, edges = codebook.array, band_edges(codebook.array, bandwidth_hz)
    steps_deg = np.array([np.diff(axis).max(initial=0) for axis in search_angles_deg(array)])
    moves_deg, losses_db = np.zeros((2, len(codebook), len(edges)))
    peaks_deg = np.stack(peak_directions(array, codebook.weights), axis=1)
    for beam, weights in enumerate(codebook.weights):
        (peak_deg,), (gain,) = climb_to_tops(array.model, weights, peaks_deg[beam, None], steps_deg)
        for side, edge in enumerate(edges):
            # On a flat array the peak keeps its psi. On a bent one, that is a good place to start looking.
            start_deg = np.array([to_angles(edge, *to_psi(array, *peak_deg))])
            (moved_deg,), _ = climb_to_tops(edge.model, weights, start_deg, steps_deg)
            cosine = unit_vectors(*peak_deg) @ unit_vectors(*moved_deg)
            move_rad = np.arccos(np.minimum(cosine, 1.0))
            moves_deg[beam, side] = np.degrees(move_rad)
            left = abs(np.vdot(edge.model.response(*peak_deg), weights)) ** 2
            losses_db[beam, side] = decibels(gain) - decibels(left)
    gains = [best_gain(edge, codebook.weights, angle_grid(sector), in_psi=False) for edge in edges]
    return Squint(
        bandwidth_hz=bandwidth_hz,
        median_squint_deg=float(np.median(moves_deg.max(axis=1))),
        max_squint_deg=float(moves_deg.max()),
        max_loss_db=float(losses_db.max()),
        mean_gain=min(float(gain.mean()) for gain in gains),
        worst_gain=min(float(gain.min()) for gain in gains),
    )
