"""A winner is judged against the noise that the readings show, and not against fixed levels."""

import numpy as np
import pytest
from trials import jitter, sweeps, thermal

from phasectl import Bench, load_config
from support import simulation

SWEEPING = ["exhaustive", "refine", "halving"]
NOTHING_HEARD = {
    "thermal": lambda field, rng: abs(thermal(rng)) ** 2,
    "averaged": lambda field, rng: rng.gamma(8),
    "jitter": lambda field, rng: jitter(rng, 2),
    "whole dB": lambda field, rng: 10 ** (round(rng.normal(0, 0.5)) / 10),
}


@pytest.mark.parametrize("noise", NOTHING_HEARD)
@pytest.mark.parametrize(("shape", "beams"), [((4, 1), 4), ((8, 4), 32)])
@pytest.mark.figures
def test_at_most_one_sweep_of_noise_in_a_hundred_has_no_warning(noise, shape, beams):
    assert sum(not codes for _, codes, _ in sweeps(NOTHING_HEARD[noise], 300, shape=shape, beams=beams)) <= 3


@pytest.mark.parametrize("strategy", ["refine", "halving", "hierarchical"])
@pytest.mark.figures
def test_the_other_strategies_warn_of_noise_too(strategy):
    assert (
        sum(
            not codes for _, codes, _ in sweeps(NOTHING_HEARD["thermal"], 40 if strategy == "refine" else 100, strategy)
        )
        <= 1
    )


@pytest.mark.parametrize("strategy", SWEEPING)
@pytest.mark.parametrize("peak_db", [1, 2.5])
def test_a_small_peak_that_repeats_over_a_steady_floor_is_no_flat_sweep(strategy, peak_db):
    def read(field, rng):
        return (1 + (10 ** (peak_db / 10) - 1) * abs(field) ** 2) * jitter(rng, 0.02)

    for loss_db, codes, _ in sweeps(read, 20, strategy):
        assert (loss_db < 3, codes) == (True, [])


def test_a_meter_that_jitters_by_a_db_is_not_called_late():
    results = sweeps(lambda field, rng: (abs(field) ** 2 + 1e-3) * jitter(rng, 1), 200, shape=(8, 4), beams=32)
    assert sum(bool(codes) for _, codes, _ in results) <= 2


@pytest.mark.parametrize("strategy", [*SWEEPING, "hierarchical"])
@pytest.mark.parametrize("duty", [0.3, 0.7])
@pytest.mark.figures
def test_a_source_that_comes_and_goes_is_noticed(strategy, duty):
    def read(field, rng):
        return abs(field * (rng.random() < duty) + thermal(rng, 0.004)) ** 2

    results = list(sweeps(read, 100, strategy, keep_bench=True))
    assert sum(loss_db > 4 and not codes for loss_db, codes, _ in results) <= 1
    assert sum("intermittent" in codes for _, codes, _ in results) > 30


def test_more_confirming_readings_catch_it_in_a_single_sweep():
    def read(field, rng):
        return abs(field * (rng.random() < 0.5) + thermal(rng, 0.01)) ** 2

    results = sweeps(read, 200, shape=(8, 4), beams=32, confirm=8)
    assert sum(loss_db > 3 and not codes for loss_db, codes, _ in results) <= 2


def test_a_source_that_has_become_steady_costs_no_more_probes():
    readings = iter(range(10**6))

    def read(field, rng):
        return abs(field * (next(readings) > 400 or rng.random() < 0.5) + thermal(rng, 0.02)) ** 2

    results = list(sweeps(read, 15, shape=(8, 4), beams=32, keep_bench=True))
    assert any("intermittent" in codes for _, codes, _ in results[:6])
    assert results[-1][1:] == ([], 33)


def test_late_readings_that_only_the_receiver_sees_are_answered_with_discard_as_well_as_settle(cli):
    late = "simulation.channel=fixed simulation.az_deg=25 simulation.snr_db=30 simulation.lag_readings=4"
    result = cli("sweep --json sounding.feedback=index", late).json
    assert (result["warning_codes"], "sounding.discard" in result["warnings"][0]) == (["lag"], True)


def test_a_label_that_nothing_records_is_a_warning(cli):
    assert cli("select 1 --label first --json").json["warning_codes"] == ["label_dropped"]
    assert cli("select 1 --label first --json runs.file=runs.sqlite").json["warning_codes"] == []


ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook.method": "steering"}
AT_25_DEG = {"simulation": {"channel": "fixed", "az_deg": 25, "snr_db": 30}}


def finding(checkup, step):
    return next(each for each in checkup.findings if each.step == step)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_an_array_that_forms_no_beam_fails_and_is_called_neither_sound_nor_mirrored(seed, is_mirrored):
    flaws = {"simulation.impairments": {"phase_deg": 180, "seed": seed}, "simulation.wired.flip_columns": is_mirrored}
    with Bench(load_config(None, ROW | AT_25_DEG | flaws)) as bench:
        found = finding(bench.check(25, elements=False), "orientation")
    assert (found.status, "calibrate" in found.detail, "flip" in found.detail) == ("failed", True, False)


def test_check_sees_a_beam_over_a_steady_floor_and_a_source_that_drops_out():
    rng, duty = np.random.default_rng(0), [1.0]

    def read():
        world = simulation(bench)
        gain = abs(np.vdot(world.air.scene.channel, world.radiated())) ** 2 / 8
        return 10 * np.log10((1 + 0.78 * gain * (rng.random() < duty[0])) * jitter(rng, 0.02))

    with Bench(load_config(None, ROW | AT_25_DEG), receiver=read) as bench:
        checkup = bench.check(25, elements=False)
        assert [finding(checkup, step).status for step in ("source", "lag", "orientation")] == ["ok"] * 3
        duty[0] = 0.6
        assert "comes and goes" in finding(bench.check(25, elements=False), "source").detail


@pytest.mark.parametrize("seed", range(6))
def test_elements_that_differ_by_tens_of_db_are_calibrated_and_not_called_dead(seed):
    flaws = {"snr_db": 50, "impairments": {"gain_db": 10, "phase_deg": 180, "seed": seed}}
    array = {"columns": 8, "rows": 4, "rf_chains": 1, "phase_bits": 2}
    with Bench(load_config(None, {"array": array, "simulation": flaws})) as bench:
        calibration, truth = bench.calibrate(0), simulation(bench).flaws.errors[0]
    level_db = 20 * np.log10(abs(truth) / np.median(abs(truth)))
    assert all(level_db[element] < -20 for _, element in calibration.errors.dead)
    assert any("working and corrected" in warning for warning in calibration.warnings)
    residual = truth * np.exp(-1j * np.radians(calibration.errors.phase_deg[0]))
    assert abs(residual.sum()) > 0.99 * abs(truth).sum()


def test_a_calibration_outlasts_a_small_drift_of_frequency_with_a_warning(cli):
    row = "array.columns=4 array.rows=1 array.rf_chains=1 simulation.snr_db=30 --json"
    cli("calibrate --az 0 -o cal.json array.frequency_hz=10e9", row)
    steer = f"steer --az 10 --calibration cal.json {row}"
    assert cli(steer, "array.frequency_hz=10.0005e9").json["warning_codes"] == []
    drifted = cli(steer, "array.frequency_hz=10.01e9 array.spacing=[0.5005,0.5005]").json
    assert (drifted["warning_codes"], "3.6 degrees" in drifted["warnings"][0]) == (["frequency_drift"], True)
    assert cli(steer, "array.frequency_hz=10.1e9").status == 2
