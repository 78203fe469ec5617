"""Find a link's paths one after another, with each probe chosen for what it will tell."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasectl.errors import BenchError
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals
from phasectl.model.probes import Choice, Confidence, Measure, Procedure, Readings, Towards
from phasectl.sounding.selection import NO_WINNER

from .directions import DirectionGrid, aim_at_psi, full_gain_weights
from .fine_aim import fine_aim
from .one_path import Path, PathBelief, PathEstimate, sightings
from .probe_design import ProbeDesigner

_LOCATED = 0.95  # the share of full gain that an aim must be expected to get
_ROUGHLY_LOCATED = 0.85
_DOUBT = 0.015  # A stronger path is looked for while it is this likely.
_STRONGER = 1.1  # as a ratio of amplitudes
_WORTH_COMBINING = 0.03  # the share by which one more path must be expected to raise the power
_NEARLY_AS_STRONG = 0.7
_LIKELY_THERE = 0.8
_MOST_PATHS = 4
_STILL_GOOD = 0.98  # the gain of an old aim in the direction of a new one
_BLUR_DB = 1.0


class Aimed(NamedTuple):
    """A beam to latch, its element weights, and the power that it read."""

    choice: Choice
    weights: Complexes
    power: float


def _beats(rival: Reals, own: Reals) -> Reals:
    """Return the chance that an amplitude is over 3 dB above another. Paths that overlap blur both estimates."""
    lead_db = 20 * np.log10(np.maximum(rival, 1e-150) / np.maximum(own, 1e-150))
    return np.asarray(0.5 + 0.5 * np.tanh((lead_db - 3) / _BLUR_DB))


class SearchTools:
    """What every search on one array and sector shares."""

    def __init__(self, codebook: Codebook) -> None:
        self.grid = DirectionGrid(codebook)
        self.weights_of = codebook.weights_of
        self._codebook = codebook

    @cached_property
    def designer(self) -> ProbeDesigner:
        return ProbeDesigner(self.grid, self.weights_of)

    @cached_property
    def best_of_codebook(self) -> Reals:
        """The amplitude of the codebook's best beam at each point."""
        weights = self._codebook.weights
        parts = np.array_split(weights, 1 + len(weights) * len(self.grid) // (1 << 22))
        highest = [self.grid.patterns(part).max(axis=0) for part in parts]
        return np.asarray(np.max(highest, axis=0), np.float64)


class PathSearch:
    """One search: its readings so far, and the `paths` that it has found, of which the strongest comes first."""

    def __init__(self, tools: SearchTools, probes: int, stage: str = "search") -> None:
        self._stage = stage
        self.grid = tools.grid
        self.weights_of = tools.weights_of
        self.probes_left = probes
        self.seen: list[PathEstimate] = []
        self.powers: list[float] = []
        """Every reading, with NaN for an invalid one."""
        self.paths: list[Path] = []
        self._tools = tools
        self._rng = np.random.default_rng(0)
        self._main: PathBelief | None = None
        self._further: PathBelief | None = None

    def measure(
        self, beams: Sequence[Choice], weights: Complexes, stage: str, is_evidence: bool = True
    ) -> Procedure[Reals]:
        """Read these beams, whose weights are [beam, element], and return their powers.

        A beam that lights two paths on purpose is no evidence for a belief, which knows nothing of their phases.
        """
        answer: Readings = yield Measure(beams, stage)
        self.probes_left -= len(beams)
        if is_evidence:
            self.take_in(weights, answer.power)
        else:
            self.powers += answer.power.tolist()
        return answer.power

    def take_in(self, weights: Complexes, powers: Reals) -> None:
        self.powers += powers.tolist()
        for sighting in sightings(self.grid, weights, powers):
            self.seen.append(sighting)
            if self._main is not None and not self._main.can_hold(sighting):
                self._main = None
            if self._further is not None and not self._further.can_hold(sighting):
                self._further = None
            for belief in (self._main, self._further):
                if belief is not None:
                    belief.add(sighting)

    @property
    def main(self) -> PathBelief:
        """The belief about the first of the paths, given the others."""
        if self._main is None:
            self._main = PathBelief(self.grid, self.seen, self.paths[1:])
        return self._main

    @property
    def further(self) -> PathBelief:
        """The belief about one more path, beside all that have been found."""
        if self._further is None:
            self._further = PathBelief(self.grid, self.seen, self.paths, self.main.likely_noise())
        return self._further

    def aim_at_strongest(self, wanted: int = 1) -> Procedure[Aimed]:
        """Find the strongest path, and up to `wanted` in all. Return a full-gain beam at it, with its reading."""
        if not self.seen:
            raise BenchError(NO_WINNER)
        self.probes_left -= 1  # One is kept for the last reading.
        yield from self.locate_main()
        aimed = yield from self._read(*self._best_aim())
        # That reading has shown the path's level, against which any other is judged.
        yield from self.locate_main()
        yield from self.find_others(wanted)
        self.probes_left += 1
        aim, weights = self._best_aim()
        has_moved = abs(np.vdot(weights, aimed.weights)) ** 2 < _STILL_GOOD
        if self.probes_left > 0 and (has_moved or np.isnan(aimed.power)):
            aimed = yield from self._read(aim, weights)
        return aimed

    def _best_aim(self) -> tuple[Towards, Complexes]:
        array = self.grid.array
        aim = aim_at_psi(array, *fine_aim(self.main, self.paths[0], self.paths[1:], self.seen))
        return aim, full_gain_weights(array, array.model.response(*aim))

    def _read(self, aim: Towards, weights: Complexes) -> Procedure[Aimed]:
        powers = yield from self.measure([aim], weights[None], "confirm")
        return Aimed(aim, weights, float(powers[0]))

    def confidence(
        self, weights: Complexes, best_gain: Reals | None = None, at_least: float = 0.0, at_most: float = np.inf
    ) -> Confidence:
        """Return the chance that these weights are within 3 dB of the best beam, and the likeliest rival.

        `best_gain` is the best beam's amplitude at each point, by default that of a full-gain beam. `at_least` and
        `at_most` bound the power of the latched beam, where a reading says more of it than the main path does.
        """
        best_gain = self.grid.full_gain if best_gain is None else best_gain
        own_gain, main = self.grid.patterns(weights[None])[0], self.main
        self.paths = self.paths or [main.path()]

        # The beam may miss its own path.
        chances = main.chances * self._near_main()
        chances /= chances.sum()
        own = np.maximum(own_gain[main.points, None] * main.levels, at_least**0.5)
        loses = _beats(best_gain[main.points, None] * main.levels, own)
        risks = [(main.points, np.sum(chances * loses, axis=1))]
        level = min(float(np.average(own, weights=chances * (1 - loses) + 1e-300)), at_most**0.5)

        # If it does not, a path that was never found may be stronger, or one that was taken for weaker.
        def loses_to(points: Integers, levels: Reals) -> Reals:
            return _beats(best_gain[points] * levels, np.maximum(level, own_gain[points] * levels))

        further = self.further
        risks.append((further.points, np.sum(further.chances * loses_to(further.points[:, None], further.levels), 1)))
        risks += [(path.points, loses_to(path.points, path.levels) / len(path.points)) for path in self.paths[1:]]

        chance = np.prod([1 - risk.sum() for _, risk in risks])
        points, risk = max(risks, key=lambda each: each[1].sum())
        rival = aim_at_psi(self.grid.array, *self.grid.psi[:, points[risk.argmax()]])
        return Confidence(float(np.clip(chance, 0, 1)), rival)

    def locate_main(self) -> Procedure[None]:
        """Probe until one aim is good enough for nearly every direction that the main path may have."""
        while True:
            path = self.main.path(self._near_main())
            if self.probes_left <= 0 or path.share >= _LOCATED:
                break
            yield from self._probe(path, self.main, self.paths[1:])
        self.paths[:1] = [path]
        self._further = None

    def _near_main(self) -> Reals | float:
        """Beside other paths, a belief could settle on one that is weaker still. This keeps it to the strong ones."""
        if len(self.paths) < 2:
            return 1.0
        return np.asarray((self.main.amplitudes > 0.5 * self.paths[0].amplitude) + 1e-9)

    def find_others(self, wanted: int) -> Procedure[None]:
        """Look for paths until `wanted` are known or none is worth combining, and until none can be stronger."""
        while self.probes_left > 0 and len(self.paths) < max(_MOST_PATHS, wanted):
            emphasis = self._worth_finding(wanted)
            if emphasis is None:
                return
            path = self.further.path(emphasis)
            if path.share < _ROUGHLY_LOCATED or np.sum(self.further.chances * (emphasis > 0)) < _LIKELY_THERE:
                yield from self._probe(path, self.further, self.paths)
                continue
            self.paths = sorted([*self.paths, path], key=lambda each: -each.amplitude)
            self._main = None
            yield from self.locate_main()

    def _worth_finding(self, wanted: int) -> Reals | None:
        """Return what each point and level of one more path would be worth, or None if looking would not pay."""
        belief = self.further
        relative = belief.amplitudes / self.paths[0].amplitude
        if len(self.paths) < wanted:
            known_power = sum((path.amplitude / self.paths[0].amplitude) ** 2 for path in self.paths)
            worth = np.minimum(relative**2 / known_power, 1)
            worth *= (worth > _WORTH_COMBINING) & (belief.amplitudes**2 > 4 * belief.noise_power)
            if np.sum(belief.chances * worth) > _WORTH_COMBINING:
                return np.asarray(worth)
        if np.sum(belief.chances * (relative > _STRONGER)) <= _DOUBT:
            return None
        return np.asarray((relative > _NEARLY_AS_STRONG) * np.minimum(relative, 1.5) ** 4)

    def _probe(self, path: Path, belief: PathBelief, avoided: Sequence[Path]) -> Procedure[None]:
        probe = self._tools.designer.most_telling(path, belief.noise_power, avoided, self._rng)
        yield from self.measure([probe.beam], probe.weights[None], self._stage)
