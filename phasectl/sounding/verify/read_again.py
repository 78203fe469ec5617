"""Check a result among beams that cannot be scrambled, by reading again those that a fault may have spoiled."""

from collections.abc import Sequence

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, Procedure

from .finding import Finding
from .listener import Listener
from .parts import parts_of, with_part

_SHADOW_READINGS = 6  # A passer-by darkens at least so many readings in a row.
_SHADOW = 4.0  # as a ratio of powers
_READ_AGAIN = 4
_NEIGHBOUR_ODDS = 10.0
_WITHIN_1_DB, _WIDE_LOBE, _ROUND_SHARE = 0.8, 5, 0.72
_ALIKE_DB = 0.3  # Readings against a ceiling still jitter a little.


def check_by_reading_again(choice: Choice, listener: Listener, beam_sets: Sequence[BeamSet]) -> Procedure[Finding]:
    receiver = listener.receiver()
    suspects = _suspects(choice, listener, beam_sets)
    if len(listener.powers_of(choice)) < 2:
        suspects = [choice, *suspects][:_READ_AGAIN]
    is_unsteady = listener.has_been_unsteady(choice, receiver)
    if suspects and not is_unsteady:
        before = [listener.level_of(each) for each in suspects]
        after = yield from listener.read(suspects)
        has_risen = any(
            now > _SHADOW * then and not receiver.agree(then, now) for then, now in zip(before, after, strict=True)
        )
        is_unsteady = has_risen or listener.has_been_unsteady(choice, receiver)
    return Finding(
        choice, listener.level_of(choice), is_unsteady, _piles_up(listener) and not _is_round_top(listener, beam_sets)
    )


def _suspects(winner: Choice, listener: Listener, beam_sets: Sequence[BeamSet]) -> list[Choice]:
    """Return the beams that would be the best if a shadow had passed over them.

    In a run of darkened readings the best beam is still the strongest, and it is often near the winner.
    """
    beams = list(listener.by_beam)
    powers = np.array([listener.by_beam[each][0] for each in beams])
    if len(beams) <= _SHADOW_READINGS:
        return [each for each in beams if len(listener.by_beam[each]) == 1][:_READ_AGAIN]
    runs = np.lib.stride_tricks.sliding_window_view(powers, _SHADOW_READINGS)
    tops = np.unique(runs.argmax(axis=1) + np.arange(len(runs)))
    is_read_once = np.array([len(listener.by_beam[each]) == 1 for each in beams])
    tops = tops[is_read_once[tops] & (powers[tops] < listener.level_of(winner) / 2)]
    near = _neighbours(winner, beam_sets)
    ranked = sorted(tops.tolist(), key=lambda top: -powers[top] * (_NEIGHBOUR_ODDS if beams[top] in near else 1))
    return [beams[place] for place in ranked[:_READ_AGAIN]]


def _neighbours(choice: Choice, beam_sets: Sequence[BeamSet]) -> set[Choice]:
    parts, near = parts_of(choice), set()
    for place, (beams, own) in enumerate(zip(beam_sets, parts, strict=True)):
        if isinstance(own, int) and beams.has_directions:
            others = beams.neighbours(beams.numbers.index(own))
            near |= {with_part(parts, place, beams.numbers[other]) for other in others}
    return near


def _is_round_top(listener: Listener, beam_sets: Sequence[BeamSet]) -> bool:
    """Return whether the strongest beams lie on one wide lobe that falls off gently, as a clipped one would not.

    On a whole lobe, the beams within 1 dB of the top are 58% of those within 3 dB. With 3 dB cut off, they are 82%.
    """
    levels = {each: listener.level_of(each) for each in listener.by_beam}
    top = max(levels, key=levels.__getitem__)
    lobe, edge = {top}, [top]
    while edge:
        beside = _neighbours(edge.pop(), beam_sets) - lobe
        edge += [each for each in beside if levels.get(each, 0.0) > levels[top] / 2]
        lobe.update(edge)
    on_top = sum(level > _WITHIN_1_DB * levels[top] for level in levels.values())
    return len(lobe) >= _WIDE_LOBE and on_top <= _ROUND_SHARE * len(lobe)


def _piles_up(listener: Listener) -> bool:
    """Return whether the readings of the two strongest beams are alike, or the three strongest nearly are."""
    ranked = sorted(listener.by_beam, key=listener.level_of, reverse=True)
    of_two = sorted(power for each in ranked[:2] for power in listener.powers_of(each))
    of_two = of_two[len(of_two) // 4 :]  # Noise takes a beam that only just reaches a ceiling below it now and then.
    of_three = [listener.level_of(each) for each in ranked[:3]]
    ratio = 10 ** (_ALIKE_DB / 10)
    return max(of_two) < ratio * min(of_two) or (len(ranked) > 2 and max(of_three) < ratio * min(of_three))
