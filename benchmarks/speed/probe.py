"""One probe, against one bare pyserial round trip plus one bare ZeroMQ round trip."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import serial
import zmq
from timing import medians_s, slower

from phasectl import Bench, load_config

BEAMS = 256
ANY_PORT = "tcp://127.0.0.1:*"


def start(stack, *words):
    process = stack.enter_context(subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, text=True))
    stack.callback(process.terminate)
    return process.stdout.readline().strip()


def bench_on(stack, port, endpoint):
    settings = {
        "array.rf_chains": 1,
        "codebook": {"method": "steering", "beams": BEAMS},
        "board": {"type": "shift_register", "word_bits": 6, "bridge": {"type": "phasectl", "port": port}},
        "receiver": {"type": "zmq", "endpoint": endpoint},
        "sounding.resound_ratio": 1,
    }
    bench = stack.enter_context(Bench(load_config(None, settings)))
    assert bench.sweep().probes == BEAMS + 1
    return bench


def measure():
    with ExitStack() as stack:
        script = Path(__file__).with_name("far_ends.py")
        far = {name: start(stack, script, name) for name in ("serial-echo", "zmq-echo", "bridge", "receiver")}
        keys = ("array.rf_chains=1", f"simulation.air={ANY_PORT}", f"simulation.baseband={ANY_PORT}")
        sim = json.loads(start(stack, "-m", "phasectl", "sim", "--pty", "--json", *(f"--set={key}" for key in keys)))
        port = stack.enter_context(serial.Serial(far["serial-echo"], timeout=1))
        socket = stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
        socket.connect(far["zmq-echo"])

        def bare():
            for _ in range(BEAMS + 1):
                port.write(bytes(10))
                port.read(10)
                socket.send(bytes(60))
                socket.recv()

        benches = bench_on(stack, far["bridge"], far["receiver"]), bench_on(stack, sim["board"], sim["air"])
        bare_s, least_s, sim_s = (
            time_s / (BEAMS + 1) for time_s in medians_s(41, bare, *(bench.sweep for bench in benches))
        )
        slower("One probe, far ends that only answer", least_s, bare_s, 2)
        slower("One probe, far ends in `phasectl sim`", sim_s, bare_s, 2)
