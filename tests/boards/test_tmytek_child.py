"""tlkcore in a child process. It is always our fake, which comes first on the path of every Python that starts here."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from phasectl import Bench, BenchError, InputError, load_config
from support import ROOT, need, until

FAKE = Path(__file__).with_name("fake_tlkcore")
SERIAL = "L1-28"
BOARD = {"type": "tmytek", "serial": SERIAL, "model": "bbox_lite", "mode": "tx", "python": sys.executable}
ALL_OFF = [["switchChannel", SERIAL, channel, True] for channel in (1, 2, 3, 4)]

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs shell scripts, process groups and /proc")


@pytest.fixture(autouse=True)
def _only_the_fake(monkeypatch):
    monkeypatch.setitem(sys.modules, "tlkcore", None)
    monkeypatch.setenv("PYTHONPATH", str(FAKE))
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", str(Path("bin").absolute()))


@pytest.fixture
def bench(cleanup):
    return lambda **keys: cleanup(Bench(load_config(None, {"board": BOARD | keys}), receiver=lambda: 0.0))


def program(name, script):
    Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
    Path("bin", name).chmod(0o755)


def noted(field):
    lines = Path("calls.jsonl").read_text().split("\n")[:-1] if Path("calls.jsonl").exists() else []
    return [json.loads(line)[field] for line in lines]


def has_ended(pid):
    try:
        return "zombie" in Path(f"/proc/{pid}/status").read_text()
    except FileNotFoundError, ProcessLookupError:
        return True


@pytest.mark.parametrize("python", [sys.executable, "/usr/bin/python3"], ids=["ours", "the system's"])
def test_a_beam_reaches_the_library_whatever_it_prints(bench, capfd, python):
    need(shutil.which(python), python)
    transmitter = bench(python=python, ud_box={"serial": "UD-1", "if_hz": "4 GHz"})
    transmitter.steer(30)
    transmitter.close()
    calls = noted("call")
    assert calls[0] == ["scanDevices", "DevInterface.ALL"]
    assert ["setRFMode", SERIAL, "RFMode.TX"] in calls
    assert ["setUDFreq", "UD-1", 24e6, 28e6, 4e6, 1e5] in calls
    assert ["setChannelGainPhase", SERIAL, 0, [15.0] * 4, [0, 85, 170, 255]] in calls
    assert calls[-2:] == [["DeInitDev", SERIAL], ["DeInitDev", "UD-1"]]
    assert len(set(noted("thread"))) == 1
    assert has_ended(noted("pid")[0])
    assert capfd.readouterr() == ("", "")


def test_the_first_python_on_the_path_that_has_tlkcore_is_used(bench):
    program("python3.12", f"exec {sys.executable} -I -S $@")
    program("python3.11", "echo it is not installed >&2; exit 127")
    program("python3.10", f"printf 'a greeting'; echo 3.10 >> used; exec {sys.executable} $@")
    program("python3.9", f"echo 3.9 >> used; exec {sys.executable} $@")
    assert bench(python=None).steer(30).words == [[0, 15, 30, 45]]
    assert Path("used").read_text() == "3.10\n"


def test_each_python_that_was_tried_is_named_with_its_reason(bench):
    program("python3.12", f"exec {sys.executable} -I -S $@")
    program("python3.11", "echo it is not installed >&2; exit 127")
    reasons = r"python3.12: ModuleNotFoundError.*python3.11: .*status 127.*it is not installed.*board\.python"
    with pytest.raises(BenchError, match=reasons):
        bench(python=None).steer(0)


def test_a_folder_named_tlkcore_is_not_taken_for_the_library(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "tlkcore", type(sys)("tlkcore"))
    Path("empty/tlkcore").mkdir(parents=True)
    program("python3.12", f"PYTHONPATH=empty exec {sys.executable} -S $@")
    with pytest.raises(BenchError, match="has no TLKCoreService"):
        bench(python=None).steer(0)


def test_the_python_is_a_command_or_a_path_from_the_config(bench):
    Path("lab").mkdir()
    for written, meant in (("python3.12", "python3.12"), ("venv/bin/python", f"{Path.cwd()}/lab/venv/bin/python")):
        Path("lab/bench.yaml").write_text(f"board: {{type: tmytek, serial: {SERIAL}, python: {written}}}")
        assert load_config("lab/bench.yaml").board.python == meant
    with pytest.raises(InputError, match=r"board\.python: there is no program python3\.12"):
        bench(python="python3.12").steer(0)


def test_an_emulated_board_starts_no_process(cli):
    ran = cli("steer --az 0 simulation.emulate=true board.python=missing -c", ROOT / "configs/tmytek-bbox.yaml")
    assert ran.status == 0


@pytest.mark.parametrize(
    ("mishap", "message", "processes"),
    [
        ("refuse", r"is lost: .*ERROR_DISCONNECT \(no cable\)", 1),
        ("raise", r"failed in setChannelGainPhase: ZeroDivisionError.*tlkcore\.py:\d+", 1),
        ("hang", "did not return from setChannelGainPhase within 2 s", 1),
        ("freeze", "did not return from setChannelGainPhase within 2 s", 2),
        ("crash", "failed in setChannelGainPhase: its process ended with status 7.*the library has crashed", 2),
    ],
)
def test_a_call_that_goes_wrong_is_named_and_the_channels_go_off(bench, mishap, message, processes):
    transmitter = bench(timeout_s=2)
    transmitter.steer(0)
    Path(f"setChannelGainPhase.{mishap}").touch()
    transmitter.safe()
    Path("calls.jsonl").unlink()
    with pytest.raises(BenchError, match=f"{message}.*every channel is switched off"):
        transmitter.steer(30)
    assert noted("call")[-4:] == ALL_OFF
    assert len(set(noted("pid"))) == processes
    transmitter.close()
    assert all(map(has_ended, set(noted("pid"))))


def test_a_process_that_died_while_idle_is_replaced(bench):
    transmitter = bench()
    transmitter.steer(0)
    os.kill(noted("pid")[0], signal.SIGKILL)
    assert transmitter.steer(30).words == [[0, 15, 30, 45]]
    assert len(set(noted("pid"))) == 2


def test_a_process_that_cannot_be_replaced_leaves_the_board_unsafe(bench):
    program("old-python", f"exec {sys.executable} $@")
    transmitter = bench(python="old-python")
    transmitter.steer(0)
    program("old-python", "exit 1")
    os.kill(noted("pid")[0], signal.SIGKILL)
    with pytest.raises(BenchError, match=r"cut the unit's power.*killed by signal 9"):
        transmitter.safe()


WAITING_RECEIVER = """
import pathlib, socket

def read():
    with socket.create_server(("127.0.0.1", 0)) as server:
        pathlib.Path("port.new").write_text(str(server.getsockname()[1]))
        pathlib.Path("port.new").rename("port")
        server.accept()[0].close()
    return 0.0
"""


@pytest.fixture
def sweeping():
    """A command in a process group of its own, as a terminal would start it. Its sweep waits for a call on a port."""
    Path("lab.py").write_text(WAITING_RECEIVER)
    receiver = {"type": "python", "file": "lab.py", "function": "read"}
    Path("bench.yaml").write_text(json.dumps({"board": BOARD, "receiver": receiver}))
    with subprocess.Popen([sys.executable, "-m", "phasectl", "sweep", "-c", "bench.yaml"], process_group=0) as command:
        try:
            until(Path("port").exists)
            yield command
        finally:
            command.kill()


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGTERM to every process"])
def test_the_child_outlasts_a_signal_until_the_channels_are_off(sweeping, ending):
    if ending == "Ctrl-C":
        os.killpg(sweeping.pid, signal.SIGINT)
    else:
        os.kill(noted("pid")[0], signal.SIGTERM)
        sweeping.terminate()
    assert sweeping.wait(60) == 130
    assert noted("call")[-5:] == [*ALL_OFF, ["DeInitDev", SERIAL]]
    assert len(set(noted("pid"))) == 1


def test_the_child_ends_when_phasectl_is_killed_even_in_a_hung_call(sweeping):
    hang = Path("setChannelGainPhase.hang")
    hang.touch()
    socket.create_connection(("127.0.0.1", int(Path("port").read_text()))).close()
    until(lambda: not hang.exists())
    sweeping.kill()
    assert until(lambda: has_ended(noted("pid")[0]))
