"""The bench that a command works on: this process's own, or a daemon's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import configure, progress_bar

if TYPE_CHECKING:
    from ..bench.operations import Operations
    from ..calibration.file import Calibration
    from ..config.schema import Config
    from ..daemon.client import Client

Connect = Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Use the bench of the daemon there.")]
LeaseToken = Annotated[
    str | None, typer.Option("--lease", metavar="TOKEN", envvar="PHASECTL_LEASE", help="From `phasectl hold`.")
]
CalibrationFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Correct the beams with this calibration.")]
Label = Annotated[str | None, typer.Option(metavar="TEXT", help="A note to record with the run.")]


@contextmanager
def open_bench(
    path: Path | None,
    overrides: list[str] | None,
    verbose: bool,
    connect: str | None,
    lease: str | None,
    remaking: Path | None = None,
) -> Iterator[tuple["Operations", dict[str, Any]]]:
    """The bench, and the `sounding` keys that --set changed, which a daemon has to be told."""
    from msgspec.structs import replace

    from ..bench.bench import Bench

    config = configure(path, overrides, verbose)
    if remaking and config.calibration.file == str(remaking.absolute()) and not remaking.exists():
        config = replace(config, calibration=replace(config.calibration, file=None))  # it is about to be made
    if connect is None:
        with progress_bar() as progress, Bench(config, progress=progress) as bench:
            yield bench, {}
        return
    from ..daemon.client import Client

    sounding = {}
    for key in (flag.partition("=")[0].strip() for flag in overrides or ()):
        section, _, name = key.partition(".")
        if section == "sounding" and name:
            sounding[name] = getattr(config.sounding, name)
        elif section != "daemon":
            raise InputError(
                f"--set {key}: the daemon has its own config; with --connect, set only sounding.* and daemon.*"
            )
    with Client(connect, config, lease=lease) as client:
        yield client, sounding


def open_client(
    path: Path | None, overrides: list[str] | None, connect: str | None, lease: str | None = None
) -> "Client":
    """For commands that make sense only with a daemon, which is the config's unless another is named."""
    from ..daemon.client import Client

    return Client(connect, configure(path, overrides), lease=lease)


def given_calibration(path: Path | None) -> "Calibration | None":
    from ..calibration.file import load_calibration

    return load_calibration(path) if path else None


def with_calibration(config: "Config", path: Path | None) -> "Config":
    from msgspec.structs import replace

    return replace(config, calibration=replace(config.calibration, file=str(path))) if path else config


def runs_file(path: Path | None, named: str | None) -> Path:
    return Path(named) if named else (path.parent if path else Path()) / "runs.sqlite"
