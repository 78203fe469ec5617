"""The connection to a phasectl daemon, for its clients and for another bench that uses it as its far end."""

import math
import threading
from collections.abc import Callable
from contextlib import closing
from typing import Any

from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError
from phasectl_drivers.deadline import Deadline

from .client import Requester
from .keys import Keys
from .messages import Message

VERSION = 1
MAX_REQUEST_BYTES = 16 << 20
SAFE_FIRST = "safe_first"
"""The feature of a daemon that lets `safe` overtake every other request."""

_PING_S = 0.5


class DaemonLink:
    """An operation may take any time, so the deadline is on the daemon's answers to a second socket.

    `section` is the part of the config whose `keys` and `timeout_s` an error tells the user to check.
    """

    def __init__(self, endpoint: str, keys: Keys | None, timeout_s: float, section: str = "daemon") -> None:
        self.instance: str | None = None
        """What tells this run of the daemon from the one before a restart."""
        self.checkpoint: Callable[[], None] = lambda: None
        """It is called while a slow request is out, and may raise to give up."""
        self._endpoint, self._keys, self._timeout_s, self._section = endpoint, keys, timeout_s, section
        self.may_transmit = True
        """Whether the daemon's bench had a transmitter to switch off, as far as is known."""
        self._next_ping = Deadline(0)
        self._call_lost: Deadline | None = None
        remedy = f"check that `phasectl daemon` runs there, and whether it needs {section}.keys"
        peer = ("the daemon", endpoint)
        self.quick = Requester(*peer, timeout_s, remedy, keys, limit_bytes=MAX_REQUEST_BYTES)
        self.slow = Requester(*peer, math.inf, remedy, keys, checkpoint=self._ping, limit_bytes=MAX_REQUEST_BYTES)
        self.quick_lock = threading.Lock()

    def status(self) -> Message:
        status = self.ask_quick("status", {})
        if not isinstance(status, dict) or "daemon" not in status:
            raise BenchError(f"what answers at {self._endpoint} is not a phasectl daemon; check the endpoint")
        return status

    def meet(self) -> Message:
        """Return the status, and from now on take any other instance of the daemon for a restart."""
        status = self.status()
        if status["daemon"] != self.instance:
            self.slow.close()  # whatever held the port meanwhile may have refused it for good
        self.instance = status["daemon"]
        self.may_transmit = any(end.get("has_safe_state", True) for end in (status, status.get("rx") or status))
        return status

    def ask_quick(self, op: str, fields: Message) -> Any:
        with self.quick_lock:
            return _result(self.quick.exchange(op, {"version": VERSION} | fields))

    def ask_slow(self, op: str, fields: Message) -> Any:
        """Send a request that waits for the bench. Call `meet` first, and let only one thread do this at a time."""
        self._next_ping, self._call_lost = Deadline(_PING_S), None
        return _result(self.slow.exchange(op, {"version": VERSION} | fields))

    def ask_safe(self, fields: Message, check_status: Callable[[Message], None] = lambda _: None) -> bool:
        """Have the daemon switch off. This has sockets of its own, so any thread may call it at any time.

        `check_status` may raise an error if this is not the daemon that the caller has meant.
        """
        with closing(DaemonLink(self._endpoint, self._keys, self._timeout_s, self._section)) as link:
            try:
                check_status(status := link.meet())
                if SAFE_FIRST not in status.get("features", ()):
                    link.ask_quick("abort", {})  # An older daemon lets `safe` wait its turn.
            except PhasectlError as error:
                raise UnsafeError(f"a transmitter may still be on, because {error}") from None
            return bool(link.ask_slow("safe", fields))

    def close(self) -> None:
        self.quick.close()
        self.slow.close()

    def _ping(self) -> None:
        """While a slow request is out, ask now and then whether the daemon still lives and still holds it."""
        self.checkpoint()
        if not self._next_ping.passed:
            return
        try:
            status = self.status()
        except BenchError:
            raise (UnsafeError if self.may_transmit else BenchError)(
                f"{self.quick.name} stopped answering in the middle of the request, so the beam's state is unknown "
                "and a transmitter may still be on; check whether it has died or the network has failed"
            ) from None
        if status["daemon"] != self.instance:
            raise BenchError(f"{self.quick.name} restarted, so the request was lost and the beam's state is unknown")
        if self.slow.request_id in status["requests"]:
            self._call_lost = None
        elif self._call_lost is None:  # the request or the reply may be on its way
            self._call_lost = Deadline(self._timeout_s)
        elif self._call_lost.passed:
            raise BenchError(
                f"{self.quick.name} runs, but the request or its reply was lost; `phasectl status` says what is "
                f"latched. Check the network, and raise {self._section}.timeout_s if it is slow"
            )
        self._next_ping = Deadline(_PING_S)


def _result(reply: Message) -> Any:
    if "error" in reply:
        if reply.get("unsafe"):
            raise UnsafeError(str(reply["error"]))
        raise (InputError if reply.get("kind") == "input" else BenchError)(str(reply["error"]))
    if "result" not in reply:
        raise BenchError("what answered is not a phasectl daemon; check the endpoint")
    return reply["result"]
