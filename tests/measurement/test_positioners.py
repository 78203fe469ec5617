"""Hamlib's real rotctld, an emulator of GRBL that follows its interface document, and a lab's own class."""

import io
import re
import shutil
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from phasectl import Bench, BenchError, InputError, load_config
from phasectl.hardware.positioners.turntable import Turntable
from phasectl.settings.user_code import UserCode
from support import free_port, need, response, until, weights_of

ROW = {"array": {"columns": 8, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 8}}


def config_with(**positioner):
    return load_config(None, ROW | {"positioner": {"settle_s": 0} | positioner, "simulation.snr_db": 40})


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
    assert np.array(seen) == pytest.approx(np.array([(0, 0), (3, 0), (3, 1.5), (0, 1.5), (0, 0)]), abs=0.1)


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


class GrblEmulator:
    """Time passes with each status request. It says `ok` at once, and loses steps if it is reset in motion."""

    def __init__(self, jams_at=np.inf):
        self.x = self.target = 0.0
        self.state, self.jams_at, self.has_lost_steps = "Idle", jams_at, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        self._listener.close()

    def _serve(self):
        with suppress(OSError), self._listener.accept()[0] as link:
            line = b""
            while byte := link.recv(1):
                if byte in b"?!\x18":
                    link.sendall(self._real_time(byte))
                elif byte == b"\n":
                    move, line = re.fullmatch(rb"G90 G0 X(-?[\d.]+)", line), b""
                    if move:
                        self.target, self.state = float(move[1]), "Run"
                    link.sendall(b"ok\r\n" if move else b"error:20\r\n")
                else:
                    line += byte

    def _real_time(self, byte):
        if byte == b"!":
            self.state = "Hold:1" if self.state == "Run" else "Hold:0"
            return b""
        if byte == b"\x18":
            self.has_lost_steps |= self.state in ("Run", "Hold:1")
            self.target, self.state = self.x, "Idle"
            return b"\r\nGrbl 1.1h ['$' for help]\r\n"
        report = f"<{self.state}|MPos:{self.x:.3f},0.000,0.000|FS:0,0>\r\n".encode()
        if self.state == "Run":
            self.x = min(self.x + np.clip(self.target - self.x, -2, 2), self.jams_at)
            self.state = "Idle" if self.x == self.target else "Run"
        elif self.state == "Hold:1":
            self.state = "Hold:0"
        return report


def test_grbl_is_waited_for_and_a_stall_stops_it_without_losing_steps(cleanup):
    grbl, seen = cleanup(GrblEmulator(jams_at=7)), []
    config = config_with(type="grbl", port=grbl.url, deg_per_unit=2, stall_s=1, timeout_s=30)
    with Bench(config, receiver=lambda: seen.append(grbl.x) or 0.0) as bench:
        bench.pattern([-4, 10], beams=[0])
        with pytest.raises(InputError, match="only in azimuth"):
            bench.pattern(0, 5)
        with pytest.raises(BenchError, match=r"stalled at its own az 14.*the motor is stopped"):
            bench.pattern(30)
    assert (seen, grbl.state, grbl.target, grbl.has_lost_steps) == ([-2, 5, -2], "Idle", 7, False)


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


def turntable_with(**positioner):
    return Turntable(config_with(**positioner).positioner, UserCode())


def test_a_move_that_another_process_began_is_stopped_without_homing(cleanup):
    grbl = cleanup(GrblEmulator())
    grbl.target, grbl.state = 90, "Run"
    cleanup(turntable_with(type="grbl", port=grbl.url, home=True)).stop()
    assert (grbl.state, grbl.target, grbl.has_lost_steps) == ("Idle", 0, False)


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
