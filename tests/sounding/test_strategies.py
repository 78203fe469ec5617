import numpy as np
import pytest

from phasectl import Bench, InputError, load_config
from support import response, simulation, weights_of


@pytest.fixture
def scored(cli):
    def score(strategy, snr_db, more="", draws=400):
        settings = f"sounding.strategy={strategy} simulation.snr_db={snr_db} {more}"
        return cli(f"codebook evaluate --json --draws {draws} {settings}").json

    return score


@pytest.mark.parametrize(("more", "floor"), [("", 6.65), ("simulation.channel=nlos", 5.9), ("array.rf_chains=1", 6.5)])
@pytest.mark.figures
def test_refine_reaches_its_floor(scored, more, floor):
    score = scored("refine", 0, more, draws=60)
    assert score["rate"] >= floor
    assert more or score["probes"] <= 42


@pytest.mark.parametrize("snr_db", [-10, 20])
@pytest.mark.figures
def test_refine_is_never_below_exhaustive(scored, snr_db):
    assert scored("refine", snr_db, draws=25)["rate"] > scored("exhaustive", snr_db, draws=25)["rate"]


@pytest.mark.figures
def test_halving_gets_the_papers_rate_with_a_quarter_fewer_probes(scored):
    halving, paper = (scored(strategy, -10, draws=1500) for strategy in ("halving", "exhaustive"))
    assert halving["rate"] >= paper["rate"]
    assert halving["probes"] <= 0.75 * paper["probes"]


@pytest.mark.figures
def test_hierarchical_keeps_up_with_a_third_of_the_probes(scored):
    tree, paper = (scored(strategy, 10, draws=1000) for strategy in ("hierarchical", "exhaustive"))
    assert tree["rate"] >= paper["rate"] - 0.25
    assert tree["probes"] <= 12


@pytest.mark.parametrize(("snr_db", "low", "high"), [(-5, 0.8, 1), (20, 0, 0.15)])
def test_hierarchical_warns_where_the_snr_is_too_low(cli, snr_db, low, high):
    results = cli(
        f"sweep --repeat 60 --json sounding.strategy=hierarchical simulation.snr_db={snr_db}", "sounding.verify=false"
    ).objects
    assert low <= np.mean(["too low" in " ".join(result["warnings"]) for result in results]) <= high


@pytest.mark.parametrize(
    "more", ["", "array.rf_chains=1", "codebook.method=steering", "codebook.method=dft", "array.phase_bits=3"]
)
def test_refine_latches_a_full_gain_beam_at_the_user(cli, more):
    user = "simulation.channel=fixed simulation.az_deg=-23 simulation.el_deg=11 simulation.snr_db=15"
    result = cli("sweep --json sounding.strategy=refine", user, more).json
    assert (result["az_deg"], result["el_deg"]) == pytest.approx((-23, 11), abs=1.5)  # a fifth of a beamwidth
    assert abs(np.vdot(response(16, 8, -23, 11), weights_of(result, 3 if "bits" in more else 6))) ** 2 > 0.93
    assert result["probes"] == len(result["readings"])
    assert result["beam"] is None or more == "codebook.method=steering"  # whose beam 10 is aimed at this user


def test_refine_keeps_the_codebooks_winner_when_that_measures_better():
    def read():
        is_winner = np.allclose(simulation(bench).radiated(), bench.codebook.weights[13])
        return 0.0 if is_winner else -30.0

    with Bench(receiver=read) as bench:
        assert bench.sweep(strategy="refine").beam == 13


@pytest.mark.parametrize("strategy", ["refine", "adaptive", "halving", "hierarchical"])
@pytest.mark.parametrize(
    ("columns", "rows", "beams"), [(8, 1, [8, 1]), (1, 4, [1, 3]), (2, 2, [1, 1]), (1, 1, [1, 1]), (5, 3, [5, 3])]
)
def test_odd_arrays_sweep_and_track(strategy, columns, rows, beams):
    user = {"channel": "fixed", "az_deg": 22, "el_deg": 3, "snr_db": 35, "motion_deg": 0}
    array = {"columns": columns, "rows": rows, "rf_chains": 1}
    with Bench(load_config(None, {"array": array, "codebook.beams": beams, "simulation": user})) as bench:
        best_db = bench.sweep().power_db
        assert bench.sweep(strategy=strategy).power_db > best_db - 1
        assert min(bench.track().power_db for _ in range(3)) > best_db - 1


@pytest.mark.parametrize("strategy", ["refine", "adaptive", "halving", "hierarchical"])
def test_an_overload_never_wins_and_is_reported(strategy):
    readings = iter([9.9e37])
    with Bench(receiver=lambda: next(readings, -50.0)) as bench:
        result = bench.sweep(strategy=strategy)
    assert result.power_db == pytest.approx(-50)
    assert "invalid" in result.warnings[0]


def test_a_strategy_that_needs_powers_refuses_index_feedback():
    with pytest.raises(InputError, match="needs the powers"):
        load_config(None, {"sounding": {"strategy": "refine", "feedback": "index"}})


def test_hierarchical_over_four_beams_warns_of_noise_alone():
    settings = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook.beams": 4, "simulation.snr_db": -30}
    with Bench(load_config(None, settings)) as bench:
        assert sum(bool(bench.sweep(strategy="hierarchical").warnings) for _ in range(20)) >= 14
