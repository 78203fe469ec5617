"""A sweep over a serial line that is paced at 115200 baud, against sending each beam's packed words."""

import time
from contextlib import closing

import serial
from timing import faster, medians_s, row

from phasectl import Bench, load_config
from phasectl.link.server import Responder
from phasectl.receivers.service import ReceiverService
from phasectl.sim.world import World
from phasectl_drivers.emulators.serve import PtyServer

BYTE_S = 10 / 115200
PACKED_BYTES = 4 * 128 * 6 // 8


class Paced:
    """Holds each reply until the request and the reply would have crossed the wire."""

    def __init__(self, answer):
        self._answer, self.received_bytes = answer, 0

    def feed(self, data):
        started_s, reply = time.perf_counter(), self._answer(data)
        self.received_bytes += len(data)
        end_s = started_s + (len(data) + len(reply)) * BYTE_S
        time.sleep(max(0, end_s - time.perf_counter() - 3e-4))
        while time.perf_counter() < end_s:  # a sleep alone overshoots by a good part of a select
            pass
        return reply


def measure():
    world = World(load_config(None, {"simulation.snr_db": 20}))
    line, bare = Paced(world.devices[0].feed), Paced(lambda data: b"." * data.count(b"\n"))
    with (
        closing(PtyServer(line)) as board,
        closing(PtyServer(bare)) as bare_board,
        closing(Responder("tcp://127.0.0.1:*", ReceiverService(world.air))) as receiver,
        closing(Responder("tcp://127.0.0.1:*", world.sink)) as baseband,
        serial.Serial(bare_board.url, timeout=5) as port,
    ):
        settings = {
            "board": {"type": "shift_register", "word_bits": 6, "bridge": {"type": "phasectl", "port": board.url}},
            "receiver": {"type": "zmq", "endpoint": receiver.endpoint},
            "baseband": {"type": "zmq", "endpoint": baseband.endpoint},
            "sounding.resound_ratio": 1,
        }

        def packed_words():
            for _ in range(32):
                port.write(bytes(PACKED_BYTES - 1) + b"\n")
                port.read(1)

        with Bench(load_config(None, settings)) as bench:
            bench.sweep()
            first_bytes = line.received_bytes
            faster("A 32-beam sweep at 115200 baud", *medians_s(5, bench.sweep, packed_words), 15)
        line.received_bytes = 0
        with Bench(load_config(None, settings)) as bench:
            bench.sweep()
        verdict = "not loaded again" + ", missed" * (line.received_bytes > 32 * PACKED_BYTES)
        ratio = f"{first_bytes / line.received_bytes:.0f} times fewer"
        row("Bytes sent by the next process", f"{line.received_bytes:,}", f"{first_bytes:,}", ratio, verdict)
