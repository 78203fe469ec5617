"""Commands for a running daemon: the one that --connect names, or else the one at the config's daemon.bind."""

import time
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from itertools import islice, takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
lazy from rich.live import Live

lazy from phasectl.calibration import file as calibrations
lazy from phasectl.calibration.error_table import is_error_table
lazy from phasectl.codebook.formats.file import load_codebook
lazy from phasectl.codebook.formats.plausibility import file_warnings
lazy from phasectl.files.document import format_of

from . import output
from .output import print_json, report
from .session import BenchOptions, WhichEnd, open_client
lazy from .describe import status_text
lazy from .heatmap import WatchView

_REDRAW_S = 0.05


def status(options: BenchOptions) -> None:
    """Say what the daemon is doing and what is latched."""
    with open_client(options) as client:
        found = client.status()
    report(found, status_text(found), options.as_json)


def abort(options: BenchOptions) -> None:
    """End the daemon's operation, and those that wait."""
    with open_client(options) as client:
        aborted = client.abort()
    text = "aborted" if aborted else "nothing was running just then; any tracking or scan ends at its next step"
    report({"aborted": aborted}, text, options.as_json)


def hold(
    options: BenchOptions,
    lease_s: Annotated[float, typer.Option("--for", metavar="SECONDS", help="How long after your last use.")] = 300,
    holder: Annotated[str | None, typer.Option("--as", metavar="NAME", help="What others see [default: you].")] = None,
) -> None:
    """Keep others off the daemon's bench. Prints the token for --lease."""
    with open_client(options) as client:
        token = client.hold(lease_s, holder)
    report({"lease": token}, token, options.as_json)


def release(options: BenchOptions) -> None:
    """End your hold on the daemon's bench."""
    with open_client(options) as client:
        client.release()
    report({"released": True}, "released", options.as_json)


def load(
    options: BenchOptions,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A codebook, a calibration or a CSV of errors.")],
    end: WhichEnd = "tx",
) -> None:
    """Give the daemon a codebook or a calibration to use from now on."""
    with open_client(options) as client:
        if format_of(file) == calibrations.FORMAT or is_error_table(file):
            found = client.load_calibration(client.read_calibration(file, end), end=end)
        else:
            codebook = load_codebook(file, options.settings.array)
            found = client.load_codebook(codebook, end=end)
            output.warn_coded(file_warnings(codebook, str(file)))
    report(found, status_text(found), options.as_json)


def watch(
    options: BenchOptions,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many events.")] = None,
) -> None:
    """Show the daemon's sweeps as a live heat map."""
    with open_client(options) as client:
        events = takewhile(lambda _: not output.results.reader_has_gone, islice(client.events(), count))
        with suppress(KeyboardInterrupt):
            if options.as_json:
                for event in events:
                    print_json(event)
            else:
                _draw(events)


def _draw(events: Iterable[dict[str, Any]]) -> None:
    """On a terminal the picture changes in place. Elsewhere it is printed again whenever an operation changes it."""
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
