"""The bench that a command works on: this process's own, or a daemon's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from phasectl.errors import InputError

from .common import configure, progress_bar
from .output import complain

if TYPE_CHECKING:
    from phasectl.bench.config import Config
    from phasectl.bench.interface import BenchInterface
    from phasectl.calibration.file import Calibration
    from phasectl.daemon.client import Client

Connect = Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Use the bench of the daemon there.")]
LeaseToken = Annotated[
    str | None, typer.Option("--lease", metavar="TOKEN", envvar="PHASECTL_LEASE", help="From `phasectl hold`.")
]
CalibrationFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Correct the beams with this calibration.")]
Label = Annotated[str | None, typer.Option(metavar="TEXT", help="A note to record with the run.")]


class Session(NamedTuple):
    """With a daemon, which has its own config, each call has to carry the other two."""

    bench: "BenchInterface"
    calibration: "Calibration | None"
    sounding: dict[str, Any]


@contextmanager
def open_bench(
    config: "Config", overrides: list[str] | None, connect: str | None, lease: str | None
) -> Iterator[Session]:
    try:
        with _local_or_remote(config, overrides, connect, lease) as session:
            yield session
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", [])  # the bench or the client has noted the state that it left
        complain("; ".join(["interrupted", *notes[-1:]]))
        raise


@contextmanager
def _local_or_remote(
    config: "Config", overrides: list[str] | None, connect: str | None, lease: str | None
) -> Iterator[Session]:
    if connect is None:
        from phasectl.bench.bench import Bench

        with progress_bar() as progress, Bench(config, progress=progress) as bench:
            yield Session(bench, None, {})
        return
    from msgspec.structs import asdict

    from phasectl.calibration.file import load_calibration
    from phasectl.daemon.client import Client

    usual = type(config.sounding)()
    sounding = {key: value for key, value in asdict(config.sounding).items() if value != getattr(usual, key)}
    for key in (flag.partition("=")[0].strip() for flag in overrides or ()):
        section, _, name = key.partition(".")
        if section == "sounding" and name:
            sounding[name] = getattr(config.sounding, name)
        elif section != "daemon":
            raise InputError(
                f"--set {key}: the daemon has its own config; with --connect, set only sounding.* and daemon.*"
            )
    calibration = load_calibration(config.calibration.file) if config.calibration.file else None
    with Client(connect, config, lease=lease) as client:
        yield Session(client, calibration, sounding)


def open_client(
    path: Path | None, overrides: list[str] | None, connect: str | None, lease: str | None = None
) -> "Client":
    """For commands that make sense only with a daemon, which is the config's unless another is named."""
    from phasectl.daemon.client import Client

    return Client(connect, configure(path, overrides), lease=lease)


def with_calibration(config: "Config", path: Path | None) -> "Config":
    """The flag, where it is given, replaces the config's file."""
    return _naming(config, str(path.absolute())) if path else config


def without_calibration(config: "Config") -> "Config":
    return _naming(config, None)


def _naming(config: "Config", file: str | None) -> "Config":
    from msgspec.structs import replace

    return replace(config, calibration=replace(config.calibration, file=file))


def runs_file(path: Path | None, named: str | None) -> Path:
    return Path(named) if named else (path.parent if path else Path()) / "runs.sqlite"
