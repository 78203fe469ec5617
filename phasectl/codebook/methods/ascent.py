"""Maximize an objective over all the beams at once, and round the result to phase words."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from phasectl.model.array import Array
from phasectl.model.beam import unit_baseband, weights
from phasectl.model.factorize import factorize, nearest_words
from phasectl.model.maths import Complexes, Integers, Reals, normalized, power

from .designer import Progress
from .objective import Objective

# Work is counted in multiplications.
_WORK = 3.6e10  # A whole design may use this much, which is about ten seconds on one core.
_WEIGHT_COST = 400  # Each step of the optimizer costs this for each weight,
_STEP_COST = 600_000  # and this whatever the size.
_SHORT_RUN_EFFORT = 0.02
_FREE_SHARES = (0.7, 0.5, 0.35, 0.22, 0.12, 0.06, 0.02, 0.0)


class _Variables:
    """What the optimizer may change in some beams: the weights that are `free`, as far as the array can.

    Those are real and imaginary parts where several chains feed each element, and phases otherwise. While every weight
    is free, the level of each sub-array may change too.
    """

    def __init__(self, array: Array, start: Complexes, free: NDArray[np.bool_] | None) -> None:
        self._array = array
        self._beams = start.copy()
        self._free = np.ones(start.shape, bool) if free is None else free
        self._has_levels = array.has_subarrays and free is None
        self._size: Reals | float = 1 / np.sqrt(array.elements)
        if not array.is_phase_only:
            self.first: Reals = (start[self._free] / self._size).view(np.float64)
            return
        self.first = np.angle(start[self._free])
        if array.has_subarrays:
            levels = array.spread(np.abs(start)).sum(axis=-1) / array.chain_sizes
            self._size = levels[:, array.details.chains][self._free]
            if self._has_levels:
                self.first = np.append(self.first, np.log(np.maximum(levels, 1e-3 * levels.max())))

    def beams_at(self, point: Reals) -> Complexes:
        if not self._array.is_phase_only:
            self._beams[self._free] = self._size * point.view(np.complex128)
            return self._beams
        if self._has_levels:
            point, log_levels = np.split(point, [self._beams.size])
            levels = np.exp(np.clip(log_levels, -30, 30)).reshape(len(self._beams), -1)
            self._size = levels[:, self._array.details.chains].ravel()
        self._beams[self._free] = self._size * np.exp(1j * point)
        return self._beams

    def slope(self, gradient: Complexes) -> Reals:
        """Turn a gradient with respect to the weights into one with respect to the variables."""
        if not self._array.is_phase_only:
            return np.asarray(self._size * gradient[self._free].view(np.float64))
        relative = gradient * self._beams.conj()
        if not self._has_levels:
            return np.asarray(relative[self._free].imag)
        return np.append(relative.imag, self._array.spread(relative.real).sum(axis=-1))


class Climber:
    """Improves beams by gradient ascent, and keeps count of the share of the design's work that it has `spent`.

    The budget is one of arithmetic and not of time, so that a busy machine makes the same design.
    """

    def __init__(self, array: Array, progress: Progress) -> None:
        self._array = array
        self._progress = progress
        self.spent = 0.0

    def climb(
        self, objective: Objective, start: Complexes, effort: float, free: NDArray[np.bool_] | None = None
    ) -> Complexes:
        """Return better beams, using `effort` as a share of the whole design's work. Only `free` weights move."""
        variables = _Variables(self._array, start, free)
        step_effort = (len(start) * objective.users.cost + _WEIGHT_COST * start.size + _STEP_COST) / _WORK
        steps = int(np.clip(effort / step_effort, 3, 3000))

        def loss(point: Reals) -> tuple[float, Reals]:
            self.spent += step_effort
            self._progress(min(self.spent, 0.99))
            value, gradient = objective(variables.beams_at(point))
            return -value, -variables.slope(gradient)

        point = variables.first
        if len(point):
            options = {
                "maxiter": steps,
                "maxfun": steps,
                "maxcor": 8,
                "ftol": 1e-7 if effort < _SHORT_RUN_EFFORT else 1e-11,
                "gtol": 0.0,
            }
            point = minimize(loss, point, jac=True, method="L-BFGS-B", options=options).x  # type: ignore[call-overload]
        return variables.beams_at(point)

    def quantize(self, objective: Objective, beams: Complexes, effort: float) -> tuple[Integers, Complexes]:
        """Return words and chain weights for the beams.

        The weights that round best are fixed first, the rest climb to make up for the rounding, and that is repeated
        until all are fixed.
        """
        array = self._array
        beams = normalized(beams)
        words, baseband = factorize(array, beams)
        overlap = np.sum(weights(array, words, baseband) * beams.conj(), axis=1, keepdims=True)
        if power(overlap).min() > 1 - 2e-4:
            return words, baseband
        beams = beams * overlap / np.abs(overlap)
        free = np.ones(beams.shape, bool)
        for share in _FREE_SHARES:
            words = np.where(array.spread(free), nearest_words(array, beams, words, baseband), words)
            rounded = weights(array, words, baseband)
            # The free weights that round worst come first in this order, and stay free.
            order = np.argsort(np.where(free, -np.abs(rounded - beams), 1), axis=1, kind="stable")
            rank = np.argsort(order, axis=1)
            free = rank < int(share * beams.shape[1])
            beams = self.climb(objective, np.where(free, beams, rounded), effort / len(_FREE_SHARES), free)
        return words, unit_baseband(array, words, baseband)
