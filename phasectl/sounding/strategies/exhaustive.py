"""The paper's procedure: sound every beam, and once more if the best two are close."""

from collections.abc import Sequence

import numpy as np

from phasectl.errors import BenchError, CodedWarning, received_warning
from phasectl.model.probes import Ask, Measure, Outcome, Procedure, Readings, Sound, Strategy
from phasectl.sounding.context import SweepContext, declare
from phasectl.sounding.declarations import Traits
from phasectl.sounding.numbering import renumbered
from phasectl.sounding.selection import Selection, select, winner_of
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.confirm import WinnerCheck
from phasectl_drivers.features import Feature

_MOST_REPEATS = 64


@declare(needs=Feature.NONE, traits=Traits(sounds_every_pair=True, is_papers_rule=True))
def exhaustive(context: SweepContext, settings: SoundingSettings) -> Strategy:
    if settings.feedback == "index":
        return limited_feedback(context.beam_set.numbers)
    return sound_every_beam(context.beams, settings.resound_ratio, context.winner_check, settings.confirm)


def sound_every_beam(beams: int, resound_ratio: float, check: WinnerCheck, confirmations: int) -> Strategy:
    """The paper's rule. It runs on the controller, or, with index feedback, at the receiver."""
    cycles: list[Readings] = [(yield Measure(range(beams), "sweep"))]
    if select(cycles, resound_ratio).again:
        cycles.append((yield Measure(range(beams), "resound")))
    return (yield from confirm_winner(select(cycles, 1), cycles, check, confirmations))


def confirm_winner(selection: Selection, cycles: list[Readings], check: WinnerCheck, confirmations: int) -> Strategy:
    """Measure the winner again, and return it with any warnings. `cycles` are those that covered every beam."""
    winner = winner_of(selection)
    repeat: Readings = yield Measure([winner], "confirm")
    sweeps = np.array([cycle.power for cycle in cycles])
    warnings = yield from check.run(sweeps, winner, float(repeat.power[0]), confirmations)
    outcome = Outcome(
        winner, power=float(selection.best), cycles=len(cycles), beam_power=selection.power, warnings=warnings
    )
    if selection.second > 0:
        outcome.margin = float(selection.best / selection.second)
        outcome.runner_up = next(
            int(beam) for beam in np.flatnonzero(selection.power == selection.second) if beam != winner
        )
    return outcome


def confirm_among(
    context: SweepContext, settings: SoundingSettings, beams: Sequence[int], readings: Readings
) -> Strategy:
    """End a sweep of only some beams: pick the strongest, measure it again, and give the usual warnings and map."""
    check = WinnerCheck([context.beam_set.numbers[beam] for beam in beams])
    return renumbered(confirm_winner(select([readings], 1), [readings], check, settings.confirm), beams, context.beams)


def limited_feedback(numbers: Sequence[int]) -> Strategy:
    """The controller's half of index feedback. The receiver runs `sound_every_beam` on the readings that it keeps."""
    beams = len(numbers)
    for cycles, stage in enumerate(("sweep", "resound"), start=1):
        yield Sound(range(beams), stage)
        reply = yield Ask("select")
        if reply.get("again") is True:
            continue
        winner = reply.get("winner")
        if not _is_beam(winner, numbers):
            raise BenchError(
                f"the receiver named no winner among {beams} beams (it sent {str(reply)[:80]}); "
                "if it only measures, set sounding.feedback to power"
            )
        place = numbers.index(winner)
        return Outcome(place, cycles=cycles, warnings=(yield from _confirm_at_receiver(place, numbers)))
    raise BenchError("the receiver asked for a third cycle; the sounding rule allows two")


def _confirm_at_receiver(winner: int, numbers: Sequence[int]) -> Procedure[list[CodedWarning]]:
    """Sound the winner again, and then whatever the receiver wants repeated, and return its warnings."""
    yield Sound([winner], "confirm")
    reply = yield Ask("select")
    repeats = 0
    while isinstance(wanted := reply.get("repeat"), list) and wanted:
        repeats += len(wanted)
        if repeats > _MOST_REPEATS or not all(_is_beam(beam, numbers) for beam in wanted):
            raise BenchError(f"the receiver may ask to repeat at most {_MOST_REPEATS} beams, all from the codebook")
        yield Sound([numbers.index(beam) for beam in wanted], "repeat")
        reply = yield Ask("select")
    texts, codes = reply.get("warnings"), reply.get("warning_codes")
    if not isinstance(texts, list):
        return []
    if not isinstance(codes, list) or len(codes) != len(texts):
        codes = [None] * len(texts)
    return list(map(received_warning, codes, texts, strict=True))


def _is_beam(number: object, numbers: Sequence[int]) -> bool:
    return type(number) is int and number in numbers
