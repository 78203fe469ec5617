"""Maximize an objective over all the beams at once, and round the result to phase words."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from phasectl.model.array import Array
from phasectl.model.beam import unit_baseband, weights
from phasectl.model.factorize import factorize, nearest_words
from phasectl.model.maths import Complexes, Integers, Reals, normalized, power

from .objective import Objective

Progress: TypeAlias = Callable[[float], None]

# Work is counted in multiplications.
_WORK = 3.6e10  # A whole design may use this much, which is about ten seconds on one core.
_WEIGHT_COST = 400  # Each step of the optimizer costs this for each weight,
_STEP_COST = 600_000  # and this whatever the size.
_SHORT_RUN_EFFORT = 0.02
_FREE_SHARES = (0.7, 0.5, 0.35, 0.22, 0.12, 0.06, 0.02, 0.0)


class Climber:
    """Improves beams by gradient ascent, and keeps count of the share of the design's work that it has `spent`.

    The budget is one of arithmetic and not of time, so that a busy machine makes the same design.
    """

    def __init__(self, array: Array, progress: Progress) -> None:
        self._array = array
        self._progress = progress
        self.spent = 0.0
        self._phase_only = array.rf_chains == 1

    def climb(
        self, objective: Objective, start: Complexes, effort: float, free: NDArray[np.bool_] | None = None
    ) -> Complexes:
        """Return better beams, using `effort` as a share of the whole design's work. Only `free` weights move."""
        current = start.copy()
        free = np.ones(start.shape, bool) if free is None else free
        size = 1 / np.sqrt(start.shape[1])
        step_effort = (len(start) * objective.users.cost + _WEIGHT_COST * start.size + _STEP_COST) / _WORK
        steps = int(np.clip(effort / step_effort, 3, 3000))

        def place(point: Reals) -> None:
            """Set the free weights from the optimizer's variables, which are phases or real and imaginary parts."""
            if self._phase_only:
                current[free] = size * np.exp(1j * point)
            else:
                current[free] = size * point.view(np.complex128)

        def loss(point: Reals) -> tuple[float, Reals]:
            self.spent += step_effort
            self._progress(min(self.spent, 0.99))
            place(point)
            value, gradient = objective(current)
            if self._phase_only:
                slope = (gradient * current.conj())[free].imag
            else:
                slope = size * gradient[free].view(np.float64)
            return -value, -slope

        if free.any():
            first = np.angle(start[free]) if self._phase_only else (start[free] / size).view(np.float64)
            options = {
                "maxiter": steps,
                "maxfun": steps,
                "maxcor": 8,
                "ftol": 1e-7 if effort < _SHORT_RUN_EFFORT else 1e-11,
                "gtol": 0.0,
            }
            place(minimize(loss, first, jac=True, method="L-BFGS-B", options=options).x)  # type: ignore[call-overload]
        return current

    def quantize(self, objective: Objective, beams: Complexes, effort: float) -> tuple[Integers, Complexes]:
        """Return words and chain weights for the beams.

        The weights that round best are fixed first, the rest climb to make up for the rounding, and that is repeated
        until all are fixed.
        """
        bits = self._array.phase_bits
        beams = normalized(beams)
        words, baseband = factorize(beams, self._array.rf_chains, bits)
        overlap = np.sum(weights(words, baseband, bits) * beams.conj(), axis=1, keepdims=True)
        if power(overlap).min() > 1 - 2e-4:
            return words, baseband
        beams = beams * overlap / np.abs(overlap)
        free = np.ones(beams.shape, bool)
        for share in _FREE_SHARES:
            words = np.where(free[:, None], nearest_words(beams, words, baseband, bits), words)
            rounded = weights(words, baseband, bits)
            # The free weights that round worst come first in this order, and stay free.
            order = np.argsort(np.where(free, -np.abs(rounded - beams), 1), axis=1, kind="stable")
            rank = np.argsort(order, axis=1)
            free = rank < int(share * beams.shape[1])
            beams = self.climb(objective, np.where(free, beams, rounded), effort / len(_FREE_SHARES), free)
        return words, unit_baseband(words, baseband, bits)
