import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, InputError, load_calibration, load_config
from phasectl.files.touchstone import s21_at
from support import ROOT, response, shared, simulation

LINE = "array.columns=4 array.rows=1 array.rf_chains=1 array.phase_bits=2"


def imported(cli, source, *more):
    ran = cli("states", source, "-o states.json", *more)
    assert ran.status == 0, ran.err
    return load_calibration("states.json").states, ran.err


def touchstone(name, s21_deg):
    Path("set").mkdir(exist_ok=True)
    rows = (f"{ghz} 0 0 0.5 {s21_deg + turn} 0 0 0 0" for ghz, turn in ((27, 40), (29, -40)))
    Path("set", name).write_text("\n".join(["# GHz S MA R 50", *rows]))


def test_words_are_chosen_by_measured_phase(cli):
    Path("table.csv").write_text("word,lag_deg\n0,0\n1,180\n2,90\n3,270\n")
    imported(cli, "table.csv", LINE)
    assert cli("steer --az 30 --calibration states.json --json", LINE).json["words"] == [[0, 2, 1, 3]]


def test_s21_is_a_lead_and_is_interpolated_in_magnitude_and_phase(cli):
    for word, s21_deg in enumerate((0, -90, -170, 100)):
        touchstone(f"state{word}.s2p", s21_deg)
    states, _ = imported(cli, "set", LINE)
    assert [state.phase_deg for state in states] == pytest.approx([0, 90, 170, -100])
    assert [state.gain_db for state in states] == pytest.approx([-6.0206] * 4, abs=1e-4)


def test_the_pe44820_table_imports_as_it_is(cli):
    states, _ = imported(cli, shared("data/pe44820-8bit/PE44820_Lookup_2.4GHz.csv"), "array.frequency_hz=2.4e9")
    phase_deg = np.array([state.phase_deg for state in states])
    assert (len(states), phase_deg[1], phase_deg.max(), np.sum(np.diff(phase_deg) < 0)) == (256, 0.83, 369.23, 14)


def test_the_table_mends_a_simulated_array_of_those_chips(cli):
    table = shared("data/pe44820-8bit/PE44820_Lookup_2.4GHz.csv")
    imported(cli, table, "array.frequency_hz=2.4e9")
    array = {"columns": 32, "rows": 1, "rf_chains": 1, "phase_bits": 8, "frequency_hz": 2.4e9}
    errors_deg = []
    with Bench(load_config(None, {"array": array, "simulation.impairments.states": table})) as bench:
        for calibration in (None, load_calibration("states.json")):
            bench.steer(17, calibration=calibration)
            errors_deg.append(np.std(np.angle(simulation(bench).radiated() / response(32, 1, 17, 0), deg=True)))
    assert errors_deg[1] < 1 < 2 < errors_deg[0]


def test_the_analog_shifters_folder_imports_in_order_of_voltage(cli):
    states, warned = imported(cli, shared("data/analog-shifter-nanovna"), "array.frequency_hz=5.8e9")
    assert [state.label for state in states] == [f"V{half / 2:g}" for half in range(45) if half != 15]
    gain_db = [state.gain_db for state in states]
    assert (min(gain_db), max(gain_db)) == pytest.approx((-10.9, -7.7), abs=0.1)
    assert "only 264 degrees" in warned


def test_calibrating_keeps_the_table(cli):
    Path("table.csv").write_text("word,phase_deg\n0,0\n1,70\n2,200\n3,250\n")
    bench = f"{LINE} simulation.snr_db=30 simulation.impairments.states=table.csv simulation.impairments.phase_deg=180"
    imported(cli, "table.csv", LINE)
    assert cli("calibrate --az 0 -o cal.json --calibration states.json --json", bench).json["explained"] > 0.99
    assert len(json.loads(Path("cal.json").read_text())["states"]) == 4


def test_each_dialect_gives_scikit_rfs_numbers_or_names_the_cause():
    import skrf

    files = [path for path in shared("data/touchstone-dialects").iterdir() if path.suffix != ".txt"]
    assert len(files) == 14
    for path in files:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = skrf.Network()
            network.read_touchstone(str(path))
        if network.nports == 2:
            assert s21_at(path, network.f[-1])[0] == pytest.approx(network.s[-1, 1, 0]), path.name
        else:
            with pytest.raises(InputError, match=f"{network.nports} ports"):
                s21_at(path, network.f[-1])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("word,phase_deg\n0,0\n1,90\n1,180\n", "table.csv:4: word 1 is repeated"),
        ("word,phase_deg\n1,0\n2,90\n", "word 0 is missing"),
        ("word,phase_deg\n0,0\n1,1.57\n2,3.14\n3,4.71\n", "is it in degrees?"),
        ("word,phase_deg\n0,0\n1,90\n2,270\n3,180\n", "name the column lag_deg or lead_deg"),
        ("word,a,b\n0,0,0\n1,90,90\n", "give --column"),
        ("word,Measured phase at 2.4 GHz (deg)\n0,0\n1,90\n", "measured at 2.4e+09 Hz"),
    ],
)
def test_a_bad_table_names_its_fault(cli, table, cause):
    Path("table.csv").write_text(table)
    ran = cli("states table.csv -o states.json")
    assert (ran.status, Path("states.json").exists()) == (2, False)
    assert cause in ran.err


@pytest.mark.parametrize(
    ("names", "more", "cause"),
    [
        (["a.s2p", "b.s2p"], "", "exactly one number"),
        (["s1.s2p", "s01.s2p"], "", "same number"),
        (["s0.s2p", "s4.s2p"], "", "add --numbers words"),
        (["s0.s2p", "s0.5.s2p"], "--numbers words", "use --numbers control"),
        (["s0.s2p", "s1.s2p"], "array.frequency_hz=30e9", "runs from 2.7e+10 to 2.9e+10"),
    ],
)
def test_a_bad_folder_names_its_fault(cli, names, more, cause):
    for name in names:
        touchstone(name, 0)
    ran = cli("states set -o states.json", more)
    assert (ran.status, cause in ran.err) == (2, True), ran.err


@pytest.mark.parametrize(
    ("header", "lag_deg"), [("phase_deg", 90), ("lead_deg", -90), ("s21_deg", -90), ("Measured S21 phase (deg)", -90)]
)
def test_the_columns_name_gives_the_sign_and_word_beats_state(cli, header, lag_deg):
    Path("table.csv").write_text(f"state,word,{header},s21_db\n3,0,0,0\n2,1,90,-1\n1,2,180,0\n0,3,270,0\n")
    state = imported(cli, "table.csv", LINE)[0][1]
    assert (state.word, state.phase_deg, state.gain_db) == (1, lag_deg, -1)


@pytest.mark.parametrize(("meaning", "words"), [("words", [0, 4, 8, 12]), ("control", [0, 1, 2, 3])])
def test_names_with_gaps_mean_what_the_user_says(cli, meaning, words):
    for number in (0, 4, 8, 12):
        touchstone(f"state{number}.s2p", -22.5 * number)
    assert [state.word for state in imported(cli, "set", "--numbers", meaning)[0]] == words


def test_a_table_for_a_chip_of_other_bits_is_refused(cli):
    imported(cli, ROOT / "configs/states.csv")
    for bits in (3, 6):
        ran = cli(f"steer --az 30 --calibration states.json array.phase_bits={bits}")
        assert (ran.status, "for a 4-bit chip" in ran.err) == (2, True)


def test_an_export_through_a_table_keeps_the_chips_own_sense(cli):
    imported(cli, ROOT / "configs/states.csv")
    ran = cli("codebook export -o beams.csv --calibration states.json --phase-sense lead array.phase_bits=4")
    assert (ran.status, "add --phase-sense lag" in ran.err) == (2, True)
