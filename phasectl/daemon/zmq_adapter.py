"""The daemon's ZeroMQ sockets: one for requests and their replies, and one for events."""

import contextlib
import threading
from collections import deque
from concurrent.futures import Future
from typing import NamedTuple

import zmq

from phasectl.bench.config import DaemonSettings
from phasectl.errors import BenchError
from phasectl.link.messages import Message, encode
from phasectl.link.server import BoundSockets

from . import protocol
from .service import BenchService

_LAST_WORDS_MS = 100


class _Peer(NamedTuple):
    """The route back to the client that sent one request."""

    adapter: ZmqAdapter
    envelope: list[bytes]

    def answer(self, reply: bytes) -> None:
        self.adapter.send(self.envelope, reply)

    def wants_it_started(self, header: protocol.Header) -> bool:
        return not header.while_connected or self.adapter.send(self.envelope, protocol.STARTING).result()


class ZmqAdapter:
    """A thread of its own has the request socket, and sends what other threads leave for it."""

    def __init__(self, service: BenchService, settings: DaemonSettings) -> None:
        self._service = service
        self._sockets = BoundSockets(settings.keys, "daemon.keys")
        try:
            self._requests, self.endpoint = self._sockets.bind(zmq.ROUTER, settings.bind, protocol.MAX_FRAME_BYTES)
        except BenchError as error:
            raise BenchError(f"{error} with daemon.bind") from None
        self._requests.router_mandatory = True  # a send to a client that has gone then fails, which tells us so
        self._events, self.events = self._sockets.bind(zmq.PUB, settings.events or _beside(settings.bind), 1024)
        self._sequence = 0
        self._unsent: deque[tuple[list[bytes], Future[bool]]] = deque()
        self._is_closing = False
        self._wakeups, self._waker = (self._sockets.context.socket(zmq.PAIR) for _ in range(2))
        self._wakeups.bind("inproc://wake")
        self._waker.connect("inproc://wake")
        self._shared_sockets_lock = threading.Lock()
        service.addresses["events"] = self.events
        service.listeners.append(self._publish)
        self._thread = threading.Thread(target=self._listen, name="daemon sockets", daemon=True)
        self._thread.start()

    def send(self, envelope: list[bytes], message: bytes) -> Future[bool]:
        """Return at once. The future says whether the client was still there to be sent it."""
        was_sent: Future[bool] = Future()
        self._unsent.append(([*envelope, message], was_sent))
        self._wake()
        return was_sent

    def close(self) -> None:
        self._is_closing = True
        self._wake()
        self._thread.join()
        with self._shared_sockets_lock:
            for socket in (self._events, self._wakeups, self._waker):
                socket.close(0)
        self._requests.close(_LAST_WORDS_MS)
        self._sockets.close()

    def _wake(self) -> None:
        with self._shared_sockets_lock, contextlib.suppress(zmq.Again):  # A full pipe has woken it already.
            self._waker.send(b"", zmq.NOBLOCK)

    def _listen(self) -> None:
        poller = zmq.Poller()
        poller.register(self._requests, zmq.POLLIN)
        poller.register(self._wakeups, zmq.POLLIN)
        while not self._is_closing:
            ready = dict(poller.poll())
            if self._wakeups in ready:
                self._wakeups.recv()
            if self._requests in ready:
                self._receive(self._requests.recv_multipart())
            self._send_all()
        self._send_all()

    def _receive(self, frames: list[bytes]) -> None:
        # A REQ socket's envelope ends with an empty frame; a bare DEALER sends none.
        peer = _Peer(self, frames[: frames.index(b"", 1, -1) + 1] if b"" in frames[1:-1] else frames[:1])
        if len(frames) > len(peer.envelope) + 1:
            peer.answer(protocol.failure(None, protocol.Refusal("a request is one frame")))
        else:
            self._service.submit(frames[-1], peer)

    def _send_all(self) -> None:
        while self._unsent:
            frames, was_sent = self._unsent.popleft()
            try:
                self._requests.send_multipart(frames, zmq.NOBLOCK)
            except zmq.ZMQError:
                was_sent.set_result(False)
            else:
                was_sent.set_result(True)

    def _publish(self, event: str, fields: Message) -> None:
        with self._shared_sockets_lock:
            if not self._events.closed:
                self._sequence += 1
                self._events.send(
                    encode({"version": protocol.VERSION, "event": event, "sequence": self._sequence, **fields})
                )


def _beside(endpoint: str) -> str:
    """Return the default address for events: a file beside an ipc socket, or any port of the same interface."""
    return f"{endpoint}.events" if endpoint.startswith("ipc") else f"{endpoint.rpartition(':')[0]}:*"
