"""A front end and an SDR for bursts, which share no code with phasectl. The SDR streams what the front end sent."""

import bisect
import threading
import time

import numpy as np
import zmq

RATE_HZ = 2e5


class FrontEnd:
    """Holds beams with these amplitudes at the receiver, and notes when each goes on the air."""

    def __init__(self, amplitudes):
        self.amplitudes = amplitudes
        self.times_s, self.levels = [-np.inf], [0.0]
        self.selections = 0
        self.before_step = lambda count: None
        self.late_s = lambda count: 0.0

    def select_beam(self, index):
        self.selections += 1
        self.before_step(self.selections)
        self.levels.append(self.amplitudes[index])
        self.times_s.append(max(time.perf_counter() + self.late_s(self.selections), self.times_s[-1]))

    def amplitude_at(self, times_s):
        first = bisect.bisect(self.times_s, times_s[0]) - 1
        known_s = self.times_s[first:]
        return np.array(self.levels[first:])[np.searchsorted(known_s, times_s, side="right") - 1]


class Sdr:
    """Sends each buffer once it is full, with what was on the air `latency_s` before each sample."""

    def __init__(self, front_end, latency_s=0.137, buffer=200, clock_error=0.0, noise=0.01, tags=False, kind=zmq.PUB):
        self.latency_s = latency_s
        self.loses = lambda taken_s: False
        self._socket = zmq.Context.instance().socket(kind)
        self._socket.linger = 0
        self._socket.bind("tcp://127.0.0.1:*")
        self.endpoint = self._socket.last_endpoint.decode()
        self.settings = {"type": "gnuradio", "endpoint": self.endpoint, "sample_rate_hz": RATE_HZ, "tags": tags}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(front_end, buffer, clock_error, noise, tags))
        self._thread.start()

    def _run(self, front_end, buffer, clock_error, noise, tags):
        rng, started_s, index = np.random.default_rng(0), time.perf_counter(), 0
        with self._socket:
            while True:
                numbers = index + np.arange(buffer)
                taken_s = started_s + numbers / (RATE_HZ * (1 + clock_error))
                if self._closing.wait(max(taken_s[-1] - time.perf_counter(), 0)):
                    return
                samples = front_end.amplitude_at(taken_s - self.latency_s) * np.exp(0.2j * np.pi * numbers)
                samples += rng.normal(0, noise, 2 * buffer).view(complex)
                header = b"\xf0\x5f\x01" + index.to_bytes(8, "little") + bytes(8) if tags else b""
                if not self.loses(taken_s[0] - self.latency_s):
                    self._socket.send(header + samples.astype("<c8").tobytes())
                index += buffer

    def close(self):
        self._closing.set()
        self._thread.join()


def line_array_amplitudes(best, beams=32):
    """A line with as many elements as beams, heard a little off the middle of one."""
    offsets = 2 * np.pi * (np.arange(beams) - best - 0.25) / beams
    return 0.5 * np.abs(np.exp(1j * np.outer(offsets, np.arange(beams))).mean(axis=1))


def lone_beam(best, beams=32):
    """The hardest case to align: nothing but one beam is heard."""
    return 0.5 * (np.arange(beams) == best)
