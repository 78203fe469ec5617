"""A shaped beam allows for everything that a calibration has found."""

import numpy as np
import pytest

from phasectl import Bench, load_config
from support import response, simulation


@pytest.mark.parametrize(
    "flaw", [{"wired": {"flip_columns": True}}, {"wired": {"phase_sense": "lead"}}, {"impairments.stuck": [9]}], ids=str
)
def test_the_null_that_is_radiated_is_where_it_was_asked_for(flaw):
    settings = {"array": {"columns": 8, "rows": 4, "rf_chains": 1}, "simulation.impairments.phase_deg": 180}
    settings |= {"simulation.snr_db": 50} | {f"simulation.{key}": value for key, value in flaw.items()}
    with Bench(load_config(None, settings)) as bench:
        bench.calibrate(0)
        bench.orient(25, 30)
        result = bench.steer(20, 5, nulls=[(-12, 10)])
        aim, null = (abs(np.vdot(response(8, 4, *at), simulation(bench).radiated())) for at in ((20, 5), (-12, 10)))
    assert aim > 0.9 and 20 * np.log10(null / aim) < -40
    assert (result.az_deg, result.shaping.nulls[0].az_deg, round(result.shaping.peak_az_deg / 10)) == (20, -12, 2)
