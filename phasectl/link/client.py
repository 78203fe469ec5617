"""The asking end of a link."""

import logging
import re
import secrets
from collections.abc import Callable

import zmq

from phasectl.errors import BenchError, InputError
from phasectl_drivers.deadline import Deadline

from .keys import Keys, client_options
from .messages import MAX_MESSAGE_BYTES, Message, decode, encode

log = logging.getLogger("phasectl.wire")

_WAIT_SLICE_MS = 20


def connect(kind: int, endpoint: str, limit_bytes: int, options: dict[int, bytes]) -> "zmq.Socket[bytes]":
    """A socket whose waits last only a moment, so that its owner can keep a deadline.

    ZeroMQ never redials after a failed handshake, so the owner replaces a socket that has gone silent.
    """
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger, socket.maxmsgsize, socket.ipv6 = 0, limit_bytes, "[" in endpoint
    socket.rcvtimeo = socket.sndtimeo = _WAIT_SLICE_MS
    try:
        for option, value in options.items():
            socket.set(option, value)
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        form = endpoint if re.fullmatch(r"[\w.-]+:\d+", endpoint) else "HOST:PORT"
        raise InputError(f"cannot connect to {endpoint}: {error.strerror}; write it as tcp://{form}") from None
    return socket


class Requester:
    """Talks to a REP or ROUTER socket. Only the reply that repeats a request's id answers it."""

    def __init__(
        self,
        peer: str,
        endpoint: str,
        timeout_s: float,
        remedy: str,
        keys: Keys | None = None,
        *,
        checkpoint: Callable[[], None] = lambda: None,
        limit_bytes: int = MAX_MESSAGE_BYTES,
    ) -> None:
        """`checkpoint` is called while waiting, and may raise to give up."""
        self.name = f"{peer} at {endpoint}"
        self.timeout_s = timeout_s
        self._endpoint = endpoint
        self._remedy = remedy + ("; check too that each end has the other's key" if keys else "")
        self._key_options = client_options(keys)
        self._checkpoint = checkpoint
        self._limit_bytes = limit_bytes
        self._socket: zmq.Socket[bytes] | None = None
        self.request_id = secrets.randbelow(1 << 30)

    def ask(self, op: str, **fields: object) -> Message:
        return self._unless_error(op, self.exchange(op, fields))

    def ask_during(self, work: Callable[[], None], op: str, **fields: object) -> Message:
        """The request travels, and is acted on, while `work` is done here."""
        return self._unless_error(op, self.exchange(op, fields, work))

    def exchange(self, op: str, fields: Message, meanwhile: Callable[[], None] | None = None) -> Message:
        """The reply, even if it is an error."""
        self.request_id += 1
        request = encode({"id": self.request_id, "op": op, **fields})
        if len(request) > self._limit_bytes:
            raise InputError(f"the {op} request is {len(request)} bytes, past the limit of {self._limit_bytes}")
        log.debug("%s > %.200s", self._endpoint, request)
        try:
            socket = self._send(request, op)
            if meanwhile is not None:
                meanwhile()
            return self._await_reply(socket, op)
        except BaseException:
            # A new socket drops the request if it is still queued, and the reply if it comes late.
            self.close()
            raise

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close()

    def _unless_error(self, op: str, reply: Message) -> Message:
        if reply.get("error") is not None:
            raise BenchError(f"{self.name} answered {op} with an error: {str(reply['error'])[:500]}")
        return reply

    def _send(self, request: bytes, op: str) -> "zmq.Socket[bytes]":
        deadline = Deadline(self.timeout_s)
        while True:
            socket = self._socket or connect(zmq.DEALER, self._endpoint, self._limit_bytes, self._key_options)
            self._socket = socket
            try:
                socket.send(b"", zmq.SNDMORE)
                socket.send(request)
                return socket
            except zmq.Again:  # a failed handshake left no queue, so nothing went and a second try is safe
                self.close()
            self._checkpoint()
            if deadline.passed:
                raise self._unanswered(op, self._remedy)

    def _await_reply(self, socket: "zmq.Socket[bytes]", op: str) -> Message:
        deadline = Deadline(self.timeout_s)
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
                if reply is not None and reply.get("id") == self.request_id:
                    return reply
                if reply is None or "event" not in reply:
                    stray = data
        remedy = f"it sent {stray[:60]!r}, but a reply is JSON that repeats the request's id" if stray else self._remedy
        raise self._unanswered(op, remedy)

    def _unanswered(self, op: str, remedy: str) -> BenchError:
        return BenchError(f"{self.name} did not answer {op} within {self.timeout_s:g} s; {remedy}")
