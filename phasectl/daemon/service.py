"""One bench shared by many callers: the queue of their requests, the lease, and the events. It has no sockets.

Requests that touch the bench run one at a time on the thread that calls `serve`, where a signal can end them at once.
Every other request is answered on its caller's own thread.
"""

import itertools
import logging
import secrets
import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

import msgspec

from phasectl.bench.config import Config
from phasectl.bench.controller import Controller
from phasectl.bench.operations.client_sweep import ClientMove, ClientSweep
from phasectl.bench.operations.operation import Operation
from phasectl.bench.operations.sweep import Sweep
from phasectl.bench.recorder import EventListener
from phasectl.bench.requests import (
    Abort,
    Aborted,
    Attend,
    Cancel,
    GetRun,
    GetStatus,
    Hold,
    ListRuns,
    Release,
    Request,
    Safe,
)
from phasectl.bench.results import Status
from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError
from phasectl.link.messages import Message, encode
from phasectl.runs.reader import PAGE_BYTES, StoredRuns
from phasectl.sounding.own.on_thread import running
from phasectl.sounding.registry import STRATEGIES, is_own
from phasectl.sounding.settings import OWN_RUNS
from phasectl.version import __version__
from phasectl_drivers.deadline import Deadline

from . import protocol
from .callers import Caller, SweepingClient
from .lease import Lease

log = logging.getLogger("phasectl.daemon")

MAX_WAITING = 32
HEARTBEAT_S = 0.5
RETRY_S = 1.0
STOPPING_OPS = ("abort", "safe")

_ANSWERED_AT_ONCE = ("status", "abort", "cancel", "hold", "release", "attend")
_BOARD_CHECK_WAIT_S = 0.1
_STOPPING = "the daemon is stopping"


class _Job(NamedTuple):
    """A request that needs the bench, and the event that ends it."""

    caller: Caller
    header: protocol.Header
    data: bytes
    abort: threading.Event

    @property
    def is_safe(self) -> bool:
        """Whether it asks to make the bench safe. Nothing may refuse, abort or cancel such a request."""
        return self.header.op == "safe"


class _Retry(NamedTuple):
    """A deserted bench that could not be switched off, and when to try again."""

    when: Deadline
    reason: str


class BenchService:
    """What ZeroMQ and the web page are both adapters for. Requests and replies are the protocol's JSON."""

    def __init__(self, bench: Controller, config: Config) -> None:
        self.bench = bench
        self.runs = StoredRuns(Path(config.runs.file or "runs.sqlite"))
        self.listeners: list[EventListener] = []
        """Each hears every event, on the thread that made it, and so must be quick."""
        self.addresses: dict[str, str] = {}
        """What the adapters add to the status."""
        self._lease = Lease()
        self._idle_s = config.safety.idle_s
        self._idle: Deadline | None = None
        """It passes once nobody has used the bench for `idle_s`."""
        self._retry: _Retry | None = None
        self._strategy, self._library = config.sounding.strategy, config.sounding.library
        bench.own_strategy({})  # The config's function is loaded now, so that no request loads code.
        self._sweeping_clients = deque[SweepingClient](maxlen=8)
        """A client may learn only at its next move that its sweep has ended, so the latest are kept."""
        self._instance = secrets.token_hex(8)
        self._queue_changed = threading.Condition()
        self._waiting: deque[_Job] = deque()
        self._running: _Job | None = None
        self._is_closed = False
        self._stopping = threading.Event()
        # A dead board takes its whole deadline to fail, and callers must be served meanwhile.
        self._board_checker = ThreadPoolExecutor(1, "board check")
        self._board_check: Future[Status] | None = None
        self._heartbeat = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        bench.start_serving(self._publish)
        self._heartbeat.start()

    def submit(self, data: bytes, caller: Caller) -> None:
        """Answer a request now or when its turn comes."""
        request_id = None
        try:
            header = protocol.read_header(data)
            request_id = header.id
            if header.op == "safe":
                self._put_safe_first(_Job(caller, header, data, threading.Event()))
                return
            if header.op == "client_move":
                self._pass_on_move(header, data, caller)
                return
            if header.op == "client_sweep":
                self._enqueue(_Job(SweepingClient(caller, header), header, data, threading.Event()))
                return
            if header.op not in _ANSWERED_AT_ONCE:
                self._enqueue(_Job(caller, header, data, threading.Event()))
                return
            reply = protocol.reply(request_id, self._answer_at_once(protocol.read_request(header, data)))
        except Exception as error:
            reply = _failure(getattr(error, "request_id", request_id), error)
        caller.answer(reply)

    def serve(self) -> None:
        """Run requests on the bench until `stop` is called or a KeyboardInterrupt comes."""
        self.bench.safety.take_over()
        while not self._stopping.is_set():
            self._switch_off_if_deserted()
            with self._queue_changed:
                job = self._queue_changed.wait_for(lambda: self._running, timeout=0.1)
            if job is None:
                continue
            reply = protocol.failure(job.header.id, BenchError(_STOPPING))
            try:
                reply = protocol.reply(job.header.id, self._run(job))
            except Exception as error:
                reply = _failure(job.header.id, error)
            finally:
                with self._queue_changed:
                    self._running = self._waiting.popleft() if self._waiting else None
                job.caller.answer(reply)

    def stop(self) -> None:
        self._stopping.set()
        self.bench.abort()

    def close(self) -> None:
        """Refuse the requests that are left, and any that come."""
        self._stopping.set()
        with self._queue_changed:
            self._is_closed, left = True, self._jobs()
            self._waiting.clear()
            self._running = None
        for job in left:
            job.caller.answer(protocol.failure(job.header.id, BenchError(_STOPPING)))
        self._heartbeat.join()
        self._board_checker.shutdown()

    def status(self) -> Message:
        """Return the status at once, as it is last known."""
        with self._queue_changed:
            # Integers alone, since any other id may be megabytes long.
            requests = [job.header.id for job in self._jobs() if isinstance(job.header.id, int)]
            own = {"holder": self._lease.holder, "waiting": len(self._waiting), "requests": requests}
        about = {"daemon": self._instance, "software": __version__, "features": protocol.FEATURES}
        status: Message = msgspec.to_builtins(self.bench.last_known_status())
        return status | own | about | self.addresses

    def _put_safe_first(self, job: _Job) -> None:
        """Abort everything else, with no room for another request in between."""
        self.bench.interrupt_other_bench()
        with self._queue_changed:
            self._end_jobs(None)
            self._enqueue(job)
            self.bench.safety.expect_safe()

    def _enqueue(self, job: _Job) -> None:
        with self._queue_changed:
            if self._is_closed:
                raise BenchError(_STOPPING)
            if len(self._waiting) >= MAX_WAITING and not job.is_safe:
                raise BenchError(f"{MAX_WAITING} requests are waiting already; try again later")
            if self._running is None:
                self._running = job
                self._queue_changed.notify()
            else:
                self._waiting.append(job)

    def _run(self, job: _Job) -> object:
        if job.is_safe:
            return self._make_safe(job)
        if job.abort.is_set() or not job.caller.wants_it_started(job.header):
            raise Aborted
        request = protocol.read_request(job.header, job.data)
        if isinstance(request, ListRuns):
            return list(itertools.islice(self.runs.summaries(request.last, request.after), protocol.RUNS_A_REPLY))
        if isinstance(request, GetRun):
            return self._whole_run(request)
        if not request.respects_lease:
            return self.bench.perform(request, job.abort)
        with self._lease.used(request.lease):
            try:
                answer = self._perform(request, job)
                self._retry = None  # The bench works, and has a user again.
                return answer
            finally:
                self._idle = Deadline(self._idle_s) if self._idle_s else None

    def _perform(self, request: Request, job: _Job) -> object:
        """A sweep's strategy may be a function of its client's, or the one that the daemon's config names."""
        if isinstance(request, Operation) and request.sounding.get("library") not in (None, OWN_RUNS, self._library):
            raise InputError(
                "sounding.library: a client may not name a file on the daemon's machine; set it in the daemon's config"
            )
        if not isinstance(request, Sweep):
            return self.bench.perform(request, job.abort)
        name = request.sounding.get("strategy", self._strategy)
        is_function = isinstance(name, str) and name in STRATEGIES and is_own(name)
        if isinstance(request, ClientSweep):
            assert isinstance(job.caller, SweepingClient)
            if not is_function:
                raise InputError("client_sweep: sounding.strategy must name the client's function, as in mine:pick")
            with self._queue_changed:
                self._sweeping_clients.append(job.caller)
            return self.bench.perform(Sweep(**msgspec.structs.asdict(request)), job.abort, job.caller)
        if is_function and name != self._strategy:
            raise InputError(
                f"sounding.strategy: a daemon loads no code for a client, so it cannot run {name!r:.200}; name it in "
                "the daemon's config, or run it in a phasectl.Client or with `phasectl sweep --connect`"
            )
        strategy = self.bench.own_strategy(request.sounding) if is_function else None
        if strategy is None:
            return self.bench.perform(request, job.abort)
        with running(strategy) as partner:
            return self.bench.perform(request, job.abort, partner)

    def _pass_on_move(self, header: protocol.Header, data: bytes, caller: Caller) -> None:
        request = protocol.read_request(header, data)
        assert isinstance(request, ClientMove)
        with self._queue_changed:
            client = next((each for each in self._sweeping_clients if each.token == request.sweep), None)
            if client is None:
                raise BenchError("the daemon does not know this sweep, so it has ended or the daemon has restarted")
            client.take(request.move, caller, header)
            if self._running is not None and self._running.caller is client:
                # The status and `cancel` now know the sweep by this request's id.
                self._running = self._running._replace(header=header)

    def _make_safe(self, job: _Job) -> object:
        """A request that is malformed, or may not reset the chips, still switches them off before it fails."""
        try:
            request = protocol.read_request(job.header, job.data)
            if request.respects_lease:
                self._lease.admit(request.lease)
        except PhasectlError as refusal:
            if self.bench.perform(Safe(), job.abort):
                refusal.args = (f"{refusal}; the bench has been made safe, but nothing was reset",)
            raise
        return self.bench.perform(request, job.abort)

    def _switch_off_if_deserted(self) -> None:
        lender = self.bench.lender
        if lender is not None and lender.is_abandoned(is_held=self._lease.holder is not None):
            lender.end_loan()
            self._give_up("the bench at the other end of the link has died or can no longer be heard")
        if self._idle is not None and self._idle.passed and self._running is None:
            self._idle = None
            if any(end.board.has_safe_state and end.state.name != "safe" for end in self.bench.ends):
                self._give_up(f"nobody has used the bench for safety.idle_s, {self._idle_s:g} s")
        if self._retry is not None and self._retry.when.passed and self._running is None:
            self._give_up(self._retry.reason)

    def _give_up(self, reason: str) -> None:
        """Nobody is there to try again if the board cannot be switched off, so the daemon does."""
        error = self.bench.safety.give_up(reason)
        if isinstance(error, UnsafeError) and self._retry is None:
            log.warning("%s", error)
        self._retry = _Retry(Deadline(RETRY_S), reason) if isinstance(error, UnsafeError) else None

    def _whole_run(self, request: GetRun) -> msgspec.Raw:
        most_bytes, remedy = protocol.MAX_REQUEST_BYTES - 1024, ""  # the rest of the reply needs some room too
        if request.complete is not True:
            if request.first_reading is not msgspec.UNSET:
                raise InputError("first_reading: only complete readings come in pages, so send complete: true too")
            (run,) = self.runs.whole_runs([request.run], request.with_files)
        elif request.first_reading is msgspec.UNSET:
            run = self.runs.complete_page(request.run, request.with_files, 0, most_bytes)
            remedy = "ask for it in pages, with first_reading, or "
        else:
            run = self.runs.complete_page(request.run, request.with_files, request.first_reading, PAGE_BYTES)
        encoded = encode(run)
        if len(encoded) > most_bytes:
            raise InputError(f"run {request.run} is too large to send; {remedy}read it on the daemon's machine")
        return msgspec.Raw(encoded)

    def _answer_at_once(self, request: object) -> object:
        match request:
            case GetStatus():
                self._check_board(_BOARD_CHECK_WAIT_S)
                return self.status()
            case Abort():
                self.bench.interrupt_other_bench()
                with self._queue_changed:
                    self.bench.safety.count_stop()
                    return self._end_jobs(None)
            case Cancel():
                return self._end_jobs(request.request)
            case Hold():
                return self._lease.take(request.lease, request.holder, request.lease_s)
            case Release():
                self._lease.release(request.lease)
            case Attend() if self.bench.lender is not None:
                self.bench.lender.attend(request)
        return True

    def _jobs(self) -> list[_Job]:
        return [self._running, *self._waiting] if self._running else list(self._waiting)

    def _end_jobs(self, request_id: protocol.Id) -> bool:
        """End the jobs with this id, or with None all of them. Return whether there were any."""
        with self._queue_changed:
            jobs = [job for job in self._jobs() if request_id in (None, job.header.id) and not job.is_safe]
            for job in jobs:
                job.abort.set()
                if job is not self._running:
                    self._waiting.remove(job)
                    job.caller.answer(protocol.failure(job.header.id, Aborted()))
        return bool(jobs)

    def _check_board(self, wait_s: float) -> None:
        """Ask an idle bench for its status, which makes it check that its board is still there."""
        with self._queue_changed:
            is_checking = self._board_check is not None and not self._board_check.done()
            if self._running is not None or is_checking or self._is_closed:
                return
            check = self._board_check = self._board_checker.submit(self.bench.status)
        wait([check], wait_s)

    def _beat(self) -> None:
        while not self._stopping.wait(HEARTBEAT_S):
            self._check_board(wait_s=0)
            self._publish("status", {"status": self.status()})

    def _publish(self, event: str, fields: Message) -> None:
        for listener in self.listeners:
            listener(event, fields)


def _failure(request_id: protocol.Id, error: Exception) -> bytes:
    if not isinstance(error, PhasectlError):  # a fault of ours, which must not take the bench from everybody
        log.error("a request failed", exc_info=error)
        error = BenchError(f"internal error: {error!r}")
    return protocol.failure(request_id, error)
