"""The commands and daemon requests whose answers are pinned in samples/released-outputs.json.

Run this file with a release installed to write that sample.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import zmq

SAMPLE = Path(__file__).parent / "samples/released-outputs.json"
CONFIG = """
array: {columns: 4, rows: 2, rf_chains: 2}
codebook: {method: steering, beams: [8, 2]}
simulation: {channel: fixed, az_deg: 25, el_deg: 12, snr_db: 40}
runs: {file: runs.sqlite}
daemon: {bind: "tcp://127.0.0.1:*", timeout_s: 60}
"""
COMMANDS = [
    "sweep",
    "sweep --set sounding.feedback=index",
    "steer --az 20 --el 5",
    "steer --az 20 --dry-run",
    "select 3",
    "mark 1",
    "track --updates 1",
    "calibrate --az 25 --el 12 -o cal.json",
    "codebook design -o beams.json",
    "codebook show",
    "codebook show --beam 1",
    "codebook evaluate --draws 20",
    "codebook export -o beams.csv",
    "codebook import beams.csv -o back.json",
    "runs list",
    "runs show 3",
    "runs export -o runs.csv",
]
REQUESTS = [
    {"op": "status"},
    {"op": "sweep", "label": "pinned"},
    {"op": "select", "beam": 2},
    {"op": "steer", "az_deg": -10},
    {"op": "status"},
    {"op": "safe"},
    {"op": "abort"},
    {"op": "load_calibration", "calibration": None},
    {"op": "release"},
    {"op": "select", "beam": 99},
    {"op": "explode"},
]
# These differ from run to run, or may be reworded, so only their type is pinned.
UNSTEADY = {"elapsed_s", "write_s", "settle_s", "measure_s", "started_utc", "daemon", "events", "software", "error"}
UNSTEADY |= {"codebook", "calibration", "file"}


def ask_daemon(endpoint):
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(endpoint)
        for number, request in enumerate(REQUESTS):
            socket.send_json({"version": 1, "id": number, **request})
            yield socket.recv_json()


def write_sample():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.yaml").write_text(CONFIG)

        def start(command):
            words = [sys.executable, "-m", "phasectl", *command.split(), "-c", "bench.yaml", "--json"]
            return subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True)

        printed = {command: list(map(json.loads, start(command).communicate()[0].splitlines())) for command in COMMANDS}
        with start("daemon --set runs.file=daemon.sqlite") as daemon:
            printed["daemon"] = list(ask_daemon(json.loads(daemon.stdout.readline())["daemon"]))
            daemon.terminate()
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in printed.items())
    SAMPLE.write_text("{\n" + lines.replace(folder, ".") + "\n}\n")


if __name__ == "__main__":
    write_sample()
