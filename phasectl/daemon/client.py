"""A bench that a daemon owns."""

import contextlib
import os
import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import zmq

from phasectl.bench.config import Config, or_defaults
from phasectl.bench.interface import BenchInterface
from phasectl.bench.operations.operation import Operation
from phasectl.bench.requests import Abort, GetStatus, Hold, Release, Request, Safe
from phasectl.calibration.file import Calibration
from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError, expect
from phasectl.link.client import connect
from phasectl.link.daemon_link import DaemonLink
from phasectl.link.keys import client_options
from phasectl.link.messages import Message, decode
from phasectl.settings.user_code import UserCode
from phasectl_drivers.board import Board
from phasectl_drivers.deadline import Deadline
lazy from phasectl.runs.complete import padded_with_nulls
lazy from phasectl.sounding.own.link import OwnStrategy
lazy from phasectl.sounding.own.loading import load_for_sweep

from .protocol import MAX_FRAME_BYTES, RUNS_A_REPLY, VERSION
lazy from .client_strategy import SweepInClient

_SILENCE_S = 2.0
_POLL_S = 0.02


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
        self._usual_calibration: Calibration | None = None
        self._usual_sounding: dict[str, Any] = {}
        self._link = DaemonLink(self._endpoint, self._keys, settings.timeout_s)
        self._slow_lock = threading.Lock()
        self._code = UserCode()
        self._has_operated = False

    def hold(self, lease_s: float, holder: str | None = None) -> str:
        """Keep others off the bench until `lease_s` after this client's last operation. Return the lease."""
        holder = holder or os.environ.get("USER") or os.environ.get("USERNAME") or "someone"
        self._lease = self._call(str, "hold", lease_s=lease_s, holder=holder)
        return self._lease

    def release(self) -> None:
        self._call(bool, "release")
        self._lease = None

    def send_with_each(self, calibration: Calibration | None, sounding: dict[str, Any]) -> None:
        """For the command line: add these to every operation that does not bring its own."""
        self._usual_calibration, self._usual_sounding = calibration, sounding

    def switch_off_own_beam(self) -> str | None:
        """For a command that has been interrupted: leave no beam of its own on the air, and describe the state."""
        try:
            status = self._await_end_of_own_request()
        except BenchError as error:
            raise UnsafeError(f"interrupted, and a transmitter may still be on, because {error}") from None
        ends = [end for end in (status, status.get("rx")) if end and end.get("has_safe_state", True)]
        states = {end["state"] for end in ends}
        if status["requests"] or status["operation"] or (status["holder"] and not self._lease):
            is_left_on = self._has_operated and states - {"safe"}
            return "the transmitter was left on, because somebody else is using the bench" if is_left_on else None
        if "unknown" in states or (self._has_operated and "latched" in states):
            if not self.safe():  # An older daemon does not say beforehand whether it has a safe state.
                return None
        elif states != {"safe"}:
            return None
        return "; ".join(dict.fromkeys(end.get("safe_state", Board.safe_state) for end in ends))

    def events(self) -> Iterator[Message]:
        """Yield a status, and then each event. If the daemon restarts, this follows the new one."""
        status = self._link.status()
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
                    status = self._link.status()
                    break
                except BenchError as error:
                    yield {"version": VERSION, "event": "lost", "error": str(error)}

    def close(self) -> None:
        self._link.close()

    def _own_strategy(self, sounding: Mapping[str, Any]) -> OwnStrategy | None:
        return load_for_sweep(self._usual_sounding, sounding, self._code)

    def _send(self, request: Request, returns: type, strategy: OwnStrategy | None = None) -> Any:
        self._refuse_from_own_strategy(request)
        fields = {name: value for name, value in msgspec.structs.asdict(request).items() if value is not msgspec.UNSET}
        fields |= {"version": VERSION, "lease": self._lease}
        del fields["id"], fields["while_connected"]
        if isinstance(request, Operation):
            fields["calibration"] = request.calibration or (None if request.end == "rx" else self._usual_calibration)
            fields["sounding"] = self._usual_sounding | request.sounding
        if isinstance(request, Safe):
            result = self._link.ask_safe(fields)
        elif isinstance(request, GetStatus | Abort | Hold | Release):
            result = self._link.ask_quick(request.op, fields)
        else:
            with self._slow_lock:
                result = self._ask_slow(request.op, fields, strategy)
            self._has_operated |= isinstance(request, Operation)
        return msgspec.convert(result, returns)

    def _ask_slow(self, op: str, fields: Message, strategy: OwnStrategy | None) -> Any:
        try:
            features = self._link.meet().get("features", ())
        except BenchError as error:
            if self._has_operated and self._link.may_transmit:
                raise UnsafeError(f"a transmitter may still be on, because {error}") from None
            raise
        if "while_connected" in features:
            fields["while_connected"] = True  # so that it does not run after this process is killed or gives up
        if strategy is not None and "client_sweep" not in features:
            raise BenchError("this daemon is too old to follow a strategy in its client; update its phasectl")
        try:
            if strategy is not None:
                return SweepInClient(self._link.ask_slow).run(fields, strategy, self)
            return self._link.ask_slow(op, fields)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(self._cancel_own("cancel" in features))
            raise

    def _await_end_of_own_request(self) -> Message:
        """Return the status once the request that has been cancelled is over, or at least has had its time."""
        deadline = Deadline(_SILENCE_S)
        while self._link.slow.request_id in (status := self._link.status())["requests"] and not deadline.passed:
            time.sleep(_POLL_S)
        return status

    def _cancel_own(self, can_cancel: bool) -> str:
        """Stop this client's request, as an interrupt would stop a local one, and say what became of it."""
        with contextlib.suppress(PhasectlError):
            if can_cancel:
                if self._link.ask_quick("cancel", {"request": self._link.slow.request_id}):
                    return "the daemon has cancelled the request; `phasectl status` says what is latched"
            elif not self._link.status()["waiting"] and self.abort():  # an older daemon can only abort everybody
                return "the daemon has aborted the request; `phasectl status` says what is latched"
        return "the request could not be cancelled, so it may have run; `phasectl status` says what is latched"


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

    def complete_runs(self, wanted: Sequence[int], with_files: bool) -> Iterator[Message]:
        for number in wanted or (summary["run"] for summary in self.summaries()):
            try:
                run = self._page(number, 0, with_files)
                readings = self._readings_from(dict(run))
            except InputError as refusal:
                if "unknown field" not in str(refusal):
                    raise
                (run,) = self.whole_runs([number], with_files)  # An older daemon has recorded no more than this.
                readings = map(padded_with_nulls, run["readings"])
            run.pop("next_reading", None)
            yield run | {"readings": readings}

    def _readings_from(self, page: Message) -> Iterator[Message]:
        yield from page["readings"]
        while "next_reading" in page:
            page = self._page(page["run"], page["next_reading"], with_files=False)
            yield from page["readings"]

    def _page(self, number: int, first: int, with_files: bool) -> Message:
        fields = {"run": number, "with_files": with_files, "complete": True, "first_reading": first}
        return self._client._call(dict, "get_run", **fields)
