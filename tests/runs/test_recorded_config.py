"""A run's recorded config names what was really used."""

import json
import sqlite3
from contextlib import closing

import msgspec
import pytest

from phasectl import Bench, design_codebook, load_config, save_calibration

ARRAY = {"columns": 4, "rows": 2, "rf_chains": 1}
END = {"array": ARRAY, "codebook": {"method": "song", "beams": [2, 2]}}
BENCH = END | {"simulation": {"channel": "fixed", "snr_db": 40}, "runs.file": "runs.sqlite"}


def recorded(result):
    with closing(sqlite3.connect("runs.sqlite")) as db:
        query = "SELECT json FROM runs JOIN documents ON digest = config WHERE run = ?"
        return json.loads(db.execute(query, [result.run]).fetchone()[0])


def other_codebook():
    return design_codebook(load_config(None, {"array": ARRAY, "codebook": {"method": "steering", "beams": [3, 1]}}))


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_a_loaded_codebook_takes_the_place_of_the_configs(end):
    config, codebook = load_config(None, BENCH | {"rx": END}), other_codebook()
    with Bench(config) as bench:
        before = recorded(bench.sweep())
        bench.load_codebook(codebook, end=end)
        after = recorded(bench.sweep())
    assert before == json.loads(msgspec.json.encode(config))
    old, new = ((each if end == "tx" else each["rx"]).pop("codebook") for each in (before, after))
    assert (new["method"], new["beams"], new["loaded"]) == ("steering", [3, 1], codebook.digest)
    assert new.keys() - {"loaded"} == old.keys()
    assert after == before


def test_a_daemon_records_a_clients_codebook(daemon):
    client = daemon(BENCH).client()
    status = client.load_codebook(other_codebook())
    assert recorded(client.select(2))["codebook"]["loaded"] == status.codebook


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_the_calibration_is_the_one_in_force(end):
    def section(result):
        config = recorded(result)
        own = (config if end == "tx" else config["rx"])["calibration"]
        return own["file"] and "file", own.get("loaded")

    with Bench(load_config(None, BENCH | {"rx": END})) as bench:
        first, second = bench.calibrate(0, end=end), bench.calibrate(5, end=end)
        assert section(bench.steer(0, end=end)) == (None, second.digest)
    save_calibration(first, "cal.json")
    key = "calibration.file" if end == "tx" else "rx.calibration.file"
    with Bench(load_config(None, BENCH | {"rx": END, key: "cal.json"})) as bench:
        assert section(bench.steer(0, end=end, calibration=second)) == (None, second.digest)
        assert section(bench.steer(0, end=end)) == ("file", None)
        bench.load_calibration(second, end=end)
        assert section(bench.sweep()) == (None, second.digest)
        bench.load_calibration(None, end=end)
        assert section(bench.sweep()) == (None, None)


def test_a_far_end_is_recorded_as_its_daemon_describes_it(daemon):
    far = daemon(END | {"runs.file": "far.sqlite"})
    with Bench(load_config(None, BENCH | {"rx": {"connect": far.endpoint, "timeout_s": 60}})) as bench:
        assert recorded(bench.steer(0))["rx"]["array"] is None
        result = bench.sweep()
    rx = recorded(result)["rx"]
    assert (rx["connect"], rx["array"]["columns"], rx["board"]) == (far.endpoint, 4, None)
    assert (rx["codebook"]["beams"], rx["codebook"]["loaded"]) == ([2, 2], result.rx.codebook)


class Board:
    def set_words(self, words):
        pass


@pytest.mark.parametrize("board", [{"type": "simulated"}, {"type": "python", "class": "other:Board", "word_bits": 8}])
def test_objects_passed_to_the_bench_take_the_place_of_the_configs_devices(board):
    config = load_config(None, BENCH | {"board": board, "rx": END | {"board": board}, "receiver.type": "zmq"})
    with Bench(config, board=Board(), rx_board=Board, receiver=lambda: 0.0) as bench:
        used = recorded(bench.steer(0))
    assert (used["receiver"]["type"], "endpoint" in used["receiver"]) == ("function", False)
    for section in (used["board"], used["rx"]["board"]):
        assert (section["type"], section["class"]) == ("object", f"{__name__}:Board")
        assert section.get("word_bits") == board.get("word_bits")
