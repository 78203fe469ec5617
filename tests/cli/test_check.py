import json

import pytest

from phasectl_drivers.chips.adar1000 import Adar1000s
from support import ROOT, example, free_port

ARRAY = "array.columns=6 array.rows=4 array.rf_chains=1 simulation.snr_db=20"


def findings(ran):
    report = json.loads(ran.out)
    assert ran.status == (not report["ok"])
    return {finding["step"]: (finding["status"], finding["detail"]) for finding in report["findings"]}


def test_a_sound_bench_passes_every_step(cli):
    found = findings(cli("check --json --az 25 --el -20", ARRAY))
    assert {status for status, _ in found.values()} == {"ok"}
    assert "ms by index" in found["beam change"][1]


@pytest.mark.parametrize(("fault", "hint"), [("dead", "supply"), ("stuck", "look for a stuck shifter")])
@pytest.mark.usefixtures("virtual_clock")
def test_dead_and_stuck_elements_are_named(cli, fault, hint):
    status, detail = findings(cli("check --json", ARRAY, f"simulation.impairments.{fault}=[9]"))["elements"]
    assert (status, detail.split(";")[0]) == ("failed", "dead or stuck: element 9 (column 2, row 1)")
    assert hint in detail


def test_a_weak_signal_accuses_no_element(cli):
    status, detail = findings(cli("check --json", ARRAY, "simulation.snr_db=3"))["elements"]
    assert status == "warning"
    assert "raise the signal" in detail


@pytest.mark.parametrize("setting", ["flip_columns=true", "flip_rows=true", "phase_sense=lead"])
@pytest.mark.usefixtures("virtual_clock")
def test_a_mirrored_array_is_found_and_the_remedy_cures_it(cli, setting):
    command = f"check --json --no-elements --az 25 --el -20 {ARRAY} simulation.wired.{setting}"
    status, detail = findings(cli(command))["orientation"]
    assert status == "failed"
    assert f"board.{setting.split('=')[0]}" in detail
    assert findings(cli(command, f"board.{setting}"))["orientation"][0] == "ok"


@pytest.mark.parametrize(
    ("direction", "words"), [("--az 1 --el 1", "too near an axis"), ("--az 30", "elevation is untested")]
)
@pytest.mark.usefixtures("virtual_clock")
def test_a_direction_that_cannot_show_a_mirror_image_proves_nothing(cli, direction, words):
    status, detail = findings(cli("check --json --no-elements", direction, ARRAY))["orientation"]
    assert status == "warning"
    assert words in detail


def test_every_absent_part_gets_its_own_remedy(cli):
    link = f"board.bridge.port=no-such-port receiver.timeout_s=0.05 receiver.endpoint=tcp://127.0.0.1:{free_port()}"
    found = findings(cli("check --json -c", ROOT / "configs/maps010164-serprog.yaml", link))
    assert [found[step][0] for step in ("board", "receiver", "array")] == ["failed", "failed", "skipped"]
    assert "check board.bridge.port" in found["board"][1]
    assert "check receiver.endpoint" in found["receiver"][1]


def test_the_manuals_baseband_gets_the_conjugate_weights(cli, spawn):
    port = free_port()
    sink = spawn(script=example("docs/baseband.md", "zmq.REP").replace("5574", str(port)))
    link = f"baseband.type=zmq baseband.endpoint=tcp://127.0.0.1:{port} baseband.timeout_s=60 receiver.type=zmq"
    result = cli("steer --az 20 --el 10 --json array.phase_bits=2", link).json
    assert [complex(word) for word in sink.stdout.readline().split()] == [
        complex(re, -im) for re, im in result["baseband"]
    ]
    assert max(abs(im) for _, im in result["baseband"]) > 0.01
    sink.kill()
    sink.wait()
    assert "the baseband at" in cli("steer --az 0", link, "baseband.timeout_s=0.05").err


@pytest.mark.usefixtures("virtual_clock")
@pytest.mark.parametrize(
    ("fault", "key"),
    [("simulation.lag_s=0.02", "sounding.settle_s"), ("simulation.lag_readings=2", "sounding.discard")],
)
def test_lag_is_measured_and_the_recommendation_cures_it(cli, fault, key):
    scene = (
        "array.columns=4 array.rows=1 array.rf_chains=1 codebook.beams=4 simulation.snr_db=40 simulation.channel=fixed"
    )
    command = f"{scene} simulation.az_deg=15 {fault}"
    status, detail = findings(cli("check --json --no-elements --az 15", command))["lag"]
    assert (status, detail.split()[-2]) == ("failed", f"{key}:")
    assert cli("sweep --json", command).json["warnings"]
    cured = cli("sweep --json", command, f"{key}={detail.split()[-1]}").json
    assert (cured["beam"], cured["warnings"]) == (2, [])


@pytest.mark.usefixtures("virtual_clock")
def test_a_taper_is_not_taken_for_dead_elements(cli):
    taper = "board.gain_db=[-14,-6,-1,0,0,-1,-6,-14] simulation.emulate=true simulation.snr_db=35"
    assert findings(cli("check --json -c", ROOT / "configs/phaser-spidev.yaml", taper))["elements"][0] == "ok"


@pytest.mark.usefixtures("virtual_clock")
def test_broken_beam_ram_is_found(cli, mocker):
    recall = Adar1000s._recall
    mocker.patch.object(Adar1000s, "_recall", lambda self, position: recall(self, 0))
    found = findings(cli("check --json --no-elements simulation.emulate=true -c", ROOT / "configs/phaser-spidev.yaml"))
    assert found["table"][0] == "failed"
    assert "beam_ram: false" in found["table"][1]


@pytest.mark.usefixtures("virtual_clock")
def test_a_phase_sense_that_only_hides_an_upside_down_hybrid_array_is_found(cli):
    turned = "simulation.wired.flip_columns=true simulation.wired.flip_rows=true simulation.wired.phase_sense=lag"
    command = f"check --json --no-elements --az 25 --el -20 {ARRAY} array.rf_chains=2 {turned}"
    found = findings(cli(command, "board.phase_sense=lead"))
    assert (found["orientation"][0], found["weights"][0]) == ("ok", "failed")
    assert cli(command, "board.flip_columns=true board.flip_rows=true").status == 0
