"""One probe, against one bare pyserial round trip plus one bare ZeroMQ round trip."""

import itertools
import json
import time
import zlib
from contextlib import ExitStack

import numpy as np
import serial
import zmq
from processes import bench_on, far_end, start
from timing import duration, medians_s, row, slower

from phasectl_drivers.bridges.packets import COMMIT_REQUEST, CONFIGURE_REQUEST, Op, encode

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


def least_controller(stack, count):
    """Return a function that only exchanges ready-made messages with the same far ends as ours."""
    port = stack.enter_context(serial.Serial(far_end(stack, "bridge"), timeout=1))
    socket = stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
    socket.connect(far_end(stack, "receiver"))
    slot = bytes([2, 0, 96, *range(96)])
    setup = [(Op.HELLO, b"1234"), (Op.CONFIGURE, CONFIGURE_REQUEST.pack(0, 10**6)), (Op.STORE, bytes(4) + slot)]
    for sequence, request in enumerate([*setup, (Op.COMMIT, COMMIT_REQUEST.pack(1, 99, zlib.crc32(slot), bytes(8)))]):
        port.write(encode(sequence, *request))
        port.read_until(b"\0")
    plays = itertools.cycle([encode(sequence % 256, Op.PLAY, bytes(2)) for sequence in range(4, 260)])

    def least():
        for _ in range(count):
            port.write(next(plays))
            port.read(8)
            socket.send(b'{"id":1,"op":"measure","beam":3,"az_deg":12.3456789,"el_deg":-1.23456789,"sweep":"01234567"}')
            socket.recv()

    return least


def print_profile(bench, probe_s, bare_s):
    """Show where a probe's time goes, in bare round trips."""
    parts = []
    for _ in range(21):
        started_s, result = time.perf_counter(), bench.sweep()
        whole_s, timing = time.perf_counter() - started_s, result.timing
        rest_s = result.elapsed_s - timing.write_s - timing.measure_s
        parts.append(np.array([timing.write_s, timing.measure_s, rest_s, whole_s - result.elapsed_s]) / whole_s)
    names = ("latching", "measuring", "the loop and the confidence", "starting and reporting")
    for name, part_s in zip(names, probe_s * np.median(parts, axis=0), strict=True):
        row(f"... of which {name}", duration(part_s), "", f"{part_s / bare_s:.2f}", "")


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
        actions = (bare, least_controller(stack, BEAMS + 1), *(bench.sweep for bench in benches))
        bare_s, least_s, ours_s, sim_s = (time_s / (BEAMS + 1) for time_s in medians_s(61, *actions))
        slower("One probe, far ends that only answer", ours_s, bare_s, 1.5)
        print_profile(benches[0], ours_s, bare_s)
        row("... with no controller, only its messages", duration(least_s), "", f"{least_s / bare_s:.2f}", "")
        slower("One probe, far ends in `phasectl sim`", sim_s, bare_s, 2.2)
