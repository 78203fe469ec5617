"""The end of a link that sends requests and waits for their replies."""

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
MORE_FOLLOWS = int(zmq.SNDMORE)  # pyzmq is slow to read its own enum.


def connect(kind: int, endpoint: str, limit_bytes: int, options: dict[int, bytes]) -> zmq.Socket[bytes]:
    """Return a socket whose sends and receives time out quickly, so that the caller can keep its own deadline.

    ZeroMQ never reconnects after a failed handshake, so the caller must replace a socket that has gone silent.
    """
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.maxmsgsize = limit_bytes
    socket.ipv6 = "[" in endpoint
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


class RefusedError(BenchError):
    """The peer has answered, but with an error."""


class Requester:
    """Sends requests to a REP or ROUTER socket, one at a time. A reply counts only if it repeats the request's id."""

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
        is_in_process: bool = False,
    ) -> None:
        """`checkpoint` is called while waiting, and may raise to give up."""
        self.name = peer if is_in_process else f"{peer} at {endpoint}"
        self.timeout_s = timeout_s
        self._endpoint = endpoint
        self._remedy = remedy
        if keys:
            self._remedy += "; check too that each end has the other's key"
        self._key_options = client_options(keys)
        self._checkpoint = checkpoint
        self._limit_bytes = limit_bytes
        self._socket: zmq.Socket[bytes] | None = None
        self.request_id = secrets.randbelow(1 << 30)

    def ask(self, op: str, **fields: object) -> Message:
        """Send a request and return its reply. Raise BenchError if the reply is an error or does not come."""
        return self.ask_during(None, op, fields)

    def ask_during(self, work: Callable[[], None] | None, op: str, fields: Message) -> Message:
        """Do as `ask` does, but call `work` while the request is on its way and being acted on."""
        reply = self.exchange(op, fields, work)
        if reply.get("error") is not None:
            raise RefusedError(f"{self.name} answered {op} with an error: {str(reply['error'])[:500]}")
        return reply

    def exchange(self, op: str, fields: Message, meanwhile: Callable[[], None] | None = None) -> Message:
        """Send a request and return its reply, even if the reply is an error."""
        self.request_id += 1
        request = encode({"id": self.request_id, "op": op, **fields})
        if len(request) > self._limit_bytes:
            raise InputError(f"the {op} request is {len(request)} bytes, past the limit of {self._limit_bytes}")
        try:
            socket = self._send(request, op)
            log.debug("%s > %.200s", self._endpoint, request)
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

    def _send(self, request: bytes, op: str) -> zmq.Socket[bytes]:
        deadline = None
        while True:
            socket = self._socket
            if socket is None:
                socket = self._socket = connect(zmq.DEALER, self._endpoint, self._limit_bytes, self._key_options)
            try:
                socket.send(b"", MORE_FOLLOWS)
                socket.send(request)
                return socket
            except zmq.Again:  # the handshake failed and nothing was sent, so it is safe to try again
                self.close()
            self._checkpoint()
            deadline = deadline or Deadline(self.timeout_s)
            if deadline.passed:
                raise self._unanswered(op, self._remedy)

    def _await_reply(self, socket: zmq.Socket[bytes], op: str) -> Message:
        deadline = Deadline(self.timeout_s)
        stray = b""
        while not deadline.passed:
            try:
                data = socket.recv() or socket.recv()  # A reply starts with an empty frame.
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
        if stray:
            raise self._unanswered(op, f"it sent {stray[:60]!r}, but a reply is JSON that repeats the request's id")
        raise self._unanswered(op, self._remedy)

    def _unanswered(self, op: str, remedy: str) -> BenchError:
        return BenchError(f"{self.name} did not answer {op} within {self.timeout_s:g} s; {remedy}")
