"""The page's recorded runs. They are read beside the bench's queue, so a long sweep does not hold them up."""

import asyncio
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aiohttp import web

from phasectl.errors import InputError, PhasectlError
from phasectl.link.messages import Message, encode
from phasectl.runs.complete import READING_TIMES
from phasectl.runs.export import export_runs
from phasectl.runs.reader import StoredRuns, is_result

from .history import SEARCHES
from .sweep_map import MOST_PROBES, map_of_run

RUNS_A_PAGE = 10

_MOST_WAITING = 16
_CHUNK_BYTES = 1 << 18
_NOT_SENT = ("readings", READING_TIMES, "pair_power_db", "words")
_TYPES = {"csv": "text/csv", "json": "application/json", "mat": "application/octet-stream"}


class RunPages:
    def __init__(self, runs: StoredRuns) -> None:
        self._runs = runs
        self._reader = ThreadPoolExecutor(1, "runs for the page")
        self._waiting = 0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/runs", self._newest),
            web.get(r"/runs/before/{run:\d{1,15}}", self._before),
            web.get(r"/runs/{run:\d{1,15}}", self._open),
            web.get(r"/runs/{run:\d{1,15}}.{ending:csv|json|mat}", self._download),
        ]

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)

    async def _newest(self, request: web.Request) -> web.Response:
        return _json(await self._read(lambda: list(self._runs.summaries(RUNS_A_PAGE))))

    async def _before(self, request: web.Request) -> web.Response:
        before = int(request.match_info["run"])

        def read() -> list[Message]:
            runs = self._runs.summaries(after=max(before - 1 - RUNS_A_PAGE, 0))
            return [run for run, _ in zip(runs, range(RUNS_A_PAGE), strict=False) if run["run"] < before]

        return _json(await self._read(read))

    async def _open(self, request: web.Request) -> web.Response:
        def read() -> Message:
            (run,) = self._runs.whole_runs([int(request.match_info["run"])], False, most_readings=4 * MOST_PROBES)
            run["map"] = map_of_run(run) if run["operation"] in SEARCHES else None
            # The page takes these fields for the latched beam, but a measurement has a list of beams in them.
            unused = _NOT_SENT if is_result(run) else (*_NOT_SENT, "beam", "az_deg", "el_deg", "power_db", "rx")
            return {key: value for key, value in run.items() if key not in unused}

        return _json(await self._read(read))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        number, ending = int(request.match_info["run"]), request.match_info["ending"]
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder) / f"run-{number}.{ending}"
            await self._read(lambda: export_runs(self._runs, [number], path))
            response = web.StreamResponse(headers={"Content-Disposition": f'attachment; filename="{path.name}"'})
            response.content_type, response.content_length = _TYPES[ending], path.stat().st_size
            await response.prepare(request)
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    await response.write(chunk)
        return response

    async def _read[T](self, read: Callable[[], T]) -> T:
        if self._waiting >= _MOST_WAITING:
            raise web.HTTPTooManyRequests(text="the runs are busy being read; try again in a moment")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._reader.submit(read))
        except PhasectlError as error:
            refusal = web.HTTPNotFound if isinstance(error, InputError) else web.HTTPInternalServerError
            raise refusal(text=str(error)) from None
        finally:
            self._waiting -= 1


def _json(value: object) -> web.Response:
    return web.Response(body=encode(value), content_type="application/json")
