"""The least that a board and a receiver can do, each as a process: `far_ends.py NAME` prints its address."""

import json
import os
import sys
import time
import tty

import zmq


def serial_line(answer):
    near, far = os.openpty()
    tty.setraw(far)
    print(os.ttyname(far), flush=True)
    while True:
        os.write(near, answer(os.read(near, 4096)))


def reply_socket(answer):
    socket = zmq.Context().socket(zmq.REP)
    print(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}", flush=True)
    while True:
        socket.send(answer(socket.recv()))


def bridge():
    """The bridge's whole protocol, with nothing on its SPI pins."""
    from phasectl_drivers.clock import SYSTEM_CLOCK
    from phasectl_drivers.emulators.native import NativeEmulator

    class NoChips:
        clock = SYSTEM_CLOCK
        select = exchange = release = pulse_latch = lambda *_: b""

    return NativeEmulator(NoChips()).feed


def reading(data):
    """One beam stands out. A flat sweep would make the controller look for lag, with many more probes."""
    request = json.loads(data)
    return b'{"id":%d,"power_db":%d}' % (request["id"], -3 if request.get("beam") == 5 else -30)


def paced(answer):
    """Holds each reply until the request and the reply would have crossed a line of 115200 baud."""

    def slowly(data):
        started_s, reply = time.perf_counter(), answer(data)
        end_s = started_s + (len(data) + len(reply)) * 10 / 115200
        while time.perf_counter() < end_s:  # a sleep would overshoot by a good part of a select
            pass
        return reply

    return slowly


{
    "serial-echo": lambda: serial_line(bytes),
    "zmq-echo": lambda: reply_socket(bytes),
    "bridge": lambda: serial_line(bridge()),
    "paced-bridge": lambda: serial_line(paced(bridge())),
    "paced-line": lambda: serial_line(paced(lambda data: b"." * data.count(b"\n"))),
    "receiver": lambda: reply_socket(reading),
}[sys.argv[1]]()
