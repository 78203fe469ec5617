"""One probe, against one bare pyserial round trip plus one bare ZeroMQ round trip."""

import json
from contextlib import ExitStack

import serial
import zmq
from processes import bench_on, far_end, start
from timing import medians_s, slower

BEAMS = 256
ANY_PORT = "tcp://127.0.0.1:*"


def bare_round_trips(stack, count):
    """Return a function that makes so many pairs of round trips."""
    port = stack.enter_context(serial.Serial(far_end(stack, "serial-echo"), timeout=1))
    socket = stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
    socket.connect(far_end(stack, "zmq-echo"))

    def bare():
        for _ in range(count):
            port.write(bytes(10))
            port.read(10)
            socket.send(bytes(60))
            socket.recv()

    return bare


def measure():
    with ExitStack() as stack:
        bare = bare_round_trips(stack, BEAMS + 1)
        far = {name: far_end(stack, name) for name in ("bridge", "receiver")}
        keys = ("array.rf_chains=1", f"simulation.air={ANY_PORT}", f"simulation.baseband={ANY_PORT}")
        sim = json.loads(start(stack, "-m", "phasectl", "sim", "--pty", "--json", *(f"--set={key}" for key in keys)))
        ends = (far["bridge"], far["receiver"]), (sim["board"], sim["air"])
        benches = [stack.enter_context(bench_on(*end, codebook={"method": "steering", "beams": BEAMS})) for end in ends]
        for bench in benches:
            bench.sweep()  # The first sweep also tests for lag.
        assert [bench.sweep().probes for bench in benches] == [BEAMS + 1] * 2
        bare_s, least_s, sim_s = (
            time_s / (BEAMS + 1) for time_s in medians_s(41, bare, *(bench.sweep for bench in benches))
        )
        slower("One probe, far ends that only answer", least_s, bare_s, 1.5)
        slower("One probe, far ends in `phasectl sim`", sim_s, bare_s, 2.2)
