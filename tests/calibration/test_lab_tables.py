"""The tables that a lab has measured for itself: each shifter's error, and each shifter's states."""

from pathlib import Path

import numpy as np
import pytest
from lab import Lab, bent_lattice, write_table

from phasectl import Bench, InputError, load_calibration, load_config, save_calibration

LINE = "array.columns=4 array.rows=1 array.rf_chains=1 array.phase_bits=2 codebook.method=steering codebook.beams=[4,1]"
SUBARRAYS = {"chains": 2, "positions": bent_lattice(), "chain_of": (np.arange(20) % 3 == 0).astype(int)}


@pytest.mark.parametrize(
    ("header", "phases"),
    [
        ("element,lag_deg", (0, -90, -180, -270)),
        ("element,lead_deg", (0, 90, 180, 270)),
        ("Antenna,S21 Phase (rad)", (0, 1.571, 3.142, 4.712)),
    ],
)
def test_errors_are_taken_out_by_hand(cli, header, phases):
    write_table(header, reversed(list(enumerate(phases))))
    assert cli("steer --az 0 --json --calibration table.csv", LINE).json["words"] == [[0, 1, 2, 3]]
    assert cli("steer --az 0 --json calibration.file=table.csv board.phase_sense=lead", LINE).json["warnings"] == []


@pytest.mark.parametrize("shape", [{"chains": 2}, SUBARRAYS])
def test_a_table_with_chains_and_gains_mends_the_array_and_can_be_saved(shape):
    lab = Lab(**shape)
    lab.errors[1] *= 0.5
    rows = [
        (element, chain, np.angle(error, deg=True), 20 * np.log10(abs(error)) - 31)
        for (chain, element), error in np.ndenumerate(lab.errors)
        if error
    ]
    config = load_config(None, {"array": lab.array})
    save_calibration(load_calibration(write_table("element,chain,lag_deg,gain_db", rows), config), "cal.json")
    with lab.bench() as bench:
        assert lab.loss_db(bench.steer(-30, 10, calibration=load_calibration("cal.json"))) < 0.05
    assert load_calibration("cal.json").version == 2


def test_a_table_without_chains_serves_every_chain():
    config = load_config(None, {"array": {"columns": 2, "rows": 1, "rf_chains": 2}})
    errors = load_calibration(write_table("element,lead_deg", [(0, 10), (1, 70)]), config).errors
    assert errors.phase_deg == [[-10, -70], [-10, -70]]


def test_exports_and_plots_take_the_table_and_never_replace_it(cli):
    write_table("element,lag_deg", enumerate((0, 90, 0, 0)))
    for name, more in (("plain", ""), ("mended", "--calibration table.csv")):
        assert cli(f"codebook export -o {name}.npz", LINE, more).status == 0
    with np.load("plain.npz") as plain, np.load("mended.npz") as mended:
        change = plain["words"][:, 0] - mended["words"][:, 0]
    assert ((change - change[:, :1]) % 4).tolist() == [[0, 1, 0, 0]] * 4
    assert cli("codebook plot -o a.svg --view cuts --calibration table.csv", LINE).status == 0
    assert "would replace" in cli("codebook export -o table.csv --calibration table.csv", LINE).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("element,lag_deg 0,10 1,20 1,30 3,40", "table.csv:4: element 1 is repeated (first at line 3)"),
        ("element,lag_deg 0,10 1,20 3,40", "element 2 is missing"),
        ("element,lag_deg 1,10 2,20 3,30 4,40", "table.csv:5: element is 4, outside 0 to 3"),
        ("element,lag_deg 0,10 1, 2,30 3,40", "table.csv:3: lag_deg is empty"),
        ("element,lag_deg 0,0 1,-2.9 2,1.2 3,0.4", "table.csv:3: the largest phase is only -2.9; if these are radians"),
        ("element,lag_rad 0,0 1,170 2,20 3,30", "are they degrees?"),
        ("element,phase_deg 0,10 1,20 2,30 3,40", "'phase_deg' does not give the errors' sign"),
        ("element,lag_correction_deg 0,10 1,20 2,30 3,40", "seems to hold corrections"),
        ("element,lag_deg,gain_correction_db 0,10,1 1,20,1 2,30,1 3,40,1", "negate it"),
        ("element,lag_deg,lead_deg 0,10,1 1,20,1 2,30,1 3,40,1", "keep one"),
        ("element,word,lag_deg 0,0,10 0,1,100", "phasectl states"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(cli, text, cause):
    Path("table.csv").write_text(text.replace(" ", "\n"))
    ran = cli("steer --az 0 --calibration table.csv", LINE)
    assert (ran.status, cause in ran.err) == (2, True), ran.err


def test_small_degrees_can_be_vouched_for_and_doubts_reach_the_result(cli):
    Path("table.csv").write_text("element,lag_deg,level (dB)\n0,0,1\n1,-2.9 deg,2\n2,1.2,1\n3,0.4,1\n")
    assert cli("steer --az 0 --json --calibration table.csv", LINE).json["warning_codes"] == ["unused_column"]


def test_each_shifter_gets_the_word_of_its_own_table_by_hand(cli):
    lags_deg = [(0, 90, 180, 270), (90, 0, 270, 180), (180, 270, 90, 0), (0, 270, 90, 180)]
    rows = [(element, word, lag) for element, own in enumerate(lags_deg) for word, lag in enumerate(own)]
    made = cli("states", write_table("element,word,lag_deg", rows), "-o states.json --json", LINE).json
    assert (made["tables"], made["states"], load_calibration("states.json").version) == (4, 4, 2)
    # Azimuth 30 wants lags of 0, 90, 180 and 270.
    assert cli("steer --az 30 --calibration states.json --json", LINE).json["words"] == [[0, 0, 0, 1]]
    assert "array.columns 4" in cli("steer --az 0 --calibration states.json", LINE, "array.columns=8").err
    assert "other flips" in cli("steer --az 0 --calibration states.json", LINE, "board.flip_columns=true").err
    write_table("element,word,lag_deg", rows[:6] + rows[7:])
    assert "word 2 of element 1 is missing" in cli("states table.csv -o states.json", LINE).err


def test_one_chips_table_may_name_its_element(cli):
    write_table("element,word,lag_deg", [(7, word, 90 * word) for word in range(4)])
    assert cli("states table.csv -o states.json --json", LINE).json["tables"] == 1


@pytest.mark.parametrize("is_coherent", [False, True])
@pytest.mark.parametrize("shape", [{"chains": 2}, SUBARRAYS, {"columns": 12, "rows": 12}])
def test_tables_of_each_shifter_work_alone_and_under_calibrate(cli, shape, is_coherent):
    lab = Lab(bits=5, **shape)
    lab.states = lab.rng.permuted(lab.states, axis=2) * 10 ** (lab.rng.normal(0, 0.3, lab.states.shape) / 20)
    rows = [
        (chain, element, word, -np.angle(state, deg=True), 20 * np.log10(abs(state)))
        for (chain, element, word), state in np.ndenumerate(lab.states)
        if lab.is_fed[chain, element]
    ]
    array = " ".join(f"array.{key}={value}" for key, value in lab.array.items())
    ran = cli("states", write_table("chain,element,word,lead_deg,gain_db", rows), "-o states.json", array)
    assert ran.status == 0, ran.err
    with lab.coherent_bench() if is_coherent else lab.bench() as bench:
        bench.load_calibration(load_calibration("states.json"))
        errors, lab.errors = lab.errors, lab.is_fed.astype(complex)
        assert lab.loss_db(bench.steer(-30, 10)) < 0.05
        lab.errors = errors
        assert bench.calibrate(*lab.at(10, 5)).warnings == []
        assert lab.loss_db(bench.steer(-30, 10)) < 0.08


def test_a_table_for_another_array_names_the_configs():
    write_table("element,lag_deg", enumerate((0, 90, 0, 0)))
    with pytest.raises(InputError, match=r"element 4 is missing.* 16x8, 4 chains"):
        Bench(load_config(None, {"calibration.file": "table.csv"}))
