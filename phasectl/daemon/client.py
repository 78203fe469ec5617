"""A bench that a daemon owns."""

import contextlib
import math
import os
import re
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import zmq

from phasectl.bench.config import Config, or_defaults
from phasectl.bench.interface import BenchInterface
from phasectl.bench.operations.operation import Operation
from phasectl.bench.requests import Abort, GetStatus, Hold, Release, Request
from phasectl.calibration.error_table import is_error_table, read_calibration
from phasectl.calibration.file import Calibration, load_calibration
from phasectl.errors import BenchError, InputError, PhasectlError, expect
from phasectl.files.text import PathLike
from phasectl.link.client import Requester, connect
from phasectl.link.keys import client_options
from phasectl.link.messages import Message, decode
from phasectl.model.array import Array
from phasectl_drivers.deadline import Deadline

from .protocol import MAX_FRAME_BYTES, MAX_REQUEST_BYTES, RUNS_A_REPLY, VERSION

_PING_S = 0.5
_SILENCE_S = 2.0


class Client(BenchInterface):
    """A daemon's bench. It has the methods of a local Bench, and can also hold a lease and follow events.

    Only the `daemon` section of `config` is used.
    """

    def __init__(self, endpoint: str | None = None, config: Config | None = None, *, lease: str | None = None) -> None:
        expect(endpoint, str | None, 'Client takes an endpoint first, such as "tcp://127.0.0.1:5570", and then config=')
        settings = or_defaults(config).daemon
        self._endpoint = endpoint or re.sub(r"://(\*|0\.0\.0\.0):", "://127.0.0.1:", settings.bind)
        self._keys = settings.keys
        self._lease = lease
        self._instance = None
        self._usual_calibration: Calibration | None = None
        self._usual_sounding: dict[str, Any] = {}
        self._next_ping = Deadline(0)
        self._timeout_s = settings.timeout_s
        self._call_lost: Deadline | None = None
        remedy = "check that `phasectl daemon` runs there, and whether it needs daemon.keys"
        link = ("the daemon", self._endpoint)
        # An operation may take any time, so the deadline is on the daemon's answers to a second socket.
        self._quick = Requester(*link, settings.timeout_s, remedy, self._keys, limit_bytes=MAX_REQUEST_BYTES)
        self._slow = Requester(
            *link, math.inf, remedy, self._keys, checkpoint=self._ping, limit_bytes=MAX_REQUEST_BYTES
        )
        self._quick_lock, self._slow_lock = threading.Lock(), threading.Lock()

    def hold(self, lease_s: float, holder: str | None = None) -> str:
        """Keep others off the bench until `lease_s` after this client's last operation. Return the lease."""
        holder = holder or os.environ.get("USER") or os.environ.get("USERNAME") or "someone"
        self._lease = self._call(str, "hold", lease_s=lease_s, holder=holder)
        return self._lease

    def release(self) -> None:
        self._call(bool, "release")
        self._lease = None

    def read_calibration(self, path: PathLike) -> Calibration:
        """For the command line: read a calibration file. A table of errors is read for the daemon's array."""
        if is_error_table(path):
            return read_calibration(path, self._call(Array, "get_array"))
        return load_calibration(path)

    def send_with_each(self, calibration: Calibration | None, sounding: dict[str, Any]) -> None:
        """For the command line: add these to every operation that does not bring its own."""
        self._usual_calibration, self._usual_sounding = calibration, sounding

    def events(self) -> Iterator[Message]:
        """Yield a status, and then each event. If the daemon restarts, this follows the new one."""
        status = self._status()
        while True:
            yield {"version": VERSION, "event": "status", "status": status}
            # The daemon knows its port, but not the name by which we reach it.
            endpoint = status["events"]
            if endpoint.startswith("tcp"):
                endpoint = f"{self._endpoint.rpartition(':')[0]}:{endpoint.rpartition(':')[2]}"
            with connect(
                zmq.SUB, endpoint, MAX_FRAME_BYTES, client_options(self._keys) | {zmq.SUBSCRIBE: b""}
            ) as socket:
                silence = Deadline(_SILENCE_S)
                while not silence.passed:
                    with contextlib.suppress(zmq.Again):
                        if event := decode(socket.recv()):
                            yield event
                            silence = Deadline(_SILENCE_S)
            while True:
                try:
                    status = self._status()
                    break
                except BenchError as error:
                    yield {"version": VERSION, "event": "lost", "error": str(error)}

    def close(self) -> None:
        self._quick.close()
        self._slow.close()

    def _send(self, request: Request, returns: type) -> Any:
        fields = {name: value for name, value in msgspec.structs.asdict(request).items() if value is not msgspec.UNSET}
        fields |= {"version": VERSION, "lease": self._lease}
        del fields["id"], fields["while_connected"]
        if isinstance(request, Operation):
            fields["calibration"] = request.calibration or self._usual_calibration
            fields["sounding"] = self._usual_sounding | request.sounding
        if isinstance(request, GetStatus | Abort | Hold | Release):
            result = self._ask_quick(request.op, fields)
        else:
            with self._slow_lock:
                result = self._ask_slow(request.op, fields)
        return msgspec.convert(result, returns)

    def _ask_slow(self, op: str, fields: Message) -> Any:
        status = self._status()
        if status["daemon"] != self._instance:
            self._slow.close()  # whatever held the port meanwhile may have refused it for good
        self._instance, self._next_ping, self._call_lost = status["daemon"], Deadline(_PING_S), None
        features = status.get("features", ())
        if "while_connected" in features:
            fields["while_connected"] = True  # so that it does not run after this process is killed or gives up
        try:
            return _result(self._slow.exchange(op, fields))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(self._cancel_own("cancel" in features))
            raise

    def _cancel_own(self, can_cancel: bool) -> str:
        """Stop this client's request, as an interrupt would stop a local one, and say what became of it."""
        with contextlib.suppress(PhasectlError):
            if can_cancel:
                if self._ask_quick("cancel", {"version": VERSION, "request": self._slow.request_id}):
                    return "the daemon has cancelled the request; `phasectl status` says what is latched"
            elif not self._status()["waiting"] and self.abort():  # an older daemon can only abort everybody
                return "the daemon has aborted the request; `phasectl status` says what is latched"
        return "the request could not be cancelled, so it may have run; `phasectl status` says what is latched"

    def _ping(self) -> None:
        """While a slow request is out, ask now and then whether the daemon still lives and still holds it."""
        if not self._next_ping.passed:
            return
        try:
            status = self._status()
        except BenchError:
            raise BenchError(
                f"{self._quick.name} stopped answering in the middle of the request, so the beam's state is unknown "
                "and a transmitter may still be on; check whether it has died or the network has failed"
            ) from None
        if status["daemon"] != self._instance:
            raise BenchError(f"{self._quick.name} restarted, so the request was lost and the beam's state is unknown")
        if self._slow.request_id in status["requests"]:
            self._call_lost = None
        elif self._call_lost is None:  # the request or the reply may be on its way
            self._call_lost = Deadline(self._timeout_s)
        elif self._call_lost.passed:
            raise BenchError(
                f"{self._quick.name} runs, but the request or its reply was lost; `phasectl status` says what is "
                "latched. Check the network, and raise daemon.timeout_s if it is slow"
            )
        self._next_ping = Deadline(_PING_S)

    def _status(self) -> Message:
        status = self._ask_quick("status", {"version": VERSION})
        if not isinstance(status, dict) or "daemon" not in status:
            raise BenchError(f"what answers at {self._endpoint} is not a phasectl daemon; check the endpoint")
        return status

    def _ask_quick(self, op: str, fields: Message) -> Any:
        with self._quick_lock:
            return _result(self._quick.exchange(op, fields))


class RemoteRuns:
    """Reads the runs that a daemon has recorded, with the methods of `StoredRuns`."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def summaries(self, last: int | None = None, after: int = 0) -> Iterator[Message]:
        while page := self._client._call(list, "list_runs", last=last, after=after):
            yield from page
            if len(page) < RUNS_A_REPLY:
                return
            last, after = None, page[-1]["run"]

    def whole_runs(self, wanted: Sequence[int], with_files: bool) -> Iterator[Message]:
        for number in wanted or (summary["run"] for summary in self.summaries()):
            yield self._client._call(dict, "get_run", run=number, with_files=with_files)


def _result(reply: Message) -> Any:
    if "error" in reply:
        raise (InputError if reply.get("kind") == "input" else BenchError)(str(reply["error"]))
    if "result" not in reply:
        raise BenchError("what answered is not a phasectl daemon; check the endpoint")
    return reply["result"]
