"""The web server's routes and headers, and the requests that the daemon answers without its bench."""

import http.client
import json
import queue
from types import SimpleNamespace
from urllib.parse import quote, urlsplit

import pytest
from fuzzing import MARKS, fuzz
from mutations import damaged_json, damaged_text

from phasectl.daemon.web.guard import RateLimit

pytestmark = MARKS

OWN_REQUESTS = [
    {"op": "hold", "lease_s": 0.001, "holder": "a"},
    {"op": "release", "lease": "a"},
    {"op": "cancel", "request": 1},
    {"op": "status", "while_connected": True},
    {"op": "list_runs", "last": 1, "after": 0},
    {"op": "get_run", "run": 1, "with_files": True},
    {"op": "steer", "az_deg": 5.0, "label": "a"},
    {"op": "select", "beam": 1, "stops_seen": 0},
]
PATHS = ["/", "/main.js", "/runs", "/runs/1", "/runs/1.csv", "/runs/before/2", "/events", "/login", "/command"]


@pytest.fixture
def served(daemon, monkeypatch):
    monkeypatch.setattr(RateLimit, "charge", lambda *_: None)
    started = daemon({"daemon.web": "127.0.0.1:0", "array": {"columns": 4, "rows": 1, "rf_chains": 1}})
    started.client().sweep()
    return started


def test_the_service_has_a_reply_to_any_request_of_its_own(served):
    replies = queue.SimpleQueue()
    caller = SimpleNamespace(answer=replies.put, wants_it_started=lambda header: True)

    def check(data):
        served._service.submit(data, caller)
        reply = json.loads(replies.get(timeout=60))
        assert "result" in reply or "internal error" not in reply["error"]

    fuzz(150, lambda rng: damaged_json(rng, {"id": 1} | rng.choice(OWN_REQUESTS)), check)


def test_no_request_is_a_fault_of_the_server_and_no_other_name_is_admitted(served):
    address = urlsplit(served.page).netloc

    def generate(rng):
        fields = {"path": rng.choice(PATHS), "Host": address, "Origin": f"http://{address}"}
        fields |= {"Content-Type": "application/json", "Cookie": "a=b", "Authorization": "Bearer a"}
        name = rng.choice(list(fields))
        fields[name] = quote(
            damaged_text(rng, fields[name])[:300], "/:=?;[]@. " * (name != "path") + "/?=", errors="replace"
        )
        path = "/" + fields.pop("path").lstrip("/")
        is_post = path.startswith(("/command", "/login"))
        return path, damaged_json(rng, rng.choice(OWN_REQUESTS))[:1000] if is_post else None, fields

    def check(given):
        path, body, headers = given
        connection = http.client.HTTPConnection(address, timeout=60)
        try:
            connection.request("GET" if body is None else "POST", path, body, headers)
            status = connection.getresponse().status
        finally:
            connection.close()
        assert status < 500
        host, origin = headers["Host"].strip(), headers["Origin"].strip()
        if host.partition(":")[0] != "127.0.0.1" or origin != f"http://{host}":
            assert status in (400, 403)

    fuzz(200, generate, check)
