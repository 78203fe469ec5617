"""Strategies count beams from 0. A board's own beams may have any numbers, so this translates between the two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasectl.model.probes import Strategy

from .relay import relayed


def renumbered(strategy: Strategy, numbers: Sequence[int], beams: int | None = None) -> Strategy:
    """Return the same strategy, but with each beam's place among the `numbers` replaced by its number.

    The outcome's `beam_power` gets a value for each number up to the highest, or for so many `beams`.
    """
    beams = beams or max(numbers) + 1
    if list(numbers) == list(range(beams)):
        return strategy
    return _with_numbers(strategy, numbers, beams)


def _with_numbers(strategy: Strategy, numbers: Sequence[int], beams: int) -> Strategy:
    outcome = yield from relayed(strategy, translate=lambda each: numbers[each] if isinstance(each, int) else each)
    beam_power = None
    if outcome.beam_power is not None:
        beam_power = np.full(beams, np.nan)
        beam_power[list(numbers)] = outcome.beam_power
    runner_up = None if outcome.runner_up is None else numbers[outcome.runner_up]
    return replace(outcome, beam_power=beam_power, runner_up=runner_up)
