import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, load_config
from phasectl.model.array import Array, Sector
from phasectl.model.channels import random_paths
from phasectl.readers.links import read_links
from phasectl_drivers.chips.shift_register import ShiftRegisters
from support import ANY_PORT, SIM_ON_ANY_PORTS, free_port, response, shared, simulation, weights_of

FIXED = "simulation.channel=fixed simulation.az_deg=22 simulation.el_deg=-30 simulation.snr_db=60"


def without_times(results):
    return [
        {
            key: value
            for key, value in result.items()
            if key not in ("utc_s", "elapsed_s", "timing", "simulated", "truth")
        }
        for result in results
    ]


@pytest.mark.figures
def test_every_munich_link_latches_the_best_beam(cli):
    paths = shared("data/munich_paths.csv")
    cli("codebook design -o beams.json")
    beams = json.loads(Path("beams.json").read_text())["beams"]
    weights, channels = np.array([weights_of(beam, 6) for beam in beams]), {}
    for row in csv.DictReader(paths.read_text().splitlines()):
        gain_db, phase_deg, az_deg, el_deg = (float(row[key]) for key in ("gain_db", "phase_deg", "az_deg", "el_deg"))
        alpha = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)) * (abs(az_deg) < 90)
        channels[row["link"]] = channels.get(row["link"], 0) + alpha * response(16, 8, az_deg, el_deg)
    best = [int(np.abs(weights @ channel.conj()).argmax()) for channel in channels.values()]

    command = "sweep --repeat 412 --json codebook.file=beams.json simulation.snr_db=80 simulation.channel=paths"
    results = cli(command, Path(f"simulation.paths={paths}")).objects
    assert [result["beam"] for result in results] == best
    assert [result["words"] for result in results] == [beams[index]["words"] for index in best]
    # A link is doubted only if its beam really is over 3 dB short of an ideal one.
    assert all(result["truth"]["loss_to_ideal_db"] > 3 for result in results if result["warnings"])
    assert np.mean([bool(result["warnings"]) for result in results]) < 0.2


@pytest.mark.parametrize("sense", ["lag", "lead"])
def test_the_reading_is_the_papers_formula(cli, sense):
    result = cli("sweep --json", FIXED, f"board.phase_sense={sense}").json
    gain = abs(np.vdot(response(16, 8, 22, -30), weights_of(result, 6))) ** 2
    assert result["beam"] == 5 * 4 + 0
    assert result["power_db"] == pytest.approx(60 + 10 * np.log10(128 * gain), abs=0.01)


def test_the_winner_stays_latched():
    with Bench(load_config(overrides={"simulation.snr_db": 20})) as bench:
        result = bench.sweep()
    assert simulation(bench).radiated() == pytest.approx(bench.codebook.weights[result.beam])


def test_an_encoder_bug_gives_a_wrong_beam_in_simulation(cli, mocker):
    encode = ShiftRegisters.beam
    mocker.patch.object(ShiftRegisters, "beam", lambda self, words: encode(self, words[::-1]))
    assert cli("sweep --json array.rf_chains=1", FIXED).json["beam"] == 2 * 4 + 3


def test_a_seed_reproduces_a_run_and_each_sweep_meets_a_new_channel(cli):
    first, second, other = (cli(f"sweep --repeat 6 --json simulation.seed={seed}").objects for seed in (3, 3, 4))
    assert without_times(first) == without_times(second) != without_times(other)
    assert len({result["beam"] for result in first}) > 3


@pytest.mark.parametrize("coherent", ["false", "true"])
def test_both_feedback_modes_choose_alike(cli, coherent, monkeypatch):
    command = f"sweep --repeat 25 --json simulation.snr_db=-8 simulation.channel=nlos receiver.coherent={coherent}"
    # Readings that test for lag would use up some of the simulated noise, and only a controller with powers takes them.
    monkeypatch.setattr("phasectl.bench.operations.allow_for_lag._is_in_doubt", lambda *_: False)
    by_power, by_index = cli(command, "sounding.verify=false").objects, cli(command, "sounding.feedback=index").objects
    for key in ("beam", "cycles", "probes"):
        assert [result[key] for result in by_power] == [result[key] for result in by_index]
    for with_powers, without in zip(by_power, by_index, strict=True):
        assert [code for code in with_powers["warning_codes"] if code != "low_confidence"] == without["warning_codes"]
    repeats = [sum(reading["stage"] == "repeat" for reading in result["readings"]) for result in by_power]
    assert {result["probes"] - more for result, more in zip(by_power, repeats, strict=True)} == {33, 65}
    assert (by_index[0]["readings"], by_index[0]["power_db"]) == ([], None)


@pytest.mark.usefixtures("virtual_clock")
@pytest.mark.parametrize("feedback", ["power", "index"])
def test_receiver_lag_is_a_warning(cli, feedback):
    ran = cli("sweep --json simulation.lag_readings=1", FIXED, f"sounding.feedback={feedback}")
    assert "receiver lag" in ran.json["warnings"][0]
    assert "sounding.discard" in ran.err


def test_noise_alone_is_a_flat_sweep_and_a_sound_link_is_not(cli):
    def share(snr_db, word):
        results = cli(f"sweep --repeat 40 --json simulation.snr_db={snr_db}").objects
        return np.mean([word in " ".join(result["warnings"]) for result in results])

    assert share(-60, "flat") >= 0.85
    assert share(10, "flat") == share(10, "lag") == 0


def test_a_person_sees_the_grid_the_winner_and_its_margin(cli):
    lines = cli("sweep", FIXED).out.splitlines()
    # The cells are even in sin(el) up to 45 degrees, so their centres are at asin(0.75 * 0.707) and asin(0.25 * 0.707).
    assert [line.split()[0] for line in lines[2:6]] == ["+32", "+10", "-10", "-32"]
    assert lines[1].split()[3:] == ["-63", "-39", "-22", "-7", "+7", "+22", "+39", "+63"]
    assert "[" in lines[5]
    assert lines[6].startswith("latched beam 20 at az +26.3, el -32.0 deg")
    assert "margin" in lines[6]


def test_steering_by_hand(cli):
    result = cli("steer --az 30 --el 0 --json array.columns=4 array.rows=1 array.rf_chains=1").json
    assert (result["beam"], result["words"]) == (None, [[0, 16, 32, 48]])
    result = cli("steer --az 0 --el -30 --json array.columns=2 array.rows=2 array.rf_chains=1").json
    assert result["words"] == [[0, 48, 0, 48]]
    assert cli("steer --az nan").status == cli("steer --az 100").status == 2


def test_the_random_channels_are_the_papers():
    rng = np.random.default_rng(0)
    los = random_paths(rng, Sector(), True, (20_000,))
    strengths = np.mean(np.abs(los.coefficient) ** 2, axis=0)
    assert 10 * np.log10(strengths[0] / strengths[1:].sum()) == pytest.approx(13.5, abs=0.15)
    assert (len(strengths), random_paths(rng, Sector(), False).az_deg.shape) == (4, (3,))
    assert np.linalg.norm(los.channel(Array(columns=3, rows=2)), axis=1) ** 2 == pytest.approx(6)


def test_a_path_behind_the_array_is_dropped():
    Path("links.csv").write_text("link,gain_db,phase_deg,az_deg,el_deg\na,0,0,150,0\na,-20,90,330,10\n")
    channel = read_links("links.csv")["a"].channel(Array())
    assert channel == pytest.approx(1j * np.sqrt(128) * response(16, 8, -30, 10))


REAL = "board.type=shift_register board.word_bits=6 board.bridge.port="


@pytest.mark.parametrize("sink", ["", "baseband.type=simulated"])
def test_a_real_hybrid_board_without_a_sink_is_refused(cli, sink):
    ran = cli("sweep", f"{REAL}loop://", sink)
    assert ran.status == 2
    assert "baseband sink" in ran.err


@pytest.mark.parametrize("port", ["no-such-port", "socket://127.0.0.1:{}"])
def test_an_absent_board_says_what_was_tried(cli, port):
    port = port.format(free_port())
    ran = cli("sweep array.rf_chains=1", REAL + port)
    assert ran.status == 1
    assert f"cannot open {port}" in ran.err
    assert "check" in ran.err


@pytest.mark.parametrize("feedback", ["power", "index"])
def test_the_far_ends_as_processes_give_the_same_run(cli, service, feedback):
    sim, at = service("sim", SIM_ON_ANY_PORTS)
    receiver, bound = service(f"receiver --bind {ANY_PORT} simulation.air={at['air']} receiver.timeout_s=60")
    command = f"sweep --repeat 3 --json sounding.feedback={feedback}"
    remote = f"{REAL}{at['board']} board.bridge.timeout_s=30 baseband.type=zmq baseband.endpoint={at['baseband']}"
    assert "cannot hear a real board" in cli(command, remote).err
    link = f"receiver.type=zmq receiver.endpoint={bound['receiver']} receiver.timeout_s=60 baseband.timeout_s=60"
    assert without_times(cli(command, remote, link).objects) == without_times(cli(command).objects)
    for process, stop in ((sim, signal.SIGINT), (receiver, signal.SIGTERM)):
        process.send_signal(stop)
        assert process.wait(30) == 0


def test_index_feedback_repeats_a_doubtful_winner_as_power_feedback_does(cli, monkeypatch):
    # Without this, power feedback would correct the lag, which index feedback cannot.
    monkeypatch.setattr("phasectl.bench.operations.allow_for_lag._is_in_doubt", lambda *_: False)
    by_power, by_index = (
        cli("sweep --json simulation.lag_readings=1 sounding.verify=false", FIXED, f"sounding.feedback={feedback}").json
        for feedback in ("power", "index")
    )
    assert "repeat" in {reading["stage"] for reading in by_power["readings"]}
    assert (by_index["probes"], by_index["warnings"]) == (by_power["probes"], by_power["warnings"][:1])
