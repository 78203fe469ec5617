"""Flags and output that the commands share."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from ..config.schema import Config

ConfigFile = Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The bench's YAML config.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config key. Repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON, one object a line.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Log the traffic, in hex, to standard error.")]


def group(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def configure(path: Path | None, overrides: list[str] | None, verbose: bool = False) -> "Config":
    import logging

    from ..config.load import load_with_flags

    if verbose:
        logging.basicConfig(format="%(relativeCreated)9.1f ms  %(name)s  %(message)s")
        logging.getLogger("phasectl").setLevel(logging.DEBUG)
    return load_with_flags(path, overrides or [])


def print_json(value: object) -> None:
    import msgspec

    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
    sys.stdout.buffer.flush()


def report(value: object, text: str, as_json: bool) -> None:
    if as_json:
        print_json(value)
    else:
        print(text, flush=True)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def serve_until_signal(addresses: dict[str, str], as_json: bool) -> NoReturn:
    """Say where the service listens, then wait. A signal is a service's normal end."""
    try:
        report(addresses, "\n".join(f"{name:9} {address}" for name, address in addresses.items()), as_json)
        while True:
            time.sleep(0.2)
    except KeyboardInterrupt:
        raise typer.Exit from None
