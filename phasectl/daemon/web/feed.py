"""Send the view to the open pages. Each asks for its next update, so nothing queues up for a stalled one."""

import asyncio
import math
import time
from dataclasses import dataclass, field

from aiohttp import WSMsgType, web

from phasectl.daemon.service import STOPPING_OPS

from .commands import Commands
from .view import View

MOST_PAGES = 64

_TICK_S = 0.2
_LONGEST_SILENCE_S = 0.5  # A page takes a longer one for the loss of the daemon, with some margin.
_PING_S = 30.0
_UPDATES_A_S = 4.0  # for all the pages together, because their browser may share the bench's processor
_LONGEST_REST_S = 3.0


@dataclass
class _Sent:
    """What one page has been told, and when."""

    sections: dict[str, bytes] = field(default_factory=dict)
    at_s: float = -math.inf
    safety: object = None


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
        sent = _Sent()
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

    async def _answer(self, request: web.Request, page: web.WebSocketResponse, word: str, sent: _Sent) -> None:
        try:
            if word == "next":
                answer = await self._next_update(sent)
            else:
                answer = b'{"%s":%s}' % (word.encode(), await self._commands.stop(request, makes_safe=word == "safe"))
            await page.send_frame(answer, WSMsgType.TEXT)
        except ConnectionError, web.HTTPTooManyRequests:
            await page.close(drain=False)

    async def close(self) -> None:
        await asyncio.gather(*(page.close(drain=False) for page in list(self._pages)), return_exceptions=True)

    async def _next_update(self, sent: _Sent) -> bytes:
        """Wait for a change, and return the sections that this page has not had. With none, it is a sign of life."""
        view, asked_s, changed = self._view, time.monotonic(), dict[str, bytes]()
        while not changed and time.monotonic() < asked_s + _LONGEST_SILENCE_S:
            if sent.sections:
                await self._next_tick()
            else:  # A new page need not wait for the others.
                view.refresh()
            rest_s = min(len(self._pages) / _UPDATES_A_S, _LONGEST_REST_S) - _TICK_S
            if time.monotonic() >= sent.at_s + rest_s or view.safety != sent.safety:
                changed = {name: data for name, data in view.sections.items() if sent.sections.get(name) is not data}
        if changed:
            sent.sections, sent.at_s, sent.safety = dict(view.sections), time.monotonic(), view.safety
            changed["pages"] = b"%d" % len(self._pages)
        return b"{%s}" % b",".join(b'"%s":%s' % (name.encode(), data) for name, data in changed.items())

    async def _next_tick(self) -> None:
        """All the pages that are waiting share one refresh, and there is none while no page waits."""

        async def refresh_soon() -> None:
            await asyncio.sleep(_TICK_S)
            self._view.refresh()

        if self._tick is None or self._tick.done():
            self._tick = asyncio.create_task(refresh_soon())
        await asyncio.shield(self._tick)
