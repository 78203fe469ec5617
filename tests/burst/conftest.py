import pytest

from phasectl.bench.receiver.burst.capture import Capture
from support import until


@pytest.fixture
def prompt_captures(monkeypatch):
    """Begin each capture anew until the receiver has answered at once, since a late answer adds to the latency."""
    begin = Capture.__enter__

    def begin_promptly(capture):
        until(lambda: begin(capture).slack_s < 0.001)
        return capture

    monkeypatch.setattr(Capture, "__enter__", begin_promptly)
