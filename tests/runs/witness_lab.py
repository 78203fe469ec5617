"""Boards, a baseband and a receiver that note what they were given and what they returned."""

import threading
import time
from typing import NamedTuple

import numpy as np
import zmq

from phasectl import Bench, load_config
from support import ANY_PORT


class Held(NamedTuple):
    words: list | None
    gain_db: list | None
    stored: int | None


class Seen(NamedTuple):
    utc_s: float
    returned: complex | float
    weights: list | None
    tx: Held
    rx: Held | None


class PhaseBoard:
    """It has no gains."""

    words = gain_db = stored = None

    def set_words(self, words):
        self.words = [chain.tolist() for chain in words]

    def held(self):
        return Held(self.words, self.gain_db, self.stored)


class GainBoard(PhaseBoard):
    def set_gains(self, gain_db):
        self.gain_db = [chain.tolist() for chain in gain_db]


class StoredBoard:
    def select_beam(self, index):
        self.stored = index

    def held(self):
        return Held(None, None, self.stored)


class Baseband:
    def __init__(self):
        self.weights, self._is_open = None, True
        self._socket = zmq.Context.instance().socket(zmq.REP)
        self._socket.bind(ANY_PORT)
        self.endpoint = self._socket.last_endpoint.decode()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        while self._is_open:
            if self._socket.poll(20):
                request = self._socket.recv_json()
                self.weights = request.get("weights", self.weights)
                self._socket.send_json({"id": request["id"]})

    def close(self):
        self._is_open = False
        self._thread.join()
        self._socket.close(0)


class Lab:
    """Each shifter adds a field of its own at the receiver, so a calibration has errors and gains to correct."""

    def __init__(self, tx, rx=None, baseband=None, bits=6, sends_iq=False):
        self.tx, self.rx, self.baseband, self.bits, self.sends_iq = tx, rx, baseband, bits, sends_iq
        self.seen, self.before_reading = [], lambda: None
        rng = np.random.default_rng(3)
        self._errors = rng.uniform(0.8, 1.2, 2048) * np.exp(1j * rng.normal(0, 0.3, 2048))

    def bench(self, settings):
        own = {"runs.file": "runs.sqlite", "array.phase_bits": self.bits, "receiver.timeout_s": 30}
        if self.baseband:
            own["baseband"] = {"type": "zmq", "endpoint": self.baseband.endpoint, "timeout_s": 30}
        return Bench(load_config(None, settings | own), board=self.tx, rx_board=self.rx, receiver=self.read)

    def read(self):
        self.before_reading()
        tx, rx, weights = self.tx.held(), self.rx and self.rx.held(), self.baseband and self.baseband.weights
        iq = self._field(tx, weights) * (self._field(rx, None) if rx else 1) + 1e-6
        returned = complex(iq) if self.sends_iq else float(20 * np.log10(abs(iq)))
        self.seen.append(Seen(time.time(), returned, weights, tx, rx))
        return returned

    def _field(self, held, weights):
        if held.words is None:
            return 1 / (1 + 10 * abs(held.stored - 2))
        sizes = [len(chain) for chain in held.words]
        leads = np.exp(-2j * np.pi * np.concatenate(held.words) / 2**self.bits)
        if held.gain_db:
            leads *= 10 ** (np.concatenate(held.gain_db) / 20)
        if weights:
            leads *= np.repeat([complex(*pair) for pair in weights], sizes)
        return leads @ self._errors[: len(leads)]


def assert_recorded(readings, seen):
    """Compare readings, as `runs show --complete` prints them, with what the lab saw."""
    assert len(readings) == len(seen) > 0
    for reading, truth in zip(readings, seen, strict=True):
        if isinstance(truth.returned, complex):
            assert complex(*reading["iq"]) == truth.returned
        else:
            assert (reading["power_db"], reading["iq"]) == (truth.returned, None)
        assert (reading["receiver"], "rx" in reading) == ("function", truth.rx is not None)
        for end, held in ((reading, truth.tx), (reading.get("rx"), truth.rx)):
            if held is not None:
                assert (end["words"], end["gain_db"]) == (held.words, held.gain_db)
                assert held.stored is None or (end["beam"], end["baseband"]) == (held.stored, None)
        if truth.weights:  # A baseband multiplies IQ samples, so it is sent the conjugates.
            assert [[real, -imaginary] for real, imaginary in reading["baseband"]] == truth.weights
    times_s = [reading["utc_s"] for reading in readings]
    assert times_s == sorted(times_s)
    assert seen[0].utc_s - 1 < times_s[0] and times_s[-1] < time.time() + 1
