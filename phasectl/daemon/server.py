"""The daemon: the service, and the adapters through which it is reached."""

from contextlib import ExitStack

from phasectl.bench.config import Config
from phasectl.bench.controller import Controller

from .service import BenchService
from .zmq_adapter import ZmqAdapter
lazy from .web.adapter import WebAdapter


class Daemon:
    """Serves one bench over ZeroMQ, and as a web page if `daemon.web` is set. `serve` runs the requests."""

    def __init__(self, bench: Controller, config: Config) -> None:
        self._service = service = BenchService(bench, config)
        self.serve, self.stop = service.serve, service.stop
        self._adapters = ExitStack()
        self.page: str | None = None
        try:
            over_zmq = ZmqAdapter(service, config.daemon)
            self._adapters.callback(over_zmq.close)
            self.endpoint, self.events = over_zmq.endpoint, over_zmq.events
            if config.daemon.web is not None:
                over_web = WebAdapter(service, config)
                self._adapters.callback(over_web.close)
                self.page = over_web.url
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._adapters:
            self._service.close()  # first, so that its last replies can still be sent
