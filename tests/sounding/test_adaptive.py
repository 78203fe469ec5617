"""The adaptive strategy, and how sure each strategy says that it is."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from phasectl import Bench, load_config
from phasectl.sounding.belief.rice import rice_density
from phasectl.sounding.trust.beam_confidence import chance_of_winner
from support import ROOT, response, simulation, weights_of

sys.path.append(str(ROOT / "benchmarks"))
from strategies import trials

ONE_CHAIN = {"array.rf_chains": 1, "sounding.strategy": "adaptive"}


@pytest.mark.parametrize(
    ("link", "chains", "paths", "draws", "least_rate", "most_probes"),
    [
        (("los", 0), 1, 1, 60, 6.55, 22),
        (("los", 10), 1, 1, 60, 9.98, 17),
        (("nlos", 10), 4, 3, 20, 10.0, 64),
        (("nlos", 0), 4, 3, 12, 6.35, 64),
    ],
)
@pytest.mark.figures
def test_adaptive_reaches_its_floors(link, chains, paths, draws, least_rate, most_probes):
    rate, probes, *_ = trials("adaptive", *link, draws, chains, paths)
    assert rate.mean() >= least_rate and probes.mean() <= most_probes and probes.max() <= 64


@pytest.mark.parametrize("strategy", ["exhaustive", "halving", "hierarchical", "refine", "adaptive"])
@pytest.mark.figures
def test_a_sure_result_is_right_and_a_wrong_one_has_a_warning(strategy):
    # Rounding, which differs between processors, sends `adaptive` another way. It needs many draws for a steady rate.
    draws = {"refine": 16, "adaptive": 600, "hierarchical": 60}.get(strategy, 150)
    links = [("los", 10, draws), ("nlos", 0, draws), ("nlos", -10, draws // 4)]
    results = [trials(strategy, *link) for link in links]
    _, _, confidence, wrong, warned = np.hstack(results)
    assert wrong[confidence >= 0.9].mean() <= 0.03
    assert np.mean(wrong * (1 - warned)) <= 0.02
    assert np.all(warned[confidence < 0.9]) and confidence.mean() == pytest.approx(1 - wrong.mean(), abs=0.1)
    assert strategy == "hierarchical" or np.mean((results[0][2] >= 0.9) * (1 - results[0][4])) >= 0.85


def test_the_rice_density_is_scipys():
    amplitudes, noise_power = np.linspace(0.05, 6, 60), 0.8
    for field in (0.0, 0.3, 1.0, 4.0):
        sigma = (noise_power / 2) ** 0.5
        exact = stats.rice.pdf(amplitudes, field / sigma, scale=sigma) / (2 * amplitudes)
        assert rice_density(amplitudes, np.array(field), np.array(noise_power)) == pytest.approx(
            exact, rel=0.04, abs=1e-9
        )


def test_a_beam_that_was_never_read_may_be_the_best():
    powers = [[100.0, 101.0], [1.0], [0.5], [2.0], [1.2], [0.1]]
    assert chance_of_winner(powers, 0)[0] > 0.99
    assert chance_of_winner(powers + [[]] * 200, 0)[0] < 0.9
    chance, rival = chance_of_winner(powers, 1)
    assert (chance < 0.01, rival) == (True, 0)


def test_the_receivers_unit_does_not_matter():
    user = response(16, 8, -33, 21)

    def sweep(offset_db):
        rng = np.random.default_rng(0)

        def read():
            field = 20 * np.vdot(user, simulation(bench).radiated()) + complex(*rng.normal(0, 0.7, 2))
            return 20 * np.log10(abs(field)) + offset_db

        with Bench(load_config(None, ONE_CHAIN), receiver=read) as bench:
            result = bench.sweep()
            assert abs(np.vdot(user, simulation(bench).radiated())) ** 2 > 0.8 and result.warnings == []
        return result.az_deg, result.el_deg, result.probes, result.confidence

    assert sweep(-170) == pytest.approx(sweep(90), abs=0.01)


def test_a_meter_that_averages_its_noise_to_a_steady_floor_will_do():
    user, rng = response(16, 8, 40, -12), np.random.default_rng(0)

    def read():
        return 10 * np.log10((1 + 8 * abs(np.vdot(user, simulation(bench).radiated())) ** 2) * rng.normal(1, 0.01))

    with Bench(load_config(None, ONE_CHAIN), receiver=read) as bench:
        result = bench.sweep()
    assert (result.az_deg, result.el_deg) == pytest.approx((40, -12), abs=2.5) and result.warnings == []


def test_two_paths_are_added_in_phase(cli):
    Path("link.csv").write_text("link,gain_db,phase_deg,az_deg,el_deg\na,0,0,-30,10\na,-1,130,25,-20\n")
    link = "sounding.strategy=adaptive simulation.channel=paths simulation.paths=link.csv simulation.snr_db=10"
    channel = response(16, 8, -30, 10) + 10 ** (-1 / 20) * np.exp(1j * np.radians(130)) * response(16, 8, 25, -20)

    def share(paths):
        result = cli("sweep --json", link, f"sounding.paths={paths}").json
        return abs(np.vdot(channel, weights_of(result, 6))) ** 2 / np.linalg.norm(channel) ** 2

    assert share(1) < 0.6 and share(2) > 0.92


def test_too_few_probes_give_a_warning_that_names_the_rival(cli):
    for result in cli("sweep --json --repeat 5 sounding.strategy=adaptive sounding.max_probes=8").objects:
        assert result["probes"] <= 8 and result["confidence"] < 0.9
        doubt = result["warnings"][result["warning_codes"].index("low_confidence")]
        assert "rival is a beam at az" in doubt and "sounding.max_probes" in doubt


def test_confidence_is_null_where_no_powers_are_seen(cli):
    assert cli("sweep --json sounding.feedback=index").json["confidence"] is None
    assert "99% sure" in cli("sweep simulation.snr_db=20 simulation.seed=1").out


@pytest.mark.parametrize("strategy", ["exhaustive", "refine", "adaptive"])
def test_an_uncalibrated_array_is_called_out(cli, strategy):
    flawed = "simulation.snr_db=25 simulation.impairments.phase_deg=180 array.rf_chains=1"
    results = cli("sweep --json --repeat 8", flawed, f"sounding.strategy={strategy}").objects
    assert sum("no_plane_wave" in result["warning_codes"] for result in results) >= 6
    assert sum(bool(result["warnings"]) for result in results) >= 7


@pytest.mark.parametrize("has_directions", [True, False])
def test_stored_beams_that_overlap_need_not_all_be_read(cli, has_directions):
    rows = [f"{beam + 1},{az_deg:.2f}" for beam, az_deg in enumerate(np.linspace(-45, 45, 63))]
    Path("beams.csv").write_text("\n".join(["beam,az_deg", *rows]))
    beams = "codebook.directions=beams.csv" if has_directions else "codebook.beams=63"
    front_end = f"codebook.method=stored {beams} codebook.sector.az_deg=[-45,45] codebook.sector.el_deg=[-1,1]"
    results = cli("sweep --json --repeat 25 simulation.snr_db=15 sounding.strategy=adaptive", front_end).objects
    assert max(result["truth"]["loss_db"] for result in results) < 1
    assert np.mean([result["confidence"] >= 0.9 and not result["warnings"] for result in results]) > 0.85
    searched = [sum(each["stage"] not in ("verify", "examine") for each in result["readings"]) for result in results]
    assert np.mean(searched) < (40 if has_directions else 70)
