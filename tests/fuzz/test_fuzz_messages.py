"""The receiver's and the daemon's messages, and a scan's journal. Every bench here is simulated."""

import json
import math
import random
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from fuzzing import MARKS, fuzz
from mutations import damaged_json

from phasectl import Bench, PhasectlError, load_config
from phasectl.bench.controller import Controller
from phasectl.bench.receiver.service import ReceiverService
from phasectl.bench.scan.journal import Journal
from phasectl.daemon import protocol
from phasectl.link.client import Requester
from phasectl.link.messages import ANY_LOOPBACK_PORT, decode, encode
from phasectl.link.server import Responder
from support import simulation

pytestmark = MARKS

SMALL = {
    "array": {"columns": 4, "rows": 2, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": [2, 2]},
    "simulation.snr_db": 30,
}
SWEEP = {"sweep": "a", "feedback": "index", "beams": 2, "numbers": [1, 3], "resound_ratio": 2.0, "confirm": 1}
RECEIVER_REQUESTS = [
    {"op": "begin", **SWEEP, "coherent": False, "discard": 0, "average": 1, "az_deg": 5.0, "el_deg": 0.0},
    *({"op": "sound", "sweep": "a", "beam": beam} for beam in (1, 3)),
    {"op": "select", "sweep": "a"},
    {"op": "measure", "sweep": "a", "beam": 1},
    {"op": "capture", "bin_s": 0.001},
    {"op": "fetch"},
    {"op": "end_capture"},
]
DIRECTION = {"az_deg": 10.0, "el_deg": 0.0}
DAEMON_REQUESTS = [
    {"op": "sweep", "label": "a", "sounding": {"strategy": "exhaustive", "resound_ratio": 2.0, "confirm": 1}},
    {"op": "sweep", "sounding": {"strategy": "halving", "max_probes": 16, "paths": 1}},
    {"op": "steer", **DIRECTION, "end": "tx", "version": 1, "lease": None},
    {"op": "steer", **DIRECTION, "nulls": [[-40.0, 0.0]], "sidelobes_db": -10.0},
    {"op": "select", "beam": 1, "calibration": None},
    {"op": "measure", "beams": [1, [10.0, 0.0], [[1] * 8]], "sounding": {"verify": False}},
    {"op": "mark", "element": 1, "chain": 0},
    {"op": "check", **DIRECTION, "elements": False},
    {"op": "plan_scan", "beams": [0, 1], "az_range_deg": [-10.0, 10.0], "el_range_deg": [0.0, 0.0]},
    {"op": "safe", "reset": False},
    {"op": "drive", "step": "begin", "trim_db": None},
    {"op": "drive", "step": "trim", "trim_db": [0.0] * 8},
    {"op": "drive", "step": "latch", "beam": {"number": 0, **DIRECTION, "words": [[1] * 8], "baseband": [[1.0, 0.0]]}},
    {"op": "simulated_fields", "az_deg": [0.0, 5.0], "el_deg": [0.0, 0.0]},
]


def test_a_receiver_answers_any_request_and_serves_on(cleanup):
    air = simulation(cleanup(Bench(load_config(None, SMALL)))).air
    responder = cleanup(Responder(ANY_LOOPBACK_PORT, ReceiverService(air)))
    link = cleanup(Requester("the receiver", responder.endpoint, 60, "it has stopped serving"))

    def generate(rng):
        damaged = rng.choice((0, rng.randrange(len(RECEIVER_REQUESTS))))
        requests = [{"id": 1} | request for request in RECEIVER_REQUESTS]
        return damaged, damaged_json(rng, requests[damaged])

    def check(given):
        for place, request in enumerate(RECEIVER_REQUESTS):
            # The answer is encoded on the serving thread, where an exception would end the service.
            reply = decode(encode(responder._answer(given[1] if place == given[0] else encode(request))))
            assert "id" in reply
            assert "Warning" not in reply.get("error", "")

    fuzz(75, generate, check, refusals=())
    assert "power_db" in link.ask("measure")


@pytest.mark.parametrize("mode", ["power", "coherent", "index", "burst"])
def test_a_sweep_over_a_damaged_reply_latches_a_beam_or_fails_in_words(mode, cleanup):
    sounding = {"index": {"feedback": "index"}, "burst": {"timing": "burst", "dwell_s": 0.001}}.get(mode, {})
    bench = cleanup(Bench(load_config(None, SMALL | {"receiver.coherent": mode == "coherent"})))
    ops = {"index": ["select", "select", "sound"], "burst": ["capture", "fetch"]}.get(mode, ["measure"])
    exchange = Requester.exchange

    def check(given):
        op, seed = given
        rng, has_damaged = random.Random(seed), []

        def damaging(link, asked, *arguments):
            reply = exchange(link, asked, *arguments)
            if asked != op or has_damaged:
                return reply
            has_damaged.append(True)
            fields = {key: value for key, value in reply.items() if key != "id"} or {"warning": "a"}
            if mode == "index" and rng.random() < 0.3:
                fields = rng.choice([{"again": True}, {"repeat": [0, 1]}])
            return decode(damaged_json(rng, fields)) or reply

        with mock.patch.object(Requester, "exchange", damaging):
            result = bench.sweep(**sounding)
        assert result.words == bench.codebook.words[result.beam].tolist()
        assert result.power_db is None or math.isfinite(result.power_db)
        assert encode(result)

    fuzz(7 if mode == "burst" else 30, lambda rng: (rng.choice(ops), rng.getrandbits(32)), check)


def test_the_daemon_has_a_reply_to_any_request(cleanup):
    controller = cleanup(Controller(load_config(None, SMALL)))

    def check(data):
        controller.perform(protocol.read_request(protocol.Header(op="drive"), begin), threading.Event())
        try:
            header = protocol.read_header(data)
            result = controller.perform(protocol.read_request(header, data), threading.Event())
        except PhasectlError as error:
            assert "error" in json.loads(protocol.failure(getattr(error, "request_id", None), error))
            raise
        assert "result" in json.loads(protocol.reply(header.id, result))

    begin = b'{"op": "drive", "step": "begin"}'
    fuzz(50, lambda rng: damaged_json(rng, {"id": 1} | rng.choice(DAEMON_REQUESTS)), check)


@pytest.mark.parametrize("elements", [False, True], ids=["beams", "elements"])
def test_a_scan_goes_on_from_a_damaged_journal_or_refuses_it(elements, cleanup):
    bench = cleanup(Bench(load_config(None, SMALL | {"receiver.coherent": True})))
    angles_deg, path = [-10.0, 0.0, 10.0], Path("scan.csv.progress")
    with mock.patch.object(Journal, "remove"):
        bench.pattern(angles_deg, elements=elements, output="scan.csv")
    lines, row_count = path.read_bytes().splitlines()[:3], len(Path("scan.csv").read_text().splitlines())

    def generate(rng):
        at = rng.choice((0, 1, 1, 2, 2))
        return [damaged_json(rng, json.loads(line)) if place == at else line for place, line in enumerate(lines)]

    def check(given):
        path.write_bytes(b"".join(line + b"\n" for line in given))
        bench.pattern(angles_deg, elements=elements, output="scan.csv")
        rows = np.genfromtxt("scan.csv", delimiter=",", names=True)
        assert len(rows) == row_count - 1 and set(rows["az_deg"]) == set(angles_deg)
        assert not any(np.isinf(rows[name]).any() for name in rows.dtype.names)

    fuzz(4 if elements else 20, generate, check)


def test_a_bin_longer_than_any_float_is_refused(cleanup):
    bench = cleanup(Bench(load_config(None, SMALL)))
    with mock.patch.object(simulation(bench).air, "start_capture", return_value=10**400), pytest.raises(PhasectlError):
        bench.sweep(timing="burst")
