"""The best element weights within the amplitudes that the hardware can give, before any rounding."""

import math
from typing import NamedTuple

import numpy as np
lazy from scipy.optimize import minimize

from phasectl.model.maths import Complexes, Reals, power

from .cost import SIDELOBE_WORTH, Cost
from .shifters import Shifters

_DB_A_NEPER = 20 / math.log(10)
_STIFFNESSES = (0.03, 0.5, 10.0)  # The penalties start soft, since stiff ones are slow to converge from far away.
_NULL_STIFFNESS = 2e3
_ITERATIONS = 200
_TOLERANCE = 2e-5
_WEAKEST_SUBARRAY = 0.03
_START_SCATTER_RAD = 0.1


class Ideal(NamedTuple):
    """The wanted weights, and what it takes to radiate them."""

    steered: Complexes
    """The part of each element's weight that comes from working shifters."""
    weights: Complexes
    baseband: Complexes
    ceiling: float
    """The sidelobes' amplitude, which is above the wanted one if that cannot be had or would cost too much gain."""


def ideal_weights(shifters: Shifters, cost: Cost) -> Ideal:
    """Find the weights with the most gain that meet the nulls and the sidelobe level."""
    problem = _Problem(shifters, cost)
    unknowns = problem.start
    for stiffness in _STIFFNESSES:
        unknowns = minimize(
            problem.penalty,
            unknowns,
            (stiffness,),
            method="L-BFGS-B",
            jac=True,
            bounds=problem.bounds,
            options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": _TOLERANCE},
        ).x
    return problem.ideal(unknowns)


class _Problem:
    """An element's weight is its sub-array's level, times the sum of a phasor and the field of its stuck shifters.

    The unknowns are the phasors' phases, their amplitudes, the sub-arrays' levels, and the sidelobes' rise in nepers.
    """

    def __init__(self, shifters: Shifters, cost: Cost) -> None:
        self._cost = cost
        array = shifters.array
        self._baseband = np.full(array.rf_chains, 1 if array.is_phase_only else 1 / array.rf_chains, np.complex128)
        self._subarray = np.array(array.details.chains or [0] * array.elements)
        # Unknowns of like effect converge together, and one level moves many elements.
        self._level_scale = 1 / np.sqrt(np.bincount(self._subarray))
        self._unit = 1 / math.sqrt(array.elements)

        every_place = np.arange(len(shifters.words))[:, None, None]
        at_top = shifters.slot_fields(every_place, shifters.top_levels)
        at_bottom = shifters.slot_fields(every_place, np.full_like(shifters.top_levels, shifters.bottom_level))
        self._stuck = array.combine(at_top[0] * ~shifters.is_live, self._baseband)
        most, least = (
            array.combine(np.abs(fields).mean(axis=0) * shifters.is_live, self._baseband).real / self._unit
            for fields in (at_top, at_bottom)
        )
        amplitudes = most
        if shifters.means == "chains" and not array.has_subarrays:
            least = 0 * most
            amplitudes = most * np.abs(cost.aim) / np.abs(cost.aim).max()
            most = 2 * most  # Only ratios count here, so the centre may rise instead of all the rest falling.
        weakest = _WEAKEST_SUBARRAY if shifters.means == "chains" and array.has_subarrays else 1

        # A full-gain beam is a saddle point for phases alone, so the search starts a little way off it.
        scatter = np.random.default_rng(0).normal(0, _START_SCATTER_RAD, array.elements)
        self.start = np.concatenate([scatter - np.angle(cost.aim), amplitudes, 1 / self._level_scale, [0]])
        self.bounds: list[tuple[float | None, float | None]] = [
            *[(None, None)] * array.elements,
            *zip(np.minimum(least, most), most, strict=True),
            *zip(weakest / self._level_scale, 1 / self._level_scale, strict=True),
            (0, -math.log(cost.ceiling) / self._unit),
        ]

    def ideal(self, unknowns: Reals) -> Ideal:
        turns, amplitudes, levels, rise = self._split(unknowns)
        steered = levels[self._subarray] * amplitudes * turns
        weights = steered + levels[self._subarray] * self._stuck
        return Ideal(steered, weights, self._baseband * levels, self._cost.ceiling * math.exp(rise))

    def penalty(self, unknowns: Reals, stiffness: float) -> tuple[float, Reals]:
        """Return a smooth stand-in for the cost, and its gradient."""
        turns, amplitudes, levels, rise = self._split(unknowns)
        own, level = amplitudes * turns + self._stuck, levels[self._subarray]
        value, slope, by_rise = self._penalty_of_weights(level * own, rise, stiffness)
        along = slope.conj() * level * turns
        by_level = np.bincount(self._subarray, (slope.conj() * own).real) * self._level_scale
        by_rise *= self._unit
        return value, np.concatenate([-along.imag * amplitudes, along.real * self._unit, by_level, [by_rise]])

    def _split(self, unknowns: Reals) -> tuple[Complexes, Reals, Reals, float]:
        count = len(self._subarray)
        phases, amplitudes, levels = np.split(unknowns[:-1], [count, 2 * count])
        return np.exp(1j * phases), amplitudes * self._unit, levels * self._level_scale, unknowns[-1] * self._unit

    def _penalty_of_weights(self, weights: Complexes, rise: float, stiffness: float) -> tuple[float, Complexes, float]:
        """Return the penalty, its slope along each weight's real and imaginary parts, and its slope along the rise."""
        cost = self._cost
        aim = complex(cost.aim @ weights) + 1e-15
        value = _DB_A_NEPER * (SIDELOBE_WORTH * rise - math.log(abs(aim)))
        by_log_aim = -_DB_A_NEPER
        slope = np.zeros_like(weights)
        if cost.has_fixed_power:
            total = float(power(weights).sum())
            value += _DB_A_NEPER / 2 * math.log(total)
            slope += _DB_A_NEPER * weights / total

        nulls, worth = cost.nulls @ weights, stiffness * _NULL_STIFFNESS / abs(aim) ** 2
        null_penalty = worth * float(power(nulls).sum())
        value += null_penalty
        by_log_aim -= 2 * null_penalty
        slope += 2 * worth * (nulls @ cost.nulls.conj())

        fields = cost.sidelobe_fields(weights)
        allowed = abs(aim) * cost.ceiling * math.exp(rise)
        over = np.flatnonzero(np.abs(fields) > allowed)
        ratios = np.abs(fields[over]).astype(np.float64) / allowed
        value += stiffness * float(np.square(ratios - 1).sum())
        by_log_allowed = -2 * stiffness * float((ratios - 1) @ ratios)
        pulls = 2 * stiffness * (1 - 1 / ratios) / allowed**2 * fields[over].conj()
        slope += (pulls.astype(np.complex64) @ cost.sidelobes[over]).conj()

        slope += (by_log_aim + by_log_allowed) * (cost.aim / aim).conj()
        return value, slope, _DB_A_NEPER * SIDELOBE_WORTH + by_log_allowed
