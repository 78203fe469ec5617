"""What the check needs of one array that takes any words: the beam to judge a result by, and its scrambled copies."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasectl.model.array import beamwidths_psi, off_broadside, steering
from phasectl.model.beam import Beam, phasors
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, power, spread_indices
from phasectl.model.probes import EndChoice, Towards
from phasectl.model.quantize import steered_beam
from phasectl.sounding.belief.directions import aim_at_psi, full_gain_weights
from phasectl.sounding.belief.path_search import SearchTools
from phasectl.sounding.known_beams import KnownBeams
from phasectl.sounding.trust.judge import weights_of

_MOST_FITTED_BEAMS = 48
_FINE_OFFSETS = np.linspace(-0.75, 0.75, 7)  # in steps of the grid
_COVERED = 0.3  # of full gain
_MOST_SURVEYED = 512
_TYPICAL_OF = 200  # directions


class Reference(NamedTuple):
    """A full-gain beam at where the readings put the receiver, and what the array's model says of it."""

    choice: EndChoice
    beam: Beam
    aim: Towards | None
    unused: float
    """The power that it leaves unused even on a flawless link, over its own. Few bits and a taper cause that."""
    best_share: float = 1.0
    """The share of its power that the codebook's best beam should get."""
    own_share: float = 1.0
    """The share that the beam under test should get."""
    best: int | None = None
    """The codebook's best beam, if the beam under test is one of the codebook's."""


class SteeredEnd:
    """`taper` is the amplitude that the board's gains give each element, if they differ."""

    def __init__(self, context: KnownBeams, taper: Reals | None = None) -> None:
        self.context, self.codebook = context, context.codebook
        self.array = self.codebook.array
        self._taper = 1.0 if taper is None else taper

    @property
    def tools(self) -> SearchTools:
        return self.context.derived(SearchTools)

    def reference_for(self, choice: EndChoice, heard: Mapping[EndChoice, float]) -> Reference:
        """A beam that was aimed freely is its own reference. A codebook's beam is judged by where it was heard."""
        return self.reference_at(self.fit_path(heard)[0] if isinstance(choice, int) else choice, choice)

    def reference_at(self, aim: EndChoice, choice: EndChoice) -> Reference:
        """Return the reference for a beam under test, where `aim` is a direction or the beam's own words."""
        if isinstance(aim, Beam):
            return Reference(aim, aim, None, self._unused(aim, self.codebook.weights_of(aim)))
        assert isinstance(aim, Towards)
        beam, response = steered_beam(self.array, *aim), self.array.model.response(*aim)
        reference = Reference(aim, beam, aim, self._unused(beam, response))
        if not isinstance(choice, int):
            return reference
        shares = self.shares_towards(aim)
        return reference._replace(
            best_share=float(shares.max()), own_share=float(shares[choice]), best=int(shares.argmax())
        )

    def shares_towards(self, aim: Towards) -> Reals:
        """Return each codebook beam's power in this direction, over that of a full-gain beam."""
        response = self.array.model.response(*aim).conj() * self._taper
        full = power(self.codebook.weights_of(steered_beam(self.array, *aim)) @ response)
        return np.asarray(power(self.codebook.weights @ response) / max(float(full), 1e-300))

    @property
    def typical_share(self) -> float:
        """The share of full gain that the codebook gives a typical user in its sector."""
        return self.context.derived(_typical_share)

    def nearest_in_sector(self, aim: Towards) -> Towards:
        """An angle that the array cannot steer is left as it is."""
        sector, is_steerable = self.codebook.sector, self.tools.grid.is_steerable
        edges = zip(aim, (sector.az_deg, sector.el_deg), is_steerable, strict=True)
        return Towards(*(min(max(angle, low), high) if counts else angle for angle, (low, high), counts in edges))

    def scrambled(self, beam: Beam, rng: np.random.Generator) -> Beam:
        """Turn random pairs of elements by opposite random phases, so that all which the beam captures cancels."""
        elements, steps = self.array.elements, 1 << self.array.phase_bits
        half = rng.integers(steps, size=(elements + 1) // 2)
        return self._turned(beam, rng.permutation(np.append(half, half + steps // 2)[:elements]))

    def weakened(self, beam: Beam, rng: np.random.Generator) -> Beam:
        """Turn a quarter of the elements by 180 degrees, which takes about 6 dB off the beam."""
        elements = self.array.elements
        return self._turned(beam, rng.permutation(np.arange(elements) < elements // 4) << (self.array.phase_bits - 1))

    def fit_path(self, heard: Mapping[EndChoice, float], unseen_level: float = 4.0) -> tuple[Towards, float]:
        """Return the one path that best explains these beams' powers, and what a full-gain beam at it would read.

        A path that every beam nearly misses would fit anything, so its amplitude is at most `unseen_level` times what
        the readings show.
        """
        choices = sorted(heard, key=lambda choice: -heard[choice])[:_MOST_FITTED_BEAMS]
        weights, grid = weights_of(self.codebook, list(choices)), self.tools.grid
        amplitudes, patterns = np.sqrt([heard[choice] for choice in choices]), grid.patterns(weights)
        most_level = unseen_level * np.max(amplitudes / np.maximum(patterns.max(axis=1), 1e-9))

        def log_odds(gains: Reals) -> tuple[Reals, Reals]:
            """The size of the errors is judged from the fit itself, which gives Student's distribution."""
            cross, energy = amplitudes @ gains, np.einsum("bd,bd->d", gains, gains) + 1e-12
            levels, total = np.minimum(cross / energy, most_level), amplitudes @ amplitudes + 1e-300
            left = np.maximum(1 - (2 * levels * cross - levels**2 * energy) / total, 0)
            return -len(choices) / 2 * np.log(left + 0.01), levels

        point = int((log_odds(patterns.astype(np.float64))[0] + np.log(grid.prior)).argmax())
        offsets = np.array(np.meshgrid(*(_FINE_OFFSETS if can else [0.0] for can in grid.is_steerable))).reshape(2, -1)
        psi = grid.psi[:, point, None] + offsets * beamwidths_psi(self.array)[:, None] / grid.density
        fine, levels = log_odds(np.abs(weights.conj() @ steering(self.array, *psi).T))
        odds = np.exp(fine - fine.max())
        amplitude = np.average(levels, weights=odds) * grid.full_gain[point]
        return aim_at_psi(self.array, *np.average(psi, axis=1, weights=odds)), float(amplitude**2)

    @cached_property
    def survey_beams(self) -> list[EndChoice]:
        """The codebook, and a full-gain beam every beamwidth wherever that does not reach, as far as the horizon."""
        array, grid = self.array, self.tools.grid
        every = max(round(grid.density), 1)
        axes = [
            np.unique(psi)[every // 2 :: every] if can else psi[:1]
            for psi, can in zip(grid.psi, grid.is_steerable, strict=True)
        ]
        psi = np.array(np.meshgrid(*axes)).reshape(2, -1)
        psi = psi[:, spread_indices(psi.shape[1], 4 * _MOST_SURVEYED)]
        aims = [aim_at_psi(array, *each) for each in psi[:, off_broadside(array, *psi) < 1.1].T]
        beyond: list[EndChoice] = [
            aim for aim in aims if _shares(self.codebook, array.model.response(*aim)[None]).max() < _COVERED
        ]
        beams = [*range(len(self.codebook)), *beyond]
        return [beams[place] for place in spread_indices(len(beams), max(_MOST_SURVEYED, len(self.codebook)))]

    def _unused(self, beam: Beam, response: Complexes) -> float:
        fields, elements = response.conj() * self.codebook.weights_of(beam) * self._taper, self.array.elements
        unpaired = elements % 2 / elements
        return max(float(elements * power(fields).sum() / max(abs(fields.sum()) ** 2, 1e-300)) - 1, 0) + unpaired

    def _turned(self, beam: Beam, steps: Integers) -> Beam:
        array, last_word = self.array, (1 << self.array.phase_bits) - 1
        unrounded = None if beam.unrounded is None else beam.unrounded * phasors(array.phase_bits)[steps & last_word]
        words = (beam.words + array.spread(steps)) & last_word
        return replace(beam, words=words, az_deg=None, el_deg=None, unrounded=unrounded)


def _shares(codebook: Codebook, responses: Complexes) -> Reals:
    """Return each beam's power over that of a full-gain beam, as [beam, direction]."""
    full = power(np.sum(full_gain_weights(codebook.array, responses) * responses.conj(), axis=1))
    return np.asarray(power(codebook.weights @ responses.conj().T) / (full + 1e-300))


def _typical_share(codebook: Codebook) -> float:
    rng, sector = np.random.default_rng(0), codebook.sector
    az_deg, el_deg = (rng.uniform(low, high, _TYPICAL_OF) for low, high in (sector.az_deg, sector.el_deg))
    best_shares = _shares(codebook, codebook.array.model.response(az_deg, el_deg)).max(axis=0)
    return float(np.sort(best_shares)[_TYPICAL_OF // 2])
