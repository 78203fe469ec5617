"""Commands that run a far end of the bench as a process of its own."""

from contextlib import ExitStack, closing
from typing import Annotated

import typer

from .common import AsJson, ConfigFile, Overrides, Verbose, configure, serve_until_signal


def sim(
    pty: Annotated[bool, typer.Option("--pty", help="Serve the boards on ptys instead of TCP ports.")] = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Serve emulators of the config's boards, a baseband and the air, on loopback."""
    from ..sim.serve import serve_world

    with ExitStack() as stack:
        serve_until_signal(serve_world(configure(config, overrides, verbose), pty, stack), as_json)


def receiver(
    bind: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Listen here [default: receiver.endpoint].")
    ] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Serve a receiver that listens to the air of `phasectl sim`."""
    from ..link.client import Requester
    from ..link.server import Responder
    from ..receivers.meter import RemoteMeter, ZmqReceiver
    from ..receivers.service import ReceiverService

    settings = configure(config, overrides, verbose)
    own = settings.receiver if isinstance(settings.receiver, ZmqReceiver) else ZmqReceiver()
    air = Requester("the simulated air", settings.simulation.air, own.timeout_s / 2, "start `phasectl sim`")
    with closing(RemoteMeter(air)) as meter, closing(Responder(bind or own.endpoint, ReceiverService(meter))) as served:
        serve_until_signal({"receiver": served.endpoint}, as_json)
