"""The end of a link that listens for requests and answers them."""

import contextlib
import errno
import logging
import os
import socket as sockets
import threading
from collections.abc import Callable
from pathlib import Path

import zmq

from phasectl.errors import BenchError, InputError, PhasectlError, encodable

from .client import MORE_FOLLOWS
from .keys import Guard, Keys, refuse_exposed
from .messages import MAX_MESSAGE_BYTES, Message, decode, encode

log = logging.getLogger("phasectl.link")

_CLOSE_WAIT_S = 0.2


class BoundSockets:
    """Owns a ZeroMQ context and binds its sockets. Without keys, it refuses to listen beyond this machine."""

    def __init__(self, keys: Keys | None, keys_name: str) -> None:
        self._has_keys = keys is not None
        self._keys_name = keys_name
        self._guard = Guard(keys)
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._guard.start(self.context)

    def bind(self, kind: int, endpoint: str, limit_bytes: int) -> tuple[zmq.Socket[bytes], str]:
        """Return the bound socket and its real address. An error closes the context and all of its sockets."""
        socket = self.context.socket(kind)
        try:
            refuse_exposed(endpoint, self._keys_name, self._has_keys)
            _refuse_taken_path(endpoint)
            socket.linger = 0
            socket.maxmsgsize = limit_bytes
            socket.ipv6 = "[" in endpoint
            self._guard.protect(socket)
            socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
        except (zmq.ZMQError, PhasectlError) as error:
            self._guard.stop()
            self.context.destroy(0)
            if isinstance(error, zmq.ZMQError):
                raise BenchError(
                    f"cannot listen on {endpoint}: {error.strerror}; stop what uses it or choose another"
                ) from None
            raise
        return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        """Close the context. This waits until each socket has been closed by the thread that uses it."""
        self._guard.stop()
        self.context.term()


def _refuse_taken_path(endpoint: str) -> None:
    """Refuse an ipc address that is a live server's socket or a user's file, which ZeroMQ would delete to bind."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not endpoint.startswith("ipc://") or not os.path.exists(path):  # noqa: PTH110 - Path.exists may raise
        return
    if not path.is_socket():
        raise InputError(f"cannot listen on {endpoint}: that would replace the file {path}; choose another address")
    with sockets.socket(sockets.AF_UNIX) as probe:
        probe.settimeout(1)
        if probe.connect_ex(str(path)) == errno.ECONNREFUSED:
            return  # the server that left it has ended
    raise BenchError(f"cannot listen on {endpoint}: the address is in use; stop what uses it or choose another")


class Responder:
    """Answers requests on a thread of its own until it is closed."""

    def __init__(self, endpoint: str, handle: Callable[[Message], Message], keys: Keys | None = None) -> None:
        self._handle = handle
        self._sockets = BoundSockets(keys, "keys")
        self._socket, self.endpoint = self._sockets.bind(zmq.ROUTER, endpoint, MAX_MESSAGE_BYTES)
        self._answering = False
        threading.Thread(target=self._serve, name=f"responder {self.endpoint}", daemon=True).start()

    def close(self) -> None:
        # A handler may be stuck in an instrument, and that must not hold up an exit.
        closer = threading.Thread(target=self._sockets.close, daemon=True)
        closer.start()
        closer.join(_CLOSE_WAIT_S)
        if not self._answering:
            closer.join()

    def _serve(self) -> None:
        with self._socket, contextlib.suppress(zmq.ContextTerminated):
            while True:
                # Receiving one frame at a time takes half the time of pyzmq's multipart helpers.
                frames = [self._socket.recv(copy=False)]
                while frames[-1].more:
                    frames.append(self._socket.recv(copy=False))
                self._answering = True
                reply = encode(self._answer(frames.pop().bytes))
                self._answering = False
                # The whole envelope goes back. It has extra frames with REQ_CORRELATE or behind a proxy.
                for frame in frames:
                    self._socket.send(frame.bytes, MORE_FOLLOWS)
                self._socket.send(reply)

    def _answer(self, data: bytes) -> Message:
        request = decode(data)
        if request is None or not isinstance(request.get("id"), int | float | str | None):
            return {"id": None, "error": "a request is one JSON object with id and op"}
        try:
            reply = self._handle(request)
        except PhasectlError as error:
            reply = {"error": encodable(str(error))}
        except Exception as error:  # one bad request must not end the service for the rest
            log.debug("request failed", exc_info=True)
            reply = {"error": encodable(f"{type(error).__name__}: {error}")}
        return {**reply, "id": request.get("id")}
