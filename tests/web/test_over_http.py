"""What the web server admits and refuses, seen with the standard library's client."""

import http.client
import json
import os
import socket
import ssl
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from phasectl import InputError, load_config
from phasectl.daemon.web.guard import RateLimit
from support import ANY_PORT, until

JSON = {"Content-Type": "application/json"}
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
STEER = '{"op": "steer", "az_deg": 10}'


def connect(url):
    address = urlsplit(url)
    if address.scheme == "http":
        return http.client.HTTPConnection(address.netloc, timeout=60)
    return http.client.HTTPSConnection(
        address.netloc, timeout=60, context=ssl.create_default_context(cafile="bench.crt")
    )


def ask(url, path, body=None, headers=None):
    connection = connect(url)
    try:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        reply = connection.getresponse()
        return SimpleNamespace(status=reply.status, headers=reply.headers, text=reply.read().decode(errors="replace"))
    finally:
        connection.close()


def test_only_its_own_names_and_its_own_origin_are_admitted(ui):
    bench = ui()
    own = urlsplit(bench.url)
    requests = [("/", None, {}), ("/runs", None, {}), ("/events", None, UPGRADE), ("/command", STEER, JSON)]
    strangers = [{"Host": name} for name in ("bench.example", f"127.0.0.1.example:{own.port}", "localhost@x", "")]
    strangers += [{"Host": "bench.example", "Origin": "http://bench.example"}, {"Sec-Fetch-Site": "same-site"}]
    origins = (
        "null",
        "http://bench.example",
        "http://127.0.0.1",
        f"https://{own.netloc}",
        f"http://{own.netloc}.example",
    )
    for stranger in strangers + [{"Origin": origin} for origin in origins]:
        statuses = [ask(bench.url, path, body, headers | stranger).status for path, body, headers in requests]
        assert statuses == [403] * 4, stranger
    assert bench.client.status().state == "unknown"
    for name in (own.netloc, "localhost:9000"):  # The second is the near end of an SSH tunnel.
        friend = {"Host": name, "Origin": f"http://{name}"}
        statuses = [ask(bench.url, path, body, headers | friend).status for path, body, headers in requests]
        assert statuses == [200, 200, 101, 200]
    assert "frame-ancestors 'none'" in ask(bench.url, "/").headers["Content-Security-Policy"]


def test_bad_requests_are_refused_and_the_server_goes_on(ui):
    bench = ui()
    for path, body, headers, status in [
        ("/command", STEER, {"Content-Type": "text/plain"}, 415),
        ("/command", '{"op": "sweep", "label": "%s"}' % ("x" * 70_000), JSON, 413),
        ("/command", '{"op": "load_calibration", "calibration": null}', JSON, 400),
        ("/command", '{"op": ["sweep"]}', JSON, 400),
        ("/command", "[" * 60_000, JSON, 400),
        ("/command", b"\xff", JSON, 400),
        ("/command?op=sweep", None, {}, 404),
        ("/../adapter.py", None, {}, 404),
        ("/%2e%2e%2fadapter.py", None, {}, 404),
        ("/runs/7", None, {}, 404),
        ("/runs/7.csv", None, {}, 404),
        ("/runs/" + "9" * 30, None, {}, 404),
    ]:
        assert ask(bench.url, path, body, headers).status == status, (path, status)
    reply = json.loads(ask(bench.url, "/command", '{"op": "steer", "az_deg": 1, "el": 2}', JSON).text)
    assert (reply["kind"], "`el`" in reply["error"]) == ("input", True)
    bench.process.terminate()
    assert (bench.process.communicate()[1], bench.process.returncode) == ("", 0)


def test_a_flood_is_slowed_but_cannot_keep_anybody_from_making_safe(ui):
    bench = ui()
    assert any(ask(bench.url, "/command", '{"op": "release"}', JSON).status == 429 for _ in range(5000))
    assert [ask(bench.url, "/command", f'{{"op": "{op}"}}', JSON).status for op in ("abort", "safe")] == [200, 200]


def test_each_address_earns_its_allowance_back():
    now_s = [0.0]
    limit, one, other = RateLimit(2, 3, lambda: now_s[0]), SimpleNamespace(remote="a"), SimpleNamespace(remote="b")

    def admitted(request):
        for count in range(100):
            try:
                limit.charge(request)
            except web.HTTPTooManyRequests:
                return count
        return None

    assert (admitted(one), admitted(other)) == (3, 3)
    now_s[0] = 1.0
    assert admitted(one) == 2
    now_s[0] = 100.0
    assert admitted(one) == 3


def test_the_waiting_command_of_a_closed_page_is_dropped(ui):
    bench = ui()
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(bench.client.sweep, settle_s=60)
        until(lambda: bench.client.status().operation)
        page = connect(bench.url)
        page.request("POST", "/command", STEER, JSON)
        until(lambda: bench.client.status().waiting)
        page.close()
        assert ask(bench.url, "/runs").status == 200  # By now the server has seen the other connection end.
        assert bench.client._link.ask_quick("cancel", {"request": bench.client._link.slow.request_id})
        assert sweep.exception()
    assert [run["operation"] for run in bench.client._call(list, "list_runs")] == ["sweep"]


def test_with_access_set_everything_but_the_login_needs_the_token(ui, access):
    bench = ui(*access)
    assert bench.url.startswith("https://")
    requests = [("/", None, {}), ("/runs", None, {}), ("/events", None, UPGRADE), ("/command", STEER, JSON)]

    def statuses(proof):
        return [ask(bench.url, path, body, headers | proof).status for path, body, headers in requests]

    assert statuses({}) == statuses({"Authorization": "Bearer 0123456789abcdef"}) == [401] * 4
    assert ask(bench.url, "/login", "token=%ff").status == 401
    assert bench.client.status().state == "unknown"
    cookie = ask(bench.url, "/login", "token=0123456789abcdef-token").headers["Set-Cookie"]
    assert all(word in cookie for word in ("Secure", "HttpOnly", "SameSite=Strict")) and "0123456789" not in cookie
    for proof in ({"Cookie": cookie.partition(";")[0]}, {"Authorization": "Bearer 0123456789abcdef-token"}):
        assert statuses(proof) == [200, 200, 101, 200]
        assert statuses(proof | {"Origin": "https://bench.example"}) == [403] * 4
    with pytest.raises((http.client.HTTPException, ConnectionError)):
        ask(bench.url.replace("https", "http"), "/")
    # Once guessing has been stopped, not even the right token tells the guesser anything.
    until(lambda: ask(bench.url, "/runs", None, {"Authorization": "Bearer guess"}).status == 429)
    assert 429 in {
        ask(bench.url, "/runs", None, {"Authorization": "Bearer 0123456789abcdef-token"}).status for _ in "abc"
    }


@pytest.mark.parametrize("address", ["0.0.0.0:8570", "*:8570", "[::]:8570", "192.0.2.7:8570", "bench.example:8570"])
def test_a_config_for_any_other_address_needs_a_token_and_tls(address):
    with pytest.raises(InputError, match="needs a token and TLS"):
        load_config(None, {"daemon.web": address})


def test_a_daemon_that_cannot_serve_its_page_says_why_and_ends(cli, access):
    start = ("daemon daemon.web=127.0.0.1:0", f"daemon.bind={ANY_PORT}")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = cli(*start, f"daemon.web=127.0.0.1:{taken.getsockname()[1]}")
    assert (ran.status, "change daemon.web" in ran.err) == (1, True)
    ran = cli(*start, *access, "daemon.web_access.private_key=token.txt")
    assert (ran.status, "PEM certificate" in ran.err) == (2, True)
    Path("token.txt").write_text("short")
    ran = cli(*start, *access)
    assert (ran.status, "at least 16" in ran.err) == (2, True)


def test_ui_opens_its_page_in_the_users_browser(service, monkeypatch):
    Path("browser.py").write_text(
        "import os, sys; print(end=sys.argv[1], file=open('new', 'w'), flush=True); os.rename('new', 'opened')"
    )
    monkeypatch.setitem(os.environ, "BROWSER", f"{sys.executable} browser.py %s")
    _, addresses = service("ui daemon.web=127.0.0.1:0", f"daemon.bind={ANY_PORT}")
    until(Path("opened").exists)
    assert Path("opened").read_text() == addresses["web"]
