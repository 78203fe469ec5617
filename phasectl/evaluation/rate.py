"""The data rate after sounding, by Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np

from phasectl.errors import InputError
from phasectl.hardware.simulated.settings import SimulationSettings
from phasectl.model.array import Array, Sector
from phasectl.model.channels import complex_normal, random_paths, single_path
from phasectl.model.maths import Complexes, Integers, Reals, Stream, power
from phasectl.model.probes import Readings
from phasectl.readers.links import Links, read_links
from phasectl.sounding.context import spec_of
from phasectl.sounding.selection import select
from phasectl.sounding.settings import SoundingSettings

MAX_DRAWN_WEIGHTS = 1 << 27
_MAX_LINKS = 1 << 22
_BATCH = 1 << 19


class Rate(NamedTuple):
    """The mean rate log2(1 + rho |h^H c|^2), the half-width of its 95% interval, and the mean number of probes."""

    rate: float
    rate_ci95: float
    probes: float


class Draws(NamedTuple):
    """Channels [draw, element], each to be met `repeats` times with new noise."""

    channels: Complexes
    repeats: int = 1
    links: Links | None = None
    """The path list that the channels come from, if there is one."""


def draw_channels(array: Array, sector: Sector, simulation: SimulationSettings, draws: int) -> Draws:
    """Return the simulation's channels: random ones, the one fixed direction, or every link of the path list."""
    if simulation.paths:
        return _listed_channels(array, simulation.paths, draws)
    if simulation.channel == "fixed":
        return Draws(single_path(simulation.az_deg or 0.0, simulation.el_deg or 0.0).channel(array)[None], draws)
    rng = Stream.CHANNELS.generator(simulation.seed)
    step = max(1, _BATCH // array.elements)
    channels = np.empty((draws, array.elements), np.complex128)
    for start in range(0, draws, step):
        batch = channels[start : start + step]
        batch[:] = random_paths(rng, sector, simulation.channel == "los", (len(batch),)).channel(array)
    return Draws(channels)


def _listed_channels(array: Array, path: str, draws: int) -> Draws:
    links = read_links(path)
    most_links = min(MAX_DRAWN_WEIGHTS // array.elements, _MAX_LINKS)
    if len(links) > most_links:
        raise InputError(f"{path}: {len(links)} links are past the limit of {most_links} for {array}; score fewer")
    channels = np.empty((len(links), array.elements), np.complex128)
    for index in range(len(links)):
        channels[index] = links.at(index).channel(array)
    return Draws(channels, math.ceil(draws / len(links)), links)


def is_papers_procedure(settings: SoundingSettings) -> bool:
    """Return whether `sounded_exhaustively`, which is far quicker, can stand in for the strategy."""
    return spec_of(settings.strategy).traits.is_papers_rule and settings.discard == 0 and settings.average == 1


def exhaustive_rate(
    weights: Complexes, draws: Draws, snr_db: float, resound_ratio: float, coherent: bool, seed: int
) -> Rate:
    """Run the paper's sounding procedure on many channels at once, with the bench's own selection function."""
    rng = Stream.NOISE.generator(seed)
    step = max(1, _BATCH // max(weights.shape))
    which = np.repeat(np.arange(len(draws.channels)), draws.repeats)
    rates, probes = [], []
    for at in range(0, len(which), step):
        clean = 10 ** (snr_db / 20) * (draws.channels[which[at : at + step]].conj() @ weights.T)
        batch_rates, batch_probes = sounded_exhaustively(clean, resound_ratio, coherent, rng)
        rates.append(batch_rates)
        probes.append(batch_probes)
    return summarized(np.concatenate(rates), np.concatenate(probes), draws.repeats)


def sounded_exhaustively(
    clean: Complexes, resound_ratio: float, coherent: bool, rng: np.random.Generator
) -> tuple[Reals, Integers]:
    """Return the rate and the probes of each draw, given the field of each beam without noise, as [draw, beam]."""
    fields = clean + complex_normal(rng, (2, *clean.shape))
    cycles = [Readings(power(field), field if coherent else None) for field in fields]
    first = select(cycles[:1], resound_ratio)
    winner = np.where(first.again, select(cycles, resound_ratio).winner, first.winner)
    probes = clean.shape[1] * np.where(first.again, 2, 1) + 1  # The last probe reads the winner.
    return np.log2(1 + power(clean[np.arange(len(clean)), winner])), probes


def summarized(rates: Reals, probes: Reals, repeats: int) -> Rate:
    # Repeats of one link are not independent users, so the interval is over the links.
    samples = rates.reshape(-1, repeats).mean(axis=1) if len(rates) > repeats else rates
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    return Rate(float(rates.mean()), float(1.96 * error), float(probes.mean()))
