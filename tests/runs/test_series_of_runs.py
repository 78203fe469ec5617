"""While runs follow each other closely the database stays open, and may still be moved between any two."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from moved_runs import OLD, RUNS, move, move_to_another_disk, rename_folder, replace_with_older_version
from phasectl import Bench, load_config
from phasectl.runs import open_file, resting_file, writer
from phasectl.runs.reader import StoredRuns
from support import ROOT, until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="elsewhere the file is closed after every run")

LOG = Path("lab/runs.sqlite-wal")
SAMPLE = ROOT / "tests/samples/runs-2.sqlite"


@pytest.fixture(autouse=True)
def every_run_follows_closely(monkeypatch):
    RUNS.parent.mkdir()
    OLD.parent.mkdir()
    monkeypatch.setattr(writer, "KEPT_OPEN_S", 60)
    monkeypatch.setattr(resting_file, "KEPT_OPEN_S", 60)


def bench_in_a_series(**arguments):
    bench = Bench(load_config(None, {"runs.file": RUNS, "codebook.beams": [4, 1]}), **arguments)
    bench.select(1, label="a"), bench.select(1, label="b")
    assert LOG.stat().st_size == 0
    return bench


def labels(path):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return [run["label"] for run in StoredRuns(path).summaries() if run["state"] == "done"]


def copy_over():
    shutil.copy(RUNS, OLD)
    shutil.copyfile(SAMPLE, RUNS)


def test_a_series_opens_the_file_once_and_leaves_it_whole_after_each_run(monkeypatch):
    with bench_in_a_series() as bench:
        monkeypatch.setattr(open_file, "connect_to_database", None)
        for count in range(1, 4):
            bench.select(1, label="c")
            subprocess.run(["cp", RUNS, OLD], check=True)  # Closing the file in this process would drop its locks.
            assert labels(OLD) == labels(RUNS) == ["a", "b", *"c" * count]
    assert list(RUNS.parent.iterdir()) == [RUNS]


def test_the_file_is_closed_when_the_series_ends(monkeypatch):
    monkeypatch.setattr(resting_file, "KEPT_OPEN_S", 0.01)
    with Bench(load_config(None, {"runs.file": RUNS})) as bench:
        bench.select(1, label="c"), bench.select(1, label="d")
        until(lambda: not LOG.exists())
        assert bench.select(1, label="e").warning_codes == []
    assert labels(RUNS) == list("cde")


@pytest.mark.parametrize("change", [move, move_to_another_disk, rename_folder, replace_with_older_version, copy_over])
@pytest.mark.parametrize("goes_on", [True, False])
def test_a_database_that_is_moved_within_a_series(change, goes_on):
    with bench_in_a_series() as bench:
        change()
        expected = ["Tür offen"] if RUNS.exists() else []
        if goes_on:
            assert [bench.select(1, label=label).warning_codes for label in "cd"] == [["runs_moved"], []]
            expected += ["c", "d"]
    assert labels(OLD) == ["a", "b"]
    assert (labels(RUNS) if RUNS.exists() else []) == expected
    assert set(RUNS.parent.glob("*")) <= {RUNS}


def test_a_backup_that_is_copied_over_within_one_tick_of_the_files_clock(monkeypatch):
    monkeypatch.setattr(open_file.OpenFile, "_state", lambda _: "the same")
    with bench_in_a_series() as bench:
        shutil.copy(RUNS, OLD)
        bench.select(1, label="c")
        shutil.copyfile(OLD, RUNS)
        assert bench.select(1, label="d").warning_codes == ["runs_moved"]
    assert labels(RUNS) == ["a", "b", "d"]


def test_two_benches_take_turns():
    with bench_in_a_series() as one, bench_in_a_series() as other:
        for label in "cd":
            assert one.select(1, label=label).warnings == other.select(1, label=label.upper()).warnings == []
    assert labels(RUNS) == list("ababcCdD")


def test_letting_go_of_a_replaced_file_leaves_the_log_of_the_new_one_alone():
    def read():
        first.close()
        return 0.0

    first = bench_in_a_series()
    move()
    shutil.copy(ROOT / "tests/samples/runs-4.sqlite", RUNS)
    with Bench(load_config(None, {"runs.file": RUNS, "codebook.beams": [4, 1]}), receiver=read) as second:
        second.sweep(label="new")
    assert (labels(OLD), labels(RUNS)) == (["a", "b"], [None, "Tür offen", "new"])


def test_another_process_waits_to_read_a_larger_file_that_has_just_replaced_it():
    with Bench(load_config(None, {"runs.file": OLD})) as bench:
        bench.sweep(label="larger")
    script = (
        "import pathlib, sys, time; from phasectl.runs.reader import StoredRuns; "
        "time.sleep = lambda _: (print('waiting', flush=True), input()); "
        "print(next(StoredRuns(pathlib.Path(sys.argv[1])).summaries())['label'])"
    )
    with bench_in_a_series() as bench:
        OLD.replace(RUNS)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", script, RUNS], **pipes) as reader:
            assert reader.stdout.readline() == "waiting\n"
            bench.close()
            assert reader.communicate("\n")[0] == "larger\n"


def test_a_reader_does_not_hold_up_a_series_or_keep_its_runs_in_the_log():
    with bench_in_a_series() as bench:
        reader = StoredRuns(RUNS).summaries()
        next(reader)
        bench.select(1, label="c")
        reader.close()
        move()
    assert labels(OLD) == ["a", "b", "c"]
