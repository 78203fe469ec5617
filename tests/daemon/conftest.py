import threading
from types import SimpleNamespace

import pytest

from phasectl import Bench, Client, load_config
from phasectl.daemon.server import Daemon
from support import ANY_PORT

PATIENT = {"daemon.timeout_s": 60}


@pytest.fixture
def daemon(cleanup):
    """Start a daemon on a thread."""

    def start(overrides=None, receiver=None):
        config = load_config(None, {"daemon.bind": ANY_PORT, "runs.file": "runs.sqlite"} | (overrides or {}))
        bench = cleanup(Bench(config, receiver=receiver))
        served = cleanup(Daemon(bench._controller, config))
        thread = threading.Thread(target=served.serve)
        thread.start()
        cleanup(SimpleNamespace(close=lambda: (served.stop(), thread.join())))
        served.bench = bench
        served.client = lambda more=PATIENT, **options: cleanup(
            Client(served.endpoint, load_config(None, more), **options)
        )
        return served

    return start
