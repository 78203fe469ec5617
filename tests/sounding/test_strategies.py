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
def test_refine_reaches_its_floor(scored, more, floor):
    score = scored("refine", 0, more)
    assert score["rate"] >= floor
    assert more or score["probes"] <= 42


@pytest.mark.parametrize("snr_db", [-10, 20])
def test_refine_is_never_below_exhaustive(scored, snr_db):
    assert scored("refine", snr_db, draws=100)["rate"] > scored("exhaustive", snr_db, draws=100)["rate"]


def test_halving_gets_the_papers_rate_with_a_quarter_fewer_probes(scored):
    halving, paper = (scored(strategy, -10, draws=1500) for strategy in ("halving", "exhaustive"))
    assert halving["rate"] >= paper["rate"]
    assert halving["probes"] <= 0.75 * paper["probes"]


def test_hierarchical_keeps_up_with_a_third_of_the_probes(scored):
    tree, paper = (scored(strategy, 10, draws=1000) for strategy in ("hierarchical", "exhaustive"))
    assert tree["rate"] >= paper["rate"] - 0.25
    assert tree["probes"] <= 12


@pytest.mark.parametrize(("snr_db", "low", "high"), [(-5, 0.8, 1), (20, 0, 0.15)])
def test_hierarchical_warns_where_the_snr_is_too_low(cli, snr_db, low, high):
    results = cli(f"sweep --repeat 60 --json sounding.strategy=hierarchical simulation.snr_db={snr_db}").objects
    assert low <= np.mean(["too low" in " ".join(result["warnings"]) for result in results]) <= high


@pytest.mark.parametrize(
    "more", ["", "array.rf_chains=1", "codebook.method=steering", "codebook.method=dft", "array.phase_bits=3"]
)
def test_refine_latches_a_full_gain_beam_at_the_user(cli, more):
    user = "simulation.channel=fixed simulation.az_deg=-23 simulation.el_deg=11 simulation.snr_db=15"
    result = cli("sweep --json sounding.strategy=refine", user, more).json
    assert (result["az_deg"], result["el_deg"]) == pytest.approx((-23, 11), abs=1.5)  # a fifth of a beamwidth
    assert abs(np.vdot(response(16, 8, -23, 11), weights_of(result, 3 if "bits" in more else 6))) ** 2 > 0.93
    assert (result["beam"], result["probes"]) == (None, len(result["readings"]))


def test_refine_keeps_the_codebooks_winner_when_that_measures_better():
    def read():
        is_winner = np.allclose(simulation(bench).radiated(), bench.codebook.weights[13])
        return 0.0 if is_winner else -30.0

    with Bench(receiver=read) as bench:
        assert bench.sweep(strategy="refine").beam == 13


@pytest.mark.parametrize("strategy", ["refine", "halving", "hierarchical"])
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


@pytest.mark.parametrize("strategy", ["refine", "halving", "hierarchical"])
def test_an_overload_never_wins_and_is_reported(strategy):
    readings = iter([9.9e37])
    with Bench(receiver=lambda: next(readings, -50.0)) as bench:
        result = bench.sweep(strategy=strategy)
    assert result.power_db == pytest.approx(-50)
    assert "invalid" in result.warnings[0]


@pytest.mark.parametrize("strategy", ["refine", "halving", "hierarchical"])
def test_receiver_lag_is_a_warning(cli, strategy):
    lagging = f"sounding.strategy={strategy} simulation.snr_db=25 simulation.lag_readings=1"
    results = cli("sweep --repeat 20 --json", lagging).objects
    assert (
        np.mean([bool({"lag", "wrong_turn", "intermittent"} & set(result["warning_codes"])) for result in results])
        >= 0.7
    )


def test_a_strategy_that_needs_powers_refuses_index_feedback():
    with pytest.raises(InputError, match="needs the powers"):
        load_config(None, {"sounding": {"strategy": "refine", "feedback": "index"}})


def followed(bench, updates):
    """Each update's result, and its loss against a beam steered at the user."""
    world = simulation(bench)
    for _ in range(updates):
        result, scene = bench.track(), world.air.scene
        main = abs(scene.paths.coefficient).argmax()
        ideal = response(16, 8, scene.paths.az_deg[main], scene.paths.el_deg[main])
        yield result, 20 * np.log10(abs(np.vdot(scene.channel, ideal) / np.vdot(scene.channel, world.radiated())))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_user_who_moves_half_a_degree_an_update_is_followed(seed):
    with Bench(load_config(None, {"simulation.seed": seed, "array.rf_chains": 1})) as bench:
        first = bench.track()
        results, losses_db = zip(*followed(bench, 100), strict=True)
    assert max(result.probes for result in results) <= 6
    assert np.mean(losses_db) < 1
    assert max(np.hypot(result.az_deg - first.az_deg, result.el_deg - first.el_deg) for result in results) > 15


def test_a_lost_link_is_swept_for_and_found_again():
    user = {"channel": "fixed", "az_deg": 10, "motion_deg": 1, "blockage": {"after": 20, "updates": 15, "loss_db": 60}}
    with Bench(load_config(None, {"simulation": user})) as bench:
        results, losses_db = zip(*followed(bench, 50), strict=True)
    assert next(index for index, result in enumerate(results) if "link_lost" in result.warning_codes) == 20
    assert np.mean(losses_db[36:]) < 1
    assert {result.probes for result in results[37:]} == {5}


def test_tracking_keeps_warning_of_a_lagging_receiver():
    settings = {"array": {"columns": 8, "rows": 8, "rf_chains": 1}, "codebook.beams": [4, 4]}
    with Bench(load_config(None, settings | {"simulation": {"snr_db": 20, "lag_readings": 1}})) as bench:
        assert all("lag" in bench.track().warning_codes for _ in range(12))


def test_hierarchical_over_four_beams_warns_of_noise_alone():
    settings = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook.beams": 4, "simulation.snr_db": -30}
    with Bench(load_config(None, settings)) as bench:
        assert sum(bool(bench.sweep(strategy="hierarchical").warnings) for _ in range(20)) >= 14
