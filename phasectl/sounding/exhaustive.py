"""The paper's procedure: sound every beam, and once more if the best two are close."""

import numpy as np

from ..errors import BenchError
from .doubts import doubts
from .selection import Selection, select, winner_of
from .strategy import Ask, Measure, Outcome, Readings, Sound, Strategy


def exhaustive(beams: int, resound_ratio: float) -> Strategy:
    cycles: list[Readings] = [(yield Measure(range(beams), "sweep"))]
    if select(cycles, resound_ratio).again:
        cycles.append((yield Measure(range(beams), "resound")))
    return (yield from confirmed(select(cycles, 1), cycles))


def confirmed(selection: Selection, cycles: list[Readings]) -> Strategy:
    """Measure the winner once more. `cycles` are those that covered every beam."""
    winner = winner_of(selection)
    repeat: Readings = yield Measure([winner], "confirm")
    return Outcome(
        winner,
        power=float(selection.best),
        margin=float(selection.best / selection.second) if selection.second > 0 else None,
        cycles=len(cycles),
        beam_power=selection.power,
        warnings=doubts(np.array([cycle.power for cycle in cycles]), winner, float(repeat.power[0])),
    )


def limited_feedback(beams: int) -> Strategy:
    """The controller's half of index feedback. The receiver runs `exhaustive` on readings that it keeps."""
    for cycles, stage in enumerate(("sweep", "resound"), start=1):
        yield Sound(range(beams), stage)
        reply = yield Ask("select")
        if reply.get("again") is True:
            continue
        winner = reply.get("winner")
        if type(winner) is not int or not 0 <= winner < beams:
            raise BenchError(
                f"the receiver named no winner among {beams} beams (it sent {str(reply)[:80]}); "
                "if it only measures, set sounding.feedback to power"
            )
        yield Sound([winner], "confirm")
        warnings = (yield Ask("select")).get("warnings")
        return Outcome(winner, cycles=cycles, warnings=list(map(str, warnings)) if isinstance(warnings, list) else [])
    raise BenchError("the receiver asked for a third cycle; the sounding rule allows two")
