"""What the page is given to draw, against the conventions and against what the emulated chips radiate."""

import numpy as np
import pytest

from phasectl import Bench, load_config
from phasectl.bench.ends.beam_picture import picture_of
from phasectl.daemon.web.history import History
from phasectl.daemon.web.sweep_map import MOST_PROBES
from support import ROOT, response, simulation


def pattern_of(bench):
    picture = picture_of(bench._controller.ends[0])
    az_deg, el_deg = np.linspace(*picture.az_deg, picture.counts[0]), np.linspace(*picture.el_deg, picture.counts[1])
    gain_db = -picture.step_db * np.frombuffer(picture.steps_down, np.uint8).reshape(len(el_deg), len(az_deg))
    return picture, az_deg, el_deg, gain_db


def assert_shows_what_is_radiated(bench, columns, rows, spacing=(0.5, 0.5), within=0.02):
    _, az_deg, el_deg, gain_db = pattern_of(bench)
    radiated = simulation(bench).radiated()
    directions = [[response(columns, rows, az, el, spacing) for az in az_deg[::3]] for el in el_deg[::3]]
    amplitudes = np.abs(np.conj(directions) @ radiated) / np.linalg.norm(radiated)
    assert 10 ** (gain_db[::3, ::3] / 20) == pytest.approx(amplitudes, abs=within)


def test_the_pattern_peaks_where_the_beam_points_and_phases_are_lags():
    with Bench(load_config(None, {"array": {"columns": 8, "rows": 4, "rf_chains": 1}})) as bench:
        assert picture_of(bench._controller.ends[0]) is None
        bench.steer(30, 0)
        picture, az_deg, el_deg, gain_db = pattern_of(bench)
        assert (az_deg[gain_db[el_deg == 0].argmax()], gain_db.max()) == (pytest.approx(30, abs=2), 0)
        along_a_row = [element.phase_deg for element in picture.elements[::4]]
        assert np.diff(along_a_row) % 360 == pytest.approx(90, abs=0.2)
        bench.steer(-20, 25)
        assert_shows_what_is_radiated(bench, 8, 4)


def test_a_shaped_beams_gains_are_in_its_pattern():
    config = load_config(ROOT / "configs/stingray-tx.yaml", {"simulation.emulate": True})
    with Bench(config) as bench:
        bench.steer(20, sidelobes_db=25)
        assert_shows_what_is_radiated(bench, config.array.columns, config.array.rows, config.array.spacing, 0.03)
        assert min(element.level_db for element in pattern_of(bench)[0].elements) < -6


def test_a_mirrored_array_is_drawn_as_its_calibration_has_found_it():
    flaws = {"snr_db": 40, "wired": {"flip_columns": True}, "impairments": {"phase_deg": 90, "dead": [1]}}
    with Bench(load_config(None, {"array": {"columns": 8, "rows": 2, "rf_chains": 1}, "simulation": flaws})) as bench:
        bench.calibrate(0, 0)
        bench.orient(25, 15)
        assert_shows_what_is_radiated(bench, 8, 2)
        bench.steer(35, 0)
        bench.pattern([0], elements=True)  # It uses no calibration, and then latches the corrected beam again.
        assert_shows_what_is_radiated(bench, 8, 2)


def test_history_stays_within_its_limits():
    history = History()
    history.follow("started", {"operation": "sweep", "run": 1})
    for beam in range(2 * MOST_PROBES):
        history.follow("reading", {"beam": beam, "power_db": 0.0, "stage": "sweep", "az_deg": 0.0, "el_deg": 0.0})
    assert (len(history.heard), history.readings) == (MOST_PROBES, 2 * MOST_PROBES)


def test_a_far_ends_beam_is_drawn_too(ui):
    far = ui("array.columns=4 array.rows=4 array.rf_chains=1")
    with Bench(load_config(None, {"rx.connect": far.endpoint, "rx.timeout_s": 60})) as bench:
        bench.steer(30, end="rx")
        phases_deg = [element.phase_deg for element in picture_of(bench._controller.ends[1]).elements[::4]]
    assert np.diff(phases_deg) % 360 == pytest.approx(90, abs=0.2)
