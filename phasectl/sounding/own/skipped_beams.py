"""How sure a choice among stored beams can be, when a lab's strategy has left some of them unread.

Nothing is known of these beams' patterns, or of why the strategy skipped them. So any that was skipped may be the best.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Confidence
from phasectl.sounding.trust.beam_confidence import chance_of_winner

type Heard = Mapping[int, Sequence[float]]
"""The valid powers of each beam that has any, by its place."""


def unread_around_strongest(beams: BeamSet, heard: Heard) -> list[int]:
    return [place for place in beams.neighbours(_by_strength(heard)[0]) if place not in heard]


def confidence_among_stored(beams: BeamSet, heard: Heard, choice: int) -> Confidence:
    """A reading speaks for the beam's neighbours too, if the peak has shown that neighbours read alike."""
    chance, rival = chance_of_winner([heard.get(place, ()) for place in range(len(beams))], choice)
    strongest, *others = _by_strength(heard)
    seen = set(heard)
    if others and others[0] in beams.neighbours(strongest) and not unread_around_strongest(beams, heard):
        seen.update(near for place in heard for near in beams.neighbours(place))
    seen_share = len(seen) / len(beams)
    return Confidence(chance * seen_share, rival if chance < seen_share else None)


def _by_strength(heard: Heard) -> list[int]:
    return sorted(heard, key=lambda place: -float(np.mean(heard[place])))
