"""Send the view to the open pages. Each asks for its next update, so nothing queues up for a stalled one."""

import asyncio
import time

from aiohttp import WSMsgType, web

from phasectl.daemon.service import STOPPING_OPS

from .commands import Commands
from .view import View

MOST_PAGES = 64

_TICK_S = 0.2
_LONGEST_SILENCE_S = 0.35  # A page takes a longer one for the loss of the daemon, with some margin.
_PING_S = 30.0


class Feed:
    """A page says `next` for an update. It says `abort` and `safe` here too, because a browser has only six
    connections for ordinary requests, and commands that wait their turn can take them all.
    """

    def __init__(self, view: View, commands: Commands) -> None:
        self._view, self._commands = view, commands
        self._pages: set[web.WebSocketResponse] = set()
        self._tick: asyncio.Task[None] | None = None

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._pages) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MOST_PAGES} pages are open already")
        page = web.WebSocketResponse(max_msg_size=64, compress=False, heartbeat=_PING_S, timeout=0.2)
        await page.prepare(request)
        self._pages.add(page)
        sent: dict[str, bytes] = {}
        answering: dict[str, asyncio.Task[None]] = {}
        try:
            async for message in page:
                word = message.data
                if word in ("next", *STOPPING_OPS) and (word not in answering or answering[word].done()):
                    answering[word] = asyncio.create_task(self._answer(request, page, word, sent))
        finally:
            self._pages.discard(page)
            if "next" in answering:
                answering["next"].cancel()
        return page

    async def _answer(
        self, request: web.Request, page: web.WebSocketResponse, word: str, sent: dict[str, bytes]
    ) -> None:
        try:
            if word == "next":
                answer = await self._next_update(sent)
            else:
                answer = b'{"%s":%s}' % (word.encode(), await self._commands.stop(request, makes_safe=word == "safe"))
            await page.send_frame(answer, WSMsgType.TEXT)
        except (ConnectionError, web.HTTPTooManyRequests):
            await page.close(drain=False)

    async def close(self) -> None:
        await asyncio.gather(*(page.close(drain=False) for page in list(self._pages)), return_exceptions=True)

    async def _next_update(self, sent: dict[str, bytes]) -> bytes:
        """Wait for a change, and return the sections that this page has not had. With none, it is a sign of life."""
        asked_s, changed = time.monotonic(), dict[str, bytes]()
        if not sent:  # A new page need not wait for the others.
            self._view.refresh()
            changed = dict(self._view.sections)
        while not changed and time.monotonic() < asked_s + _LONGEST_SILENCE_S:
            if self._tick is None or self._tick.done():
                self._tick = asyncio.create_task(self._refresh_soon())
            await asyncio.shield(self._tick)
            changed = {name: data for name, data in self._view.sections.items() if sent.get(name) is not data}
        sent |= changed
        return b"{%s}" % b",".join(b'"%s":%s' % (name.encode(), data) for name, data in changed.items())

    async def _refresh_soon(self) -> None:
        """All the pages that are waiting share one refresh, and there is none while no page waits."""
        await asyncio.sleep(_TICK_S)
        self._view.refresh()
