import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from phasectl import Bench, BenchError, __version__, design_codebook, load_config
from support import Whole

RECORD = "runs.file=runs.sqlite"


def test_a_run_holds_all_that_is_needed_to_explain_it(cli):
    assert "run" not in cli("sweep --json").json
    result = cli("sweep --json --label first sounding.settle_s=0.001", RECORD).json
    run = cli("runs show 1 --json").json
    assert result.items() <= run.items()
    assert (run["label"], run["state"], run["software"]) == ("first", "done", __version__)
    assert (run["config"]["sounding"]["settle_s"], run["timing"]["settle_s"] >= 0.001 * run["probes"]) == (0.001, True)
    assert run["codebook_file"]["beams"][5]["words"] == design_codebook().words[5].tolist()
    assert "el \\ az" in cli("runs show 1 --plot run.png").out
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert cli("runs show 2").status == cli("runs show 99999999999999999999").status == 2


def test_exports_while_another_bench_writes(cli):
    with Bench(load_config(None, {"runs.file": "runs.sqlite"})) as bench:
        sweep, _ = bench.sweep(), bench.steer(10)
        for name in ("runs.csv", "runs.json", "runs.mat"):
            assert cli("runs export -o", name).status == 0
    powers_db = [reading.power_db for reading in sweep.readings]
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert ([float(row["reading_power_db"]) for row in rows[:-1]], rows[-1]["operation"]) == (powers_db, "steer")
    saved = loadmat("runs.mat", squeeze_me=True)
    assert (saved["reading_power_db"].tolist(), saved["operation"].tolist()) == (powers_db, ["sweep", "steer"])
    assert np.isnan(saved["beam"][1])
    assert Path("runs.json").read_text().count('"started_utc"') == 2
    assert not list(Path().glob("*writer*"))


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        ("+1+cmd|' /C calc'!A0", "'+1+cmd|' /C calc'!A0"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("\t-2", "'\t-2"),
        ("007", "'007"),
        ("MAR1", "'MAR1"),
        ("a'); DROP TABLE runs;--", "a'); DROP TABLE runs;--"),
        ('Tür, "left"\n$x$', 'Tür, "left"\n$x$'),
    ],
)
def test_a_label_stays_text(cli, label, cell):
    cli("select 1 --label", Whole(label), RECORD)
    assert cli("runs list --json").json["label"] == label
    assert len(cli("runs list").out.splitlines()) == 2
    cli("runs export -o runs.csv")
    with Path("runs.csv").open(encoding="utf-8-sig", newline="") as file:
        assert next(csv.DictReader(file))["label"] == cell


def test_a_full_disk_is_a_clear_error_and_loses_no_earlier_run(cli, monkeypatch):
    def connect_without_room(*arguments, connect=sqlite3.connect, **keywords):
        database = connect(*arguments, **keywords)
        if "-writer-" not in arguments[0]:
            database.execute("PRAGMA max_page_count = 1")  # it cannot grow any more
        return database

    with Bench(load_config(None, {"runs.file": "runs.sqlite"})) as bench:
        told = [bench.sweep().run]
        with monkeypatch.context() as patch, pytest.raises(BenchError, match="disk is full"):
            patch.setattr(sqlite3, "connect", connect_without_room)
            while True:
                told.append(bench.sweep().run)
        told.append(bench.sweep().run)
        runs = cli("runs list --json").objects
    assert [run["run"] for run in runs if run["state"] == "done"] == told
    assert "running" not in {run["state"] for run in runs}


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("PRAGMA user_version = 99", "upgrade phasectl"),
        ("PRAGMA application_id = 0", "another program"),
        (None, "not a database"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_untouched(cli, script, cause):
    cli("select 1", RECORD)
    if script:
        with closing(sqlite3.connect("runs.sqlite")) as database:
            database.execute(script)
    else:
        Path("runs.sqlite").write_text("my notes, which are not a database\n" * 50)
    before = Path("runs.sqlite").read_bytes()
    for command in ("sweep", "runs list", "runs export -o runs.csv"):
        ran = cli(command, RECORD)
        assert (ran.status, cause in ran.err) == (2, True)
    assert Path("runs.sqlite").read_bytes() == before


def test_no_database_is_made_by_reading(cli):
    assert (cli("runs list").status, list(Path().iterdir())) == (2, [])
