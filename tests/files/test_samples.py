"""Files as each format version stored them. They must open, whole, in every later release: never write them again."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, load_calibration, load_codebook, load_config
from support import ROOT, simulation

SAMPLES = ROOT / "tests/samples"
BENCH = "array.columns=4 array.rows=1 array.rf_chains=2 array.phase_bits=4 simulation.impairments.gain_db=1"


def test_codebook_version_1():
    codebook = load_codebook(SAMPLES / "codebook-1.json")
    assert (codebook.digest, codebook.grid, codebook.design["method"]) == ("482645be5f0de6d0", (3, 1), "song")
    assert codebook.words[2].tolist() == [[12, 2, 7, 12], [4, 2, 8, 4]]
    assert (codebook.az_deg[0], codebook.baseband[0, 1]) == pytest.approx((-41.8103, 0.34199 + 0.00749j), abs=1e-4)


def test_codebook_version_2_holds_its_whole_array():
    codebook = load_codebook(SAMPLES / "codebook-2.json")
    assert (codebook.digest, str(codebook.array)) == ("27176637dc6aa122", "3 measured elements, 2 sub-arrays, 4-bit")
    assert codebook.array.listed(codebook.words[1]) == [[0, 6], [3]]
    assert np.angle(codebook.array.model.response(30, 0), deg=True) == pytest.approx([0, 90, -135], abs=0.1)


def test_calibration_version_1_still_corrects_its_bench(cli):
    calibration = load_calibration(SAMPLES / "calibration-1.json")
    assert (calibration.errors.phase_deg[1][0], calibration.errors.dead) == (146.705, [(1, 2)])
    assert (calibration.states[2].phase_deg, calibration.states[2].gain_db) == (47.5, -0.2)
    steered = cli("steer --az 0 --json --calibration", SAMPLES / "calibration-1.json", BENCH).json
    assert steered["calibration"] == "400c66f79619a339"


def test_calibration_version_2_still_corrects_its_bench():
    calibration = load_calibration(SAMPLES / "calibration-2.json")
    assert (calibration.digest, str(calibration.array)) == ("094a3362b5e87a78", "5x2 less 2, 1 chain, 2-bit")
    assert (calibration.errors.stuck, calibration.trim_gain) == ([(0, 5)], False)
    assert calibration.shifter_states.phase_deg[0][4] == [0, 91, 182, 273]
    assert (calibration.orientation.mirrored_azimuth, calibration.warning_codes) == (True, ["stuck_element"])
    array = {"columns": 5, "rows": 2, "absent": [[2, 0], [2, 1]], "rf_chains": 1, "phase_bits": 2}
    flaws = {"impairments": {"phase_deg": 180, "stuck": [3]}, "wired": {"flip_columns": True}}
    with Bench(
        load_config(None, {"array": array, "simulation": {"channel": "fixed", "az_deg": -25, **flaws}})
    ) as bench:
        bench.steer(-25, calibration=calibration)
        assert simulation(bench).loss_to_ideal_db() < 1.2  # two bits lose about 0.9 dB


def test_run_database_version_1_reads_and_takes_more_runs(cli):
    shutil.copy(SAMPLES / "runs-1.sqlite", "runs.sqlite")
    assert cli("steer --az 0 --json runs.file=runs.sqlite").json["run"] == 4
    listed = [(run["operation"], run["state"], run["label"]) for run in cli("runs list --json").objects]
    assert listed[:3] == [("sweep", "done", "Tür offen"), ("steer", "done", None), ("sweep", "failed", None)]
    first = cli("runs show 1 --json").json
    assert (first["beam"], len(first["readings"]), first["config"]["array"]["columns"]) == (1, 7, 4)
    assert first["readings"][2] == {"beam": 2, "power_db": 25.242891964510648, "stage": "sweep"}
    for kind in ("codebook", "calibration"):
        assert first[f"{kind}_file"] == json.loads((SAMPLES / f"{kind}-1.json").read_text())


def test_run_database_version_1_is_read_untouched_and_migrated_whole(cli):
    shutil.copy(SAMPLES / "runs-1.sqlite", "runs.sqlite")
    before = [cli(f"runs show {run} --json").json for run in (1, 2, 3)]
    assert cli("runs show 1 --plot run.png").status == 0
    assert Path("runs.sqlite").read_bytes() == (SAMPLES / "runs-1.sqlite").read_bytes()
    cli("sweep runs.file=runs.sqlite")
    assert [cli(f"runs show {run} --json").json for run in (1, 2, 3)] == before
    assert "az_deg" in cli("runs show 4 --json").json["readings"][0]


def test_a_database_is_not_migrated_under_an_older_release_that_records_there(cli):
    shutil.copy(SAMPLES / "runs-1.sqlite", "runs.sqlite")
    with closing(sqlite3.connect("runs.sqlite-writer-0123456789ab", isolation_level=None)) as lock:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
        assert "an older phasectl is recording there" in cli("sweep runs.file=runs.sqlite").err
    assert cli("sweep --json runs.file=runs.sqlite").json["run"] == 4


def test_run_database_version_2(cli):
    shutil.copy(SAMPLES / "runs-2.sqlite", "runs.sqlite")
    run = cli("runs show 1 --json").json
    assert (run["label"], run["truth"]["az_deg"], len(run["beam_directions_deg"])) == ("Tür offen", 20, 3)
    assert [(each["beam"], round(each["az_deg"])) for each in run["readings"][:3]] == [(0, -42), (1, 0), (2, 42)]
    assert cli("steer --az 0 --json runs.file=runs.sqlite").json["run"] == 2


def test_run_database_version_3(cli):
    shutil.copy(SAMPLES / "runs-3.sqlite", "runs.sqlite")
    run = cli("runs show 1 --json").json
    assert (run["label"], run["beam"], run["rx"]["beam"], len(run["pair_power_db"])) == ("Tür offen", 2, 0, 3)
    assert [(each["beam"], each["rx"]["beam"]) for each in run["readings"][:3]] == [(0, 0), (0, 1), (1, 0)]
    assert len(run["rx_codebook_file"]["beams"]) == 2
    assert cli("steer --az 0 --json runs.file=runs.sqlite").json["run"] == 2


def test_run_database_version_4(cli):
    shutil.copy(SAMPLES / "runs-4.sqlite", "runs.sqlite")
    calibration, sweep = (cli(f"runs show {run} --complete").json for run in (1, 2))
    assert (calibration["operation"], sweep["label"]) == ("calibrate", "Tür offen")
    surveyed, swept = calibration["readings"][1], sweep["readings"][1]
    assert (surveyed["words"], surveyed["gain_db"]) == ([[490, 594], [293, 924]], [[0, 0], [0, 0]])
    assert (swept["words"], swept["gain_db"]) == ([[0, 549], [292, 928]], [[0, -0.608], [-0.708, 0]])
    assert (swept["phase_bits"], swept["rx"]["phase_bits"], swept["rx"]["words"]) == (10, 6, [[0, 16]])
    assert (*swept["iq"], *swept["baseband"][1]) == pytest.approx((1.163412, 0.871890, 0.909148, 0.001831), abs=1e-6)
    assert (swept["receiver"], swept["utc_s"]) == ("function", pytest.approx(1_798_180_700, abs=1000))


def tables_of(path):
    with closing(sqlite3.connect(path)) as db:
        db.row_factory = sqlite3.Row
        names = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        columns = {name: [tuple(each) for each in db.execute(f"PRAGMA table_info({name})")] for name in names}
        return columns, {name: [dict(row) for row in db.execute(f"SELECT * FROM {name}")] for name in names}


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("runs-*.sqlite")), ids=lambda path: path.stem)
def test_every_run_database_is_migrated_with_each_old_row_as_it_was(cli, sample):
    shutil.copy(sample, "runs.sqlite")
    _, old = tables_of("runs.sqlite")
    shown = [f"runs show {row['run']} {flag}" for row in old["runs"] for flag in ("--json", "--complete")]
    before = [cli(command).json for command in shown]
    assert Path("runs.sqlite").read_bytes() == sample.read_bytes()
    if "settings" not in old:
        added = ("utc_s", "receiver", "iq", "phase_bits", "words", "baseband", "gain_db")
        assert {reading[name] for reading in before[1]["readings"] for name in added} == {None}

    result = cli("sweep --json runs.file=runs.sqlite").json
    cli("select 1 runs.file=new.sqlite")
    columns, new = tables_of("runs.sqlite")
    assert columns == tables_of("new.sqlite")[0]
    for name in old.keys() - {"sqlite_sequence"}:
        for then, now in zip(old[name], new[name][: len(old[name])], strict=True):
            assert now == dict.fromkeys(now) | then
    assert [cli(command).json for command in shown] == before
    readings = cli(f"runs show {result['run']} --complete").json["readings"]
    assert next(each["words"] for each in readings if each["beam"] == result["beam"]) == result["words"]
