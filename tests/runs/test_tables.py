"""`read_runs` and the CSV export, against plain sqlite3 and against the results that the bench returned."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.io import loadmat

from phasectl import Bench, BenchError, InputError, load_config, read_runs
from phasectl.daemon import protocol
from phasectl.runs import reader
from support import ROOT, Whole, example

SMALL = {
    "array": {"columns": 4, "rows": 2, "rf_chains": 2},
    "codebook": {"method": "steering", "beams": [4, 2]},
    "simulation": {"channel": "fixed", "az_deg": 20, "el_deg": 10, "snr_db": 40},
    "runs.file": "runs.sqlite",
}
RX = {"rx": {"array": {"columns": 2, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [2, 1]}}}
RELEASED_COLUMNS = (
    "run,started_utc,operation,label,state,beam,az_deg,el_deg,power_db,"
    "reading,reading_stage,reading_beam,reading_power_db,reading_az_deg,reading_el_deg,"
)
RELEASED_RX_COLUMNS = "rx_beam,rx_az_deg,rx_el_deg,reading_rx_beam,reading_rx_az_deg,reading_rx_el_deg,"


@pytest.fixture
def bench(cleanup):
    return cleanup(Bench(load_config(None, SMALL)))


def sql(query, *values):
    with closing(sqlite3.connect("runs.sqlite")) as db, db:
        return db.execute(query, values).fetchall()


def rows_of(columns, *names):
    return list(zip(*(columns[name] for name in names), strict=True))


def exported(cli, *arguments):
    assert cli("runs export -o runs.csv", *arguments).status == 0
    with Path("runs.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_tables_hold_what_the_bench_returned(bench):
    results = [bench.sweep(label="first"), bench.sweep(strategy="refine"), bench.steer(-10)]
    bench.check(20, 10), bench.calibrate(20, 10)
    tables = read_runs("runs.sqlite")
    runs, readings = pandas.DataFrame(tables.runs), pandas.DataFrame(tables.readings)
    assert list(runs.operation) == ["sweep", "sweep", "steer", "check", "calibrate"]
    assert tables.runs["strategy"] == ["exhaustive", "refine", None, None, None]
    for name in ("run", "beam", "power_db", "confidence", "codebook", "warning_codes", "utc_s", "probes"):
        assert tables.runs[name][:3] == [getattr(result, name) for result in results], name
    assert (runs.codebook[3], runs.codebook_method[3]) == (bench.codebook.digest, "steering")
    assert runs.calibration[4] == bench.status().calibration
    stored = sql("SELECT run, position, stage, beam, power_db, az_deg, utc_s FROM readings ORDER BY run, position")
    assert rows_of(tables.readings, "run", "reading", "stage", "beam", "power_db", "az_deg", "utc_s") == stored
    first = readings.merge(runs, on="run", suffixes=("", "_of_run")).query("label == 'first'")
    assert list(first.power_db) == [each.power_db for each in results[0].readings]
    assert pandas.Timestamp(runs.started_utc[0]).timestamp() - 1 < first.utc_s.max() <= runs.utc_s[0]
    assert "words" not in readings and "rx_beam" not in runs
    assert repr(tables).startswith(f"<RunTables: 5 runs; {len(stored):,} readings")


def test_words_come_on_request(cli, bench):
    bench.sweep(), bench.sweep()
    readings = pandas.DataFrame(read_runs("runs.sqlite", words=True).readings)
    swept = readings.query("stage == 'sweep'")
    assert list(swept.words) == bench.codebook.words[swept.beam.astype(int)].tolist()
    assert np.array(swept.baseband[3]) @ [1, 1j] == pytest.approx(bench.codebook.baseband[3])
    assert swept.words.iloc[0] is swept.words.iloc[-8]  # The second sweep takes no more memory for them.
    assert [json.loads(row["reading_words"]) for row in exported(cli, "--words")] == list(readings.words)
    assert "reading_words" not in exported(cli)[0]
    assert "a .mat export has no words" in cli("runs export --words -o runs.mat").err


def test_the_exports_only_append_columns(cli, bench):
    result = bench.sweep()
    bench.steer(0)
    exported(cli)
    assert Path("runs.csv").read_text().startswith(RELEASED_COLUMNS + "strategy,")
    table = pandas.read_csv("runs.csv")
    assert list(table.loc[0, ["strategy", "codebook", "confidence"]]) == [
        *("exhaustive", result.codebook, result.confidence)
    ]
    assert list(table.reading_utc_s[:-1]) == [utc_s for (utc_s,) in sql("SELECT utc_s FROM readings")]
    cli("runs export -o runs.mat")
    saved = loadmat("runs.mat", squeeze_me=True)
    assert (saved["strategy"][0], list(saved["reading_utc_s"])) == ("exhaustive", list(table.reading_utc_s[:-1]))


def test_two_ends_add_their_columns_to_every_row(cli, bench):
    bench.sweep()
    with Bench(load_config(None, SMALL | RX)) as link:
        result = link.sweep()
    tables = read_runs("runs.sqlite", words=True)
    assert rows_of(tables.runs, "rx_beam", "rx_codebook") == [(None, None), (result.rx.beam, result.rx.codebook)]
    stored = sql("SELECT run, rx_beam, rx_az_deg FROM readings ORDER BY run, position")
    assert rows_of(tables.readings, "run", "rx_beam", "rx_az_deg") == stored
    assert tables.readings["rx_words"][stored.index((2, result.rx.beam, result.rx.az_deg))] == result.rx.words
    assert json.loads(exported(cli, "2 --words")[0]["reading_rx_words"]) in tables.readings["rx_words"]
    assert Path("runs.csv").read_text().startswith(RELEASED_COLUMNS + RELEASED_RX_COLUMNS + "strategy,")


@pytest.mark.parametrize(("state", "has_rx"), [("failed", False), ("aborted", False), ("failed", True)])
def test_an_unfinished_run_has_its_readings_and_its_origin(cli, state, has_rx):
    left = [1.0, 2.0, 3.0]

    def read():
        if state == "aborted" and len(left) == 1:
            bench.abort()
        return left.pop()

    with Bench(load_config(None, SMALL | (RX if has_rx else {})), receiver=read) as bench:
        with pytest.raises(BenchError):
            bench.sweep()
        digest = bench.codebook.digest
    tables = read_runs("runs.sqlite")
    assert rows_of(tables.runs, "state", "strategy", "codebook", "beam") == [(state, "exhaustive", digest, None)]
    assert tables.runs["error"][0] and tables.readings["power_db"][:2] == [3, 2]
    assert ("rx_beam" in tables.readings, "reading_rx_beam" in exported(cli)[0]) == (has_rx, has_rx)


@pytest.mark.parametrize("words", [False, True])
@pytest.mark.parametrize("sample", sorted((ROOT / "tests/samples").glob("runs-*.sqlite")), ids=lambda path: path.stem)
def test_every_released_database_is_read_untouched(cli, sample, words):
    shutil.copy(sample, "runs.sqlite")
    tables, rows = read_runs(Path("runs.sqlite"), words=words), exported(cli, *["--words"] * words)
    assert Path("runs.sqlite").read_bytes() == sample.read_bytes()
    assert rows_of(tables.runs, "run", "state", "label") == sql("SELECT run, state, label FROM runs")
    stored = sql("SELECT run, beam, power_db FROM readings ORDER BY run, position")
    assert rows_of(tables.readings, "run", "beam", "power_db") == stored
    assert len(pandas.DataFrame(tables.readings)) == len([row for row in rows if row["reading"]]) == len(stored)
    fields = "run, json ->> '$.sounding.strategy', result ->> '$.codebook'"
    sweeps = sql(f"SELECT {fields} FROM runs JOIN documents ON digest = config WHERE operation = 'sweep'")
    assert sweeps == [row for row in rows_of(tables.runs, "run", "strategy", "codebook") if row[1]]
    assert {row["strategy"] or None for row in rows} == set(tables.runs["strategy"])


def test_a_warning_without_a_code_does_not_pass_for_none(cli, bench):
    bench.sweep()
    sql("UPDATE runs SET result = json_patch(result, ?)", json.dumps({"warnings": ["a", "b"], "warning_codes": None}))
    assert read_runs("runs.sqlite").runs["warning_codes"] == [["uncoded", "uncoded"]]
    assert exported(cli)[0]["warning_codes"] == "uncoded uncoded"


def test_a_labs_own_words_stay_text_in_a_spreadsheet(cli):
    cli("sweep runs.file=runs.sqlite codebook.method=steering --label", Whole("a;b"))
    sql("UPDATE documents SET json = json_set(json, '$.sounding.strategy', '=é.py:pick', '$.design.method', '@x')")
    codes = """json('["-1", "b"]')"""
    sql(f"UPDATE runs SET result = json_set(result, '$.warning_codes', {codes}, '$.codebook', '1234567890123e45')")
    sql("UPDATE readings SET stage = '+2'")
    row = exported(cli)[0]
    names = ("label", "strategy", "codebook_method", "warning_codes", "codebook", "reading_stage")
    assert [row[name] for name in names] == ["a;b", "'=é.py:pick", "'@x", "'-1 b", "'1234567890123e45", "'+2"]
    assert Path("runs.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert read_runs("runs.sqlite").runs["strategy"] == ["=é.py:pick"]


def test_a_report_with_lists_of_beams_leaves_the_runs_own_columns_empty(cli, bench):
    found = bench.measure([3, (20, -5)])
    names = ("beam", "az_deg", "el_deg", "power_db")
    tables = read_runs("runs.sqlite")
    assert rows_of(tables.runs, *names) == [(None,) * 4]
    assert list(pandas.DataFrame(tables.readings).query("stage == 'measure'").power_db) == list(found.power_db)
    assert [cli("runs list --json").json[name] for name in names] == [None] * 4
    assert [exported(cli)[0][name] for name in names] == [""] * 4
    assert f"power_db: {found.power_db.tolist()}" in cli("runs show 1 --plot run.png").out
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert cli("runs export -o runs.mat").status == 0 and np.isnan(loadmat("runs.mat")["beam"]).all()


def test_runs_can_be_chosen(bench):
    for _ in range(3):
        bench.sweep()
    for choice, expected in [({"runs": 2}, [2]), ({"runs": np.array([3, 1, 3])}, [3, 1]), ({"last": 2}, [2, 3])]:
        tables = read_runs("runs.sqlite", **choice)
        assert tables.runs["run"] == list(dict.fromkeys(tables.readings["run"])) == expected
    nothing = read_runs("runs.sqlite", [])
    assert pandas.DataFrame(nothing.runs).run.empty and pandas.DataFrame(nothing.readings).run.empty


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"source": "other.sqlite"}, "other.sqlite: no runs have been recorded there"),
        ({"source": "tcp://127.0.0.1:5570"}, "or a phasectl.Client"),
        ({"source": None}, "takes the name of a run database"),
        ({"source": __file__}, "cannot use it as a run database"),
        ({"runs": [1, 7]}, "has no run 7"),
        ({"runs": "12"}, "runs: '12' is not a whole number"),
        ({"runs": [True]}, "runs: True is not"),
        ({"last": 0}, "last: 0 is not"),
        ({"runs": 1, "last": 1}, "not both"),
    ],
)
def test_bad_arguments_are_named(bench, arguments, cause):
    bench.select(1)
    with pytest.raises(InputError, match=cause):
        read_runs(**{"source": "runs.sqlite"} | arguments)


def test_a_run_that_is_being_recorded_is_read_as_far_as_it_goes(daemon, monkeypatch):
    seen = []

    def read():
        if len(seen) < 4:
            seen.append(read_runs("runs.sqlite"))
        return 1.0

    monkeypatch.setattr("phasectl.runs.writer._FLUSH_S", -1)
    # Without settling, a reading is recorded while the next one is being taken.
    daemon(SMALL, read).client().sweep(verify=False, settle_s=1e-6)
    assert (seen[3].runs["state"], seen[3].readings["beam"]) == (["running"], [0, 1, 2])


@pytest.mark.parametrize("words", [False, True])
def test_a_client_reads_what_the_file_holds(cli, daemon, words):
    served = daemon(SMALL | RX)
    client = served.client()
    client.sweep(), client.steer(5), client.check()
    assert read_runs(client, words=words) == read_runs("runs.sqlite", words=words)
    assert read_runs(client, last=1).runs["run"] == [3]
    flags = ["--words"] * words
    assert exported(cli, *flags, f"--connect {served.endpoint} daemon.timeout_s=60") == exported(cli, *flags)


def test_a_run_too_large_for_one_reply_comes_in_pages(daemon, monkeypatch):
    client = daemon(SMALL).client()
    client.select(1), client.sweep(average=40), client.select(2)
    monkeypatch.setattr(protocol, "MAX_REQUEST_BYTES", 16_000)
    monkeypatch.setattr("phasectl.daemon.service.PAGE_BYTES", 4000)
    with pytest.raises(InputError, match="too large to send"):
        client._call(dict, "get_run", run=2)
    assert read_runs(client) == read_runs("runs.sqlite")


def test_an_older_daemon_gives_the_strategy_by_way_of_its_files(daemon, monkeypatch):
    def as_released(self, wanted, with_files, whole_runs=reader.StoredRuns.whole_runs):
        for run in whole_runs(self, wanted, with_files):
            yield {key: run[key] for key in run.keys() - {"strategy", "codebook_method", "ends", "readings_utc_s"}}

    client = daemon(SMALL).client()
    result = client.sweep(strategy="refine")
    monkeypatch.setattr(reader.StoredRuns, "whole_runs", as_released)
    tables = read_runs(client)
    assert rows_of(tables.runs, "strategy", "codebook_method") == [("refine", "steering")]
    assert tables.readings["utc_s"] == [None] * result.probes


def test_the_manuals_example_compares_strategies(bench):
    results = [bench.sweep(), bench.sweep(strategy="refine")]
    names = {}
    exec(example("docs/runs.md", "read_runs("), names)
    assert dict(names["probes"]) == {"exhaustive": results[0].probes, "refine": results[1].probes}
