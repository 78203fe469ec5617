"""What the commands share: their flags, their config, and a progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, NoReturn
lazy import logging

import typer
lazy from rich.console import Console
lazy from rich.progress import Progress, TaskID

from phasectl.errors import CodedWarning
lazy from phasectl.bench.config import Config
lazy from phasectl.bench.config.loading import load_with_flags

from .output import report, results, warn_coded

ConfigFile = Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The bench's YAML config.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config key. Repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON, one object a line.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Log the traffic, in hex, to standard error.")]


def configure(path: Path | None, overrides: list[str] | None, verbose: bool = False) -> Config:
    """Return the command's config, and print its warnings."""
    config, _ = configure_with_warnings(path, overrides, verbose)
    return config


def configure_with_warnings(
    path: Path | None, overrides: list[str] | None, verbose: bool = False
) -> tuple[Config, list[CodedWarning]]:
    """Return the warnings too, for a command that also puts them in its JSON."""
    start_output(verbose)
    config, warnings = load_with_flags(path, overrides or [])
    warn_coded(warnings)
    return config, warnings


def start_output(verbose: bool) -> None:
    """Keep standard output for the results, before any of a lab's code can print to it."""
    results.reserve()
    if verbose:
        _log_traffic()


def _log_traffic() -> None:
    """Log through a handler of our own, because a lab's code or a vendor's library may set up the root logger."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(relativeCreated)9.1f ms  %(name)s  %(message)s"))
    logger = logging.getLogger("phasectl")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.DEBUG)


@contextmanager
def progress_bar(title: str = "designing the codebook") -> Iterator[Callable[[float], None]]:
    """Yield a function that takes progress from 0 to 1, and shows it as a bar if standard error is a terminal."""
    with ExitStack() as stack:
        bars: list[tuple[Progress, TaskID]] = []

        def advance(fraction: float) -> None:
            if fraction >= 1:
                stack.close()
                bars.clear()
            elif sys.stderr.isatty():
                if not bars:
                    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                    bars.append((stack.enter_context(bar), bar.add_task(title, total=1)))
                bars[0][0].update(bars[0][1], completed=fraction)

        yield advance


def announce(addresses: dict[str, str], as_json: bool) -> None:
    report(addresses, "\n".join(f"{name:9} {address}" for name, address in addresses.items()), as_json)


def serve_until_signal(addresses: dict[str, str], as_json: bool) -> NoReturn:
    """Announce the addresses and wait for a signal, which is a service's normal end."""
    try:
        announce(addresses, as_json)
        while True:
            time.sleep(0.2)
    except KeyboardInterrupt:
        raise typer.Exit from None
