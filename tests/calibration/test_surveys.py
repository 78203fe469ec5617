"""Calibration with a coherent receiver, of a large array, and of an array with a stuck shifter."""

import itertools

import numpy as np
import pytest
from lab import Lab, bent_lattice, write_table

from phasectl import BenchError, load_calibration

SUBARRAYS = {"chains": 2, "positions": bent_lattice(), "chain_of": (np.arange(20) >= 8).astype(int)}


@pytest.mark.parametrize(
    "shape", [{"columns": 8, "rows": 1}, {"columns": 11, "rows": 1}, {"bits": 1}, {"bits": 2, "chains": 2}, SUBARRAYS]
)
def test_a_coherent_receiver_needs_two_readings_a_shifter(shape):
    lab = Lab(**shape)
    taken = itertools.count()
    with lab.coherent_bench(lambda: 0 * next(taken)) as bench:
        made = bench.calibrate(*lab.at(20, -10))
    assert made.errors.probes == next(taken) == 2 * lab.is_fed.sum()
    assert (lab.phase_error_deg(made) < 2, made.warnings) == (True, [])


def test_the_stated_error_is_the_real_one_and_more_readings_lower_it():
    lab = Lab(16, 8, snr_db=20)
    with lab.coherent_bench() as bench:
        for readings, expected_deg in ((None, 3.0), (1024, 1.4)):
            made = bench.calibrate(0, readings=readings)
            assert made.errors.phase_error_deg == pytest.approx(expected_deg, rel=0.25)
            assert lab.phase_error_deg(made) == pytest.approx(expected_deg, rel=0.25)


def test_an_invalid_coherent_reading_is_done_without():
    lab = Lab(8, 4)
    taken = itertools.count()
    with lab.coherent_bench(lambda: np.nan if next(taken) in (3, 20) else 0) as bench:
        made = bench.calibrate(0)
    assert (made.errors.probes, lab.phase_error_deg(made) < 2) == (64, True)


@pytest.mark.parametrize("step_rad", [0.02, 0.3, None])
def test_a_phase_that_is_not_stable_is_noticed_and_powers_are_used(step_rad):
    lab = Lab()
    taken = itertools.count()
    with lab.coherent_bench(lambda: step_rad * next(taken) if step_rad else lab.rng.uniform(0, 7)) as bench:
        made = bench.calibrate(0)
    assert (made.warning_codes, lab.phase_error_deg(made) < 2) == (["unstable_phase"], True)


def test_one_bit_cannot_fall_back_on_powers():
    lab = Lab(bits=1)
    with lab.coherent_bench(lambda: lab.rng.uniform(0, 7)) as bench, pytest.raises(BenchError, match="not stable"):
        bench.calibrate(0)


def test_a_coherent_receiver_shows_a_reversed_sense_which_a_second_direction_mends():
    lab = Lab()
    lab.states = lab.states.conj()
    with lab.coherent_bench() as bench:
        assert bench.calibrate(0).warning_codes == ["reversed_phase"]
        assert bench.orient(*lab.at(25, 25)).warnings == []
        assert lab.loss_db(bench.steer(-35, 12)) < 0.1


@pytest.mark.parametrize(("bits", "span"), [(2, 1), (4, 0.7)])
def test_a_large_array_is_calibrated_with_few_bits_or_states_that_leave_a_gap(cli, bits, span):
    lab = Lab(16, 10, bits=bits, snr_db=20)
    lags_deg = span * 360 * np.arange(2**bits) / 2**bits
    lab.states[:] = np.exp(1j * np.radians(lags_deg))
    lab.errors[0, 7] *= 1e-9
    cli("states", write_table("word,lag_deg", enumerate(lags_deg)), "-o states.json")
    with lab.bench() as bench:
        made = bench.calibrate(*lab.at(10, 5), calibration=load_calibration("states.json"))
    made.errors.phase_deg[0][7] = np.angle(lab.errors[0, 7] / lab.errors[0, 0], deg=True)
    assert (made.errors.probes, made.errors.dead, made.warning_codes) == (1600, [(0, 7)], ["dead_elements"])
    assert lab.phase_error_deg(made) < 2.7


def stick(lab, chain, element):
    lab.states[chain, element] = lab.states[chain, element, 1]


@pytest.mark.parametrize("is_coherent", [False, True])
@pytest.mark.parametrize("shape", [{"columns": 4, "rows": 2}, {"columns": 4, "rows": 2, "chains": 2}, SUBARRAYS])
def test_a_stuck_shifter_costs_nothing_in_any_direction(shape, is_coherent):
    lab = Lab(**shape)
    stick(lab, 0, 5)
    with lab.coherent_bench() if is_coherent else lab.bench() as bench:
        made = bench.calibrate(*lab.at(10, 5))
        results = [*(bench.steer(az_deg, 15) for az_deg in range(-60, 61, 20)), *map(bench.select, range(8))]
    assert (made.errors.stuck, made.version, made.warning_codes) == ([(0, 5)], 2, ["stuck_element"])
    assert max(map(lab.loss_db, results)) < 0.1


def test_a_fixed_field_that_belongs_to_no_one_shifter_is_reported_and_left_alone():
    several, leaking = Lab(), Lab()
    several.errors[0, [2, 9]] = 1
    stick(several, 0, 2)
    stick(several, 0, 9)
    leaking.leakage = 0.5  # twice a shifter's field
    for lab, cause in ((several, "any of the 2 shifters"), (leaking, "leakage")):
        with lab.bench() as bench:
            made = bench.calibrate(0)
        assert (made.errors.stuck, made.version, made.warning_codes[-1]) == ([], 1, "fixed_field")
        assert "+6." in made.warnings[-1] or "+5." in made.warnings[-1]
        assert cause in made.warnings[-1]
