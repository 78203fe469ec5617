"""Commands that write the files a new bench needs."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .common import AsJson, report


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path("bench.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a commented config to start from."""
    from importlib.resources import files

    from ..files.text import write_atomically

    if path.exists() and not force:
        raise InputError(f"{path} exists; name another file, or add --force to replace it")
    write_atomically(path, files("phasectl.config").joinpath("template.yaml").read_bytes())
    report({"file": str(path)}, f"wrote {path}; try: phasectl sweep -c {path}", as_json)


def keygen(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")],
    as_json: AsJson = False,
) -> None:
    """Make a key pair for one end of a ZeroMQ link."""
    from ..link.keys import generate

    public, secret = generate(name)
    report(
        {"public": str(public), "secret": str(secret)},
        f"give {public} to the other end; keep {secret} to yourself",
        as_json,
    )
