import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from lab import Lab, bent_lattice, grid, write_table

from phasectl import Bench, BenchError, InputError, load_config
from support import ROOT

EVERY_FAULT = list(itertools.product((False, True), repeat=3))


def built(lab, mirrored_az=False, mirrored_el=False, reversed_sense=False):
    lab.positions *= [-1 if mirrored_az else 1, -1 if mirrored_el else 1, 1]
    if reversed_sense:
        lab.states = lab.states.conj()
    return lab


def calibrated(lab, bench, second=(30, 25)):
    bench.calibrate(*lab.at(5, -3))
    return bench.orient(*lab.at(*second))


@pytest.mark.parametrize("fault", EVERY_FAULT)
@pytest.mark.parametrize(
    "shape", [{}, {"chains": 2}, {"chains": 2, "positions": grid(4, 4), "chain_of": np.arange(16) // 8}]
)
def test_later_beams_point_the_right_way_however_the_array_is_built(shape, fault):
    lab = built(Lab(**shape), *fault)
    with lab.bench() as bench:
        made = calibrated(lab, bench)
        assert lab.loss_db(bench.steer(-35, 12)) < 0.1
        assert max(lab.loss_db(bench.select(beam)) for beam in (0, 5)) < 0.1
    assert (made.warnings, made.orientation.probes <= 40) == ([], True)
    if shape:  # With several chains, no two of the faults come to the same.
        found = made.orientation
        assert (found.mirrored_azimuth, found.mirrored_elevation, found.reversed_sense) == fault


def test_an_array_that_is_as_configured_keeps_its_version_and_digest():
    lab = Lab()
    with lab.bench() as bench:
        first = bench.calibrate(*lab.at(0, 0))
        second = bench.orient(*lab.at(25, 25))
    assert (second.version, second.digest) == (1, first.digest)
    assert second.orientation.finding == "the beams point as the config says"


def test_a_line_of_elements_needs_no_elevation_and_a_third_direction_changes_nothing():
    lab = built(Lab(8, 1), mirrored_az=True)
    with lab.bench(codebook={"method": "steering", "beams": [8, 1]}) as bench:
        made = calibrated(lab, bench, (30, 0))
        assert bench.orient(*lab.at(-40, 0)).digest == made.digest
        assert lab.loss_db(bench.steer(-20)) < 0.1
    assert made.warnings == []
    assert "phase_sense is the wrong way round, or else the array is mirrored in azimuth" in made.orientation.finding


def test_any_array_is_mended_for_its_sense_but_only_a_symmetric_one_for_a_mirror():
    lab = built(Lab(positions=bent_lattice()), reversed_sense=True)
    with lab.bench() as bench:
        calibrated(lab, bench)
        assert lab.loss_db(bench.steer(-35, 12)) < 0.1
    lab = built(Lab(positions=bent_lattice()), mirrored_az=True)
    with lab.bench() as bench, pytest.raises(BenchError, match=r"change the sign of x_mm in array\.positions"):
        calibrated(lab, bench)


def test_measured_responses_are_mended_for_a_reversed_sense():
    lab = built(Lab(8, 1), reversed_sense=True)
    rows = [
        (element, az_deg, 0, np.angle(value, deg=True))
        for az_deg in range(-60, 61, 4)
        for element, value in enumerate(lab.channel(az_deg, 0))
    ]
    lab.array = {"responses": write_table("element,az_deg,gain_db,phase_deg", rows), "rf_chains": 1}
    with lab.bench() as bench:
        bench.calibrate(*lab.at(5, 0))
        bench.orient(*lab.at(30, 0))
        assert lab.loss_db(bench.steer(-35)) < 0.1


def test_a_direction_that_cannot_tell_says_so():
    lab = Lab()
    with lab.bench() as bench:
        with pytest.raises(InputError, match="calibrate first"):
            bench.orient(30, 25)
        made = calibrated(lab, bench, (35, -3))
        with pytest.raises(InputError, match="cannot tell a mirror image"):
            bench.orient(7, -2)
    assert made.warning_codes == ["orientation_untested"]
    assert "cannot rule out that the array is mirrored in elevation" in made.warnings[0]
    lab = built(Lab(), mirrored_az=True)
    with lab.bench() as bench, pytest.raises(BenchError, match="point the wrong way, but this direction cannot tell"):
        calibrated(lab, bench, (35, -3))


def test_a_receiver_that_was_not_moved_settles_nothing():
    lab = Lab()
    with lab.bench() as bench:
        first = bench.calibrate(*lab.at(0, 0))
        with pytest.raises(BenchError, match="no beam forms at az 25, el 20"):
            bench.orient(25, 20)
        assert bench.status().calibration == first.digest


def test_elements_whose_patterns_differ_get_a_warning_with_the_loss():
    lab = Lab(8, 4)
    slopes = np.random.default_rng(1).uniform(-1, 1, 32) / 15
    lab.patterns = lambda az_deg: np.exp(1j * slopes * (az_deg - 5))
    with lab.bench() as bench:
        made = calibrated(lab, bench)
        loss_db = lab.loss_db(bench.steer(30, 25))
    assert (made.warning_codes, "array.responses" in made.warnings[0]) == (["beam_shortfall"], True)
    assert 3 < loss_db == pytest.approx(made.orientation.shortfall_db, abs=2)


def test_a_labs_own_errors_can_be_oriented_too():
    lab = built(Lab(), mirrored_el=True)
    write_table("element,lag_deg", enumerate(np.angle(lab.errors[0], deg=True)))
    with lab.bench(calibration={"file": "table.csv"}) as bench:
        assert bench.orient(*lab.at(20, 25)).orientation.finding == "the array is mirrored in elevation"
        assert lab.loss_db(bench.steer(-35, 12)) < 0.1


@pytest.mark.usefixtures("virtual_clock")
def test_the_commands_mend_a_simulated_array_that_then_passes_its_check(cli):
    bench = (
        "array.columns=4 array.rows=4 array.rf_chains=2 codebook.method=steering simulation.snr_db=30 --json "
        "simulation.impairments.phase_deg=180 simulation.wired.flip_columns=true simulation.wired.phase_sense=lead"
    )
    cli("calibrate --az 0 -o cal.json", bench)
    assert cli("check --az 25 --el 20 --no-elements --calibration cal.json", bench).status == 1
    made = cli("calibrate --az 25 --el 20 --orient cal.json -o cal.json", bench).json
    assert (made["orientation"]["mirrored_azimuth"], made["warnings"]) == (True, [])
    assert json.loads(Path("cal.json").read_text())["version"] == 2
    findings = cli("check --az -25 --el 20 --no-elements --calibration cal.json", bench).json["findings"]
    assert {each["status"] for each in findings if each["step"] in ("orientation", "table", "weights")} == {"ok"}
    assert "would undo" in cli("codebook export -o b.csv --calibration cal.json --phase-sense lead", bench).err


def test_a_sivers_kit_is_told_of_its_own_key():
    settings = {"simulation.emulate": True, "simulation.channel": "los", "simulation.snr_db": 30}
    settings |= {"simulation.az_deg": None, "simulation.el_deg": None, "simulation.wired.phase_sense": "lead"}
    with Bench(load_config(ROOT / "configs/sivers-cruijff.yaml", settings)) as bench:
        bench.calibrate(0)
        assert "board.iq_order is the wrong way round" in bench.orient(25, 25).orientation.finding
