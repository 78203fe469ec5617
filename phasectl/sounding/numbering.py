"""Strategies count beams from 0. A board's own beams may have any numbers, so this translates between the two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phasectl.model.probes import Choice, Measure, Sound, Strategy


def renumbered(strategy: Strategy, numbers: Sequence[int], beams: int | None = None) -> Strategy:
    """Return the same strategy, but with each beam's place among the `numbers` replaced by its number.

    The outcome's `beam_power` gets a value for each number up to the highest, or for so many `beams`.
    """
    beams = beams or max(numbers) + 1
    if list(numbers) == list(range(beams)):
        return strategy
    return _translate(strategy, numbers, beams)


def _translate(strategy: Strategy, numbers: Sequence[int], beams: int) -> Strategy:
    def number_of(choice: Choice) -> Choice:
        return numbers[choice] if isinstance(choice, int) else choice

    answer = None
    while True:
        try:
            request = strategy.send(answer)
        except StopIteration as end:
            outcome = end.value
            break
        if isinstance(request, Measure):
            request = Measure([number_of(choice) for choice in request.beams], request.stage)
        elif isinstance(request, Sound):
            request = Sound([numbers[place] for place in request.beams], request.stage)
        answer = yield request
    beam_power = None
    if outcome.beam_power is not None:
        beam_power = np.full(beams, np.nan)
        beam_power[list(numbers)] = outcome.beam_power
    runner_up = None if outcome.runner_up is None else numbers[outcome.runner_up]
    return replace(outcome, choice=number_of(outcome.choice), beam_power=beam_power, runner_up=runner_up)  # type: ignore[no-any-return]
