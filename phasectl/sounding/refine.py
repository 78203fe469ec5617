"""Sweep, probe with narrow beams where the direction is most in doubt, and latch a full-gain beam."""

import numpy as np

from phasectl.model.array import beamwidths_psi
from phasectl.model.probes import Choice, Measure, Outcome, Procedure, Readings, Strategy, Towards
from phasectl_drivers.features import Feature

from .belief import Belief, DirectionGrid, aim_at_psi
from .context import SweepContext
from .registry import needs
from .selection import select, winner_of
from .settings import SoundingSettings
from .warnings import invalid_readings

_LEAST_PROBES = 3
_MOST_PROBES = 24
_GOOD_ENOUGH = 0.95  # the share of full gain that the best aim is expected to get
_CLEARLY_STRONGER = 1.5
_RECHECKS = 2
_MAIN_LOBE_AMPLITUDE = 0.7


@needs(Feature.WORDS | Feature.POWERS)
def refine(context: SweepContext, settings: SoundingSettings) -> Strategy:
    """End on a full-gain beam at the strongest path, or on the sweep's winner if that measures better."""
    grid = context.derived(DirectionGrid)
    sweep: Readings = yield Measure(range(context.beams), "sweep")
    winner = winner_of(select([sweep], 1))
    aim, probe_powers = yield from _locate(grid, Belief(grid, sweep.power))

    # The winner's first reading is flattered by having won, so the two are compared afresh.
    pair: list[Choice] = [winner, aim]
    first: Readings = yield Measure(pair, "confirm")
    winner_power, aim_power = first.power
    rounds = [first.power]
    if not aim_power > _CLEARLY_STRONGER * winner_power:
        more: Readings = yield Measure(pair * _RECHECKS, "confirm")
        rounds += list(more.power.reshape(-1, 2))
    final = select([Readings(powers) for powers in rounds], 1)
    warnings = yield from context.winner_check.run(sweep.power[None], winner, float(winner_power), settings.confirm)
    return Outcome(
        pair[winner_of(final)],
        power=float(final.best),
        cycles=1,
        beam_power=sweep.power,
        warnings=warnings or invalid_readings(np.append(probe_powers, rounds)),
    )


def _locate(grid: DirectionGrid, belief: Belief) -> Procedure[tuple[Towards, list[float]]]:
    """Probe until one aim is good enough for every likely direction. Return that aim, and the powers that were read."""
    powers: list[float] = []
    while True:
        points, chances = belief.candidates()
        amplitudes = grid.steered(points, points)
        amplitudes = amplitudes / np.maximum(amplitudes.diagonal(), 1e-9)  # relative to each point's own full gain
        expected_gain = amplitudes**2 @ chances
        best = expected_gain.argmax()
        if len(powers) >= _MOST_PROBES or (len(powers) >= _LEAST_PROBES and expected_gain[best] >= _GOOD_ENOUGH):
            break
        # The most telling probe is the one whose reading is hardest to predict.
        variance = expected_gain - (amplitudes @ chances) ** 2
        point = int(points[variance.argmax()])
        answer: Readings = yield Measure([aim_at_psi(grid.array, *grid.psi[:, point])], "refine")
        powers.append(float(answer.power[0]))
        belief.add(point, powers[-1])
    # To aim between the grid's points, take the mean of the candidates in the best one's main lobe.
    best_psi = grid.psi[:, points[best]]
    offsets = (grid.psi[:, points] - best_psi[:, None] + np.pi) % (2 * np.pi) - np.pi
    is_near = np.all(np.abs(offsets.T) < beamwidths_psi(grid.array), axis=1)  # and so not on a grating lobe
    weights = chances * (is_near & (amplitudes[best] > _MAIN_LOBE_AMPLITUDE)) + 1e-300
    return aim_at_psi(grid.array, *(best_psi + np.average(offsets, axis=1, weights=weights))), powers
