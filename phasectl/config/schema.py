"""The sections of bench.yaml. docs/config.md describes every key."""

from typing import Annotated, Literal

from msgspec import Meta, field

from phasectl_drivers.board import BoardSettings, Index
from phasectl_drivers.registry import BOARDS, BRIDGES
from phasectl_drivers.settings import FilePath, Settings, Timeout
from phasectl_drivers.spi import BridgeSettings

from ..codebook.settings import CodebookSettings
from ..errors import InputError
from ..geometry import Array, Azimuth, Elevation
from ..link.baseband import BasebandSettings, SimulatedBaseband, ZmqBaseband
from ..link.endpoint import Endpoint
from ..link.keys import Keys, refuse_exposed
from ..receivers.function import PythonReceiver
from ..receivers.gnuradio import GnuRadioReceiver
from ..receivers.meter import ReceiverSettings, SimulatedReceiver, ZmqReceiver
from ..receivers.scpi import ScpiReceiver
from ..sounding.settings import SoundingSettings


class SimulatedBoard(BoardSettings, frozen=True, kw_only=True, tag="simulated"):
    pass


class Wired(Settings, frozen=True, kw_only=True):
    """How the simulated array is really built, where that is not what `board` says."""

    phase_sense: Literal["lag", "lead"] | None = None
    flip_columns: bool | None = None
    flip_rows: bool | None = None


class Impairments(Settings, frozen=True, kw_only=True):
    dead: tuple[Index, ...] = ()
    stuck: tuple[Index, ...] = ()


class SimulationSettings(Settings, frozen=True, kw_only=True):
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    snr_db: Annotated[float, Meta(ge=-100, le=200)] = 0.0
    channel: Literal["los", "nlos", "fixed", "paths"] = "los"
    paths: FilePath | None = None
    az_deg: Azimuth | None = None
    el_deg: Elevation | None = None
    lag_readings: Annotated[int, Meta(ge=0, le=1000)] = 0
    lag_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    emulate: bool = False
    wired: Wired = field(default_factory=Wired)
    impairments: Impairments = field(default_factory=Impairments)
    board_port: Annotated[int, Meta(ge=0, le=65535)] = 5573
    air: Endpoint = "tcp://127.0.0.1:5572"
    baseband: Endpoint = "tcp://127.0.0.1:5574"

    def __post_init__(self) -> None:
        if self.channel == "paths" and self.paths is None:
            raise InputError("simulation.channel: paths needs a file; set simulation.paths to a CSV of paths")
        for key, channel in (("paths", "paths"), ("az_deg", "fixed"), ("el_deg", "fixed")):
            if getattr(self, key) is not None and self.channel != channel:
                raise InputError(
                    f"simulation.{key}: {getattr(self, key)} would be ignored with channel {self.channel}; "
                    f"set simulation.channel to {channel}, or {key} to null"
                )


class DaemonSettings(Settings, frozen=True, kw_only=True):
    bind: Endpoint = "tcp://127.0.0.1:5570"
    events: Endpoint | None = None
    keys: Keys | None = None
    timeout_s: Timeout = 3.0

    def __post_init__(self) -> None:
        is_guarded = self.keys is not None and bool(self.keys.allow or self.keys.server)
        for endpoint in (self.bind, self.events or self.bind):
            refuse_exposed(endpoint, "daemon.keys", is_guarded)


class RunsSettings(Settings, frozen=True, kw_only=True):
    file: FilePath | None = None


class Config(Settings, frozen=True, kw_only=True):
    """A whole bench. Make one with `load_config`, which checks it."""

    array: Array = field(default_factory=Array)
    codebook: CodebookSettings = field(default_factory=CodebookSettings)
    board: BoardSettings = field(default_factory=SimulatedBoard)
    baseband: BasebandSettings | None = None
    receiver: ReceiverSettings = field(default_factory=SimulatedReceiver)
    sounding: SoundingSettings = field(default_factory=SoundingSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    daemon: DaemonSettings = field(default_factory=DaemonSettings)
    runs: RunsSettings = field(default_factory=RunsSettings)


KINDS: dict[type, tuple[type[Settings], ...]] = {
    BoardSettings: (SimulatedBoard, *BOARDS),
    BridgeSettings: BRIDGES,
    BasebandSettings: (SimulatedBaseband, ZmqBaseband),
    ReceiverSettings: (SimulatedReceiver, ZmqReceiver, GnuRadioReceiver, ScpiReceiver, PythonReceiver),
}
"""The choices of `type` in each section that has one. The first is the default."""
