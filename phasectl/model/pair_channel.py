"""The channel between two arrays: a matrix H with a squared norm of M N, kept as its paths.

A transmitter's weights c and a receiver's combiner z give the field sum_r conj(alpha_r) (d_r^H c) (d_rx,r^H z).
"""

from dataclasses import replace

import numpy as np

from .array import Array, Sector
from .channels import Paths
from .maths import Complexes


def with_random_arrivals(paths: Paths, rng: np.random.Generator, sector: Sector) -> Paths:
    """Give each path a direction at the receiving end, uniform in angle over its sector."""
    shape = paths.az_deg.shape
    return replace(paths, rx_az_deg=rng.uniform(*sector.az_deg, shape), rx_el_deg=rng.uniform(*sector.el_deg, shape))


class PairChannel:
    """One link. An array is None for a front end whose elements are unknown; its paths then count as resolved."""

    def __init__(self, paths: Paths, tx: Array | None, rx: Array | None) -> None:
        assert paths.rx_az_deg is not None and paths.rx_el_deg is not None
        self._is_resolved = tx is None or rx is None
        in_front = paths.in_front()
        if tx is None or rx is None:
            singular_values, elements = np.abs(in_front), 1.0
        else:
            self.tx_responses = tx.model.response(paths.az_deg, paths.el_deg)
            self.rx_responses = rx.model.response(paths.rx_az_deg, paths.rx_el_deg)
            # H is no larger in rank than its paths are many, so two small factors have the same singular values.
            tx_factor, rx_factor = (np.linalg.qr(each.T).R for each in (self.tx_responses, self.rx_responses))
            singular_values = np.linalg.svd(rx_factor * in_front @ tx_factor.T, compute_uv=False)
            elements = tx.elements * rx.elements
        norm = max(float(np.linalg.norm(singular_values)), 1e-300)
        self.shares: Complexes = in_front.conj() / norm
        """What each path gives if both ends have a gain of 1 towards it."""
        self.best_gain: float | None = None if self._is_resolved else elements * (singular_values[0] / norm) ** 2
        """The square of H's largest singular value, which no pair of beams can exceed."""
        self._scale = elements**0.5

    def fields(self, tx_weights: Complexes, rx_weights: Complexes) -> Complexes:
        """Return the field of each pair of the weights [beam, element], as [transmitter's beam, receiver's beam]."""
        tx_fields, rx_fields = tx_weights @ self.tx_responses.conj().T, rx_weights @ self.rx_responses.conj().T
        return np.asarray(self._scale * (tx_fields * self.shares) @ rx_fields.T)
