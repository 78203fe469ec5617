"""The asking end of a link."""

import logging
import secrets
from collections.abc import Callable

import zmq

from phasectl_drivers.deadline import Deadline

from ..errors import BenchError, InputError
from .endpoint import MAX_MESSAGE_BYTES
from .messages import Message, decode, encode

log = logging.getLogger("phasectl.wire")

_WAIT_SLICE_MS = 20


class Requester:
    """Talks to a REP or ROUTER socket. Only the reply that repeats a request's id answers it."""

    def __init__(
        self, peer: str, endpoint: str, timeout_s: float, remedy: str, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        """`checkpoint` is called while waiting, and may raise to give up."""
        self.name = f"{peer} at {endpoint}"
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._remedy = remedy
        self._checkpoint = checkpoint
        self._socket: zmq.Socket[bytes] | None = None
        self._id = secrets.randbelow(1 << 30)

    def ask(self, op: str, **fields: object) -> Message:
        reply = self.exchange(op, fields)
        if reply.get("error") is not None:
            raise BenchError(f"{self.name} answered {op} with an error: {str(reply['error'])[:500]}")
        return reply

    def exchange(self, op: str, fields: Message) -> Message:
        """The reply, even if it is an error."""
        self._id += 1
        request = encode({"id": self._id, "op": op, **fields})
        socket = self._socket or self._connect()
        log.debug("%s > %.200s", self._endpoint, request)
        try:
            socket.send(b"", zmq.SNDMORE)
            socket.send(request)
            return self._await_reply(socket, op)
        except BaseException:
            # A new socket drops the request if it is still queued, and the reply if it comes late.
            self.close()
            raise

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close()

    def _connect(self) -> "zmq.Socket[bytes]":
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger = 0
        socket.rcvtimeo = _WAIT_SLICE_MS
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(f"cannot connect to {self.name}: {error}; write it as tcp://127.0.0.1:5571") from None
        self._socket = socket
        return socket

    def _await_reply(self, socket: "zmq.Socket[bytes]", op: str) -> Message:
        deadline = Deadline(self._timeout_s)
        stray = b""
        while not deadline.passed:
            try:
                data = socket.recv()
            except zmq.Again:
                self._checkpoint()
                continue
            if data:
                log.debug("%s < %.200s", self._endpoint, data)
                reply = decode(data)
                if reply is not None and reply.get("id") == self._id:
                    return reply
                stray = data
        remedy = f"it sent {stray[:60]!r}, but a reply is JSON that repeats the request's id" if stray else self._remedy
        raise BenchError(f"{self.name} did not answer {op} within {self._timeout_s:g} s; {remedy}")
