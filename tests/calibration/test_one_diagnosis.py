"""A check, a second direction and a pattern scan say the same of a mirrored array, and their remedy cures it."""

import re

import numpy as np
import pytest
from lab import Lab, bent_lattice, write_table

from phasectl import Bench, load_config
from phasectl.model.orientation import diagnose, explain, same_beams_on
from phasectl.model.reversal import REVERSALS, Reversal
from support import response

pytestmark = pytest.mark.usefixtures("virtual_clock")

GRID = {"columns": 6, "rows": 4, "rf_chains": 1}
ROW = {"columns": 8, "rows": 1, "rf_chains": 1}
SENSE = "board.phase_sense is the wrong way round"


def orientation_step(checkup):
    return next(each for each in checkup.findings if each.step == "orientation")


def diagnoses(settings):
    """Return what a check, a scan and a second direction make of one simulated bench."""
    is_row = settings["array"]["rows"] == 1
    codebook = {"method": "steering", "beams": [3, 1 if is_row else 2]}
    with Bench(load_config(None, settings | {"codebook": codebook, "simulation.snr_db": 60})) as bench:
        step = orientation_step(bench.check(25, 20, elements=False))
        scan = bench.pattern(range(-84, 85, 7), 0 if is_row else range(-60, 61, 10))
        bench.calibrate(0)
        return step, scan, bench.orient(25, 20)


@pytest.mark.parametrize(
    ("array", "key", "value", "finding", "remedy"),
    [
        (
            GRID,
            "flip_columns",
            True,
            "the array is mirrored in azimuth",
            "change board.flip_columns to its other value",
        ),
        (GRID, "flip_rows", True, "the array is mirrored in elevation", "change board.flip_rows to its other value"),
        (
            GRID,
            "phase_sense",
            "lead",
            f"{SENSE}, or else the array is mirrored in azimuth and elevation, which comes to the same",
            "change board.phase_sense to its other value, or else change board.flip_columns to its other value and "
            "change board.flip_rows to its other value",
        ),
        (
            ROW,
            "flip_columns",
            True,
            f"{SENSE}, or else the array is mirrored in azimuth, which comes to the same",
            "change board.phase_sense to its other value, or else change board.flip_columns to its other value",
        ),
    ],
    ids=["columns", "rows", "sense", "a row"],
)
def test_every_diagnosis_gives_one_finding_and_its_remedy_cures_them_all(array, key, value, finding, remedy):
    miswired = {"array": array, f"simulation.wired.{key}": value}
    step, scan, calibration = diagnoses(miswired)
    assert step.status == "failed" and step.detail.endswith(f" {finding}; {remedy}")
    assert scan.warning_codes == ["mirrored"] and f" {finding}; {remedy}. " in scan.warnings[0]
    assert calibration.orientation.finding == finding

    step, scan, calibration = diagnoses(miswired | {f"board.{key}": value})
    assert (step.status, scan.warnings, calibration.warnings) == ("ok", [], [])
    assert calibration.orientation.finding == "the beams point as the config says"


def test_stored_beams_get_one_remedy_from_a_check_and_a_scan():
    class FrontEnd:
        """Five beams from left to right, which a table turns in front of the receiver."""

        az_deg = 0

        def select_beam(self, index):
            self.weights = response(8, 1, 15 * (index - 2), 0)

        def power_db(self):
            return 20 * np.log10(abs(np.vdot(response(8, 1, self.az_deg, 0), self.weights)) + 1e-3)

        def turn_as_asked(self, prompt):
            self.az_deg = float(re.search(r"az (\S+),", prompt)[1])

    def check_and_scan(sign):
        write_table("beam,az_deg,el_deg", [(index, sign * 15 * (index - 2), 0) for index in range(5)])
        settings = {"codebook": {"method": "stored", "directions": "table.csv"}, "positioner.type": "manual"}
        board = FrontEnd()
        with Bench(load_config(None, settings), board=board, receiver=board.power_db) as bench:
            scan = bench.pattern(range(-60, 61, 3), prompt=board.turn_as_asked)
            board.az_deg = 15
            return orientation_step(bench.check(15)), scan.warnings

    step, (warning,) = check_and_scan(-1)
    said = "the array is mirrored in azimuth; change the sign of az_deg in codebook.directions"
    assert step.status == "failed" and said in step.detail
    assert said in warning and "set positioner.az_sign to -1" in warning
    step, warnings = check_and_scan(1)
    assert (step.status, warnings) == ("ok", [])


def test_a_mirror_that_is_found_in_one_axis_does_not_vouch_for_the_other():
    with Bench(
        load_config(None, {"array": GRID, "simulation.wired.flip_columns": True, "simulation.snr_db": 30})
    ) as bench:
        step = orientation_step(bench.check(30, elements=False))
    assert step.status == "failed" and "mirrored in azimuth" in step.detail and "elevation is untested" in step.detail


def test_listed_positions_are_warned_of_an_untested_elevation_as_a_grid_is():
    settings = {"array": Lab(positions=bent_lattice()).array, "codebook.method": "steering", "simulation.snr_db": 30}
    with Bench(load_config(None, settings)) as bench:
        step = orientation_step(bench.check(30, elements=False))
    assert step.status == "warning" and "elevation is untested" in step.detail


def test_an_axis_that_was_not_tested_leaves_the_sense_as_a_second_suspect():
    array = load_config(None, {"array": GRID}).array
    powers = {each: 1.0 if each.wrong_axes[0] else 0.1 for each in REVERSALS}
    diagnosis = diagnose(powers, same_beams_on(array))
    assert (diagnosis.found, diagnosis.mirrored_axes, diagnosis.untested_axes) == (Reversal(azimuth=True), [0], [1])
    assert explain(diagnosis, array, "iq_order")[:2] == (
        "the array is mirrored in azimuth, or else board.iq_order is the wrong way round: these readings cannot tell "
        "them apart",
        "change board.flip_columns to its other value, or else change board.iq_order to its other value",
    )
    assert not diagnose(powers, same_beams_on(array), amplitude_error=0.2).is_unexpected
