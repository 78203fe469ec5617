"""Following a user who moves, is blocked, or is better served by a path that has just appeared."""

from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, load_config
from support import response, simulation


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
    assert sum(result.probes > 6 for result in results) <= 1  # A scout may hear another path, and search once.
    assert np.mean(losses_db) < 1
    assert max(np.hypot(result.az_deg - first.az_deg, result.el_deg - first.el_deg) for result in results) > 15


def test_a_lost_link_is_swept_for_and_found_again():
    user = {"channel": "fixed", "az_deg": 10, "motion_deg": 1, "blockage": {"after": 20, "updates": 15, "loss_db": 60}}
    with Bench(load_config(None, {"simulation": user})) as bench:
        results, losses_db = zip(*followed(bench, 50), strict=True)
    assert next(index for index, result in enumerate(results) if "link_lost" in result.warning_codes) == 20
    assert np.mean(losses_db[36:]) < 1
    assert {result.probes for result in results[37:]} == {6}


def walk(links, header="link,gain_db,phase_deg,az_deg,el_deg"):
    """Write one link for each list of (gain_db, az_deg, el_deg), and return the settings that follow them."""
    rows = [
        f"{step},{gain},{40 * path},{az},{el}"
        for step, link in enumerate(links)
        for path, (gain, az, el) in enumerate(link)
    ]
    Path("walk.csv").write_text("\n".join([header, *rows]))
    return {"simulation": {"channel": "paths", "paths": "walk.csv", "snr_db": 5}}


def test_a_path_list_is_followed_as_a_walk():
    azimuths_deg = np.arange(-20, 20, 0.8)
    with Bench(load_config(None, walk([[(0, az_deg, 5)] for az_deg in azimuths_deg]))) as bench:
        results = [bench.track() for _ in azimuths_deg]
    assert [result.truth.az_deg for result in results] == pytest.approx(azimuths_deg)
    assert [result.az_deg for result in results] == pytest.approx(azimuths_deg, abs=1.5)
    assert {result.probes for result in results[1:]} == {6}


def test_motion_deg_still_moves_the_first_link_by_itself():
    settings = walk([[(0, 10, 5)], [(0, -40, 5)]]) | {"simulation.motion_deg": 0.5}
    with Bench(load_config(None, settings)) as bench:
        assert [bench.track().truth.az_deg for _ in range(2)] == pytest.approx([10, 10], abs=0.51)


@pytest.mark.parametrize("new_deg", [(35, -20), (-55, 30), (-8, 10), (70, 0)])
@pytest.mark.parametrize("chains", [1, 4])
def test_the_tracker_moves_to_a_stronger_path_that_appears(new_deg, chains):
    links = [[(0, -20, 10)]] * 5 + [[(0, -20, 10), (4, *new_deg)]] * 20
    with Bench(load_config(None, walk(links) | {"array.rf_chains": chains})) as bench:
        last = [bench.track() for _ in links][-1]
    assert (last.az_deg, last.el_deg) == pytest.approx(new_deg, abs=4)


def test_a_blocked_path_is_left_for_the_spare_at_once_and_taken_again():
    settings = walk([[(0, -20, 10), (-6, 35, -20)]]) | {"simulation.blockage": {"after": 10, "updates": 8}}
    with Bench(load_config(None, settings)) as bench:
        results = [bench.track() for _ in range(26)]
    assert results[10].warning_codes == ["path_blocked"] and results[10].probes <= 12
    assert [result.az_deg for result in results[10:18]] == pytest.approx([35] * 8, abs=3)
    assert [result.az_deg for result in results[20:]] == pytest.approx([-20] * 6, abs=2)
    assert max(result.probes for result in results[1:]) <= 12


def test_stored_beams_have_a_spare_and_a_scout_too():
    Path("beams.csv").write_text("beam,az_deg\n" + "\n".join(f"{beam},{5 * beam - 50}" for beam in range(21)))
    stored = {"codebook": {"method": "stored", "directions": "beams.csv"}, "simulation.snr_db": 20}
    links = [[(0, -20, 0), (-6, 10, 0)]] * 3 + [[(-30, -20, 0), (-6, 10, 0)]] + [[(-6, 10, 0), (0, 40, 0)]] * 22
    with Bench(load_config(None, walk(links) | stored)) as bench:
        results = [bench.track() for _ in links]
    assert [results[index].az_deg for index in (2, 3, -1)] == [-20, 10, 40]
    assert "link_lost" not in results[3].warning_codes


@pytest.mark.parametrize(
    ("header", "azimuth", "zenith"),
    [
        ("rx_id,power_db,phase_deg,phi_t,theta_t", 0.5236, 1.3963),
        ("user,power,phase,DoD_phi,DoD_theta", 30, 80),
        ("Time step,Received power (dBm),Phase (deg),Departure phi (deg),Departure theta (deg)", 30, 80),
    ],
)
def test_ray_tracers_own_columns_are_understood(header, azimuth, zenith):
    with Bench(load_config(None, walk([[(-80, azimuth, zenith)]], header))) as bench:
        result = bench.track()
    assert (result.truth.az_deg, result.truth.el_deg, result.warnings) == (
        pytest.approx(30, abs=0.01),
        pytest.approx(10, abs=0.01),
        [],
    )
