"""The one wrapper that stands between a strategy and whatever runs it."""

from collections.abc import Callable
from dataclasses import replace

from phasectl.model.probes import Choice, Measure, Outcome, Readings, Sound, Strategy


def relayed(
    strategy: Strategy,
    *,
    translate: Callable[[Choice], Choice] | None = None,
    overhear: Callable[[Measure, Readings], None] | None = None,
) -> Strategy:
    """Pass on a strategy's requests and their answers, and return its outcome.

    `translate` replaces each beam that it asks for or ends on. `overhear` is shown each `Measure` with its readings.
    """
    answer = None
    while True:
        try:
            request = strategy.send(answer)
        except StopIteration as end:
            outcome: Outcome = end.value
            return replace(outcome, choice=translate(outcome.choice)) if translate else outcome
        if translate and isinstance(request, Measure | Sound):
            request = request._replace(beams=[translate(choice) for choice in request.beams])
        answer = yield request
        if overhear and isinstance(request, Measure):
            overhear(request, answer)
