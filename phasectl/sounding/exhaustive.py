"""The paper's procedure: sound every beam, and once more if the best two are close."""

import numpy as np

from phasectl.errors import BenchError, CodedWarning, received_warning
from phasectl.model.probes import Ask, Measure, Outcome, Procedure, Readings, Sound, Strategy

from .confirm import WinnerCheck
from .selection import Selection, select, winner_of

_MOST_REPEATS = 64


def exhaustive(beams: int, resound_ratio: float, check: WinnerCheck | None = None) -> Strategy:
    cycles: list[Readings] = [(yield Measure(range(beams), "sweep"))]
    if select(cycles, resound_ratio).again:
        cycles.append((yield Measure(range(beams), "resound")))
    return (yield from confirmed(select(cycles, 1), cycles, check or WinnerCheck()))


def confirmed(selection: Selection, cycles: list[Readings], check: WinnerCheck) -> Strategy:
    """Measure the winner again, and return it with any doubts. `cycles` are those that covered every beam."""
    winner = winner_of(selection)
    repeat: Readings = yield Measure([winner], "confirm")
    warnings = yield from check.run(np.array([cycle.power for cycle in cycles]), winner, float(repeat.power[0]))
    return Outcome(
        winner,
        power=float(selection.best),
        margin=float(selection.best / selection.second) if selection.second > 0 else None,
        cycles=len(cycles),
        beam_power=selection.power,
        warnings=warnings,
    )


def limited_feedback(beams: int) -> Strategy:
    """The controller's half of index feedback. The receiver runs `exhaustive` on readings that it keeps."""
    for cycles, stage in enumerate(("sweep", "resound"), start=1):
        yield Sound(range(beams), stage)
        reply = yield Ask("select")
        if reply.get("again") is True:
            continue
        winner = reply.get("winner")
        if not _is_beam(winner, beams):
            raise BenchError(
                f"the receiver named no winner among {beams} beams (it sent {str(reply)[:80]}); "
                "if it only measures, set sounding.feedback to power"
            )
        return Outcome(winner, cycles=cycles, warnings=(yield from _confirm_at_receiver(winner, beams)))
    raise BenchError("the receiver asked for a third cycle; the sounding rule allows two")


def _confirm_at_receiver(winner: int, beams: int) -> Procedure[list[CodedWarning]]:
    """Sound the winner again, and then whatever the receiver wants repeated, and return its warnings."""
    yield Sound([winner], "confirm")
    reply, repeats = (yield Ask("select")), 0
    while isinstance(wanted := reply.get("repeat"), list) and wanted:
        repeats += len(wanted)
        if repeats > _MOST_REPEATS or not all(_is_beam(beam, beams) for beam in wanted):
            raise BenchError(f"the receiver may ask to repeat at most {_MOST_REPEATS} beams, all from the codebook")
        yield Sound(wanted, "repeat")
        reply = yield Ask("select")
    texts, codes = reply.get("warnings"), reply.get("warning_codes")
    if not isinstance(texts, list):
        return []
    if not isinstance(codes, list) or len(codes) != len(texts):
        codes = [None] * len(texts)
    return list(map(received_warning, codes, texts))


def _is_beam(number: object, beams: int) -> bool:
    return type(number) is int and 0 <= number < beams
