"""Whoever waits for the daemon's reply, and a client that also takes part in its sweep with a strategy of its own."""

import queue
import secrets
import threading
from typing import Protocol

import msgspec

from phasectl.errors import BenchError, InputError
from phasectl.sounding.own.messages import Move, Prompt
from phasectl_drivers.deadline import Deadline

from . import protocol

_LOOK_FOR_CLIENT_S = 1.0


class Caller(Protocol):
    """Whoever sent one request. Any thread may call these."""

    def answer(self, reply: bytes) -> None:
        """Send the reply, without waiting for it to arrive."""

    def wants_it_started(self, header: protocol.Header) -> bool:
        """Say, as the request's turn comes, whether it should still run."""


class SweepingClient:
    """A client whose own function makes a sweep's choices. It is that sweep's `Caller`, and its strategy's `Partner`.

    The client has one request out at a time. Each prompt answers the latest, and so does the sweep's result.
    """

    def __init__(self, caller: Caller, header: protocol.Header) -> None:
        self.token = secrets.token_hex(8)
        self._caller, self._header = caller, header
        self._is_waiting = True
        """Whether the client's latest request has yet to be answered."""
        self._ending: bytes | None = None
        self._moves = queue.SimpleQueue[Move]()
        self._lock = threading.Lock()
        self._next_look = Deadline(_LOOK_FOR_CLIENT_S)

    def take(self, move: Move, caller: Caller, header: protocol.Header) -> None:
        """Accept the client's next request. If the sweep has ended meanwhile, the answer says why."""
        with self._lock:
            if self._is_waiting:
                raise InputError("this sweep has not asked for a move; wait for the reply to the last one")
            self._caller, self._header, self._is_waiting = caller, header, True
            if self._ending is None:
                self._moves.put(move)
            else:
                self._reply(self._ending)

    def tell(self, prompt: Prompt) -> None:
        reply = protocol.reply(None, {"sweep": self.token, "prompt": prompt})
        if len(reply) > protocol.MAX_REQUEST_BYTES - 1024:
            raise InputError(
                f"the strategy has asked for {len(reply):,} bytes at once, which is too much to send; "
                "name it in the daemon's config, so that it runs there"
            )
        self._next_look = Deadline(_LOOK_FOR_CLIENT_S)
        with self._lock:
            self._reply(reply)

    def listen(self, wait_s: float) -> Move | None:
        try:
            return self._moves.get(timeout=wait_s)
        except queue.Empty:
            if self._next_look.passed:
                self._next_look = Deadline(_LOOK_FOR_CLIENT_S)
                if not self._caller.wants_it_started(protocol.Header(while_connected=True)):
                    raise BenchError("the client that was running the sweep's strategy has gone") from None
            return None

    def answer(self, reply: bytes) -> None:
        with self._lock:
            self._ending = reply
            if self._is_waiting:
                self._reply(reply)

    def wants_it_started(self, header: protocol.Header) -> bool:
        return self._caller.wants_it_started(header)

    def _reply(self, reply: bytes) -> None:
        """Send it under the id of the client's latest request."""
        fields = msgspec.json.decode(reply, type=dict[str, msgspec.Raw])
        self._is_waiting = False
        self._caller.answer(msgspec.json.encode({**fields, "id": self._header.id}))
