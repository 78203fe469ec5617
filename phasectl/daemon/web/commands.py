"""The page's commands. They go to the service as the same JSON that a ZeroMQ client sends."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Container
from typing import NamedTuple

from aiohttp import web

from phasectl.bench.requests import Cancel
from phasectl.daemon import protocol
from phasectl.daemon.service import STOPPING_OPS, BenchService
from phasectl.errors import InputError

from .guard import RateLimit, body_of

COMMANDS = ("sweep", "track", "steer", "select", "calibrate", "check", "hold", "release", "cancel", *STOPPING_OPS)

_CANCELS_REMEMBERED = 256


class _Page(NamedTuple):
    """The browser that waits for one command."""

    request: web.Request
    reply: asyncio.Future[bytes]
    cancelled: Container[protocol.Id] = ()

    def answer(self, reply: bytes) -> None:
        def deliver() -> None:
            if not self.reply.done():
                self.reply.set_result(reply)

        with contextlib.suppress(RuntimeError):  # The server has closed.
            self.reply.get_loop().call_soon_threadsafe(deliver)

    def wants_it_started(self, header: protocol.Header) -> bool:
        """A page that has been closed must not key the transmitter later."""
        transport = self.request.transport
        return transport is not None and not transport.is_closing() and header.id not in self.cancelled


class Commands:
    def __init__(self, service: BenchService) -> None:
        self._service = service
        self._limit = RateLimit(per_s=20, burst=40)
        self._stop_limit = RateLimit(per_s=20, burst=40)  # their own, so that no flood of others can hold one up
        self._cancelled: deque[protocol.Id] = deque(maxlen=_CANCELS_REMEMBERED)
        """A browser sends on several connections, so a command can arrive after its own cancellation."""

    async def post(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # Another site's form cannot send this type.
            raise web.HTTPUnsupportedMediaType(text="a command is JSON")
        data = await body_of(request)
        try:
            header = protocol.read_header(data)
            op = header.op
            if op == "cancel":
                cancel = protocol.read_request(header, data)
                assert isinstance(cancel, Cancel)
                self._cancelled.append(cancel.request)
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        if op not in COMMANDS:
            raise web.HTTPBadRequest(text=f"the page's commands are {', '.join(COMMANDS)}")
        if op in STOPPING_OPS:
            reply = self.stop(request, makes_safe=op == "safe")
        else:
            (self._stop_limit if op == "cancel" else self._limit).charge(request)
            reply = asyncio.get_running_loop().create_future()
            self._service.submit(data, _Page(request, reply, self._cancelled))
        return web.Response(body=await reply, content_type="application/json")

    def stop(self, request: web.Request, makes_safe: bool) -> asyncio.Future[bytes]:
        if not makes_safe:
            self._stop_limit.charge(request)
        page = _Page(request, asyncio.get_running_loop().create_future())
        self._service.submit(b'{"op": "safe"}' if makes_safe else b'{"op": "abort"}', page)
        return page.reply
