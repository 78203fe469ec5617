"""The page's commands. They go to the service as the same JSON that a ZeroMQ client sends."""

import asyncio
import contextlib
from typing import NamedTuple

from aiohttp import web

from phasectl.daemon import protocol
from phasectl.daemon.service import STOPPING_OPS, BenchService
from phasectl.errors import InputError

from .guard import RateLimit, body_of

COMMANDS = ("sweep", "track", "steer", "select", "calibrate", "check", "hold", "release", *STOPPING_OPS)


class _Page(NamedTuple):
    """The browser that waits for one command."""

    request: web.Request
    reply: "asyncio.Future[bytes]"

    def answer(self, reply: bytes) -> None:
        def deliver() -> None:
            if not self.reply.done():
                self.reply.set_result(reply)

        with contextlib.suppress(RuntimeError):  # The server has closed.
            self.reply.get_loop().call_soon_threadsafe(deliver)

    def wants_it_started(self, header: protocol.Header) -> bool:
        """A page that has been closed must not key the transmitter later. It may still switch it off."""
        transport = self.request.transport
        return header.op in STOPPING_OPS or (transport is not None and not transport.is_closing())


class Commands:
    def __init__(self, service: BenchService) -> None:
        self._service = service
        self._limit = RateLimit(per_s=20, burst=40)
        self._stop_limit = RateLimit(per_s=20, burst=40)  # their own, so that no flood of others can hold one up

    async def post(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # Another site's form cannot send this type.
            raise web.HTTPUnsupportedMediaType(text="a command is JSON")
        data = await body_of(request)
        try:
            op = protocol.read_header(data).op
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        if op not in COMMANDS:
            raise web.HTTPBadRequest(text=f"the page's commands are {', '.join(COMMANDS)}")
        if op in STOPPING_OPS:
            reply = self.stop(request, makes_safe=op == "safe")
        else:
            self._limit.charge(request)
            reply = asyncio.get_running_loop().create_future()
            self._service.submit(data, _Page(request, reply))
        return web.Response(body=await reply, content_type="application/json")

    def stop(self, request: web.Request, makes_safe: bool) -> "asyncio.Future[bytes]":
        self._stop_limit.charge(request)
        page = _Page(request, asyncio.get_running_loop().create_future())
        if makes_safe:
            self._service.make_safe_first(page)
        else:
            self._service.submit(b'{"op": "abort"}', page)
        return page.reply
