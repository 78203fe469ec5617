"""Run the bench's own strategies against channels, with no board or socket in between."""

from functools import lru_cache

import numpy as np

from phasectl.model.beam import Beam, weights
from phasectl.model.channels import complex_normal
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Stream, power
from phasectl.model.probes import Choice, Measure, Outcome, Readings, Strategy, Towards
from phasectl.model.quantize import steered_beam
from phasectl.sounding.registry import Planner
from phasectl.sounding.settings import SoundingSettings

from .rate import Draws, Rate, summarized

_CACHED_WEIGHTS = 1 << 22


class IdealBench:
    def __init__(self, codebook: Codebook, settings: SoundingSettings, coherent: bool, seed: int) -> None:
        self._codebook = codebook
        self._settings = settings
        self._coherent = coherent
        self._rng = Stream.NOISE.generator(seed)
        self._steered = lru_cache(min(8192, _CACHED_WEIGHTS // codebook.array.elements))(
            lambda aim: self.weights(steered_beam(codebook.array, *aim))
        )

    def weights(self, choice: Choice) -> Complexes:
        if isinstance(choice, Beam):
            return weights(choice.words, choice.baseband, self._codebook.array.phase_bits)
        return self._steered(choice) if isinstance(choice, Towards) else np.asarray(self._codebook.weights[choice])

    def run(self, strategy: Strategy, channel: Complexes) -> tuple[Outcome, int]:
        """`channel` is sqrt(rho) h. Returns the outcome and the readings taken."""
        answer, probes, average = None, 0, self._settings.average
        while True:
            try:
                request = strategy.send(answer)
            except StopIteration as end:
                return end.value, probes
            assert isinstance(request, Measure)
            clean = (
                np.array([self.weights(choice) for choice in request.beams]).reshape(-1, len(channel)) @ channel.conj()
            )
            fields = clean + complex_normal(self._rng, (average, len(clean)))
            mean = fields.mean(axis=0)
            answer = Readings(power(mean), mean) if self._coherent else Readings(power(fields).mean(axis=0))
            probes += len(clean) * (average + self._settings.discard)


def strategy_rate(
    codebook: Codebook, draws: Draws, snr_db: float, settings: SoundingSettings, coherent: bool, seed: int
) -> Rate:
    bench, planner = IdealBench(codebook, settings, coherent, seed), Planner(codebook)
    rates, probes = [], []
    for channel in draws.channels:
        for scaled in [10 ** (snr_db / 20) * channel] * draws.repeats:
            outcome, count = bench.run(planner.start(settings), scaled)
            rates.append(np.log2(1 + abs(np.vdot(scaled, bench.weights(outcome.choice))) ** 2))
            probes.append(count)
    return summarized(np.array(rates), np.array(probes), draws)
