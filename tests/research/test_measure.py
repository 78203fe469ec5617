"""`measure` reads the beams that it is given, as one run, and allows for the receiver as a sweep does."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from phasectl import Bench, InputError, load_config
from support import Whole, response, weights_of

ROW = {
    "array": {"columns": 4, "rows": 1, "rf_chains": 1, "phase_bits": 6},
    "codebook": {"method": "steering", "beams": [4, 1]},
    "simulation": {"channel": "fixed", "az_deg": 30, "snr_db": 100},
}
FLAGS = "array.columns=4 array.rows=1 array.rf_chains=1 codebook.beams=[4,1] codebook.method=steering"
USER = "simulation.channel=fixed simulation.az_deg=30 simulation.snr_db=100"
# At 30 degrees the elements lag by quarter turns. Four in step give 6.02 dB, and three against one give 0 dB.
MATCHED, ONE_TURNED = [[0, 16, 32, 48]], [[0, 16, 32, 16]]


def bench_with(more=None, **parts):
    return Bench(load_config(None, ROW | (more or {})), **parts)


@pytest.fixture(params=["local", "daemon"])
def bench(request, cleanup, daemon):
    if request.param == "daemon":
        return daemon(ROW).client()
    return cleanup(bench_with({"runs.file": "runs.sqlite"}))


def test_numbers_directions_and_words_are_read_in_order_as_one_run(bench):
    numbered = bench.select(2).to_dict()
    of_beam_2 = 100 + 10 * np.log10(4 * abs(np.vdot(response(4, 1, 30, 0), weights_of(numbered, 6))) ** 2)
    found = bench.measure([np.int64(2), (30, 0), np.array(ONE_TURNED), MATCHED], label="door open")
    assert found.power_db == pytest.approx([of_beam_2, 106.02, 100, 106.02], abs=0.01)
    assert (found.beam, found.az_deg[1:], found.warnings) == ([2, None, None, None], [30, None, None], [])
    assert json.loads(json.dumps(found.to_dict()))["power_db"] == found.power_db.tolist()
    assert "az +30, el +0" in found._repr_html_() and len(repr(found)) < 150
    assert bench.status().beam == 2  # the earlier beam is back
    with closing(sqlite3.connect("runs.sqlite")) as database:
        runs = database.execute("SELECT run, operation, label, state FROM runs").fetchall()
    assert runs[1:] == [(found.run, "measure", "door open", "done")]


@pytest.mark.parametrize(
    ("beams", "says"),
    [
        ([0, 4], r"beams\[1\]: beam 4 is not in the codebook; use 0 to 3"),
        ([-1], "beam -1 is not in the codebook"),
        ([], "empty"),
        (3, "put a single beam in a list"),
        ((2, 1), r"write \[\(2, 1\)\] for one direction, or \[2, 1\] for two"),
        ([1.5], "1.5 is not a beam"),
        ([True], "True is not a beam"),
        (["3"], "'3' is not a beam"),
        ([(100, 0)], "not in front of the array"),
        ([(np.nan, 0)], "nan is not a beam"),
        ([[0, 16, 32, 48]], r"words as \[chain\]\[element\]"),
        ([[[0, 16, 32]]], "must be 1 lists of 4.* not 1 lists of 3"),
        ([[[0, 16, 32, 64]]], "64 is not a word of 6 bits"),
        ([np.array([[0, 0.5, 1, 2]])], "0.0 is not a word"),
    ],
)
def test_a_bad_beam_is_refused_before_anything_moves(beams, says):
    with bench_with() as bench:
        with pytest.raises(InputError, match=says):
            bench.measure(beams)
        assert bench.status().error is None


def test_words_are_sent_as_they_are_and_the_rest_are_calibrated():
    Path("errors.csv").write_text("element,lag_deg\n0,0\n1,90\n2,0\n3,0\n")
    sent = []

    class Board:
        def set_words(self, words):
            sent.append(words.tolist())

    with bench_with({"calibration.file": "errors.csv"}, board=Board(), receiver=lambda: 0.0) as bench:
        assert bench.measure([MATCHED, (30, 0)], verify=False).probes == 2
    assert sent[0] == MATCHED
    assert ((np.array(sent[1][0]) - sent[1][0][0]) % 64).tolist() == [0, 0, 32, 48]


def test_chains_get_equal_weights_that_radiate_unit_power_and_never_more_than_one_each():
    told = []

    def receiver(request):
        told.append(request["baseband"])
        return 0.0

    with bench_with({"array.rf_chains": 2}, receiver=receiver) as bench:
        bench.measure([MATCHED * 2, [[0] * 4, [32] * 4]], verify=False)
    assert np.array(told) == pytest.approx(np.array([[[0.5, 0]] * 2, [[1, 0]] * 2]))


@pytest.mark.parametrize("beams", [[MATCHED, ONE_TURNED, (30, 0)], [MATCHED]], ids=["three", "one"])
@pytest.mark.parametrize("lag", [{"simulation.lag_readings": 2}, {"simulation.lag_s": 0.02}], ids=["readings", "time"])
def test_a_late_receiver_is_noticed_on_a_fresh_bench(virtual_clock, beams, lag):
    with bench_with(lag) as bench:
        first, second = bench.measure(beams), bench.measure(beams)
    for found in (first, second):
        assert found.power_db == pytest.approx([106.02, 100, 106.02][: len(beams)], abs=0.01)
    assert (first.warning_codes, second.warning_codes) == (["lag_corrected"], [])


def test_readings_that_do_not_repeat_are_warned_of(virtual_clock):
    noise = np.random.default_rng(1)
    with bench_with(receiver=lambda: noise.uniform(-60, 0)) as bench:
        assert bench.measure().warning_codes == ["lag"]


def test_only_the_first_measurement_tests_the_receiver():
    with bench_with() as bench:
        assert [bench.measure([MATCHED, (0, 0)]).probes for _ in range(2)] == [5, 2]
        assert bench.measure([1], average=3, discard=1).probes == 4


def test_a_burst_reads_the_same_powers(virtual_clock):
    with bench_with({"sounding": {"timing": "burst", "dwell_s": 0.002}, "simulation.lag_s": 0.02}) as bench:
        found = bench.measure([MATCHED, ONE_TURNED, (30, 0)])
    assert found.power_db == pytest.approx([106.02, 100, 106.02], abs=0.05)
    assert found.burst.bursts >= 1


def test_the_simulated_user_stays_where_the_sweeps_find_them():
    config = load_config(None, {"simulation.snr_db": 80})
    with Bench(config) as bench:
        before, swept, after = bench.measure(), bench.sweep(), bench.measure()
    for found in (before, after):
        assert found.power_db.argmax() == swept.beam
        assert found.power_db.max() == pytest.approx(swept.power_db, abs=0.01)


def test_an_invalid_reading_is_nan_with_a_warning():
    powers_db = iter([1.0, float("nan")])
    with bench_with(receiver=lambda: next(powers_db)) as bench:
        found = bench.measure([0, 1], verify=False)
    assert (found.to_dict()["power_db"], found.warning_codes) == ([pytest.approx(1), None], ["invalid_readings"])
    assert np.isnan(found.power_db[1])


def test_a_coherent_receiver_gives_leads():
    with bench_with({"receiver.coherent": True}) as bench:
        iq = bench.measure([MATCHED, [[16, 32, 48, 0]]]).iq
    assert np.degrees(np.angle(iq[1] / iq[0])) == pytest.approx(-90, abs=0.1)  # A further lag of 90 degrees.


def test_stored_beams_are_measured_only_by_their_numbers():
    with Bench(load_config(None, {"codebook": {"method": "stored", "beams": 8}})) as bench:
        assert bench.measure().beam == list(range(8))
        with pytest.raises(InputError, match="only numbered beams"):
            bench.measure([(0, 0)])


def test_one_end_is_measured_while_the_other_holds_a_beam():
    rx = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [4, 1]}}
    with bench_with({"rx": rx, "simulation.rx_az_deg": 30}) as bench:
        found = bench.measure([MATCHED, ONE_TURNED], end="rx", hold=(30, 0))
    assert found.power_db == pytest.approx([112.04, 106.02], abs=0.01)


def test_the_command_takes_every_form_of_beam(cli, daemon):
    Path("beams.json").write_text(json.dumps([ONE_TURNED, [30, 0]]))
    beams = ("1:2 30,0 -90,0", Whole(json.dumps(MATCHED)), "beams.json")
    local = cli("measure --json --plot powers.png", FLAGS, USER, *beams).json
    remote = cli("measure --json --connect", daemon(ROW).endpoint, *beams).json
    for found in (local, remote):
        assert (found["beam"], found["az_deg"][2:4]) == ([1, 2, None, None, None, None, None], [30, -90])
        assert found["power_db"][4:] == pytest.approx([106.02, 100, 106.02], abs=0.01)
    assert Path("powers.png").read_bytes().startswith(b"\x89PNG")
    assert "az +30, el +0    106.02" in cli("measure 30,0", FLAGS, USER).out


@pytest.mark.parametrize(
    ("beam", "says"),
    [("7:3", "range"), ("north", "not a beam"), ("--jsno", "no such option"), ("[[0", "JSON"), ("no.json", "no.json")],
)
def test_the_command_refuses_what_is_no_beam(cli, beam, says):
    ran = cli("measure", beam)
    assert (ran.status, ran.err.count("\n")) == (2, 1) and says in ran.err
