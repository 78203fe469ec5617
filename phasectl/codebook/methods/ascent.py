"""Climb an objective over all the beams at once, and bring the result onto the phase grid."""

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

_WORK = 3.6e10  # about ten seconds on one core
_WEIGHT_COST = 400  # the optimizer's own work in a step, for each weight
_STEP_COST = 600_000  # and whatever the size
_FREE_SHARES = (0.7, 0.5, 0.35, 0.22, 0.12, 0.06, 0.02, 0.0)


class Climber:
    """Spends a fixed amount of arithmetic, not of time, so that a design is the same on a busy machine."""

    def __init__(self, array: Array, progress: Progress) -> None:
        self._array = array
        self._progress = progress
        self.spent = 0.0
        self._phase_only = array.rf_chains == 1

    def climb(
        self, objective: Objective, start: Complexes, effort: float, free: NDArray[np.bool_] | None = None
    ) -> Complexes:
        """`effort` is a share of the whole design's work. Weights that are not `free` stay as they are."""
        current = start.copy()
        free = np.ones(start.shape, bool) if free is None else free
        size = 1 / np.sqrt(start.shape[1])
        step_effort = (len(start) * objective.users.cost + _WEIGHT_COST * start.size + _STEP_COST) / _WORK
        steps = int(np.clip(effort / step_effort, 3, 3000))

        def place(point: Reals) -> None:
            current[free] = size * (np.exp(1j * point) if self._phase_only else point.view(np.complex128))

        def loss(point: Reals) -> tuple[float, Reals]:
            self.spent += step_effort
            self._progress(min(self.spent, 0.99))
            place(point)
            value, gradient = objective(current)
            slope = (
                (gradient * current.conj())[free].imag if self._phase_only else size * gradient[free].view(np.float64)
            )
            return -value, -slope

        if free.any():
            first = np.angle(start[free]) if self._phase_only else (start[free] / size).view(np.float64)
            options = {
                "maxiter": steps,
                "maxfun": steps,
                "maxcor": 8,
                "ftol": 1e-7 if effort < 0.02 else 1e-11,
                "gtol": 0.0,
            }
            place(minimize(loss, first, jac=True, method="L-BFGS-B", options=options).x)  # type: ignore[call-overload]
        return current

    def quantize(self, objective: Objective, beams: Complexes, effort: float) -> tuple[Integers, Complexes]:
        """Fix the weights that round best, let the rest make up for it, and repeat until all are fixed."""
        bits, beams = self._array.phase_bits, normalized(beams)
        words, baseband = factorize(beams, self._array.rf_chains, bits)
        overlap = np.sum(weights(words, baseband, bits) * beams.conj(), axis=1, keepdims=True)
        if power(overlap).min() > 1 - 2e-4:
            return words, baseband
        beams = beams * overlap / np.abs(overlap)
        free = np.ones(beams.shape, bool)
        for share in _FREE_SHARES:
            words = np.where(free[:, None], nearest_words(beams, words, baseband, bits), words)
            rounded = weights(words, baseband, bits)
            rank = np.argsort(np.argsort(np.where(free, -np.abs(rounded - beams), 1), axis=1, kind="stable"), axis=1)
            free = rank < int(share * beams.shape[1])
            beams = self.climb(objective, np.where(free, beams, rounded), effort / len(_FREE_SHARES), free)
        return words, unit_baseband(words, baseband, bits)
