"""The bench that a command works on, which is this process's own or a daemon's, and the flags that choose it."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
lazy from msgspec.structs import asdict, replace

from phasectl.bench.safety.signals import PAUSING_SIGNALS
from phasectl.errors import CodedWarning, InputError
lazy from phasectl.bench.bench import Bench
lazy from phasectl.bench.config import Config
lazy from phasectl.bench.interface import BenchInterface
lazy from phasectl.calibration.file import Calibration
lazy from phasectl.daemon.client import Client
lazy from phasectl.model.probes import EndName

from .common import AsJson, ConfigFile, Overrides, Verbose, configure_with_warnings, progress_bar
from .output import complain

Connect = Annotated[
    str | None, typer.Option(metavar="ENDPOINT", help="Go through the daemon there, as in tcp://127.0.0.1:5570.")
]
LeaseToken = Annotated[
    str | None, typer.Option("--lease", metavar="TOKEN", envvar="PHASECTL_LEASE", help="From `phasectl hold`.")
]
CalibrationFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Correct the beams with this calibration, or CSV of errors.")
]
Label = Annotated[str | None, typer.Option(metavar="TEXT", help="A note to record with the run.")]
Azimuth = Annotated[float, typer.Option("--az", metavar="DEG", help="Azimuth, rising towards higher columns.")]
Elevation = Annotated[float, typer.Option("--el", metavar="DEG", help="Elevation, rising towards higher rows.")]

WhichEnd = Annotated[Literal["tx", "rx"], typer.Option("--end", help="Which end of a link, if the config has two.")]
HeldBeam = Annotated[
    str | None,
    typer.Option("--hold", metavar="AZ,EL|BEAM", help="What the other end holds [default: its beam, or 0,0]."),
]


def parse_hold(text: str | None) -> int | tuple[float, float] | None:
    if text is None:
        return None
    try:
        if "," not in text:
            return int(text)
        az_deg, el_deg = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--hold {text}: give a beam's number, or a direction in degrees as in --hold -12,5") from None
    return az_deg, el_deg


@dataclass
class BenchOptions:
    """The flags of every command that uses a bench or its records. A command gets them all by taking one of these."""

    connect: Connect = None
    lease: LeaseToken = None
    config: ConfigFile = None
    overrides: Overrides = None
    as_json: AsJson = False
    verbose: Verbose = False

    @cached_property
    def _loaded(self) -> tuple[Config, list[CodedWarning]]:
        return configure_with_warnings(self.config, self.overrides, self.verbose)

    @property
    def settings(self) -> Config:
        """The config, with the overrides. It is read, and its warnings are printed, when it is first needed."""
        return self._loaded[0]

    @property
    def config_warnings(self) -> list[CodedWarning]:
        return self._loaded[1]

    def not_yet_printed(self, texts: Iterable[str]) -> list[str]:
        """Leave out the warnings that the config gave too. A result may put the name of an end before each."""
        printed = tuple(warning.text for warning in self.config_warnings)
        return [text for text in texts if not text.endswith(printed)]

    @property
    def overridden_keys(self) -> list[str]:
        return [flag.partition("=")[0].strip() for flag in self.overrides or ()]

    def settings_with(self, calibration: Path | None, end: EndName = "tx") -> Config:
        """Return the config with this calibration file in place of that end's own, if one is given."""
        return with_calibration(self.settings, calibration, end)

    def settings_without_calibration(self) -> Config:
        return with_calibration_file(with_calibration_file(self.settings, None, "tx"), None, "rx")


@contextmanager
def open_bench(options: BenchOptions, config: Config) -> Iterator[BenchInterface]:
    """Open the daemon's bench with --connect, and otherwise the one that the config describes."""
    try:
        if options.connect is None:
            with progress_bar() as progress, Bench(config, progress=progress) as bench:
                yield bench
        else:
            with open_client(options) as client, _switching_off_if_interrupted(client):
                _pass_on_settings(client, options, config)
                yield client.until_stopped()  # so that no command keys the transmitter again after a stop
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", [])  # the bench or the client has noted the state that it left
        complain("; ".join(["interrupted", *notes[-1:]]))
        raise


@contextmanager
def _switching_off_if_interrupted(client: Client) -> Iterator[None]:
    """A signal ends the command as it would a local one. So does Ctrl-Z, since the daemon would not pause with it."""
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        handlers = {number: signal.signal(number, signal.getsignal(signal.SIGINT)) for number in PAUSING_SIGNALS}
    try:
        yield
    except KeyboardInterrupt as interrupt:
        for number in handlers:
            signal.signal(number, signal.SIG_IGN)
        if state := client.switch_off_own_beam():
            interrupt.add_note(state)
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def open_client(options: BenchOptions) -> Client:
    """Connect to the daemon that --connect names, or else to the config's. Refuse a --set that would be ignored."""
    config = options.settings
    for key in options.overridden_keys:
        section, _, name = key.partition(".")
        is_passed_on = section == "sounding" and name
        if options.connect is not None and section != "daemon" and not is_passed_on:
            raise InputError(
                f"--set {key}: the daemon has its own config; with --connect, set only sounding.* and daemon.*"
            )
    return Client(options.connect, config, lease=options.lease)


def _pass_on_settings(client: Client, options: BenchOptions, config: Config) -> None:
    """A daemon ignores our config, so send our calibration, and the `sounding` keys that we set, with each request."""
    defaults = type(config.sounding)()
    sounding: dict[str, Any] = {
        key: value
        for key, value in asdict(config.sounding).items()
        if value != getattr(defaults, key) or f"sounding.{key}" in options.overridden_keys
    }
    if not config.sounding.options:
        sounding.pop("options", None)  # An older daemon would refuse the key.
    path = config.calibration.file
    client.send_with_each(client.read_calibration(path) if path else None, sounding)

    # A request carries only one calibration, so the receiver's must be at the daemon already.
    rx_path = config.rx.calibration.file if config.rx else None
    if rx_path and options.settings.rx and rx_path == options.settings.rx.calibration.file:
        rx = client.status().rx
        if not rx or rx.calibration != client.read_calibration(rx_path, "rx").digest:
            raise InputError(
                f"the daemon does not use rx.calibration.file; send it with `phasectl load {rx_path} --end rx`"
            )


def with_calibration(config: Config, path: Path | None, end: EndName = "tx") -> Config:
    return with_calibration_file(config, str(path.absolute()), end) if path else config


def with_calibration_file(config: Config, file: str | None, end: EndName) -> Config:
    if end == "tx":
        return replace(config, calibration=replace(config.calibration, file=file))
    if config.rx is None:
        return config
    return replace(config, rx=replace(config.rx, calibration=replace(config.rx.calibration, file=file)))


def calibration_to_send(bench: BenchInterface, path: Path | None, end: EndName) -> Calibration | None:
    """The transmitter's file goes into the config. The receiver's goes with the request, as it may be far."""
    return bench.read_calibration(path, end) if path and end == "rx" else None


def runs_file(config_path: Path | None, named: str | None) -> Path:
    """Return the run database that the config names, or else the one that a daemon keeps beside the config."""
    if named:
        return Path(named)
    return (config_path.parent if config_path else Path()) / "runs.sqlite"
