from types import SimpleNamespace

import pytest
from witness import write_bench

from phasectl import Client, load_config


@pytest.fixture
def running(service, cleanup):
    """Start a daemon as a process, on the witness's bench with these sections changed."""

    def start(name="bench.yaml", **sections):
        process, addresses = service("daemon -c", write_bench(name, **sections))
        at = addresses["daemon"]
        return SimpleNamespace(
            process=process, at=at, client=lambda **more: cleanup(Client(at, load_config(name), **more))
        )

    return start
