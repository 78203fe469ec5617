"""The data rate of a link with an array at each end, by Monte Carlo."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from phasectl.hardware.simulated.settings import SimulationSettings
from phasectl.model.array import Sector
from phasectl.model.channels import Paths, random_paths, single_path
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Stream
from phasectl.model.pair_channel import PairChannel, with_random_arrivals
from phasectl.model.probes import Choice, Outcome, Pair, Strategy
from phasectl.readers.links import Links, read_links
from phasectl.sounding.context import SweepContext
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.two_ends.context import PairContext

from .offline import IdealBench
from .rate import Rate, is_papers_procedure, sounded_exhaustively, summarized


class RxScore(Struct, kw_only=True):
    """The receiving end of a score, and the mean rate that the channel's largest singular value would give."""

    array: str
    beams: int
    ideal_rate: float


class IdealLink:
    """Answers a strategy as two flawless arrays and a receiver with thermal noise would."""

    def __init__(self, tx: Codebook, rx: Codebook, settings: SoundingSettings, coherent: bool, seed: int) -> None:
        self._tx, self._rx = (IdealBench(codebook, settings, coherent, seed) for codebook in (tx, rx))

    def field(self, pair: Choice, channel: PairChannel) -> complex:
        assert isinstance(pair, Pair)
        return complex(channel.fields(self._tx.weights(pair.tx)[None], self._rx.weights(pair.rx)[None])[0, 0])

    def run(self, strategy: Strategy, channel: PairChannel, snr_db: float) -> tuple[Outcome, int]:
        """Return the strategy's outcome, and how many readings it took."""
        amplitude = 10 ** (snr_db / 20)
        return self._tx.run_on(strategy, lambda pairs: amplitude * np.array([self.field(p, channel) for p in pairs]))


def pair_rate(
    codebooks: tuple[Codebook, Codebook],
    sectors: tuple[Sector, Sector],
    simulation: SimulationSettings,
    settings: SoundingSettings,
    coherent: bool,
    draws: int,
) -> tuple[Rate, RxScore, Links | None, int]:
    """Return the rate after a search of both ends, the receiver's part of the score, any path list, and the draws."""
    tx, rx = codebooks
    context = PairContext(SweepContext(tx), SweepContext(rx))
    context.check(settings)
    links = read_links(simulation.paths, with_arrivals=True) if simulation.paths else None
    users = len(links) if links else 1 if simulation.channel == "fixed" else draws
    repeats, snr = math.ceil(draws / users), 10 ** (simulation.snr_db / 10)
    link, rng = IdealLink(tx, rx, settings, coherent, simulation.seed), Stream.NOISE.generator(simulation.seed)
    is_papers_rule = is_papers_procedure(settings)

    rates: list[float] = []
    probes: list[float] = []
    ideal_rates = []
    for paths in _paths_of_each_user(sectors, simulation, links, users):
        channel = PairChannel(paths, tx.array, rx.array)
        ideal_rates.append(math.log2(1 + snr * (channel.best_gain or 0)))
        for _ in range(repeats):
            if is_papers_rule:
                clean = snr**0.5 * channel.fields(tx.weights, rx.weights).reshape(1, -1)
                (rate,), (count,) = sounded_exhaustively(clean, settings.resound_ratio, coherent, rng)
            else:
                outcome, count = link.run(context.start(settings, is_judged=False), channel, simulation.snr_db)
                rate = math.log2(1 + snr * abs(link.field(outcome.choice, channel)) ** 2)
            rates.append(rate)
            probes.append(count)
    of_rx = RxScore(array=str(rx.array), beams=len(rx), ideal_rate=float(np.mean(ideal_rates)))
    return summarized(np.array(rates), np.array(probes), repeats), of_rx, links, len(rates)


def _paths_of_each_user(
    sectors: tuple[Sector, Sector], simulation: SimulationSettings, links: Links | None, users: int
) -> Iterator[Paths]:
    departures, arrivals = (stream.generator(simulation.seed) for stream in (Stream.CHANNELS, Stream.ARRIVALS))
    for user in range(users):
        if links:
            yield links.at(user)
        elif simulation.channel == "fixed":
            yield single_path(simulation.az_deg or 0.0, simulation.el_deg or 0.0, simulation.fixed_arrival_deg)
        else:
            paths = random_paths(departures, sectors[0], simulation.channel == "los")
            yield with_random_arrivals(paths, arrivals, sectors[1])
