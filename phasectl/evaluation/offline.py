"""Run the bench's own strategies against channels, with no board or socket in between."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from phasectl.model.beam import Beam, weights
from phasectl.model.channels import complex_normal
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Stream, power
from phasectl.model.probes import Choice, Measure, Outcome, Readings, Strategy, drive
from phasectl.model.quantize import steered_beam
from phasectl.sounding.context import SweepContext
from phasectl.sounding.settings import SoundingSettings
lazy from phasectl.bench.libraries import library_for

from .rate import Draws, Rate, summarized

_CACHED_WEIGHTS = 1 << 22


class IdealBench:
    """Answers a strategy as a flawless array and a receiver with thermal noise would."""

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
            return weights(self._codebook.array, choice.words, choice.baseband)
        return np.asarray(self._codebook.weights[choice]) if isinstance(choice, int) else self._steered(choice)

    def run(self, strategy: Strategy, channel: Complexes) -> tuple[Outcome, int]:
        """Return the strategy's outcome, and how many readings it took. `channel` is sqrt(rho) h."""

        def fields_of(beams: Sequence[Choice]) -> Complexes:
            weights = np.array([self.weights(choice) for choice in beams]).reshape(-1, len(channel))
            return np.asarray(weights @ channel.conj())

        return self.run_on(strategy, fields_of)

    def run_on(self, strategy: Strategy, fields_of: Callable[[Sequence[Choice]], Complexes]) -> tuple[Outcome, int]:
        """Do as `run` does, given a function that returns the fields of some beams without noise."""
        beams_measured = 0

        def answer(request: object) -> Readings:
            nonlocal beams_measured
            assert isinstance(request, Measure)
            beams_measured += len(request.beams)
            return self._measure(fields_of(request.beams))

        outcome = drive(strategy, answer)
        return outcome, beams_measured * (self._settings.average + self._settings.discard)

    def _measure(self, clean: Complexes) -> Readings:
        fields = clean + complex_normal(self._rng, (self._settings.average, len(clean)))
        if self._coherent:
            return Readings(power(fields.mean(axis=0)), fields.mean(axis=0))
        return Readings(power(fields).mean(axis=0))


def strategy_rate(
    codebook: Codebook,
    draws: Draws,
    snr_db: float,
    settings: SoundingSettings,
    coherent: bool,
    seed: int,
    runs_file: str | None = None,
) -> Rate:
    bench, context = IdealBench(codebook, settings, coherent, seed), SweepContext(codebook)
    if settings.library is not None:
        context.library = library_for(context, settings, runs_file)
    rates, probes = [], []
    for channel in draws.channels:
        for scaled in [10 ** (snr_db / 20) * channel] * draws.repeats:
            outcome, count = bench.run(context.start(settings, is_judged=False), scaled)
            rates.append(np.log2(1 + abs(np.vdot(scaled, bench.weights(outcome.choice))) ** 2))
            probes.append(count)
            if context.library is not None and outcome.beam_power is not None:
                context.library.learn(outcome.beam_power)
    return summarized(np.array(rates), np.array(probes, np.float64), draws.repeats)
