"""Commands for a running daemon."""

import time
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from . import output
from .common import AsJson, ConfigFile, Overrides, configure
from .output import print_json, report
from .session import Connect, LeaseToken, open_client

_REDRAW_S = 0.05


def status(
    connect: Connect = None, config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """Say what the daemon is doing and what is latched."""
    from .heatmap import status_text

    with open_client(config, overrides, connect) as client:
        found = client.status()
    report(found, status_text(found), as_json)


def abort(
    connect: Connect = None, config: ConfigFile = None, overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """End the daemon's operation, and those that wait."""
    with open_client(config, overrides, connect) as client:
        aborted = client.abort()
    report({"aborted": aborted}, "aborted" if aborted else "nothing was running", as_json)


def hold(
    lease_s: Annotated[float, typer.Option("--for", metavar="SECONDS", help="How long after your last use.")] = 300,
    holder: Annotated[str | None, typer.Option("--as", metavar="NAME", help="What others see [default: you].")] = None,
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Keep others off the daemon's bench. Prints the token for --lease."""
    with open_client(config, overrides, connect, lease) as client:
        token = client.hold(lease_s, holder)
    report({"lease": token}, token, as_json)


def release(
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """End your hold on the daemon's bench."""
    with open_client(config, overrides, connect, lease) as client:
        client.release()
    report({"released": True}, "released", as_json)


def load(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A codebook or calibration file.")],
    connect: Connect = None,
    lease: LeaseToken = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Give the daemon a codebook or a calibration to use from now on."""
    from phasectl.calibration import file as calibrations
    from phasectl.codebook.formats.file import load_codebook
    from phasectl.daemon.client import Client
    from phasectl.files.document import format_of

    from .heatmap import status_text

    settings = configure(config, overrides)
    with Client(connect, settings, lease=lease) as client:
        if format_of(file) == calibrations.FORMAT:
            found = client.load_calibration(calibrations.load_calibration(file))
        else:
            found = client.load_codebook(load_codebook(file, settings.array))
    report(found, status_text(found), as_json)


def watch(
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many events.")] = None,
    connect: Connect = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Show the daemon's sweeps as a live heat map."""
    with open_client(config, overrides, connect) as client:
        events = takewhile(lambda _: not output.results.reader_has_gone, islice(client.events(), count))
        with suppress(KeyboardInterrupt):
            if as_json:
                for event in events:
                    print_json(event)
            else:
                _draw(events)


def _draw(events: Iterable[dict[str, Any]]) -> None:
    """On a terminal the picture changes in place. Elsewhere it is printed again whenever an operation changes it."""
    from rich.live import Live

    from .heatmap import WatchView

    console = output.console()
    view, drawn_s, shown = WatchView(console), 0.0, None
    with Live(console=console, auto_refresh=False) if console.is_terminal else nullcontext() as live:
        for event in events:
            view.follow(event)
            if event["event"] == "reading" and (live is None or time.monotonic() < drawn_s + _REDRAW_S):
                continue
            drawn_s, picture = time.monotonic(), view.picture()
            if live is not None:
                live.update(picture, refresh=True)
            elif picture != shown:
                output.show(console, shown := picture)
