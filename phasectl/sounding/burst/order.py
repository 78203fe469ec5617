"""The order in which a burst visits its beams. It is chosen so that the stream fits it at only one delay."""

from functools import lru_cache

import numpy as np

from phasectl.model.maths import Integers

FEW_BEAMS = 8
_LEAST_STEPS = 16
_TRIES_FOR_FEW_BEAMS = 48


@lru_cache(64)
def visiting_order(beams: int, least_passes: int, seed: int) -> Integers:
    """Return which beam to latch at each step, as [pass, step]. Every pass visits every beam once.

    A capture that is cut at the wrong delay credits the visits of one beam to different beams, so they disagree.
    """
    rng = np.random.default_rng([beams, seed])
    passes = max(least_passes, -(-_LEAST_STEPS // beams))
    if beams < FEW_BEAMS:
        tries = (_random_passes(rng, passes, beams) for _ in range(_TRIES_FOR_FEW_BEAMS))
        return min(tries, key=_likeness_when_shifted)
    order = _random_passes(rng, passes, beams)
    # A perfect riffle gives each beam its own time between visits, so even one lone strong beam is told by that time.
    order[1, 1::2], order[1, ::2] = order[0, : beams // 2], order[0, beams // 2 :]
    return order


def _random_passes(rng: np.random.Generator, passes: int, beams: int) -> Integers:
    return np.array([rng.permutation(beams) for _ in range(passes)])


def _likeness_when_shifted(order: Integers) -> int:
    """Return the most pairs of one beam's visits that would still share a beam if the cut were some steps off."""
    steps = order.ravel()
    is_pair = steps[:, None] == steps
    return max(
        int(np.triu(is_pair[shift:, shift:] & is_pair[:-shift, :-shift], 1).sum()) for shift in range(1, len(steps))
    )
