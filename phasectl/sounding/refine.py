"""Sweep, probe with narrow beams where the direction is most in doubt, and latch a full-gain beam."""

import numpy as np

from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, Measure, Outcome, Procedure, Readings, Strategy, Towards

from .belief import Belief, DirectionGrid, towards
from .confirm import WinnerCheck
from .selection import select, winner_of
from .warnings import invalid_readings

_LEAST_PROBES = 3
_MOST_PROBES = 24
_GOOD_ENOUGH = 0.95  # the share of full gain that the best aim is expected to get
_RECHECKS = 2


def refine(grid: DirectionGrid, check: WinnerCheck) -> Strategy:
    sweep: Readings = yield Measure(range(len(grid.amplitudes)), "sweep")
    selection = select([sweep], 1)
    winner = winner_of(selection)
    aim, probed = yield from _locate(grid, Belief(grid, sweep.power))

    # The winner's first reading is flattered by having won, so the two are compared afresh.
    pair: list[Choice] = [winner, aim]
    rounds: list[Reals] = [(yield Measure(pair, "confirm")).power]
    if not rounds[0][1] > 1.5 * rounds[0][0]:
        rounds += list((yield Measure(pair * _RECHECKS, "confirm")).power.reshape(-1, 2))
    final = select([Readings(powers) for powers in rounds], 1)
    warnings = yield from check.run(sweep.power[None], winner, float(rounds[0][0]))
    return Outcome(
        pair[winner_of(final)],
        power=float(final.best),
        cycles=1,
        beam_power=sweep.power,
        warnings=warnings or invalid_readings(np.append(probed, rounds)),
    )


def _locate(grid: DirectionGrid, belief: Belief) -> Procedure[tuple[Towards, list[float]]]:
    probed: list[float] = []
    while True:
        points, chances = belief.candidates()
        amplitudes = grid.steered(points, points)
        expected_gain = amplitudes**2 @ chances
        best = expected_gain.argmax()
        if len(probed) >= _MOST_PROBES or (len(probed) >= _LEAST_PROBES and expected_gain[best] >= _GOOD_ENOUGH):
            break
        # The most telling probe is the one whose reading is hardest to predict.
        aim = int(points[(expected_gain - (amplitudes @ chances) ** 2).argmax()])
        probed.append(float((yield Measure([grid.towards(aim)], "refine")).power[0]))
        belief.add(aim, probed[-1])
    # Between the grid's points: the mean of the candidates in the best one's main lobe.
    offsets = (grid.psi[:, points] - grid.psi[:, points[best], None] + np.pi) % (2 * np.pi) - np.pi
    psi = grid.psi[:, points[best]] + np.average(offsets, axis=1, weights=chances * (amplitudes[best] > 0.7) + 1e-300)
    return towards(grid.array, *psi), probed
