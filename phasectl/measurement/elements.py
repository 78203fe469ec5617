"""Turn surveys of the shifters, one at each angle, into the elements' responses."""

import numpy as np

from phasectl.model.array import Array
from phasectl.model.array_model import unit_vectors
from phasectl.model.maths import Complexes, Reals


def element_responses(array: Array, of_shifters: Complexes) -> tuple[Complexes, float]:
    """Return each element's S21 from its shifters' lags [chain, slot], and the share of their power that this explains.

    Where several chains feed one element, the result is what they have in common.
    """
    if array.has_subarrays or array.rf_chains == 1:
        responses = np.zeros(array.elements, np.complex128)
        responses[array.feeds[array.is_wired]] = of_shifters[array.is_wired]
        return responses.conj(), 1.0
    common = of_shifters.mean(axis=0)
    return common.conj(), float(np.sum(np.abs(common) ** 2) * array.rf_chains / np.sum(np.abs(of_shifters) ** 2))


def with_smooth_phase(array: Array, responses: Complexes, directions_deg: Reals) -> Complexes:
    """Choose the one phase that powers leave free in each direction, so that the table interpolates well.

    `responses` is [direction, element], in an order in which neighbours follow each other. Each direction is turned to
    agree with the one before, once the phase that the elements' places around their centre give has been taken out.
    """
    places = array.model.positions - array.model.positions.mean(axis=0)
    of_places = np.exp(2j * np.pi * unit_vectors(*directions_deg.T) @ places.T)
    smooth, before = responses.copy(), None
    for index in np.flatnonzero(np.isfinite(responses).all(axis=1)):
        rest = responses[index] * of_places[index].conj()
        turn = np.exp(-1j * np.angle(rest.sum() if before is None else np.vdot(before, rest)))
        smooth[index], before = responses[index] * turn, rest * turn
    return smooth
