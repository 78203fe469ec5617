"""The web server: its thread, its routes, and the files of the page."""

import asyncio
import logging
import os
import socket
import threading
from collections.abc import Coroutine
from importlib import resources
from typing import Any
from urllib.parse import parse_qs

from aiohttp import web
from aiohttp.typedefs import Handler

from phasectl.bench.config import Config
from phasectl.daemon.service import BenchService
from phasectl.errors import BenchError

from .commands import Commands
from .feed import Feed
from .guard import HEADERS, Guard, RateLimit, body_of
from .runs import RunPages
from .view import View

# The library logs a traceback for each malformed request, which only --verbose should show.
library_log = logging.getLogger("phasectl.http")
library_log.addHandler(logging.NullHandler())

MAX_REQUEST_BYTES = 1 << 16

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_OPEN_PATHS = ("/", "/login", "/style.css", "/icon.svg")


class WebAdapter:
    """Serves the page on a thread of its own until it is closed."""

    def __init__(self, service: BenchService, config: Config) -> None:
        assert config.daemon.web is not None
        name, _, port = config.daemon.web.rpartition(":")
        self._service = service
        self._guard = Guard(name, config.daemon.web_access)
        self._requests = RateLimit(per_s=50, burst=300)
        self._commands = Commands(service)
        folder = resources.files(__package__) / "static"
        self._files = {
            each.name: each.read_bytes() for each in folder.iterdir() if each.name.partition(".")[2] in _TYPES
        }
        listener = _listen(name, port)
        shown_name = socket.gethostname() if name in ("*", "0.0.0.0", "[::]") else name
        self.url = f"{'https' if self._guard.tls else 'http'}://{shown_name}:{listener.getsockname()[1]}/"
        service.addresses["web"] = self.url
        self._view, self._runs = View(service, config), RunPages(service.runs)
        self._feed = Feed(self._view, self._commands)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="web page", daemon=True)
        self._thread.start()
        self._run(self._start(listener))

    def close(self) -> None:
        self._run(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._runs.close()
        self._view.close()

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _start(self, listener: socket.socket) -> None:
        app = web.Application(middlewares=[self._admit], client_max_size=MAX_REQUEST_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.add_routes(
            [web.post("/command", self._commands.post), web.post("/login", self._log_in), *self._runs.routes()]
        )
        app.add_routes([web.get("/events", self._feed.serve), web.get(r"/{name:[\w.-]*}", self._file)])
        self._runner = web.AppRunner(
            app, access_log=None, logger=library_log, shutdown_timeout=0.1, keepalive_timeout=75, auto_decompress=False
        )
        await self._runner.setup()
        await web.SockSite(self._runner, listener, ssl_context=self._guard.tls).start()

    async def _stop(self) -> None:
        await self._feed.close()
        await self._runner.cleanup()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    @web.middleware
    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._guard.check_source(request)
        if request.path not in _OPEN_PATHS and not self._guard.is_logged_in(request):
            raise web.HTTPUnauthorized(text="log in with the token first", headers={"WWW-Authenticate": "Bearer"})
        if request.path != "/command":
            self._requests.charge(request)
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name == "index.html" and not self._guard.is_logged_in(request):
            return self._response_with("login.html", status=401)
        if name not in self._files:
            raise web.HTTPNotFound
        return self._response_with(name)

    def _response_with(self, name: str, status: int = 200) -> web.Response:
        kind = _TYPES[name.partition(".")[2]]
        return web.Response(body=self._files[name], status=status, content_type=kind, charset="utf-8")

    async def _log_in(self, request: web.Request) -> web.Response:
        token = parse_qs((await body_of(request)).decode(errors="replace")).get("token", [""])[0]
        response = web.Response(status=303, headers={"Location": "/"})
        if not self._guard.log_in(request, token, response):
            raise web.HTTPUnauthorized(text="That is not this bench's token. Go back and try again.")
        return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _listen(name: str, port: str) -> socket.socket:
    host = {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(name, name.strip("[]"))
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, 0 if port == "*" else int(port)), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise BenchError(f"cannot listen on {name}:{port}: {cause}; stop what uses it, or change daemon.web") from None
