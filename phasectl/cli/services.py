"""Commands that run a far end of the bench as a process of its own."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated
lazy import threading
lazy import webbrowser

import typer
lazy from msgspec.structs import replace

from phasectl.errors import InputError
lazy from phasectl.bench.config import USUAL_WEB_ADDRESS, Config
lazy from phasectl.bench.controller import Controller
lazy from phasectl.bench.receiver.service import ReceiverService
lazy from phasectl.bench.results import state_text
lazy from phasectl.bench.safety.from_config import ConfigParts, may_have_real_board
lazy from phasectl.daemon.server import Daemon
lazy from phasectl.daemon.sim_server import serve_world
lazy from phasectl.hardware.receivers.meter import RemoteMeter, ZmqReceiver
lazy from phasectl.link.client import Requester
lazy from phasectl.link.server import Responder

from .common import AsJson, ConfigFile, Overrides, Verbose, announce, configure, progress_bar, serve_until_signal
from .output import complain, report, warn_coded
from .session import runs_file


def sim(
    pty: Annotated[bool, typer.Option("--pty", help="Serve the boards on ptys instead of TCP ports.")] = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Serve emulators of the config's boards, a baseband and the air, on loopback."""
    with ExitStack() as stack:
        addresses, warnings = serve_world(configure(config, overrides, verbose), pty, stack)
        warn_coded(warnings)
        serve_until_signal(addresses, as_json)


def receiver(
    bind: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Listen here [default: port 5571 on loopback].")
    ] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Serve the config's instrument to a controller; with none, the air of `phasectl sim`."""
    settings = configure(config, overrides, verbose)
    own = settings.receiver
    meter = own.meter(settings.array.frequency_hz) or RemoteMeter(
        Requester("the simulated air", settings.simulation.air, own.timeout_s / 2, "start `phasectl sim`")
    )
    endpoint = bind or (own if isinstance(own, ZmqReceiver) else ZmqReceiver()).endpoint
    with closing(meter), closing(Responder(endpoint, ReceiverService(meter), own.keys)) as served:
        serve_until_signal({"receiver": served.endpoint}, as_json)


def daemon(
    config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False, verbose: Verbose = False
) -> None:
    """Hold the bench open, serve it over ZeroMQ, and record every run."""
    with _saying_that_board_is_untouched(config, overrides):
        _run_daemon(configure(config, overrides, verbose), config, as_json, opens_page=False)


def ui(
    opens_page: Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")] = True,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Start a daemon, and show its bench in a browser."""
    settings = configure(config, overrides, verbose)
    settings = replace(settings, daemon=replace(settings.daemon, web=settings.daemon.web or USUAL_WEB_ADDRESS))
    _run_daemon(settings, config, as_json, opens_page)


@contextmanager
def _saying_that_board_is_untouched(path: Path | None, overrides: list[str] | None) -> Iterator[None]:
    """A daemon that is restarted after a crash is relied on to switch off, and one that cannot start does not."""
    try:
        yield
    except InputError as error:
        if may_have_real_board(ConfigParts(path, overrides or [])):
            error.args = (f"{error}; the board is as it was, so run `phasectl safe` if it may be transmitting",)
        raise


def _run_daemon(settings: Config, path: Path | None, as_json: bool, opens_page: bool) -> None:
    runs = str(runs_file(path, settings.runs.file).absolute())
    settings = replace(settings, runs=replace(settings.runs, file=runs))
    with (
        progress_bar() as progress,
        suppress(KeyboardInterrupt),
        closing(Controller(settings, progress=progress)) as bench,
        closing(Daemon(bench, settings)) as served,
    ):
        # Only now is the bench ours to make safe: a daemon that cannot start must leave the running one's board alone.
        with suppress(KeyboardInterrupt), bench:
            page = {"web": served.page} if served.page else {}
            announce({"daemon": served.endpoint, "events": served.events, "runs": runs} | page, as_json)
            if opens_page and served.page:
                _open_in_browser(served.page)
            served.serve()
        state = bench.last_known_status()
        report({"stopped": True, "state": state.state}, f"stopped; {state_text(state)}", as_json)


def _open_in_browser(url: str) -> None:
    """Without a screen, Python would start a text browser in this terminal, and that cannot show the page."""
    has_screen = sys.platform in ("win32", "darwin") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )

    def open_or_say() -> None:
        if not (has_screen and webbrowser.open(url)):
            complain(f"open {url} in a browser; Ctrl-C stops the daemon")

    threading.Thread(target=open_or_say, name="browser", daemon=True).start()  # It may wait until the browser ends.
