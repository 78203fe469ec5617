"""The check against the air, in labs whose physics shares no code with the simulator."""

import itertools
import re
import sys
from contextlib import closing

import numpy as np
import pytest

from phasectl import Bench, load_config
from phasectl.link.messages import ANY_LOOPBACK_PORT
from phasectl.link.server import Responder
from support import ROOT

sys.path.append(str(ROOT / "benchmarks"))
from hard_labs.labs import LABS
from hard_labs.physics import Link, Panel, Ray, level_db
from hard_labs.trials import COLUMNS, describe, sweep

CONFIG = describe(LABS["clean"], COLUMNS["exhaustive"])


def sweeps(lab, column, count=4, **overrides):
    return [sweep(LABS[lab], COLUMNS[column], 0, number, overrides) for number in range(count)]


def swept(panel, rays, noise=1e-3, **sections):
    link, rng = Link(panel, Panel(1, 1), rays), np.random.default_rng(0)

    def read():
        return level_db(link.field() + noise * complex(*rng.standard_normal(2)))

    with Bench(load_config(None, CONFIG | sections), board=panel, receiver=read) as bench:
        return bench.sweep(), -level_db(link.field())


@pytest.mark.parametrize("column", ["exhaustive", "refine", "adaptive", "stored-exhaustive"])
def test_a_clean_lab_is_not_warned_of_and_takes_few_more_probes(column):
    checked, plain = sweeps("clean", column), sweeps("clean", column, **{"sounding.verify": False})
    assert [each.codes for each in checked] == [()] * 4
    assert 0 < np.mean([one.probes - other.probes for one, other in zip(checked, plain, strict=True)]) <= 6


@pytest.mark.parametrize("direction_deg", [(6, 7), (0, 0), (27, -15)])
def test_the_shortfall_is_the_true_loss_of_the_codebooks_beam(direction_deg):
    result, loss_db = swept(Panel(8, 8), [Ray(direction_deg)])
    assert (result.shortfall_db, result.warnings) == (pytest.approx(loss_db, abs=0.3), [])


def test_a_meter_that_averages_a_weak_link_is_not_taken_for_a_wrong_array():
    panel, rng = Panel(8, 8), np.random.default_rng(0)
    link = Link(panel, Panel(1, 1), [Ray((6, 7))])

    def read():
        return level_db(link.field() + 0.1 * complex(*rng.standard_normal(2)))

    with Bench(load_config(None, CONFIG | {"sounding.average": 4}), board=panel, receiver=read) as bench:
        assert [bench.sweep().warnings for _ in range(5)] == [[]] * 5


def test_a_weak_link_says_nothing_false():
    result, _ = swept(Panel(8, 8), [Ray((6, 7))], noise=0.13)
    assert (result.shortfall_db, result.warnings) == (None, [])


@pytest.mark.parametrize(
    ("lab", "column", "code"),
    [
        ("clipping", "refine", "saturated"),
        ("floor", "exhaustive", "receiver_floor"),
        ("phase-drift", "exhaustive", "no_plane_wave"),
        ("outside", "adaptive", "outside_sector"),
        ("outside", "hierarchical", "outside_sector"),
        ("automatic-gain", "refine", "automatic_gain"),
        ("uncalibrated", "refine", "no_plane_wave"),
    ],
)
def test_the_cause_is_named(lab, column, code):
    assert all(code in each.codes for each in sweeps(lab, column, 2))


@pytest.mark.parametrize("lab", ["passer-by", "outliers"])
def test_a_passing_fault_does_not_cost_the_beam(lab):
    assert max(each.loss_db for each in sweeps(lab, "exhaustive", 6, **{"sounding.verify": False})) > 3
    assert max(each.loss_db for each in sweeps(lab, "exhaustive", 6)) < 3


def test_a_shadow_that_hides_the_best_beams_in_the_noise_does_not_cost_the_beam(virtual_clock):
    panel, rng, count = Panel(8, 8), np.random.default_rng(0), itertools.count()
    link = Link(panel, Panel(1, 1), [Ray((-29, 13))])

    def read():
        shadow = 0.01 if 4 <= next(count) < 12 else 1
        return level_db(shadow * link.field() + 0.02 * complex(*rng.standard_normal(2)))

    with Bench(load_config(None, CONFIG), board=panel, receiver=read) as bench:
        assert bench.sweep().beam == bench.sweep(verify=False).beam


def test_two_equal_paths_are_named_and_cost_one_beam_about_3_db():
    result, _ = swept(Panel(8, 8), [Ray((-30, 7)), Ray((33, -7))], **{"sounding.strategy": "refine"})
    assert (result.warning_codes, result.shortfall_db) == (["several_paths"], pytest.approx(3, abs=2))


def test_a_whole_sweep_names_several_paths_too():
    result, _ = swept(Panel(8, 8), [Ray((-30, 7)), Ray((33, -7)), Ray((6, 22)), Ray((-6, -22))])
    assert "several_paths" in result.warning_codes


def test_a_user_outside_the_sector_is_located_and_the_sidelobe_is_not_called_sure():
    result, loss_db = swept(Panel(8, 8), [Ray((20, 50))])
    assert result.warning_codes == ["outside_sector", "low_confidence"]
    named_deg = re.search(r"az (\S+), el (\S+) deg", result.warnings[0]).groups()
    assert list(map(float, named_deg)) == pytest.approx([20, 50], abs=2)
    assert (result.confidence, result.shortfall_db) == (0.5, pytest.approx(loss_db, abs=0.5))


def test_a_wrong_turn_of_a_descent_is_taken_back():
    lab, column = LABS["four-chains"], COLUMNS["hierarchical"]
    assert sweep(lab, column, 0, 18, {"sounding.verify": False}).loss_db > 3
    checked = sweep(lab, column, 0, 18)
    assert (checked.loss_db, checked.codes) == (pytest.approx(0, abs=1e-6), ())


def test_stored_beams_that_are_narrow_are_not_passed_over():
    # Two sidelobes side by side once passed for a wide lobe here, and the best beam was never read.
    assert sweep(LABS["two-bits"], COLUMNS["stored-adaptive"], 0, 15).loss_db < 1


def test_without_the_check_a_sweep_reads_only_the_codebook():
    result, _ = swept(Panel(8, 8), [Ray((6, 7))], **{"sounding.verify": False})
    assert [each.beam for each in result.readings if each.stage == "sweep"] == list(range(32))
    assert None not in {each.beam for each in result.readings}
    assert result.shortfall_db is None


def test_a_hole_in_the_default_codebook_is_named(cli):
    flags = "array.columns=8 array.rows=8 array.rf_chains=1 simulation.channel=fixed simulation.snr_db=30"
    ran = cli(f"sweep simulation.az_deg=0 simulation.el_deg=0 {flags}")
    assert "has a hole" in ran.err and "dB short" in ran.out


def test_the_check_keeps_to_max_probes():
    limited = sweeps("phase-drift", "adaptive", 2, **{"sounding.max_probes": 48})
    assert max(each.probes for each in limited) <= 48


@pytest.mark.parametrize(("sector_deg", "codes"), [([-60, 60], ["twin_direction"]), ([0, 60], [])])
def test_one_bit_gives_a_twin_direction(sector_deg, codes):
    array = {"columns": 8, "rows": 1, "rf_chains": 1, "phase_bits": 1}
    config = load_config(None, {"array": array, "codebook": {"method": "steering", "sector": {"az_deg": sector_deg}}})
    with Bench(config) as bench:
        assert bench.steer(30).warning_codes == codes


def table_db(number):
    return -30.0 if number == 13 else -50.0 - 0.7 * number


def test_a_receiver_that_knows_only_numbers_is_never_sent_a_beam_without_one():
    def answer(request):
        return {"power_db": table_db(int(request["beam"]))} if request["op"] == "measure" else {}

    with closing(Responder(ANY_LOOPBACK_PORT, answer)) as served:
        config = load_config(None, CONFIG | {"receiver": {"type": "zmq", "endpoint": served.endpoint, "timeout_s": 60}})
        with Bench(config) as bench:
            results = [bench.sweep(), bench.sweep()]
    assert [(each.beam, each.shortfall_db, each.warnings) for each in results] == [(13, None, [])] * 2


def test_a_function_that_fails_on_a_beam_without_a_number_keeps_working():
    with Bench(load_config(None, CONFIG), receiver=lambda request: table_db(int(request["beam"]))) as bench:
        result = bench.sweep()
    assert (result.beam, result.shortfall_db, result.warnings) == (13, None, [])
