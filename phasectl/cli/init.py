"""Commands that write the files a new bench needs."""

from pathlib import Path
from typing import Annotated

import typer

from phasectl.errors import InputError
lazy from phasectl.bench.config.starter import starter_config
lazy from phasectl.files.text import write_atomically
lazy from phasectl.link.keys import generate

from .common import AsJson, Overrides
from .output import report


def init(
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="[default: bench.yaml].")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same as FILE.")] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented config to start from."""
    if path and config:
        raise InputError(f"init writes one file; name either {path} or {config}")
    path = path or config or Path("bench.yaml")
    if path.exists() and not force:
        raise InputError(f"{path} exists; name another file, or add --force to replace it")
    write_atomically(path, starter_config(overrides or []).encode())
    report({"file": str(path)}, f"wrote {path}; try: phasectl sweep -c {path}", as_json)


def keygen(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")],
    as_json: AsJson = False,
) -> None:
    """Make a key pair for one end of a ZeroMQ link."""
    public, secret = generate(name)
    report(
        {"public": str(public), "secret": str(secret)},
        f"give {public} to the other end; keep {secret} to yourself",
        as_json,
    )
