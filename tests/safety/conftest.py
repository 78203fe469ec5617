import signal
from types import SimpleNamespace

import pytest
from witness import write_bench

from phasectl import Client, load_config
from phasectl.bench.safety.signals import ENDING_SIGNALS, PAUSING_SIGNALS


@pytest.fixture(autouse=True)
def signals_as_in_a_terminal():
    """A shell starts a background job with some signals ignored, and the processes of a test would inherit that."""
    ignored = [each for each in (*ENDING_SIGNALS, *PAUSING_SIGNALS) if signal.getsignal(each) == signal.SIG_IGN]
    for number in ignored:
        signal.signal(number, signal.SIG_DFL)
    yield
    for number in ignored:
        signal.signal(number, signal.SIG_IGN)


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
