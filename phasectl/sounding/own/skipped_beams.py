"""How sure a choice among stored beams can be, when a lab's strategy has left some of them unread.

Nothing is known of these beams' patterns, or of why the strategy skipped them. So any that was skipped may be the best.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Confidence
from phasectl.sounding.trust.beam_confidence import chance_of_winner

_SKIRT = 0.1  # of a lobe's top; anything weaker may be a sidelobe

type Heard = Mapping[int, Sequence[float]]
"""The valid powers of each beam that has any, by its place."""


def unread_around_strongest(beams: BeamSet, heard: Heard) -> list[int]:
    return [place for place in beams.neighbours(_by_strength(heard)[0]) if place not in heard]


def confidence_among_stored(beams: BeamSet, heard: Heard, choice: int) -> Confidence:
    chance, rival = chance_of_winner([heard.get(place, ()) for place in range(len(beams))], choice)
    seen_share = len(_spoken_for(beams, heard)) / len(beams)
    return Confidence(chance * seen_share, rival if chance < seen_share else None)


def _spoken_for(beams: BeamSet, heard: Heard) -> set[int]:
    """Return the beams that were read, and those on which a lobe like the strongest would have shown in a reading."""
    strongest, *others = _by_strength(heard)
    seen = set(heard)
    if not others or others[0] not in beams.neighbours(strongest) or unread_around_strongest(beams, heard):
        return seen  # Nothing shows that neighbours read alike.
    levels = {place: float(np.mean(powers)) for place, powers in heard.items()}
    neighbours = cache(beams.neighbours)
    on_lobe, skirt = {strongest}, levels[strongest]
    around = {place: {place} for place in heard}
    for steps in itertools.count(1):
        ring = {near for place in on_lobe for near in neighbours(place)} - on_lobe
        on_lobe |= ring
        lowest = min((levels[place] for place in ring if place in levels), default=0.0)
        if steps > 1 and not _SKIRT * levels[strongest] < lowest < skirt:
            break
        skirt = lowest
        for place, near in around.items():
            near.update([further for each in near for further in neighbours(each)])
            if steps == 1 or levels[place] < skirt:
                seen |= near
    return seen


def _by_strength(heard: Heard) -> list[int]:
    return sorted(heard, key=lambda place: -float(np.mean(heard[place])))
