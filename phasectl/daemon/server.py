"""The daemon's sockets, and the queue of requests behind them.

Requests that touch the bench run one at a time on the thread that calls `serve`, where a signal can end them at once.
A second thread owns the sockets and the queue, and answers every other request itself.
"""

import itertools
import logging
import queue
import secrets
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

import msgspec
import zmq

from phasectl.bench.config import Config
from phasectl.bench.controller import Controller
from phasectl.bench.requests import Abort, Aborted, Cancel, GetRun, GetStatus, Hold, ListRuns, Release
from phasectl.bench.results import Status
from phasectl.errors import BenchError, InputError, PhasectlError
from phasectl.link.messages import Message, encode
from phasectl.link.server import BoundSockets
from phasectl.runs.reader import StoredRuns
from phasectl.version import __version__

from . import protocol
from .lease import Lease

log = logging.getLogger("phasectl.daemon")

MAX_WAITING = 32
HEARTBEAT_S = 0.5
_ANSWERED_AT_ONCE = ("status", "abort", "cancel", "hold", "release")
_LAST_WORDS_MS = 100
_BOARD_CHECK_WAIT_S = 0.1


class _Job(NamedTuple):
    """A request that needs the bench, with the route for its reply and the event that ends it."""

    envelope: list[bytes]
    header: protocol.Header
    data: bytes
    abort: threading.Event


class Daemon:
    """Serves one bench to any number of clients, and publishes its events."""

    def __init__(self, bench: Controller, config: Config) -> None:
        settings = config.daemon
        self._runs = StoredRuns(Path(config.runs.file or "runs.sqlite"))
        self._bench = bench
        self._lease = Lease()
        self._waiting: deque[_Job] = deque()
        self._running: _Job | None = None
        self._to_bench: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._instance = secrets.token_hex(8)
        self._sequence = 0
        # A dead board takes its whole deadline to fail, and the sockets must be served meanwhile.
        self._board_checker = ThreadPoolExecutor(1, "board check")
        self._board_check: Future[Status] | None = None
        bench.start_serving(self._publish)

        self._sockets = BoundSockets(settings.keys, "daemon.keys")
        self._requests, self.endpoint = self._sockets.bind(zmq.ROUTER, settings.bind, protocol.MAX_FRAME_BYTES)
        self._requests.router_mandatory = True  # a send to a client that has gone then fails, which tells us so
        self._events, self.events = self._sockets.bind(zmq.PUB, settings.events or _beside(settings.bind), 1024)
        self._events_lock = threading.Lock()
        self._inbox, self._outbox = (self._sockets.context.socket(zmq.PAIR) for _ in range(2))
        self._inbox.bind("inproc://replies")
        self._outbox.connect("inproc://replies")
        self._thread = threading.Thread(target=self._listen, name="daemon sockets", daemon=True)
        self._thread.start()

    def serve(self) -> None:
        """Run requests on the bench until `stop` is called or a KeyboardInterrupt comes."""
        while not self._stopping.is_set():
            try:
                job = self._to_bench.get(timeout=0.1)
            except queue.Empty:
                continue
            answer = protocol.failure(job.header.id, BenchError())
            try:
                answer = protocol.reply(job.header.id, self._run(job))
            except Exception as error:
                answer = _failure(job.header.id, error)
            finally:
                self._outbox.send(answer)

    def stop(self) -> None:
        self._stopping.set()
        self._bench.abort()

    def close(self) -> None:
        self._outbox.send(b"")
        self._thread.join()
        self._board_checker.shutdown()
        with self._events_lock:
            for socket in (self._events, self._inbox, self._outbox):
                socket.close(0)
        self._requests.close(_LAST_WORDS_MS)
        self._sockets.close()

    def _run(self, job: _Job) -> object:
        if job.abort.is_set():
            raise Aborted
        request = protocol.read_request(job.header, job.data)
        if isinstance(request, ListRuns):
            return list(itertools.islice(self._runs.summaries(request.last, request.after), protocol.RUNS_A_REPLY))
        if isinstance(request, GetRun):
            return self._whole_run(request)
        if not request.respects_lease:
            return self._bench.perform(request, job.abort)
        with self._lease.used(request.lease):
            return self._bench.perform(request, job.abort)

    def _whole_run(self, request: GetRun) -> msgspec.Raw:
        (run,) = self._runs.whole_runs([request.run], request.with_files)
        encoded = encode(run)
        if len(encoded) > protocol.MAX_REQUEST_BYTES - 1024:  # the rest of the reply needs some room too
            raise InputError(f"run {request.run} is too large to send; read it on the daemon's machine")
        return msgspec.Raw(encoded)

    def _listen(self) -> None:
        poller, next_heartbeat_s = zmq.Poller(), 0.0
        poller.register(self._requests, zmq.POLLIN)
        poller.register(self._inbox, zmq.POLLIN)
        while True:
            ready = dict(poller.poll(int(1e3 * HEARTBEAT_S)))
            if self._inbox in ready:
                answer = self._inbox.recv()
                if not answer:  # `close` was called
                    if self._running is not None:
                        self._waiting.append(self._running)
                    self._refuse(list(self._waiting), BenchError())
                    return
                assert self._running is not None
                self._send(self._running.envelope, answer)
                self._running = None
            if self._requests in ready:
                self._receive(self._requests.recv_multipart())
            self._start_next_job()
            if time.monotonic() >= next_heartbeat_s:
                next_heartbeat_s = time.monotonic() + HEARTBEAT_S
                self._check_board(wait_s=0)
                self._publish("status", {"status": self._status()})

    def _start_next_job(self) -> None:
        while self._running is None and self._waiting:
            job = self._waiting.popleft()
            if not job.header.while_connected or self._send(job.envelope, protocol.STARTING):
                self._running = job
                self._to_bench.put(job)

    def _receive(self, frames: list[bytes]) -> None:
        # A REQ socket's envelope ends with an empty frame; a bare DEALER sends none.
        envelope = frames[: frames.index(b"", 1, -1) + 1] if b"" in frames[1:-1] else frames[:1]
        request_id = None
        try:
            if len(frames) > len(envelope) + 1:
                raise protocol.Refusal("a request is one frame")
            header = protocol.read_header(frames[-1])
            request_id = header.id
            if header.op not in _ANSWERED_AT_ONCE:
                if len(self._waiting) >= MAX_WAITING:
                    raise BenchError(f"{MAX_WAITING} requests are waiting already; try again later")
                self._waiting.append(_Job(envelope, header, frames[-1], threading.Event()))
                return
            answer = protocol.reply(request_id, self._answer_at_once(protocol.read_request(header, frames[-1])))
        except Exception as error:
            answer = _failure(getattr(error, "request_id", request_id), error)
        self._send(envelope, answer)

    def _send(self, envelope: list[bytes], message: bytes) -> bool:
        """Return whether the client is still there to be sent it."""
        try:
            self._requests.send_multipart([*envelope, message], zmq.NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def _answer_at_once(self, request: object) -> object:
        match request:
            case GetStatus():
                self._check_board(_BOARD_CHECK_WAIT_S)
                return self._status()
            case Abort():
                self._bench.interrupt_other_bench()
                return self._end(self._jobs())
            case Cancel():
                return self._end([job for job in self._jobs() if job.header.id == request.request])
            case Hold():
                return self._lease.take(request.lease, request.holder, request.lease_s)
            case Release():
                self._lease.release(request.lease)
        return True

    def _jobs(self) -> list[_Job]:
        return [self._running, *self._waiting] if self._running else list(self._waiting)

    def _end(self, jobs: list[_Job]) -> bool:
        """Abort the job that runs and refuse those that wait. Return whether there were any."""
        for job in jobs:
            job.abort.set()
        self._refuse([job for job in jobs if job is not self._running], Aborted())
        return bool(jobs)

    def _refuse(self, jobs: list[_Job], error: BenchError) -> None:
        for job in jobs:
            self._waiting.remove(job)
            self._send(job.envelope, protocol.failure(job.header.id, error))

    def _check_board(self, wait_s: float) -> None:
        """Ask an idle bench for its status, which makes it check that its board is still there."""
        if self._running is None and (self._board_check is None or self._board_check.done()):
            self._board_check = self._board_checker.submit(self._bench.status)
            wait([self._board_check], wait_s)

    def _status(self) -> Message:
        # Integers alone, since any other id may be megabytes long.
        requests = [job.header.id for job in self._jobs() if isinstance(job.header.id, int)]
        own = {"holder": self._lease.holder, "waiting": len(self._waiting), "requests": requests}
        where = {
            "daemon": self._instance,
            "software": __version__,
            "events": self.events,
            "features": protocol.FEATURES,
        }
        status: Message = msgspec.to_builtins(self._bench.last_known_status())
        return status | own | where

    def _publish(self, event: str, fields: Message) -> None:
        with self._events_lock:
            if not self._events.closed:
                self._sequence += 1
                self._events.send(
                    encode({"version": protocol.VERSION, "event": event, "sequence": self._sequence, **fields})
                )


def _beside(endpoint: str) -> str:
    """Return the default address for events: a file beside an ipc socket, or any port of the same interface."""
    return f"{endpoint}.events" if endpoint.startswith("ipc") else f"{endpoint.rpartition(':')[0]}:*"


def _failure(request_id: protocol.Id, error: Exception) -> bytes:
    if not isinstance(error, PhasectlError):  # a fault of ours, which must not take the bench from everybody
        log.error("a request failed", exc_info=error)
        error = BenchError(f"internal error: {error!r}")
    return protocol.failure(request_id, error)
