"""A client whose connection is refused or breaks while the daemon lives on."""

import contextlib
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import zmq

from phasectl import BenchError, Client, load_config
from phasectl.link import client as link
from phasectl_drivers.emulators.serve import DeviceServer
from support import Gate, until


class Relay:
    """Passes TCP connections on to a port that may change, as a tunnel does."""

    def __init__(self, endpoint):
        self.target = endpoint
        self.connections = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.open = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while not self._closing.is_set():
            for ready in select.select([self._listener, *self.open], [], [], 0.02)[0][:1]:
                if ready is self._listener:
                    near = ready.accept()[0]
                    far = socket.create_connection(("127.0.0.1", int(self.target.rpartition(":")[2])))
                    self.open |= {near: far, far: near}
                    self.connections.append(near)
                elif not self._pass_on(ready):
                    far = self.open.pop(ready)
                    self.open.pop(far).close()
                    far.close()

    def _pass_on(self, source):
        with contextlib.suppress(OSError):
            self.open[source].sendall(data := source.recv(65536))
            return data

    def close(self):
        self._closing.set()
        self._thread.join()
        for each in (self._listener, *self.open):
            each.close()


@pytest.fixture
def keyed_server(cleanup):
    """Sends ZMTP 3.0's greeting for CURVE and stays on the line. A real server may hang up first, and be redialled."""
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"CURVE".ljust(20, b"\0") + b"\x01" + bytes(31)
    return cleanup(DeviceServer(SimpleNamespace(feed=lambda data: greeting))).url.replace("socket", "tcp")


def dropped(dealer):
    until(lambda: not dealer.poll(0, zmq.POLLOUT))
    return dealer


def test_a_handshake_that_fails_before_the_request_is_sent_ends_in_an_error(keyed_server, monkeypatch):
    connect = link.connect
    monkeypatch.setattr(link, "connect", lambda *arguments: dropped(connect(*arguments)))
    with (
        Client(keyed_server, load_config(None, {"daemon.timeout_s": 0.05})) as client,
        pytest.raises(BenchError, match=r"did not answer status within 0\.05 s; check"),
    ):
        client.select(1)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_client_recovers_after_something_else_held_the_daemons_port(daemon, keyed_server, cleanup, restarts):
    served = daemon()
    relay = cleanup(Relay(served.endpoint))
    client = cleanup(Client(relay.endpoint, load_config(None, {"daemon.timeout_s": 60})))
    client.select(1)
    relay.target = keyed_server
    relay.connections[0].shutdown(socket.SHUT_RDWR)
    dropped(client._link.quick._socket)
    before = len(relay.connections)
    relay.connections[1].shutdown(socket.SHUT_RDWR)
    if restarts:  # a socket that is not polled has yet to notice, and swallows one more request
        until(lambda: len(relay.connections) > before and not relay.open)
    else:
        dropped(client._link.slow._socket)
    relay.target = (daemon() if restarts else served).endpoint
    assert client.select(2).run == 2


@pytest.fixture
def stuck_sweep(daemon, cleanup):
    """A sweep that waits in its receiver, for a client that is quick to call a request lost."""
    gate = Gate()
    served = daemon({"receiver.timeout_s": 100}, gate)
    relay = cleanup(Relay(served.endpoint))
    client = cleanup(Client(relay.endpoint, load_config(None, {"daemon.timeout_s": 0.01})))
    client._link.quick.timeout_s = 60
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(client.sweep)
        assert gate.entered.wait(60)
        yield served, relay, sweep, gate.go
        gate.close()


def test_a_reply_lost_with_its_connection_is_an_error(stuck_sweep):
    _, relay, sweep, go = stuck_sweep
    relay.connections[1].shutdown(socket.SHUT_RDWR)  # the first one only asks for status
    until(lambda: len(relay.connections) == 3)
    go.set()
    assert "the request or its reply was lost" in str(sweep.exception(60))


def test_a_request_that_runs_or_waits_for_long_is_not_called_lost(stuck_sweep):
    served, _, sweep, go = stuck_sweep
    second = served.client({"daemon.timeout_s": 0.01})
    second._link.quick.timeout_s = 60
    with ThreadPoolExecutor() as pool:
        pings = second._link.quick.request_id
        waiting = pool.submit(second.select, 4)
        until(lambda: second._link.quick.request_id > pings + 3 or waiting.done())
        go.set()
        assert (sweep.result(60).run, waiting.result(60).run) == (1, 2)
