"""The requests of a sweep whose strategy is a function in the daemon's client. docs/daemon.md shows the exchange."""

from typing import Annotated

from msgspec import Meta

from phasectl.bench.requests import Request
from phasectl.sounding.own.messages import AskWeights, Fail, Latch, Read

from .sweep import Sweep


class ClientSweep(Sweep, kw_only=True, tag="client_sweep"):
    """Start the sweep. It is answered with the first prompt, and keeps the bench until it ends."""


class ClientMove(Request, kw_only=True, tag="client_move"):
    """Answer a prompt. The reply is the next prompt, or the sweep's result."""

    sweep: Annotated[str, Meta(max_length=64)]
    """The token that came with the prompt."""
    move: Read | AskWeights | Latch | Fail
