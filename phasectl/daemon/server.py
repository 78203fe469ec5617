"""The daemon. Requests that touch the bench run one at a time on the caller's thread, where a signal can end
them at once. A second thread owns the sockets, and answers the rest itself.
"""

import contextlib
import logging
import queue
import secrets
import threading
import time
from typing import NamedTuple

import msgspec
import zmq

from ..bench.loop import Aborted
from ..bench.requests import Abort, GetStatus, Hold, Release, Safe
from ..bench.served import ServedBench
from ..config.schema import DaemonSettings
from ..errors import BenchError, PhasectlError
from ..link.messages import Message, encode
from ..link.server import Listener
from ..version import __version__
from . import protocol
from .lease import Lease

log = logging.getLogger("phasectl.daemon")

MAX_WAITING = 32
HEARTBEAT_S = 0.5
_AT_ONCE = ("status", "abort", "hold", "release")
_LAST_WORDS_MS = 100


class _Waiting(NamedTuple):
    envelope: list[bytes]
    id: protocol.Id
    data: bytes


class Daemon:
    def __init__(self, bench: ServedBench, settings: DaemonSettings) -> None:
        self._bench = bench
        self._lease = Lease()
        self._waiting: queue.Queue[_Waiting] = queue.Queue(MAX_WAITING)
        self._running: protocol.Id = None
        self._stopping = threading.Event()
        self._instance = secrets.token_hex(8)
        self._sequence = 0
        bench.start(self._publish)

        self._listener = Listener(settings.keys, "daemon.keys")
        self._requests, self.endpoint = self._listener.bind(zmq.ROUTER, settings.bind, protocol.MAX_FRAME_BYTES)
        beside = (
            f"{settings.bind}.events" if settings.bind.startswith("ipc") else f"{settings.bind.rpartition(':')[0]}:*"
        )
        self._events, self.events = self._listener.bind(zmq.PUB, settings.events or beside, 1024)
        self._events_lock = threading.Lock()
        self._inbox, self._outbox = (self._listener.context.socket(zmq.PAIR) for _ in range(2))
        self._inbox.bind("inproc://replies")
        self._outbox.connect("inproc://replies")
        self._thread = threading.Thread(target=self._listen, name="daemon sockets", daemon=True)
        self._thread.start()

    def serve(self) -> None:
        """Until `stop`, or a KeyboardInterrupt."""
        while not self._stopping.is_set():
            try:
                waiting = self._waiting.get(timeout=0.1)
            except queue.Empty:
                continue
            self._running, answer = waiting.id, protocol.failure(waiting.id, BenchError())
            try:
                request = protocol.read_request(waiting.data)
                # Anybody may make the bench safe.
                is_open_to_all = isinstance(request, Safe) and not request.reset
                with contextlib.nullcontext() if is_open_to_all else self._lease.used(request.lease):
                    answer = protocol.reply(waiting.id, self._bench.perform(request))
            except Exception as error:
                answer = _failure(waiting.id, error)
            finally:
                self._outbox.send_multipart([*waiting.envelope, answer])
                self._running = None

    def stop(self) -> None:
        self._stopping.set()
        self._bench.abort()

    def close(self) -> None:
        self._outbox.send(b"")
        self._thread.join()
        with self._events_lock:
            for socket in (self._events, self._inbox, self._outbox):
                socket.close(0)
        self._requests.close(_LAST_WORDS_MS)
        self._listener.close()

    def _listen(self) -> None:
        poller, beat_s = zmq.Poller(), 0.0
        poller.register(self._requests, zmq.POLLIN)
        poller.register(self._inbox, zmq.POLLIN)
        while True:
            ready = dict(poller.poll(int(1e3 * HEARTBEAT_S)))
            if self._inbox in ready:
                frames = self._inbox.recv_multipart()
                if frames == [b""]:
                    self._refuse_waiting(BenchError())
                    return
                self._requests.send_multipart(frames)
            if self._requests in ready:
                self._receive(self._requests.recv_multipart())
            if time.monotonic() >= beat_s:
                beat_s = time.monotonic() + HEARTBEAT_S
                self._publish("status", {"status": self._status()})

    def _receive(self, frames: list[bytes]) -> None:
        # A REQ socket's envelope ends with an empty frame; a bare DEALER sends none.
        envelope = frames[: frames.index(b"", 1, -1) + 1] if b"" in frames[1:-1] else frames[:1]
        request_id = None
        try:
            if len(frames) > len(envelope) + 1:
                raise protocol.Refusal("a request is one frame")
            header = protocol.read_header(frames[-1])
            request_id = header.id
            if header.op not in _AT_ONCE:
                self._waiting.put_nowait(_Waiting(envelope, request_id, frames[-1]))
                return
            answer = protocol.reply(request_id, self._answer_at_once(protocol.read_request(frames[-1])))
        except queue.Full:
            answer = _failure(request_id, BenchError(f"{MAX_WAITING} requests are waiting already; try again later"))
        except Exception as error:
            answer = _failure(getattr(error, "request_id", request_id), error)
        self._requests.send_multipart([*envelope, answer])

    def _answer_at_once(self, request: object) -> object:
        match request:
            case GetStatus():
                return self._status()
            case Abort():
                return self._refuse_waiting(Aborted()) | self._bench.abort()
            case Hold():
                return self._lease.take(request.lease, request.holder, request.lease_s)
            case Release():
                self._lease.release(request.lease)
        return True

    def _refuse_waiting(self, error: BenchError) -> bool:
        refused = False
        with contextlib.suppress(queue.Empty):
            while waiting := self._waiting.get_nowait():
                self._requests.send_multipart([*waiting.envelope, protocol.failure(waiting.id, error)])
                refused = True
        return refused

    def _status(self) -> Message:
        with self._waiting.mutex:
            waiting = [each.id for each in self._waiting.queue]
        # Integers alone, since any other id may be megabytes long.
        requests = [each for each in (self._running, *waiting) if isinstance(each, int)]
        own = {"holder": self._lease.holder, "waiting": len(waiting), "requests": requests}
        where = {"daemon": self._instance, "software": __version__, "events": self.events}
        return msgspec.structs.asdict(self._bench.status()) | own | where

    def _publish(self, event: str, fields: Message) -> None:
        with self._events_lock:
            if not self._events.closed:
                self._sequence += 1
                self._events.send(
                    encode({"version": protocol.VERSION, "event": event, "sequence": self._sequence, **fields})
                )


def _failure(request_id: protocol.Id, error: Exception) -> bytes:
    if not isinstance(error, PhasectlError):  # a fault of ours, which must not take the bench from everybody
        log.error("a request failed", exc_info=error)
        error = BenchError(f"internal error: {error!r}")
    return protocol.failure(request_id, error)
