"""Scans on a rotator with the faults of a poor machine, judged by where the array really pointed."""

import csv
import itertools
import re
import socketserver
import threading
from pathlib import Path

import numpy as np
import pytest
from turntables import ROW, config_with, turntable_with

from phasectl import Bench, BenchError, InputError, load_config
from support import response, weights_of

CUT = range(-30, 31, 3)


class Rotator(socketserver.ThreadingTCPServer):
    """It speaks rotctld's protocol, and reports its motor's angles. The array follows that motor loosely.

    `obey` says where the motor goes when it is sent somewhere, and `slip_deg` how far the array is behind it. `spoil`
    may replace each reply, given the command.
    """

    daemon_threads = True

    def __init__(self, play_deg=0.0, obey=lambda az, el: (az, el), start=(0.0, 0.0), speed_deg=np.inf):
        super().__init__(("127.0.0.1", 0), RotatorHandler)
        self.play_deg, self.obey, self.speed_deg, self.slip_deg = play_deg, obey, speed_deg, 0.0
        self.motor, self.target, self.geared = np.array(start, float), np.array(start, float), np.array(start, float)
        self.spoil, self.sent, self.obeys_stop = lambda command, reply: reply, [], True
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def settings(self, **more):
        return {
            "type": "rotctld",
            "port": self.server_address[1],
            "settle_s": 0,
            "stall_s": 0.2,
            "timeout_s": 30,
        } | more

    def answer(self, command, *angles):
        if command == "P":
            self.sent.append(tuple(map(float, angles)))
            self.target = np.array(self.obey(*self.sent[-1]), float)
        elif command == "S" and self.obeys_stop:
            self.target = self.motor.copy()
        elif command == "p":
            self.motor += np.clip(self.target - self.motor, -self.speed_deg, self.speed_deg)
            self.geared = np.clip(self.geared, self.motor - self.play_deg / 2, self.motor + self.play_deg / 2)
        return self.spoil(command, "{:.2f}\n{:.2f}\n".format(*self.motor) if command == "p" else "RPRT 0\n")

    def read(self, request):
        return true_db(request, self.geared[0] - self.slip_deg)


class RotatorHandler(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        for line in self.rfile:
            if (reply := self.server.answer(*line.decode().split())) is None:
                return
            self.wfile.write(reply.encode())


def true_db(request, az_deg):
    return 20 * np.log10(abs(np.vdot(response(8, 1, az_deg, 0), weights_of(request, 6))) + 1e-6)


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    """Time passes for a move only when its deadlines are looked at, so that a busy computer causes no stall."""
    looks = itertools.count()

    class CountedDeadline:
        def __init__(self, timeout_s):
            self._end = next(looks) + timeout_s * 500

        passed = property(lambda self: next(looks) >= self._end)

    monkeypatch.setattr("phasectl.hardware.positioners.move.Deadline", CountedDeadline)
    monkeypatch.setattr("phasectl.hardware.positioners.turntable._POLL_S", 0)
    monkeypatch.setattr("phasectl.hardware.positioners.rotctld._AT_REST_S", 0)


@pytest.fixture
def rig(cleanup):
    def build(positioner=(), **machine):
        rotator = cleanup(Rotator(**machine))
        return rotator, cleanup(Bench(config_with(**rotator.settings(**dict(positioner))), receiver=rotator.read))

    return build


def ideal_db(az_deg):
    """The patterns as [beam, azimuth], from the array factor and the beams' phase slopes."""
    slopes = np.pi * (np.sin(np.radians(az_deg)) - (np.arange(8)[:, None] - 3.5) / 4)
    return 20 * np.log10(abs(np.exp(1j * slopes[..., None] * np.arange(8)).sum(axis=-1)) / 8 + 1e-6)


def assert_measured_at(scan, az_deg, first=0):
    """In every row, from its `first` column on."""
    for row_db in np.moveaxis(scan.power_db, 2, 0):
        assert 10 ** (row_db[:, first:] / 20) == pytest.approx(10 ** (ideal_db(az_deg)[:, first:] / 20), abs=0.01)


def column_of(path, name):
    return [float(row[name]) for row in csv.DictReader(Path(path).read_text().splitlines())]


def test_a_good_table_gets_no_warning_and_never_leaves_the_angles_asked_for(rig):
    rotator, bench = rig(speed_deg=2)
    scan = bench.pattern(CUT, [0, 5])
    assert_measured_at(scan, np.array(CUT))
    assert scan.warnings == [] and set(rotator.sent) == set(itertools.product(CUT, [0, 5]))
    assert len(rotator.sent) == 2 * len(CUT) + 2


@pytest.mark.parametrize("start_deg", [0, -50])
def test_play_leaves_the_rows_alike_and_the_warning_names_a_run_up_that_mends_the_rest(rig, start_deg):
    _, bench = rig(play_deg=4, start=(start_deg, 0))
    scan = bench.pattern(CUT, [0, 2, 4])
    assert_measured_at(scan, np.array(CUT) - 2, first=2)
    assert scan.warning_codes == ["backlash"]
    play_deg, run_up_deg = re.search(r"about (\S+) degrees.*az_backlash_deg to (\d+)", scan.warnings[0]).groups()
    assert float(play_deg) == pytest.approx(4, abs=0.4)

    rotator, bench = rig({"az_backlash_deg": int(run_up_deg), "az_zero_deg": 2}, play_deg=4, start=(start_deg, 0))
    scan = bench.pattern(CUT, [0, 2, 4])
    assert_measured_at(scan, np.array(CUT))
    assert scan.warnings == [] and len(rotator.sent) == 3 * (len(CUT) + 1) + 4


@pytest.mark.parametrize("what", [{"beams": [4]}, {"beams": [3, 4]}, {"elements": True}], ids=str)
def test_play_shows_in_one_beam_and_in_the_elements(rig, what):
    scan = rig(play_deg=3)[1].pattern(range(-12, 13, 3), **what)
    (text,) = (text for text, code in zip(scan.warnings, scan.warning_codes, strict=True) if code == "backlash")
    assert float(re.search(r"about (\S+)", text)[1]) == pytest.approx(3, abs=0.5)
    assert "slipped" not in scan.warning_codes


def test_a_run_up_keeps_to_the_limits_and_says_so(rig):
    rotator, bench = rig({"az_backlash_deg": 5, "az_sign": -1, "az_limits_deg": [-12, 12]})
    scan = bench.pattern([-10, 10], beams=[0])
    assert [az for az, _ in rotator.sent] == [-12, -10, 10, -12, -10]
    assert scan.warning_codes == ["backlash"] and "leaves 2 degrees" in scan.warnings[0]


@pytest.mark.parametrize("elements", [False, True])
@pytest.mark.parametrize("slips_at", [1, 6])
def test_lost_steps_are_told_from_play_and_from_drift(rig, elements, slips_at):
    rotator, bench = rig()
    scan = bench.pattern(
        range(-12, 13, 3),
        elements=elements,
        progress=lambda done, _: setattr(rotator, "slip_deg", 2 * (done >= slips_at)),
    )
    assert {"slipped", "backlash", "drift"} & set(scan.warning_codes) == {"slipped"}


@pytest.mark.parametrize("start_deg", [0, -50])
def test_play_does_not_hide_lost_steps(rig, start_deg):
    rotator, bench = rig(play_deg=4, start=(start_deg, 0))
    scan = bench.pattern(CUT, [0, 2], progress=lambda done, _: setattr(rotator, "slip_deg", 2 * (done > len(CUT))))
    assert {"slipped", "backlash"} <= set(scan.warning_codes)


@pytest.mark.parametrize(("beams", "noise_db"), [(None, 0.1), (None, 1), ([3, 4], 1), ([4], 1)])
def test_drift_and_noise_are_not_blamed_on_the_table(cleanup, beams, noise_db):
    rotator, rng, readings = cleanup(Rotator()), np.random.default_rng(0), itertools.count()

    def read(request):
        return rotator.read(request) + rng.normal(0, noise_db) + 0.01 * next(readings)

    with Bench(config_with(**rotator.settings()), receiver=read) as bench:
        for _ in range(3):
            assert not {"slipped", "backlash"} & set(bench.pattern(range(-3, 22, 6), beams=beams).warning_codes)


def test_a_person_who_misses_the_first_mark_is_told_and_is_not_asked_twice():
    asked, at_deg = [], iter([-10, 0, 10, -7])
    with Bench(config_with(type="manual"), receiver=lambda request: true_db(request, asked[-1])) as bench:
        scan = bench.pattern([-10, 0, 10], prompt=lambda _: asked.append(next(at_deg)))
    assert "slipped" in scan.warning_codes and "same mark" in scan.warnings[0]


@pytest.mark.parametrize("whole", [np.round, np.floor, np.trunc])
def test_a_table_of_whole_degrees_is_recorded_where_it_stood(rig, whole):
    _, bench = rig(obey=lambda az, el: (whole(az), whole(el)), speed_deg=1)
    scan = bench.pattern(np.arange(-10, 10, 2.6), [0, 1.6], output="out.csv")
    assert scan.az_deg == pytest.approx(np.arange(-10, 10, 2.6), abs=0.5) and scan.el_deg.tolist() == [0, 2]
    assert_measured_at(scan, scan.az_deg)
    assert set(column_of("out.csv", "az_deg")) == set(scan.az_deg.round()) and "other_angles" in scan.warning_codes


def test_steps_finer_than_the_tables_leave_a_file_of_responses_that_loads(rig):
    _, bench = rig(obey=lambda az, el: (round(az), el))
    scan = bench.pattern(np.arange(0, 3.1, 0.5), elements=True, output="out.csv")
    assert scan.az_deg.tolist() == [0, 1, 2, 3] and "leaves out 3" in scan.warnings[0]
    assert load_config(None, {"array": {"responses": "out.csv", "rf_chains": 1}}).array.elements == 8


def test_within_a_wide_tolerance_each_point_has_its_own_angle_and_a_cut_stays_a_cut(rig):
    rng = np.random.default_rng(1)
    rotator, bench = rig({"tolerance_deg": 1.5}, obey=lambda *sent: np.round(sent + rng.uniform(-1, 1, 2), 2))
    stood = []
    scan = bench.pattern(CUT, [0, 5], output="out.csv", progress=lambda *_: stood.append(rotator.motor[0].round(2)))
    assert set(stood[1:-1]) <= set(column_of("out.csv", "az_deg")) and scan.warning_codes == ["other_angles"]
    bench.pattern(CUT, output="out.csv")
    assert len(set(column_of("out.csv", "el_deg"))) == 1


def test_a_scan_through_a_daemon_resumes_with_its_angles_and_notices_a_slip_meanwhile(cleanup, daemon):
    rotator = cleanup(Rotator(obey=lambda az, el: (min(round(az), 4), 12), start=(0, 12)))
    client = daemon(ROW | {"positioner": rotator.settings()}, receiver=rotator.read).client()
    angles_deg = [-7.4, -2.4, 2.6, 9.4]
    with pytest.raises(BenchError, match=r"snagged.*3 of 4 angles are kept"):
        client.pattern(angles_deg, output="out.csv")
    rotator.obey, rotator.slip_deg = lambda az, el: (round(az), 12), 3
    scan = client.pattern(angles_deg, output="out.csv")
    assert scan.az_deg.tolist() == [-7, -2, 3, 9]
    assert {"slipped", "other_angles", "no_elevation"} <= set(scan.warning_codes)


@pytest.mark.parametrize("refuses_its_own", [False, True])
def test_a_cut_needs_no_elevation_axis(rig, refuses_its_own):
    rotator, bench = rig(obey=lambda az, el: (az, 12), start=(0, 12))
    if refuses_its_own:
        rotator.spoil = lambda command, reply: "RPRT -1\n" if command == "P" and rotator.sent[-1][1] else reply
    scan = bench.pattern(CUT)
    assert_measured_at(scan, np.array(CUT))
    assert (scan.el_deg.tolist(), scan.warning_codes) == ([0], ["no_elevation"])
    assert rotator.sent[-1] == (-30, 0 if refuses_its_own else 12)
    with pytest.raises(BenchError, match=r"(?i)if it has no elevation axis, leave --el out"):
        bench.pattern(0, [0, 10])


def test_a_table_that_is_known_to_have_no_elevation_gets_no_warning(rig):
    _, bench = rig({"azimuth_only": True, "el_backlash_deg": 3}, obey=lambda az, el: (az, 12), start=(0, 12))
    assert bench.pattern(CUT).warnings == []
    with pytest.raises(InputError, match="only in azimuth"):
        bench.pattern(0, 5)


def test_a_slow_table_and_one_that_counts_from_0_to_360_arrive(rig):
    assert rig(speed_deg=0.008)[1].pattern(1, beams=[0]).az_deg.tolist() == [1]
    scan = rig(obey=lambda az, el: (az % 360, el % 360))[1].pattern([-10, 10], -5, beams=[0])
    assert (scan.az_deg.tolist(), scan.el_deg.tolist()) == ([-10, 10], [-5])


@pytest.mark.parametrize(
    ("obey", "cause"),
    [
        (lambda az, el: (min(az, 12), el), "snagged cable"),
        (lambda az, el: (0, el), "motor has power"),
        (lambda az, el: (az - 1.2, el), r"dead band.*tolerance_deg to 1\.5"),
        (lambda az, el: (-az, el), "gone astray"),
        (lambda az, el: (2 * az, el), "gone astray"),
    ],
)
def test_each_kind_of_stall_has_its_own_message(rig, obey, cause):
    with pytest.raises(BenchError, match=rf"{cause}.*the motor is stopped") as raised:
        rig(obey=obey)[1].pattern(20)
    assert ("snagged" in str(raised.value)) == ("snagged" in cause)


def test_a_table_that_has_been_precise_is_not_said_to_have_a_dead_band(rig):
    with pytest.raises(BenchError, match="snagged cable"):
        rig(obey=lambda az, el: (min(az, 10), el))[1].pattern(range(0, 20, 2), beams=[0])


def test_a_journal_whose_rows_went_to_and_fro_is_finished_by_a_motor(rig):
    rotator, bench = rig(obey=lambda az, el: (az, min(el, 0)))
    with pytest.raises(BenchError, match="3 of 6 angles are kept"):
        bench.pattern([0, 5, 10], [0, 5], beams=[4], output="out.csv")
    with Path("out.csv.progress").open("a") as journal:
        journal.write('{"az_deg":10.0,"el_deg":5.0,"powers_db":[12.5],"responses":null,"notes":[],"run":null}\n')
    rotator.obey = lambda *sent: sent
    found_db = bench.pattern([0, 5, 10], [0, 5], beams=[4], output="out.csv").power_db[0]
    assert found_db[:, 1] == pytest.approx([*found_db[:2, 0], 12.5])


@pytest.mark.parametrize("spoilt", ["", "1\n", None, "RPRT -5\n", "RPRT -8\n", "1#.0\n0\n"], ids=repr)
def test_a_reply_that_is_lost_now_and_then_costs_nothing(rig, spoilt):
    rotator, bench = rig({"timeout_s": 0.2})
    counts = {command: itertools.count() for command in "Pp"}
    rotator.spoil = lambda command, reply: spoilt if next(counts[command]) in (1, 8) else reply
    scan = bench.pattern([-10, 0, 10])
    assert_measured_at(scan, np.array([-10, 0, 10]))


def test_a_command_that_never_reached_the_motor_is_sent_again(rig):
    rotator, bench = rig()
    rotator.obey = lambda *sent: rotator.motor if len(rotator.sent) == 2 else sent
    assert_measured_at(bench.pattern([-10, 10]), np.array([-10, 10]))


def test_a_labs_class_may_lose_a_reply_too():
    Path("lab.py").write_text(
        "class Table:\n    at, calls = (0, 0), 0\n"
        "    def talk(self):\n        self.calls += 1\n        if self.calls % 2: raise TimeoutError\n"
        "    def move_to(self, *to): self.talk(); self.at = to\n"
        "    def position(self): self.talk(); return self.at\n"
        "    def stop(self): pass\n"
    )
    with Bench(config_with(**{"type": "python", "file": "lab.py", "class": "Table"})) as bench:
        assert bench.pattern([-10, 10]).az_deg.tolist() == [-10, 10]


@pytest.mark.parametrize("code", [-1, -21])
def test_both_of_hamlibs_codes_for_an_angle_out_of_range_are_explained(rig, code):
    rotator, bench = rig()
    rotator.spoil = lambda command, reply: f"RPRT {code}\n" if command == "P" else reply
    with pytest.raises(BenchError, match="outside the rotator's range"):
        bench.pattern(-10)
    assert len(rotator.sent) == 1


@pytest.mark.parametrize("fault", ["turns on", "falls silent"])
def test_a_stop_counts_only_if_the_rotator_is_seen_to_rest(cleanup, fault):
    rotator = cleanup(Rotator(speed_deg=1))
    rotator.target[0], rotator.obeys_stop = 1e9, False
    if fault == "falls silent":
        rotator.spoil = lambda command, reply: "RPRT -5\n" if command == "p" else reply
    with pytest.raises(BenchError, match=r"^switch it off by hand"):
        cleanup(turntable_with(**rotator.settings())).stop()
