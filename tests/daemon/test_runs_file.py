"""The run database where people put it, and when they move it."""

import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from moved_runs import OLD, RUNS, move, move_to_another_disk, rename_folder, replace_with_older_version
from phasectl import Bench, InputError, load_config
from phasectl.runs import location, writer
from phasectl.runs.reader import StoredRuns

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(autouse=True)
def folders(cli):
    RUNS.parent.mkdir()
    OLD.parent.mkdir()


def recording_bench(path=RUNS, **arguments):
    return Bench(load_config(None, {"runs.file": str(path), "codebook.beams": [4, 1]}), **arguments)


def listed(path):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return [(run["run"], run["label"], run["state"]) for run in StoredRuns(path).summaries()]


def copy_over():
    shutil.copy(RUNS, OLD)
    shutil.copyfile(SAMPLES / "runs-2.sqlite", RUNS)


MOVES = [move, move_to_another_disk, rename_folder, replace_with_older_version]
SAMPLE_RUN = (1, "Tür offen", "done")


@pytest.mark.parametrize("change", [*MOVES, copy_over])
def test_a_database_that_is_moved_between_runs_is_whole_and_later_runs_go_to_the_path(change):
    with recording_bench() as bench:
        bench.select(1, label="before")
        change()
        others = [SAMPLE_RUN] if RUNS.exists() else []
        first, second = bench.select(1, label="first"), bench.select(1, label="second")
        assert (first.warning_codes, second.warning_codes) == (["runs_moved"], [])
        assert listed(RUNS) == [*others, (2, "first", "done"), (3, "second", "done")]
        assert listed(OLD) == [(1, "before", "done")]
    assert list(RUNS.parent.iterdir()) == [RUNS]


@pytest.mark.parametrize("flush_s", [-1, 1000], ids=["readings saved", "readings waiting"])
@pytest.mark.parametrize("change", MOVES)
def test_a_run_during_which_the_database_is_moved_is_recorded_whole(monkeypatch, change, flush_s):
    def read(request):
        if next(calls) == 2:
            change()
        return -10.0 * request["beam"]

    calls = count()
    monkeypatch.setattr(writer, "_FLUSH_S", flush_s)
    with recording_bench(receiver=read) as bench:
        bench.select(1, label="before")
        result = bench.sweep(label="during")
        assert (result.run, result.warning_codes) == (2, ["runs_moved"])
        assert bench.select(1, label="after").warning_codes == []
    assert listed(RUNS)[-2:] == [(2, "during", "done"), (3, "after", "done")]
    (run,) = StoredRuns(RUNS).whole_runs([2], with_files=True)
    assert [each["power_db"] for each in run["readings"]] == [each.power_db for each in result.readings]
    assert (run["warning_codes"], run["codebook_file"] is not None) == (["runs_moved"], True)
    assert listed(OLD)[0] == (1, "before", "done")
    assert list(RUNS.parent.iterdir()) == [RUNS]


def test_a_run_takes_a_new_number_if_the_file_that_replaces_its_own_has_used_that_one():
    def read():
        if not OLD.exists():
            replace_with_older_version()
        return 0.0

    with recording_bench(receiver=read) as bench:
        assert bench.sweep(label="during").run == 2
    assert listed(RUNS) == [SAMPLE_RUN, (2, "during", "done")]


def test_another_programs_file_in_its_place_is_refused_untouched():
    with recording_bench() as bench:
        bench.select(1)
        move()
        with closing(sqlite3.connect(RUNS)) as other:
            other.execute("CREATE TABLE notes (text)")
        before = RUNS.read_bytes()
        with pytest.raises(InputError, match="another program"):
            bench.select(1)
        assert RUNS.read_bytes() == before
        OLD.replace(RUNS)
        assert bench.select(1).warning_codes == []


def test_two_benches_both_follow_the_path():
    with recording_bench() as one, recording_bench() as other:
        one.select(1), other.select(1)
        move()
        results = [other.select(1, label="other"), one.select(1, label="one")]
    assert [result.warning_codes for result in results] == [["runs_moved"]] * 2
    assert listed(RUNS) == [(3, "other", "done"), (4, "one", "done")]


def test_the_main_file_is_whole_although_another_program_has_it_open():
    with recording_bench() as bench:
        bench.select(1, label="first")
        with closing(sqlite3.connect(RUNS)) as viewer:
            viewer.execute("SELECT * FROM runs").fetchall()
            bench.select(1, label="second")
            shutil.copy(RUNS, OLD)
    assert listed(OLD) == [(1, "first", "done"), (2, "second", "done")]


def test_a_reader_that_outlasts_a_run_leaves_no_run_in_the_log():
    def read():
        if not seen:
            seen.append(next(reader))
        return 0.0

    seen, reader = [], StoredRuns(RUNS).summaries()
    with recording_bench(receiver=read) as bench:
        bench.sweep(label="watched")
        reader.close()
        move()
    assert (seen[0]["state"], listed(OLD)) == ("running", [(1, "watched", "done")])


def test_a_log_that_a_crash_left_is_kept_when_its_database_is_moved_without_it():
    with recording_bench(OLD) as bench:
        bench.select(1, label="in the main file")
    with closing(sqlite3.connect(OLD, isolation_level=None)) as database:
        database.execute("UPDATE runs SET label = 'in the log'")
        shutil.copy(f"{OLD}-wal", f"{RUNS}-wal")
        shutil.copy(OLD, "moved.sqlite")
    with recording_bench() as bench:
        result = bench.select(1)
    (kept,) = RUNS.parent.glob("*-wal-left-*")
    assert (result.warning_codes, kept.name in result.warnings[0]) == (["runs_left_behind"], True)
    kept.rename("moved.sqlite-wal")
    assert listed(Path("moved.sqlite")) == [(1, "in the log", "done")]


@pytest.mark.parametrize("name", ["a?mode=memory", "run #3", "100%25 sure", "Tür & [1]"])
def test_any_name_is_only_a_name(name):
    path = RUNS.parent / name / f"{name}.sqlite"
    path.parent.mkdir()
    with recording_bench(path) as bench:
        bench.select(1)
    assert (listed(path), list(path.parent.iterdir())) == ([(1, None, "done")], [path])


@pytest.mark.parametrize(
    ("name", "uri", "is_share"),
    [
        (r"\\server\lab data\runs.sqlite", "file:////server/lab%20data/runs.sqlite", True),
        (r"\\?\UNC\server\lab\runs.sqlite", "file:////%3F/UNC/server/lab/runs.sqlite", True),
        (r"C:\lab\#1.sqlite", "file:///C:/lab/%231.sqlite", False),
        (r"\\?\C:\lab\runs.sqlite", "file:////%3F/C:/lab/runs.sqlite", False),
    ],
)
def test_windows_paths(name, uri, is_share):
    path = PureWindowsPath(name)
    assert (location.file_uri(path), location.is_on_network_share(path)) == (uri, is_share)


def test_sqlite_opens_the_uri_of_a_share():
    """On POSIX, //tmp/lab/runs.sqlite is a local file, so a path that Windows takes for a share can be opened."""
    share = PureWindowsPath(f"/{RUNS.absolute()}")
    if not share.drive.startswith("\\\\"):
        pytest.skip("needs POSIX")
    with pytest.raises(sqlite3.OperationalError, match="invalid uri authority"):
        sqlite3.connect(f"file:{share.as_posix()}", uri=True)
    with closing(sqlite3.connect(location.file_uri(share), uri=True)):
        assert RUNS.exists()


def mount(monkeypatch, text):
    Path("mounts").write_text("/dev/sda1 / ext4 rw 0 0\n" + text)
    monkeypatch.setattr(location, "_MOUNTS", Path("mounts"))


def test_the_innermost_mount_says_whether_a_file_is_on_a_share(monkeypatch):
    mount(monkeypatch, "//nas/lab /mnt/lab\\040data cifs rw 0 0\ntmpfs /mnt/lab\\040data/fast tmpfs rw 0 0\n")
    folders = ("/mnt/lab data", "/mnt/lab data/a/b", "/mnt/lab data/fast", "/mnt/lab database")
    found = [location.is_on_network_share(PurePosixPath(folder, "runs.sqlite")) for folder in folders]
    assert found == [True, True, False, False]


def test_a_database_on_a_share_leaves_wal_mode(monkeypatch):
    wal, rollback = b"\2\2", b"\1\1"  # bytes 18 and 19 of SQLite's header
    with recording_bench() as bench:
        bench.select(1)
    assert RUNS.read_bytes()[18:20] == wal
    mount(monkeypatch, f"nas:/lab {RUNS.parent.resolve()} nfs4 rw 0 0\n")
    with recording_bench() as bench:
        bench.sweep()
    assert (listed(RUNS), RUNS.read_bytes()[18:20]) == ([(1, None, "done"), (2, None, "done")], rollback)
