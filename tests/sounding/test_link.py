"""The controller against receivers written with nothing but pyzmq."""

import contextlib
import json
import threading

import pytest
import zmq

from phasectl import Bench, BenchError, load_config
from support import ANY_PORT, example, free_port


@pytest.fixture
def receiver():
    """Serve a function from a request to the list of replies that it sets off."""
    context, threads = zmq.Context(), []

    def serve(socket, answer):
        with socket, contextlib.suppress(zmq.ContextTerminated):
            while True:
                *envelope, data = socket.recv_multipart()
                for reply in answer(json.loads(data)):
                    socket.send_multipart([*envelope, json.dumps(reply).encode()])

    def start(answer, **overrides):
        socket = context.socket(zmq.ROUTER)
        socket.linger = 0
        socket.bind(ANY_PORT)
        link = {"type": "zmq", "endpoint": socket.last_endpoint.decode(), "timeout_s": 10}
        threads.append(threading.Thread(target=serve, args=(socket, answer)))
        threads[-1].start()
        return Bench(load_config(overrides={"receiver": link, **overrides}))

    yield start
    context.term()
    for thread in threads:
        thread.join()


def peak_at_13(request):
    return {"id": request["id"], "power_db": -4.0 * abs((request.get("beam") or 0) - 13), "unknown": 1}


def test_the_winner_is_fed_back(receiver):
    heard = []
    with receiver(lambda request: heard.append(request) or [peak_at_13(request)]) as bench:
        result = bench.sweep()
    assert (result.beam, result.probes, result.margin_db, result.warnings) == (13, 41, pytest.approx(4), [])
    assert [request["op"] for request in heard] == ["begin", *["measure"] * 41, "winner"]
    assert heard[-1]["beam"] == 13


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 9.9e37, 9.91e37, 380.0, None, 10**400])
def test_an_overload_never_wins(receiver, value):
    with receiver(lambda r: [peak_at_13(r) | ({"power_db": value} if r.get("beam") == 2 else {})]) as bench:
        result = bench.sweep()
    assert (result.beam, result.readings[2].power_db) == (13, None)
    assert "invalid" in result.warnings[0]


def test_a_reply_to_an_earlier_probe_is_never_taken(receiver):
    with receiver(lambda r: [{"id": r["id"] - 1, "power_db": 99.0}, "noise", peak_at_13(r)]) as bench:
        assert max(reading.power_db for reading in bench.sweep().readings) == 0


def test_a_timeout_fails_the_sweep_and_its_late_reply_does_not_spoil_the_next(receiver):
    withheld = []

    def answer(request):
        if request.get("beam") == 5 and not withheld:
            withheld.append({"id": request["id"], "power_db": 99.0})
            return []
        return [*withheld, peak_at_13(request)]

    with receiver(answer, **{"receiver.timeout_s": 2}) as bench:
        with pytest.raises(BenchError, match="did not answer measure"):
            bench.sweep()
        assert bench.sweep().beam == 13


@pytest.mark.parametrize(
    ("reply", "overrides", "cause"),
    [
        ({"error": "sensor unplugged"}, {}, "sensor unplugged"),
        ({}, {}, "power_db"),
        ({"power_db": "-3"}, {}, "must be a number"),
        ({"power_db": None}, {}, "no winner"),
        ({"power_db": 1}, {"receiver.coherent": True}, "without iq"),
        ({}, {"sounding.feedback": "index"}, "set sounding.feedback to power"),
        ({"winner": 32}, {"sounding.feedback": "index"}, "no winner among 32"),
        ({"again": True}, {"sounding.feedback": "index"}, "third cycle"),
    ],
)
def test_a_receiver_that_misbehaves_is_an_error(receiver, reply, overrides, cause):
    with receiver(lambda r: [{"id": r["id"], **reply}], **overrides) as bench, pytest.raises(BenchError, match=cause):
        bench.sweep()


def test_an_absent_receiver_says_what_was_tried(cli):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    ran = cli(f"sweep receiver.type=zmq receiver.timeout_s=0.1 receiver.endpoint={endpoint}")
    assert (ran.status, ran.out) == (1, "")
    assert f"{endpoint} did not answer begin within 0.1 s; check" in ran.err


def test_the_ten_line_receiver_of_the_manual_completes_a_sweep(cli, spawn):
    script, port = example("docs/receivers.md", "zmq.REP"), str(free_port())
    assert len([line for line in script.splitlines() if line]) <= 10
    spawn(script=script.replace("5571", port))
    result = cli(f"sweep --json receiver.type=zmq receiver.timeout_s=60 receiver.endpoint=tcp://127.0.0.1:{port}").json
    assert (result["beam"], result["warnings"]) == (13, [])
