"""Hamlib's real rotctld, a lab's own class, and a person."""

import io
import re
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from turntables import config_with, turntable_with

from phasectl import Bench, BenchError, InputError
from support import free_port, need, response, until, weights_of


@pytest.fixture
def rotctld():
    need(shutil.which("rotctld"), "Hamlib's rotctld")
    port = free_port()

    def connection():
        with suppress(OSError):
            return socket.create_connection(("127.0.0.1", port), 30)
        return None

    def position():
        print("p", file=lines, flush=True)
        return float(lines.readline()), float(lines.readline())

    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as process:
        try:
            # One connection serves the whole test, because rotctld sometimes drops one that closely follows another.
            with until(connection) as link, link.makefile("rw") as lines:
                yield SimpleNamespace(port=port, position=position)
        finally:
            process.kill()


def test_each_reading_is_taken_with_the_rotator_at_its_angle(rotctld):
    seen, config = (
        [],
        config_with(type="rotctld", port=rotctld.port, az_sign=-1, az_zero_deg=1, timeout_s=30, stall_s=30),
    )
    with Bench(config, receiver=lambda: seen.append(rotctld.position()) or 0.0) as bench:
        bench.pattern([-2, 1], [0, 1.5], beams=[0])
        with pytest.raises(BenchError, match="outside the rotator's range"):
            bench.pattern(0, -5)
    assert np.array(seen) == pytest.approx(np.array([(0, 0), (3, 0), (0, 1.5), (3, 1.5), (0, 0)]), abs=0.1)


def test_limits_hold_before_anything_moves_and_an_abort_stops_the_rotator(rotctld):
    config = config_with(type="rotctld", port=rotctld.port, az_limits_deg=[-170, 170], timeout_s=30, stall_s=30)
    with Bench(config) as bench, ThreadPoolExecutor() as pool:
        with pytest.raises(InputError, match=r"beyond positioner\.az_limits_deg"):
            bench.pattern([10, 175])
        assert rotctld.position() == (0, 0)
        scan = pool.submit(bench.pattern, 170)
        until(lambda: rotctld.position()[0] > 0.5)
        bench.abort()
        assert "the motor is stopped" in str(scan.exception())
    assert len({rotctld.position() for _ in range(200)}) == 1


def test_a_labs_table_that_is_mounted_askew_is_called_out_with_the_zero_that_mends_it(monkeypatch):
    monkeypatch.setattr("phasectl.hardware.positioners.turntable._POLL_S", 0)
    Path("lab.py").write_text(
        "from pathlib import Path\nclass Table:\n"
        "    def move_to(self, az_deg, el_deg): Path('at').write_text(str(az_deg))\n"
        "    def position(self): return float(Path('at').read_text()), 0\n"
        "    def stop(self): pass\n"
    )
    Path("at").write_text("0")

    def read(request):
        true_deg = -(float(Path("at").read_text()) - 6)
        return 20 * np.log10(abs(np.vdot(response(8, 1, true_deg, 0), weights_of(request, 6))) + 1e-3)

    def scan(zero_deg):
        table = {"type": "python", "file": "lab.py", "class": "Table", "az_sign": -1, "az_zero_deg": zero_deg}
        with Bench(config_with(**table), receiver=read) as bench:
            return bench.pattern(range(-60, 61, 3))

    askew = scan(0)
    assert askew.warning_codes == ["shifted"] and "az_zero_deg to 6.0" in askew.warnings[0]
    assert scan(6).warnings == []


def test_a_manual_positioner_asks_for_each_angle(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    ran = cli("pattern --az 0:20:10 -o out.csv positioner.type=manual positioner.az_zero_deg=90 simulation.snr_db=30")
    assert re.findall(r"to az (\d+)", ran.err) == ["90", "100", "110"]
    assert ran.status == 2 and "2 of 3 angles are kept" in ran.err


def test_ctrl_c_stops_the_rotator_and_says_so(rotctld, spawn):
    process = spawn(f"pattern --az 170 -o out.csv positioner.type=rotctld positioner.port={rotctld.port}")
    until(lambda: rotctld.position()[0] > 0.5)
    process.send_signal(signal.SIGINT)
    assert "interrupted; the motor is stopped" in process.communicate()[1]
    assert len({rotctld.position() for _ in range(200)}) == 1


def test_a_labs_class_is_built_to_be_stopped(cleanup):
    Path("lab.py").write_text(
        "class Table:\n    move_to = print\n    def position(self): return 0, 0\n"
        "    def stop(self): open('stopped', 'w').close()\n"
    )
    cleanup(turntable_with(**{"type": "python", "file": "lab.py", "class": "Table"})).stop()
    assert Path("stopped").exists()


def test_only_a_motor_needs_stopping_and_one_out_of_reach_is_left_to_the_user():
    manual, unreachable = turntable_with(type="manual"), turntable_with(type="rotctld", port=free_port())
    manual.stop()
    assert (manual.has_motor, unreachable.has_motor) == (False, True)
    for action in (unreachable.stop, lambda: unreachable.go_to(10, 0, print)):
        with pytest.raises(BenchError, match=r"^switch it off by hand.*may still be turning") as raised:
            action()
        assert str(raised.value).count("by hand") == 1


def test_an_experiment_has_the_rotator_at_each_position_for_its_sweeps(cli, rotctld, monkeypatch):
    meter = SimpleNamespace(read=lambda: rotctld.position()[0])  # Its power is the rotator's own azimuth.
    monkeypatch.setitem(sys.modules, "angle_meter", meter)
    Path("plan.yaml").write_text("vary: {sounding.average: [1, 2], position.az_deg: [1, -2]}")
    ran = cli(
        "experiment plan.yaml -o out.csv array.rf_chains=1 codebook.method=steering codebook.beams=[1,1]",
        "receiver.type=python receiver.function=angle_meter:read",
        f"positioner.type=rotctld positioner.port={rotctld.port}",
        "positioner.az_sign=-1 positioner.az_zero_deg=2 positioner.stall_s=30 positioner.timeout_s=30",
    )
    assert ran.status == 0, ran.err
    rows = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert rows["power_db"] == pytest.approx([1, 1, 4, 4], abs=0.1)
    assert rows["reached_az_deg"] == pytest.approx([1, 1, -2, -2], abs=0.1)
