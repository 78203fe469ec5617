"""The paper's search, against Algorithm 1 and the MSE for one candidate at a time."""

import itertools

import numpy as np
from timing import faster, medians_s, row

from phasectl.codebook.design import design
from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array

SAMPLE = 500
SHAPE, CELLS, BOUNDS, CHAINS, STATES, POINTS = (16, 8), (8, 4), (np.pi, np.pi / np.sqrt(2)), 4, 64, 8


def line(count, psi):
    return np.exp(1j * np.outer(np.arange(count), psi)) / np.sqrt(count)


def factorized(target):
    residual, analog = target, np.empty((len(target), 0))
    for _ in range(CHAINS):
        words = np.round(np.angle(residual) * STATES / (2 * np.pi))
        analog = np.column_stack([analog, np.exp(2j * np.pi * words / STATES)])
        beam = analog @ np.linalg.lstsq(analog, target)[0]  # the paper's eigenvector, found the cheap way
        beam /= np.linalg.norm(beam)
        residual = target - beam
    return beam


def measure():
    choices = np.array([(1, *g) for g in itertools.product(np.exp(2j * np.pi * np.arange(3) / 3), repeat=POINTS - 1)])
    targets, grids = [], []
    for count, cells, bound in zip(SHAPE, CELLS, BOUNDS, strict=True):
        width = 2 * bound / cells
        targets.append(choices @ line(count, width * (np.arange(POINTS) + 0.5) / POINTS - bound).T)
        grids.append(line(count, width * (np.arange(20 * cells) + 0.5) / 20 - bound).conj())
    ideal = np.zeros((20 * CELLS[0], 20 * CELLS[1]))
    ideal[:20, :20] = np.prod(CELLS) * np.sqrt(2) / np.prod(SHAPE)

    def mse(beam):
        return np.mean((np.abs(grids[0].T @ beam.reshape(SHAPE) @ grids[1]) ** 2 - ideal) ** 2)

    def one_at_a_time():
        for h, v in np.random.default_rng(0).integers(len(choices), size=(SAMPLE, 2)):
            target = np.kron(targets[0][h], targets[1][v])
            mse(factorized(target / np.linalg.norm(target)))

    def search(**settings):
        return design(Array(), CodebookSettings(**settings), lambda _: None)

    ours_s, sample_s = medians_s(9, search, one_at_a_time)
    faster("The paper's search, 16x8, no cache", ours_s, sample_s * len(choices) ** 2 / SAMPLE, 10_000)
    ours, best = mse(search().weights[0]), mse(search(shortlist=200_000).weights[0])
    row(
        "Its MSE",
        f"{ours:.4e}",
        f"{best:.4e}",
        f"{ours / best - 1:+.2%}",
        "+0.5%" + ", missed" * bool(ours > 1.005 * best),
    )
