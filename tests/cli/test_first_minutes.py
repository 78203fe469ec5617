"""What a new user meets first."""

import json
from pathlib import Path

import numpy as np
import pytest

from phasectl import InputError, design_codebook, load_config
from support import ANY_PORT, response, weights_of

AT = "simulation.channel=fixed simulation.snr_db=50 simulation.az_deg={} simulation.el_deg={}".format


@pytest.mark.parametrize("more", ["", "sounding.strategy=refine", "simulation.wired.flip_columns=true"])
def test_a_simulated_sweep_says_where_the_user_was_and_what_was_lost(cli, more):
    result = cli("sweep --json", AT(33, -8), more).json
    user = response(16, 8, 33, -8)
    gains = np.abs(design_codebook().weights @ user.conj()) ** 2
    radiated = weights_of(result, 6)
    if "flip" in more:
        radiated = radiated.reshape(16, 8)[::-1].ravel()
    gain = abs(np.vdot(user, radiated)) ** 2
    losses = {"loss_db": 10 * np.log10(gains.max() / gain), "loss_to_ideal_db": -10 * np.log10(gain)}
    assert result["truth"] == pytest.approx(
        {"az_deg": 33, "el_deg": -8, "best_beam": gains.argmax(), **losses}, abs=1e-6
    )


def test_there_is_no_truth_when_the_readings_come_from_elsewhere(cli):
    Path("meter.py").write_text("def read():\n    return 1.0\n")
    assert "truth" not in cli("sweep --json receiver.type=python receiver.file=meter.py receiver.function=read").json


def test_a_close_runner_up_is_named_and_explained(cli):
    distant, between, clear = (cli("sweep", user).out for user in ("", AT(0, 10), AT(7, 10)))
    assert "runner-up: beam 0 at az -66.9, el -27.4 deg, only 0.2 dB weaker; it points elsewhere" in distant
    assert "neighbours, so both serve" in between
    assert "runner-up" not in clear


def test_each_reading_says_where_its_beam_was_aimed(cli):
    result = cli("sweep --json sounding.strategy=refine sounding.verify=false runs.file=runs.sqlite", AT(33, -8)).json
    narrow = [reading for reading in result["readings"][32:] if reading["beam"] is None]
    assert narrow and all(abs(each["az_deg"] - 33) < 15 for each in narrow)
    assert result["readings"][18]["az_deg"] == design_codebook().az_deg[18]
    assert cli("runs show 1 --json").json["readings"] == result["readings"]


def test_the_starter_config_has_a_clear_link_and_can_be_calibrated(cli):
    cli("init")
    result = cli("sweep --json -c bench.yaml").json
    assert (result["margin_db"] > 10, result["warnings"], result["truth"]["best_beam"]) == (True, [], result["beam"])
    assert cli("calibrate --az 0 -o cal.json -c bench.yaml --json").json["explained"] > 0.9


@pytest.mark.parametrize(
    ("fault", "is_noise"), [("simulation.snr_db=0", True), ("simulation.snr_db=40 simulation.lag_readings=1", False)]
)
def test_a_failed_calibration_blames_noise_only_when_it_is_the_cause(cli, fault, is_noise):
    ran = cli("calibrate --az 0 -o cal.json array.rows=1 array.rf_chains=1", fault)
    assert (ran.status, "too noisy" in ran.err, "simulation.snr_db from 0 to 20" in ran.err) == (1, is_noise, is_noise)


@pytest.mark.parametrize(
    "written", ["spacing_mm: [5, 2.5]", "spacing: [5 mm, 0.25 cm]", "spacing_mm: [0.005 m, 2.5mm]"]
)
def test_spacing_as_a_length(written):
    Path("bench.yaml").write_text(f"array:\n  frequency_hz: 29.9792458 GHz\n  {written}\n")  # 10 mm
    assert load_config("bench.yaml").array.spacing == pytest.approx((0.5, 0.25))
    assert load_config("bench.yaml", {"array.spacing": [0.7, 0.7]}).array.spacing == (0.7, 0.7)
    assert load_config("bench.yaml", {"array": {"spacing_mm": 4}}).array.spacing == pytest.approx((0.4, 0.4))


def test_init_takes_a_spacing_in_millimetres(cli):
    cli("init array.spacing_mm=5.3534")
    assert load_config("bench.yaml").array.spacing == pytest.approx((0.5, 0.5), abs=1e-5)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ("{spacing: [0.5, 0.5], spacing_mm: 5}", "say the same thing"),
        ("{spacing_mm: 0.005}", "0.005 mm is 0.000467 wavelengths at 28 GHz"),
        ("{spacing: [5 mm, 0.5]}", "not a plain number"),
    ],
)
def test_a_doubtful_spacing_is_refused(array, cause):
    Path("bench.yaml").write_text(f"array: {array}\n")
    with pytest.raises(InputError, match=cause):
        load_config("bench.yaml")


def test_a_length_with_no_frequency_is_a_warning(cli):
    ran = cli("steer --az 0 --json array.spacing_mm=5")
    assert (ran.json["warning_codes"], ran.err.count("28 GHz is assumed")) == (["default_frequency"], 1)


@pytest.mark.parametrize("shape", ["", "array.rows=1", "codebook.beams=1", "sounding.strategy=hierarchical"])
@pytest.mark.usefixtures("virtual_clock")
def test_a_sweep_is_plotted_in_degrees(cli, shape):
    assert cli("sweep --plot sweep.svg", shape).status == 0
    assert "Azimuth (deg)" in Path("sweep.svg").read_text()


@pytest.mark.parametrize("flags", ["sweep.doc", "absent/sweep.png", "sweep.png sounding.feedback=index"])
def test_a_plot_that_cannot_be_made_is_refused_before_the_sweep(cli, flags):
    assert (cli("sweep runs.file=runs.sqlite --plot", flags).status, Path("runs.sqlite").exists()) == (2, False)


def test_the_runs_of_a_daemon_read_as_those_of_its_file(cli, service):
    _, at = service(f"daemon daemon.bind={ANY_PORT}")
    remote = f"--connect {at['daemon']} daemon.timeout_s=60"
    cli("sweep --repeat 3", remote)
    for command in ("runs list --json", "runs list --last 2 --json", "runs show 2 --json"):
        assert cli(command, remote).objects == cli(command).objects
    assert [run["run"] for run in cli("runs list --last 2 --json").objects] == [2, 3]
    assert len(cli("runs list --last 9 --json").objects) == 3
    cli("runs export -o there.json", remote), cli("runs export -o here.json")
    assert json.loads(Path("there.json").read_text()) == json.loads(Path("here.json").read_text())
    assert "has no run 9" in cli("runs show 9", remote).err


@pytest.mark.parametrize("command", ["sweep", "status", "abort", "watch", "hold", "release", "runs list"])
def test_every_command_refuses_a_key_that_the_daemon_would_ignore(cli, command):
    ran = cli(command, "--connect tcp://127.0.0.1:1 array.rows=2")
    assert (ran.status, "the daemon has its own config" in ran.err) == (2, True)
