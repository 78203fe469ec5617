"""What a run records of each reading is what the boards and the baseband were given, and the receiver returned."""

import json
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from witness_lab import Baseband, GainBoard, Lab, PhaseBoard, StoredBoard, assert_recorded

from phasectl import Bench, BenchError, InputError, design_codebook, load_config
from phasectl.model.array import Array
from phasectl.model.beam import Beam
from phasectl.model.reading import Reading, Setting
from phasectl.runs import writer
from phasectl.runs.packing import SettingPacker, unpack
from phasectl.runs.reader import StoredRuns
from support import example

RUNS = Path("runs.sqlite")
LINE = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}
HYBRID = {"array": {"columns": 4, "rows": 2, "rf_chains": 2}, "codebook": {"method": "song", "beams": [3, 2]}}
RX = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 4}}
OWN_BOARD = {"type": "python", "class": "witness_lab:GainBoard"}
TAPER_DB = [-4, -2.5, -1, 0, 0, -1, -2.5, -4]


def recorded(cli):
    """The readings of every run, in order."""
    assert cli("runs export -o runs.json").status == 0
    return [reading for run in json.loads(Path("runs.json").read_text()) for reading in run["readings"]]


def count_of(table):
    with closing(sqlite3.connect(RUNS)) as db:
        return db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def unequal_subarrays():
    rows = [f"{element},{5 * element},0,{chain}\n" for element, chain in enumerate([0, 1, 1, 2, 1, 0, 1])]
    Path("elements.csv").write_text("element,x_mm,y_mm,chain\n" + "".join(rows))
    return {"array": {"positions": "elements.csv", "rf_chains": 3}, "codebook": {"method": "steering", "beams": 5}}


@pytest.mark.parametrize("sends_iq", [False, True], ids=["power", "coherent"])
@pytest.mark.parametrize(
    ("settings", "bits"),
    [
        (lambda: HYBRID | {"board": OWN_BOARD | {"gain_db": TAPER_DB}}, 6),
        (unequal_subarrays, 9),
        (lambda: {"array": {"columns": 23, "rows": 3, "rf_chains": 2}, "codebook.method": "steering"}, 16),
    ],
    ids=["hybrid with a taper", "unequal sub-arrays", "138 shifters"],
)
def test_calibrations_and_searches_before_and_after_them(cli, cleanup, settings, bits, sends_iq):
    lab = Lab(GainBoard(), baseband=cleanup(Baseband()), bits=bits, sends_iq=sends_iq)
    with lab.bench(settings() | {"receiver.coherent": sends_iq}) as bench:
        bench.sweep()
        bench.calibrate(0)
        bench.sweep()
        bench.sweep(strategy="refine")
        bench.track()
    readings = recorded(cli)
    assert_recorded(readings, lab.seen)
    assert readings[0]["gain_db"] != readings[-1]["gain_db"]  # the calibration has trimmed them
    assert {reading["phase_bits"] for reading in readings} == {bits}


def test_discarded_and_averaged_readings(cli):
    lab = Lab(PhaseBoard())
    with lab.bench(LINE | {"sounding": {"discard": 2, "average": 3}}) as bench:
        bench.sweep()
    readings = cli("runs show 1 --complete").json["readings"]
    assert_recorded(readings, lab.seen)
    assert [reading["stage"] for reading in readings[:6]] == ["discard"] * 2 + ["sweep"] * 3 + ["discard"]


@pytest.mark.parametrize("rx_board", [GainBoard, StoredBoard])
def test_both_ends(cli, rx_board):
    lab = Lab(PhaseBoard(), rx_board())
    rx = RX if rx_board is GainBoard else {"codebook": {"method": "stored", "beams": 4}}
    with lab.bench(LINE | {"rx": rx}) as bench:
        bench.sweep()
        if rx_board is GainBoard:
            bench.calibrate(0, end="rx", hold=(0, 0))
        bench.calibrate(0, hold=2)
        bench.sweep()
    assert_recorded(recorded(cli), lab.seen)


def test_an_end_that_another_daemon_owns(cli, daemon):
    far = daemon({"array": {"columns": 3, "rows": 1, "rf_chains": 1, "phase_bits": 10}, "codebook": RX["codebook"]})
    lab = Lab(PhaseBoard())
    with lab.bench(LINE | {"rx": {"connect": far.endpoint}}) as bench:
        run = bench.sweep(verify=False).run
    readings = list(StoredRuns(RUNS).complete_readings(run))
    assert {reading.rx.beam for reading in readings} == {0, 1, 2, 3}
    for reading in readings:
        assert reading.rx.setting.phase_bits == 10
        assert reading.rx.setting.words.tolist() == far.bench.codebook.words[reading.rx.beam].tolist()


def test_stored_beams_have_only_their_numbers(cli):
    lab = Lab(StoredBoard())
    with lab.bench({"codebook": {"method": "stored", "beams": 5}}) as bench:
        bench.sweep()
    assert_recorded(recorded(cli), lab.seen)
    assert count_of("settings") == 0


@pytest.mark.parametrize("state", ["failed", "aborted"])
def test_a_run_that_ends_early_has_its_readings_until_then(cli, state):
    def end_it():
        if len(lab.seen) == 40:
            if state == "failed":
                raise OSError("the cable is out")
            bench.abort()

    lab = Lab(GainBoard())
    lab.before_reading = end_it
    with lab.bench(LINE) as bench, pytest.raises(BenchError):
        bench.calibrate(0)
    run = cli("runs show 1 --complete").json
    assert run["state"] == state
    assert_recorded(run["readings"], lab.seen)


def test_an_invalid_reading_keeps_its_setting(cli):
    def read(request):
        return complex(math.nan, 0) if request["beam"] == 1 else 1j / (1 + 10 * abs(request["beam"] - 4))

    with Bench(load_config(None, LINE | {"runs.file": RUNS}), receiver=read) as bench:
        bench.sweep()
    invalid = recorded(cli)[1]
    assert (invalid["power_db"], invalid["iq"], invalid["words"]) == (None, None, bench.codebook.words[1].tolist())


@pytest.mark.usefixtures("virtual_clock")
def test_the_readings_of_a_burst_each_have_their_own_beam():
    burst = {"sounding": {"timing": "burst", "dwell_s": 0.002}, "simulation": {"snr_db": 30, "channel": "fixed"}}
    config = load_config(None, LINE | burst | {"rx": RX, "runs.file": RUNS})
    with Bench(config) as bench:
        result = bench.sweep()
    readings = list(StoredRuns(RUNS).complete_readings(1))
    assert [(each.tx.beam, each.rx.beam) for each in readings] == [(e.beam, e.rx.beam) for e in result.readings]
    tx_words, rx_words = (design_codebook(each).words for each in (config, config.of_rx()))
    for reading in (each for each in readings if each.stage != "verify"):
        assert np.array_equal(reading.tx.setting.words, tx_words[reading.tx.beam])
        assert np.array_equal(reading.rx.setting.words, rx_words[reading.rx.beam])
    assert (readings[0].receiver, readings[0].utc_s) == ("simulated", readings[1].utc_s)


@pytest.mark.parametrize("most_unsaved", [7, 1024])
def test_a_database_that_is_moved_twice_in_a_run_gets_every_setting(cli, monkeypatch, most_unsaved):
    def move():
        if len(lab.seen) in (300, 1100):
            RUNS.rename(f"old-{len(lab.seen)}.sqlite")

    monkeypatch.setattr(writer, "_MOST_UNSAVED", most_unsaved)
    lab = Lab(GainBoard())
    lab.before_reading = move
    with lab.bench({"array": {"columns": 130, "rows": 1, "rf_chains": 1}, "codebook.method": "steering"}) as bench:
        bench.calibrate(0)
    assert_recorded(recorded(cli), lab.seen)


def test_the_manuals_recipes_read_the_words(cleanup, capsys):
    lab = Lab(GainBoard(), baseband=cleanup(Baseband()), bits=11, sends_iq=True)
    with lab.bench(unequal_subarrays() | {"receiver.coherent": True, "board": OWN_BOARD | {"gain_db": -1}}) as bench:
        bench.calibrate(0)
    names = {}
    exec(example("docs/runs.md", "import sqlite3"), names)
    with closing(sqlite3.connect(RUNS)) as db:
        assert db.execute("SELECT DISTINCT word_pairs IS NULL FROM settings ORDER BY 1").fetchall() == [(0,), (1,)]
    for (power_db, words, weights, gain_db), seen in zip(names["readings"], lab.seen, strict=True):
        assert power_db == pytest.approx(20 * np.log10(abs(seen.returned)))
        assert ([chain.tolist() for chain in words], [chain.tolist() for chain in gain_db]) == seen.tx[:2]
        assert weights.conj().tolist() == [complex(*pair) for pair in seen.weights]

    exec(example("docs/runs.md", "complete_readings(1)"), names)
    assert capsys.readouterr().out.count("(3, 4)\n") == len(lab.seen)
    last, (first, _, third) = names["reading"], lab.seen[-1].tx.words
    assert (last.iq, last.position) == (lab.seen[-1].returned, len(lab.seen) - 1)
    assert last.tx.setting.words[[0, 2]].tolist() == [[*first, 0, 0], [*third, 0, 0, 0]]
    assert np.isnan(last.tx.setting.gain_db).sum(axis=1).tolist() == [2, 0, 3]


def test_words_that_are_not_among_their_pairs_are_stored_as_they_are():
    packer, pairs = SettingPacker(Array(columns=3, rows=1, rf_chains=1)), np.array([[[1, 2, 3]], [[33, 34, 35]]])
    for words, stored in (([33, 2, 35], bytes([0b1010_0000])), ([33, 2, 7], bytes([33, 2, 7]))):
        beam = Beam(np.array([words]), np.ones(1), word_pairs=pairs)
        (packed,) = packer.pack([packer.note(Setting(beam, None, None, None, None))])
        assert (packed.words, unpack(packed).words.tolist()) == (stored, [words])


def test_a_beam_whose_arrays_are_used_again_is_recorded_as_it_was_each_time():
    beam, array = Beam(np.zeros((1, 3), int), np.ones(1, complex)), Array(columns=3, rows=1, rf_chains=1)
    with closing(writer.RunWriter(str(RUNS))) as recording:
        recording.begin("own", None, {}, {}, {"tx": array})
        for step in range(3):
            beam.words[0, step], beam.baseband[0] = 9, 1j**step
            recording.add(Reading(0.0, "test", "own", 0.0, None, Setting(beam, None, None, None, None), None))
        recording.finish("done", {}, None)
    settings = [reading.tx.setting for reading in StoredRuns(RUNS).complete_readings(1)]
    assert [each.words.tolist() for each in settings] == [[[9, 0, 0]], [[9, 9, 0]], [[9, 9, 9]]]
    assert [each.baseband[0] for each in settings] == [1, 1j, -1]


def test_only_complete_adds_fields(cli):
    result = cli("sweep --json runs.file=runs.sqlite").json
    plain, complete = cli("runs show 1 --json").json, cli("runs show 1 --complete --plot run.png").json
    assert plain["readings"] == result["readings"]
    assert list(plain["readings"][0]) == ["beam", "power_db", "stage", "az_deg", "el_deg"]
    pairs = zip(plain.pop("readings"), complete.pop("readings"), strict=True)
    assert all(listed.items() < whole.items() for listed, whole in pairs)
    assert (plain, Path("run.png").exists()) == (complete, True)
    assert cli("runs show 2 --complete")[:2] == (2, "")


@pytest.mark.parametrize(
    "damage", ["DELETE FROM vectors", "DELETE FROM settings", "UPDATE settings SET words = substr(words, 1, 1)"]
)
def test_a_damaged_setting_is_a_clear_error(cli, damage):
    cli("sweep runs.file=runs.sqlite")
    with closing(sqlite3.connect(RUNS, isolation_level=None)) as db:
        db.execute(damage)
    with pytest.raises(InputError, match="a stored run is damaged"):
        list(StoredRuns(RUNS).complete_readings(1))
    assert (cli("runs export -o runs.json").status, cli("runs show 1").status) == (2, 0)


def test_a_setting_is_stored_once_for_all_runs_and_processes(cli):
    for _ in range(3):
        cli("sweep runs.file=runs.sqlite sounding.average=2 sounding.discard=3 sounding.verify=false")
    assert (count_of("settings"), count_of("readings") > 3 * 5 * 32) == (32, True)


@pytest.mark.parametrize(
    ("array", "is_coherent"),
    [
        ({"phase_bits": 16}, False),
        ({"phase_bits": 16}, True),
        ({"phase_bits": 1}, True),
        ({"columns": 32, "rows": 16, "subarrays": [8, 8], "rf_chains": 64, "phase_bits": 8}, False),
    ],
)
def test_a_calibration_of_512_shifters_takes_far_less_than_5_mb(cleanup, array, is_coherent):
    lab = Lab(GainBoard(), baseband=cleanup(Baseband()), bits=array["phase_bits"], sends_iq=is_coherent)
    board = OWN_BOARD | {"gain_db": -0.5}
    with lab.bench({"array": array, "board": board, "receiver.coherent": is_coherent}) as bench:
        bench.calibrate(0)
    assert sum(path.stat().st_size for path in Path().glob("runs.sqlite*")) < 1.5e6
    for reading, seen in zip(StoredRuns(RUNS).complete_readings(1), lab.seen, strict=True):
        assert (reading.tx.setting.words.size, reading.tx.setting.words.tolist()) == (512, seen.tx.words)


def test_a_run_past_its_limit_keeps_its_readings_and_says_what_it_lacks(cli, monkeypatch):
    monkeypatch.setattr(writer, "MOST_RUN_BYTES", 4096)
    monkeypatch.setattr(writer, "_MOST_UNSAVED", 100)
    lab = Lab(PhaseBoard())
    with lab.bench(LINE) as bench:
        bench.calibrate(0)
        taken = len(lab.seen)
        assert "words_not_recorded" not in bench.sweep().warning_codes
    run = cli("runs show 1 --complete").json
    assert "after its first 100 readings" in run["warnings"][run["warning_codes"].index("words_not_recorded")]
    assert [(each["power_db"], each["words"]) for each in run["readings"][100:]] == [
        (seen.returned, None) for seen in lab.seen[100:taken]
    ]
    assert_recorded(run["readings"][:100], lab.seen[:100])
    assert_recorded(cli("runs show 2 --complete").json["readings"], lab.seen[taken:])
