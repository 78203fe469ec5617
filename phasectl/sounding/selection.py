"""The paper's selection rule. The controller, a receiver with index feedback and the evaluation all use it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import BenchError
from phasectl.model.maths import Integers, Reals, power
from phasectl.model.probes import Readings

NO_WINNER = "no beam gave a valid reading, so there is no winner; check the receiver for overload"


class Selection(NamedTuple):
    """Each beam's combined power, the strongest beam, the best two powers, and whether to sound `again`."""

    power: Reals
    winner: Integers
    best: Reals
    second: Reals
    again: NDArray[np.bool_]


def select(cycles: Sequence[Readings], resound_ratio: float) -> Selection:
    """Combine the cycles and pick the strongest beam, along the last axis. A NaN never wins."""
    combined = _combined(cycles)
    ranked = np.where(np.isnan(combined), -np.inf, combined)
    winner = ranked.argmax(axis=-1, keepdims=True)
    best = np.take_along_axis(ranked, winner, axis=-1)[..., 0]
    np.put_along_axis(ranked, winner, -np.inf, axis=-1)
    second = ranked.max(axis=-1)
    return Selection(combined, winner[..., 0], best, second, (best < resound_ratio * second) & (len(cycles) == 1))


def winner_of(selection: Selection) -> int:
    if not np.isfinite(selection.best):
        raise BenchError(NO_WINNER)
    return int(selection.winner)


def _combined(cycles: Sequence[Readings]) -> Reals:
    """Average each beam's valid readings: as fields if the receiver is coherent, and otherwise as powers."""
    if len(cycles) == 1:
        return cycles[0].power
    powers = np.array([cycle.power for cycle in cycles])
    valid = ~np.isnan(powers)
    count = np.where(valid.any(axis=0), valid.sum(axis=0), np.nan)
    if any(cycle.field is None for cycle in cycles):
        return np.asarray(np.sum(powers, axis=0, where=valid) / count)
    fields = np.array([cycle.field for cycle in cycles])
    total = np.sum(fields, axis=0, where=valid)
    return np.asarray(power(total) / count**2)
