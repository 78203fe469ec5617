"""Join several paths in one beam. The beam so far is the phase reference against which each new path is measured."""

from collections.abc import Sequence

import numpy as np

from phasectl.model.beam import Beam
from phasectl.model.factorize import factorize
from phasectl.model.maths import Complexes, normalized
from phasectl.model.probes import Procedure, Towards
from phasectl.model.quantize import quantize_beams
from phasectl.sounding.belief.one_path import Path
from phasectl.sounding.belief.path_search import Aimed, PathSearch

_TURNS = np.exp(2j * np.pi * np.arange(3) / 3)
PROBES_A_PATH = len(_TURNS)


def combine(search: PathSearch, strongest: Aimed, others: Sequence[Path]) -> Procedure[Aimed]:
    """Return a beam that adds the other paths in phase with the strongest, unless that reads no better."""
    array, noise_power = search.grid.array, search.main.noise_power
    assert isinstance(strongest.choice, Towards)
    joined, amplitude = strongest.weights, strongest.power**0.5
    for path in others:
        if search.probes_left <= PROBES_A_PATH or np.isnan(amplitude):
            break
        added = normalized(path.weights - joined * np.vdot(joined, path.weights))
        share = yield from _field_against(search, joined, added, amplitude)
        if not np.isnan(share):
            share *= abs(share) ** 2 / (abs(share) ** 2 + noise_power + 1e-300)  # A doubtful share does more harm.
            joined = normalized(amplitude * joined + share.conjugate() * added)
            amplitude = float(np.hypot(amplitude, abs(share)))
    if joined is strongest.weights:
        return strongest

    words, baseband = factorize(array, joined[None])
    beam = Beam(words[0], baseband[0], *strongest.choice, unrounded=joined)
    reached = search.weights_of(beam)[None]
    (power,) = yield from search.measure([beam], reached, "confirm", is_evidence=False)
    # One reading of each is too noisy to prefer the single path for a small lead.
    if not power**0.5 > strongest.power**0.5 - noise_power**0.5:
        return strongest
    return Aimed(beam, reached[0], float(power))


def _field_against(search: PathSearch, reference: Complexes, added: Complexes, amplitude: float) -> Procedure[complex]:
    """Return the field of the `added` weights, in a phase in which that of the `reference` is this real amplitude."""
    array = search.grid.array
    targets = normalized(reference + _TURNS[:, None] * added)
    words, baseband, _ = quantize_beams(array, targets)
    beams = [Beam(words[at], baseband[at], unrounded=target) for at, target in enumerate(targets)]
    reached = np.array([search.weights_of(beam) for beam in beams])
    powers = yield from search.measure(beams, reached, "combine", is_evidence=False)
    kept = np.mean(np.abs(reached @ reference.conj()) * np.abs(reached @ added.conj()))  # a half, if nothing is lost
    return complex(np.mean(powers * _TURNS.conj()) / max(amplitude * kept, 1e-300))
