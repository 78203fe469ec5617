import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasectl.codebook.methods.song import design_song
from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array, to_angles, to_psi
from phasectl.model.patterns import gain_over_angles, gain_over_psi
from support import response, weights_of

BOUNDS = (np.pi, np.pi / np.sqrt(2))


def line(count, psi):
    return np.exp(1j * np.outer(np.arange(count), psi)) / np.sqrt(count)


def algorithm_1(target, chains, bits):
    """As the paper prints it, eigenvector and all."""
    residual, analog = target, np.empty((len(target), 0))
    for _ in range(chains):
        words = np.floor(np.angle(residual + 1e-12) / (2 * np.pi) * 2**bits + 0.5 + 1e-7)
        analog = np.column_stack([analog, np.exp(2j * np.pi * words / 2**bits) / np.sqrt(len(target))])
        values, vectors = np.linalg.eig(np.linalg.pinv(analog) @ np.outer(target, target.conj()) @ analog)
        beam = analog @ vectors[:, np.abs(values).argmax()]
        beam *= np.exp(1j * np.angle(np.vdot(beam, target))) / np.linalg.norm(beam)
        residual = target - beam
    return beam


def brute_force(shape, cells, chains, bits, points, phases, guard=0.0):
    """The least MSE of any pair, and the function that scores a beam."""
    targets, grids, insides = [], [], []
    for count, across, bound in zip(shape, cells, BOUNDS, strict=True):
        width = 2 * bound / across
        inside = -bound + width * (-guard + (1 + 2 * guard) * (np.arange(points) + 0.5) / points)
        choices = itertools.product(np.exp(2j * np.pi * np.arange(phases) / phases), repeat=points - 1)
        targets.append([line(count, inside) @ (1, *g) for g in choices])
        in_cells = (np.arange(20 * across) + 0.5) / 20
        grids.append(line(count, -bound + width * in_cells).conj())
        insides.append((in_cells < 1 + guard) | ((bound == np.pi) & (in_cells >= across - guard)))
    ideal = min(1, np.prod(cells) * np.sqrt(2) / np.prod(shape) / (1 + 2 * guard) ** 2) * np.outer(*insides)

    def mse(beam):
        return np.mean((np.abs(grids[0].T @ beam.reshape(shape) @ grids[1]) ** 2 - ideal) ** 2)

    pairs = (np.kron(h, v) for h, v in itertools.product(*targets))
    return min(mse(algorithm_1(pair / np.linalg.norm(pair), chains, bits)) for pair in pairs), mse


@pytest.mark.parametrize(
    ("shape", "cells", "chains", "bits", "points", "guard", "shortlist"),
    [
        ((8, 4), (4, 2), 4, 6, 4, 0, None),
        ((8, 4), (4, 2), 4, 6, 4, 0, 60),
        ((8, 4), (4, 2), 2, 3, 4, 0.15, None),
        ((4, 4), (4, 4), 3, 4, 3, 0, None),
        ((8, 4), (4, 2), 1, 2, 4, 0, None),
        ((8, 4), (4, 2), 1, 2, 5, 0, 2000),
        ((12, 6), (4, 3), 1, 2, 5, 0, 2000),
    ],
)
def test_the_search_finds_what_a_brute_force_finds(shape, cells, chains, bits, points, guard, shortlist):
    array = Array(columns=shape[0], rows=shape[1], rf_chains=chains, phase_bits=bits)
    settings = CodebookSettings(beams=cells, target_points=points, guard_band=guard, shortlist=shortlist)
    codebook = design_song(array, settings)
    least, mse = brute_force(shape, cells, chains, bits, points, 3, guard)
    assert mse(codebook.weights[0]) == pytest.approx(least, rel=1e-6)
    assert codebook.design["mse"] == pytest.approx(least, rel=1e-6)
    assert codebook.design["factorized"] <= (shortlist or 3 ** (2 * points - 2))


def test_the_papers_mean_gain(cli):
    shown = cli("codebook design -o beams.json --json array.columns=12 array.rows=6 codebook.beams=[8,8]").json
    weights = np.array([weights_of(beam, 6) for beam in json.loads(Path("beams.json").read_text())["beams"]])
    directions = [response(12, 6, az, el) for az in np.arange(-89, 90, 2) for el in np.arange(-44, 45, 2)]
    mean = np.mean(np.max(np.abs(np.conj(directions) @ weights.T) ** 2, axis=1))
    assert mean == pytest.approx(0.553, abs=0.02)
    assert shown["mean_gain"] == pytest.approx(mean, abs=0.003)


@st.composite
def arrays(draw):
    columns, rows = draw(st.integers(1, 7)), draw(st.integers(1, 5))
    chains = draw(st.integers(1, min(4, columns * rows)))
    spacing = draw(st.sampled_from([(0.5, 0.5), (0.4, 0.7)]))
    return Array(columns=columns, rows=rows, rf_chains=chains, phase_bits=draw(st.integers(1, 8)), spacing=spacing)


def small_design(array, across=3, up=2):
    cells = (across if array.columns > 1 else 1, up if array.rows > 1 else 1)
    return design_song(array, CodebookSettings(beams=cells, target_points=3))


@given(arrays(), st.integers(1, 5), st.integers(1, 4))
def test_lemma_1_every_stored_beam_has_true_words_and_the_same_integral(array, across, up):
    codebook = small_design(array, across, up)
    assert codebook.words.dtype.kind == "i"
    assert 0 <= codebook.words.min() <= codebook.words.max() < 2**array.phase_bits
    period = np.linspace(-np.pi, np.pi, 16, endpoint=False)
    integral = gain_over_psi(array, codebook.weights, period, period).mean(axis=(1, 2)) * (2 * np.pi) ** 2
    assert integral == pytest.approx((2 * np.pi) ** 2 / array.elements)


@given(st.integers(2, 9), st.integers(2, 5), st.integers(1, 3), st.sampled_from([2, 4, 8]), st.floats(-3, 3))
def test_lemma_3_each_beam_is_the_first_shifted(columns, rows, chains, across, psi):
    array = Array(columns=columns, rows=rows, rf_chains=chains, phase_bits=14)
    weights = small_design(array, across, 3).weights

    def gain(beam, psi_h, psi_v):
        return abs(np.kron(line(columns, psi_h), line(rows, psi_v))[:, 0].conj() @ weights[beam]) ** 2

    for q, p in itertools.product(range(across), range(3)):
        shifted = gain(3 * q + p, psi + q * 2 * BOUNDS[0] / across, psi / 2 + p * 2 * BOUNDS[1] / 3)
        assert shifted == pytest.approx(gain(0, psi, psi / 2), abs=1e-9 if p == 0 else 2e-3)


@pytest.mark.parametrize(("chains", "bits"), [(4, 6), (1, 6), (2, 2)])
def test_each_beam_is_the_best_in_the_direction_that_it_names(chains, bits):
    codebook = design_song(Array(rf_chains=chains, phase_bits=bits), CodebookSettings())
    for beam in range(32):
        towards = response(16, 8, codebook.az_deg[beam], codebook.el_deg[beam])
        assert np.abs(codebook.weights @ towards.conj()).argmax() == beam
    assert (codebook.az_deg[13], codebook.el_deg[13]) == pytest.approx((-7.3, -10.2), abs=0.05)


def test_a_guard_band_trades_mean_gain_for_shallower_dips(cli):
    command = "codebook show --json array.columns=12 array.rows=6 codebook.beams=[8,8]"
    plain, guarded = cli(command).json, cli(command, "codebook.guard_band=0.075").json
    assert guarded["mean_gain"] < plain["mean_gain"]
    assert guarded["worst_gain"] > 1.3 * plain["worst_gain"]


def test_psi_by_hand():
    assert to_psi(Array(spacing=(0.5, 0.6)), 30, 60) == pytest.approx((np.pi / 4, 0.6 * np.pi * np.sqrt(3)))


@given(arrays(), st.floats(-85, 85), st.floats(-85, 85))
def test_angles_round_trip_and_patterns_follow_the_convention(array, az_deg, el_deg):
    assert to_angles(array, *to_psi(array, az_deg, el_deg)) == pytest.approx((az_deg, el_deg), abs=1e-6)
    weights = small_design(array).weights
    expected = np.abs(weights @ response(array.columns, array.rows, az_deg, el_deg, array.spacing).conj()) ** 2
    found = gain_over_angles(array, weights, np.array([0.0, az_deg]), np.array([el_deg, 1.0, 2.0]))[:, 1, 0]
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (0.45, 0.7)])
def test_patterns_agree_with_the_phased_array_modeling_package(spacing):
    theirs = pytest.importorskip("phased_array")
    array = Array(columns=6, rows=4, rf_chains=2, spacing=spacing)
    beams = design_song(array, CodebookSettings(beams=(3, 2), target_points=4)).weights
    az_deg, el_deg = np.linspace(-90, 90, 37), np.linspace(-60, 60, 13)
    az, el = np.radians(np.meshgrid(az_deg, el_deg, indexing="ij"))
    grid, u, v = theirs.create_rectangular_array(6, 4, *spacing), np.sin(az) * np.cos(el), np.sin(el)
    fields = [theirs.array_factor_uv(u, v, grid.x, grid.y, leads, 2 * np.pi) for leads in beams.conj()]
    assert gain_over_angles(array, beams, az_deg, el_deg) == pytest.approx(np.abs(fields) ** 2 / 24)


def test_a_long_row_with_many_beams_is_designed_without_a_table_of_every_direction_and_element(monkeypatch):
    largest, outer = [], np.outer
    monkeypatch.setattr(np, "outer", lambda left, right: largest.append(left.size * right.size) or outer(left, right))
    array = Array(columns=32, rows=1, rf_chains=1, phase_bits=2)
    assert len(design_song(array, CodebookSettings(beams=(256, 1)))) == 256
    assert max(largest) <= 256 * 63  # and not the 20 * 256 directions times 63 samples
