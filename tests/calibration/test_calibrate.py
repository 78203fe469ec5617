import json
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, BenchError, InputError, load_calibration, load_config
from phasectl.calibration.measure import errors_from
from phasectl.calibration.states import States
from phasectl.calibration.survey import survey
from phasectl.errors import CodedWarning
from phasectl.model.array import Array
from phasectl.model.probes import Readings
from support import ROOT, response, simulation, weights_of

SMALL = "array.columns=4 array.rows=4 array.rf_chains=1 codebook.beams=[4,2] simulation.snr_db=25"
FLAWED = f"{SMALL} simulation.impairments.phase_deg=180 simulation.impairments.gain_db=1"
ADAR = {"type": "adar1000", "phase_sense": "lead", "bridge": {"type": "serprog", "port": "unused"}}


def flawed(chains=1, more=None, **impairments):
    simulation = {"snr_db": 25, "impairments": {"phase_deg": 180, "gain_db": 1, **impairments}}
    array = {"columns": 4, "rows": 4, "rf_chains": chains}
    return load_config(None, {"array": array, "codebook.beams": [4, 2], "simulation": simulation, **(more or {})})


def gain(weights, az_deg, el_deg):
    return abs(np.vdot(response(4, 4, az_deg, el_deg), weights)) ** 2 / np.sum(abs(weights) ** 2)


@pytest.mark.parametrize(
    ("columns", "rows", "chains", "seeds"), [(8, 1, 1, 100), (4, 4, 1, 40), (4, 4, 2, 20), (16, 8, 4, 2)]
)
def test_errors_are_recovered_from_an_array_modelled_here(columns, rows, chains, seeds):
    array, count = Array(columns=columns, rows=rows, rf_chains=chains), columns * rows * chains
    for seed in range(seeds):
        rng = np.random.default_rng([seed, 99])
        truth = 10 ** (rng.normal(0, 1, count) / 20) * np.exp(2j * np.pi * rng.random(count))
        seen = 10 * truth * np.tile(response(columns, rows, 20, -10).conj(), chains) / np.sqrt(chains)
        procedure, answer = survey(array, States(6), max(160, 10 * count) - 1, seed), None
        with pytest.raises(StopIteration) as end:
            while True:
                words = np.array([beam.words.ravel() for beam in procedure.send(answer).beams])
                noise = rng.normal(0, 0.5**0.5, (len(words), 2)) @ [1, 1j]
                answer = Readings(abs(np.exp(2j * np.pi * words / 64) @ seen + noise) ** 2)
        errors = errors_from(end.value.value, array, (20, -10), np.zeros(count), 5, 0)
        left = np.exp(1j * (np.radians(errors.phase_deg).ravel() - np.angle(truth)))
        assert np.sqrt(np.mean(np.angle(left / left.sum(), deg=True) ** 2)) <= 3.5
        assert np.std(np.ravel(errors.gain_db) - 20 * np.log10(abs(truth))) < 0.55
        assert errors.dead == []


@pytest.mark.parametrize("chains", [1, 2])
def test_a_beam_steered_elsewhere_is_as_good_as_the_array_allows(chains):
    with Bench(flawed(chains, chain_phase_deg=180, chain_gain_db=1)) as bench:
        world = simulation(bench)
        bench.steer(-25, 15)
        assert gain(world.radiated(), -25, 15) < 0.4
        calibration = bench.calibrate(10, 5)
        result = bench.steer(-25, 15)
        sizes = abs(world.flaws.errors)
        best = np.mean(sizes) ** 2 / np.mean(sizes**2) if chains == 1 else 1
        assert gain(world.radiated(), -25, 15) > best * 10**-0.02
    assert calibration.errors.probes == 160 * chains
    assert result.calibration == calibration.digest


def test_the_example_sweeps_poorly_until_it_is_calibrated(cli):
    example = ("-c", ROOT / "configs/uncalibrated.yaml", "--json")

    def mean_db(*more):
        return np.mean([result["power_db"] for result in cli("sweep --repeat 20", *example, *more).objects])

    made = cli("calibrate --az 0 --el 0 -o cal.json", *example).json
    assert (made["probes"], made["dead"]) == (1280, [[0, 21]])
    assert "element 21 (column 2, row 5) of chain 0" in made["warnings"][0]
    assert mean_db("--calibration cal.json") > mean_db() + 5
    stored = json.loads(Path("cal.json").read_text())
    assert (stored["format"], stored["version"], stored["array"]["frequency_hz"]) == ("phasectl-calibration", 1, 28e9)
    assert stored["board"] and stored["created_utc"].endswith("+00:00")


def test_dead_and_stuck_shifters_are_named():
    with Bench(flawed(dead=[3], stuck=[9])) as bench:
        assert bench.calibrate(0).errors.dead == [(0, 3), (0, 9)]


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("simulation.snr_db=-15", "raise the signal"),
        ("simulation.snr_db=9", "average more"),
        ("simulation.lag_readings=1", "settle_s"),
    ],
)
def test_a_bad_fit_is_refused_and_the_old_file_stays(cli, fault, remedy):
    Path("cal.json").write_text("old")
    ran = cli("calibrate --az 0 -o cal.json", FLAWED, fault)
    assert (ran.status, Path("cal.json").read_text()) == (1, "old")
    assert remedy in ran.err


def test_averaging_rescues_a_weak_signal(cli):
    made = cli("calibrate --az 0 -o cal.json --json", FLAWED, "simulation.snr_db=9 sounding.average=8").json
    assert (made["phase_error_deg"] < 5, made["probes"]) == (True, 160 * 8)


def test_a_receiver_that_never_changes_gives_no_calibration():
    with Bench(flawed(), receiver=lambda: -40.0) as bench, pytest.raises(BenchError, match="explains only 0%"):
        bench.calibrate(0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("array.frequency_hz=27e9", "array.frequency_hz 2.8e+10 but the bench has 2.7e+10"),
        ("array.columns=8", "array.columns 4"),
        ("array.spacing=[0.6,0.5]", "array.spacing"),
        ("board.phase_sense=lead", "board.phase_sense lag"),
        ("board.flip_rows=true", "other flips"),
        ("simulation.impairments.seed=5", "is for the board"),
        ("--calibration absent.json", "absent.json: cannot read"),
    ],
)
def test_a_calibration_for_another_bench_is_an_error(cli, change, cause):
    assert cli("calibrate --az 0 -o cal.json", FLAWED).status == 0
    ran = cli("steer --az 5 --calibration cal.json", FLAWED, change)
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err


def test_the_config_may_name_the_file_that_is_about_to_be_made(cli):
    assert cli("sweep calibration.file=cal.json", FLAWED).status == 2
    made = cli("calibrate --az 0 -o cal.json --json calibration.file=cal.json", FLAWED).json
    assert cli("sweep --json calibration.file=cal.json", FLAWED).json["calibration"] == made["calibration"]


def test_correction_comes_before_quantizing_by_hand(cli):
    line = "array.columns=4 array.rows=1 array.rf_chains=1 array.phase_bits=2 simulation.snr_db=30"
    cli("calibrate --az 0 -o cal.json", line)
    stored = json.loads(Path("cal.json").read_text())
    # Azimuth 12.84 wants lags of 0, 40, 80 and 120; less these errors, exactly 0, 90, 180 and 270.
    stored["errors"] |= {"phase_deg": [[0, -50, -100, -150]], "gain_db": [[0, 0, 0, 0]]}
    Path("cal.json").write_text(json.dumps(stored))
    assert cli("steer --az 12.84 --calibration cal.json --json", line).json["words"] == [[0, 1, 2, 3]]


def test_an_export_holds_the_words_that_the_bench_latches(cli):
    cli("calibrate --az 0 -o cal.json", FLAWED)
    assert cli("codebook export -o beams.npz --calibration cal.json", FLAWED).status == 0
    latched, plain = (cli("select 5 --json", FLAWED, more).json for more in ("--calibration cal.json", ""))
    with np.load("beams.npz") as exported:
        assert exported["words"][5].tolist() == latched["words"] != plain["words"]
    errors = np.exp(1j * np.radians(load_calibration("cal.json").errors.phase_deg[0]))
    assert abs(np.vdot(weights_of(plain, 6), weights_of(latched, 6) * errors)) > 0.99


@pytest.mark.parametrize(("trim", "low_db", "high_db"), [(True, 0, 0.4), (False, 0.7, 2)])
def test_gain_is_trimmed_where_the_chip_can(trim, low_db, high_db):
    with Bench(flawed(more={"board": ADAR, "simulation.emulate": True, "calibration.trim_gain": trim})) as bench:
        bench.calibrate(0)
        bench.steer(20)
        radiated = simulation(bench).radiated()
    assert low_db < np.std(20 * np.log10(abs(radiated))) < high_db
    assert gain(radiated, 20, 0) > 0.97


@pytest.mark.usefixtures("virtual_clock")
def test_a_wrong_phase_sense_hides_from_calibration_but_not_from_a_check_elsewhere():
    with Bench(flawed(more={"simulation.wired.phase_sense": "lead"})) as bench:
        calibration = bench.calibrate(0)
        checkup = bench.check(25, 20, elements=False)
    assert calibration.errors.explained > 0.9
    assert any("phase_sense" in finding.detail for finding in checkup.findings if finding.status == "failed")


@pytest.mark.parametrize(
    ("more", "cause"), [({"array.phase_bits": 1}, "needs 2"), ({"sounding.feedback": "index"}, "set it to power")]
)
def test_what_cannot_be_calibrated_is_refused(more, cause):
    with Bench(flawed(more=more)) as bench, pytest.raises(InputError, match=cause):
        bench.calibrate(0)


def test_a_receive_calibration_is_refused_for_transmit():
    board = {"type": "adar1000", "bridge": {"type": "serprog", "port": "COM4"}}
    settings = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "simulation": {"emulate": True, "snr_db": 30}}
    with Bench(load_config(None, settings | {"board": board})) as bench:
        made = bench.calibrate(0)
    board |= {"mode": "tx", "bias": {"pa_off_v": -1.9, "pa_on_v": -1.1}}
    with Bench(load_config(None, settings | {"board": board})) as bench, pytest.raises(InputError, match=", rx but"):
        bench.steer(20, calibration=made)


def test_a_stale_calibration_in_the_config_can_be_made_again(cli):
    command = "calibrate --az 0 -o cal.json calibration.file=cal.json"
    assert [cli(command, FLAWED, change).status for change in ("", "board.flip_columns=true")] == [0, 0]


def test_a_calibration_goes_over_no_other_kind_of_file(cli):
    Path("bench.yaml").write_text("sounding: {}")
    assert cli("calibrate --az 0 -c bench.yaml -o bench.yaml", FLAWED).status == 2
    cli("calibrate --az 0 -o cal.json", FLAWED)
    assert "holds measured errors" in cli("states", ROOT / "configs/states.csv", "-o cal.json").err
    assert (Path("bench.yaml").read_text(), "errors" in json.loads(Path("cal.json").read_text())) == (
        "sounding: {}",
        True,
    )


def test_as_many_chains_as_elements_get_no_huge_weights_that_cancel():
    flawed = {"seed": 1, "snr_db": 20, "impairments": {"gain_db": 1, "phase_deg": 180}}
    with Bench(load_config(None, {"array": {"columns": 8, "rows": 1, "rf_chains": 8}, "simulation": flawed})) as bench:
        bench.calibrate(10)
        bench.steer(30)
        radiated = simulation(bench).radiated()
    assert np.linalg.norm(radiated) == pytest.approx(1, abs=0.15)
    assert abs(np.vdot(response(8, 1, 30, 0), radiated / np.linalg.norm(radiated))) ** 2 > 10**-0.02


def test_the_receivers_warning_is_kept_with_the_calibration(mocker):
    with Bench(flawed()) as bench:
        measure = simulation(bench).air.measure
        clipping = CodedWarning("clipping", "clipping")
        mocker.patch.object(simulation(bench).air, "measure", lambda asked: measure(asked)._replace(warning=clipping))
        assert bench.calibrate(0).warnings == ["clipping"]


def test_a_labs_board_that_refuses_the_trim_is_calibrated_without_it():
    class Board:
        def set_words(self, words):
            self.words = words

        def set_gains(self, gain_db):
            if gain_db.min() < 0:
                raise ValueError("out of range")

    board, errors = Board(), np.array([1, 2j, -1, 1.5])

    def receiver():
        return 20 * np.log10(abs(errors @ np.exp(2j * np.pi * board.words[0] / 64)) + 1e-9)

    config = load_config(None, {"array": {"columns": 4, "rows": 1, "rf_chains": 1}})
    with Bench(config, board=board, receiver=receiver) as bench:
        made = bench.calibrate(0)
        bench.steer(0)
    assert (made.warning_codes, made.trim_gain, made.version) == (["untrimmed"], False, 2)
    assert receiver() == pytest.approx(20 * np.log10(5.5), abs=0.02)
