"""The answering end of a link."""

import contextlib
import logging
import threading
from collections.abc import Callable

import zmq

from ..errors import BenchError, PhasectlError
from .endpoint import MAX_MESSAGE_BYTES
from .messages import Message, decode, encode

log = logging.getLogger("phasectl.link")


class Responder:
    """Answers requests on a thread of its own until it is closed."""

    def __init__(self, endpoint: str, handle: Callable[[Message], Message]) -> None:
        self._handle = handle
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy()
            raise BenchError(
                f"cannot listen on {endpoint}: {error.strerror}; stop what uses it or choose another"
            ) from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._thread = threading.Thread(target=self._serve, name=f"responder {self.endpoint}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._context.term()
        self._thread.join()

    def _serve(self) -> None:
        with self._socket, contextlib.suppress(zmq.ContextTerminated):
            while True:
                *envelope, data = self._socket.recv_multipart()
                self._socket.send_multipart([*envelope[:2], encode(self._answer(data))])

    def _answer(self, data: bytes) -> Message:
        request = decode(data)
        if request is None or not isinstance(request.get("id"), int | float | str | None):
            return {"id": None, "error": "a request is one JSON object with id and op"}
        try:
            reply = self._handle(request)
        except PhasectlError as error:
            reply = {"error": str(error)}
        except Exception as error:  # one bad request must not end the service for the rest
            log.debug("request failed", exc_info=True)
            reply = {"error": f"{type(error).__name__}: {error}"}
        return {**reply, "id": request.get("id")}
