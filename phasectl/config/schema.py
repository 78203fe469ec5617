"""The sections of bench.yaml. docs/config.md describes every key."""

from typing import Annotated, Literal

from msgspec import Meta, field

from phasectl_drivers.board import BoardSettings, Index
from phasectl_drivers.registry import BOARDS, BRIDGES
from phasectl_drivers.settings import FilePath, Settings, Timeout
from phasectl_drivers.spi import BridgeSettings

from ..codebook.settings import CodebookSettings
from ..errors import InputError, expect
from ..geometry import Array, Azimuth, Elevation
from ..link.baseband import BasebandSettings, SimulatedBaseband, ZmqBaseband
from ..link.endpoint import Endpoint
from ..link.keys import Keys, refuse_exposed
from ..receivers.function import PythonReceiver
from ..receivers.gnuradio import GnuRadioReceiver
from ..receivers.meter import ReceiverSettings, SimulatedReceiver, ZmqReceiver
from ..receivers.scpi import ScpiReceiver
from ..sounding.settings import SoundingSettings

Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
GainSpread = Annotated[float, Meta(ge=0, le=20)]
PhaseSpread = Annotated[float, Meta(ge=0, le=180)]


class SimulatedBoard(BoardSettings, frozen=True, kw_only=True, tag="simulated"):
    pass


class Wired(Settings, frozen=True, kw_only=True):
    """How the simulated array is really built, where that is not what `board` says."""

    phase_sense: Literal["lag", "lead"] | None = None
    flip_columns: bool | None = None
    flip_rows: bool | None = None


class Impairments(Settings, frozen=True, kw_only=True):
    """Gains are standard deviations. Phases are uniform within plus and minus the value."""

    seed: Seed | None = None
    gain_db: GainSpread = 0.0
    phase_deg: PhaseSpread = 0.0
    chain_gain_db: GainSpread = 0.0
    chain_phase_deg: PhaseSpread = 0.0
    state_gain_db: GainSpread = 0.0
    state_phase_deg: PhaseSpread = 0.0
    states: FilePath | None = None
    element_exponent: Annotated[float, Meta(ge=0, le=20)] = 0.0
    dead: tuple[Index, ...] = ()
    stuck: tuple[Index, ...] = ()


class Blockage(Settings, frozen=True, kw_only=True):
    after: Annotated[int, Meta(ge=1, le=10**9)] = 50
    updates: Annotated[int, Meta(ge=1, le=10**9)] = 10
    loss_db: Annotated[float, Meta(ge=0, le=200)] = 30.0


class SimulationSettings(Settings, frozen=True, kw_only=True):
    seed: Seed = 0
    snr_db: Annotated[float, Meta(ge=-100, le=200)] = 0.0
    channel: Literal["los", "nlos", "fixed", "paths"] = "los"
    paths: FilePath | None = None
    az_deg: Azimuth | None = None
    el_deg: Elevation | None = None
    lag_readings: Annotated[int, Meta(ge=0, le=1000)] = 0
    lag_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    motion_deg: Annotated[float, Meta(ge=0, le=20)] = 0.5
    blockage: Blockage | None = None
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


class CalibrationSettings(Settings, frozen=True, kw_only=True):
    file: FilePath | None = None
    trim_gain: bool = True


class RunsSettings(Settings, frozen=True, kw_only=True):
    file: FilePath | None = None


class Config(Settings, frozen=True, kw_only=True):
    """A whole bench. Make one with `load_config`, which checks it."""

    array: Array = field(default_factory=Array)
    codebook: CodebookSettings = field(default_factory=CodebookSettings)
    board: BoardSettings = field(default_factory=SimulatedBoard)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    baseband: BasebandSettings | None = None
    receiver: ReceiverSettings = field(default_factory=SimulatedReceiver)
    sounding: SoundingSettings = field(default_factory=SoundingSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    daemon: DaemonSettings = field(default_factory=DaemonSettings)
    runs: RunsSettings = field(default_factory=RunsSettings)


def or_defaults(config: Config | None) -> Config:
    expect(config, Config | None, "make a Config with phasectl.load_config")
    return config or Config()


KINDS: dict[type, tuple[type[Settings], ...]] = {
    BoardSettings: (SimulatedBoard, *BOARDS),
    BridgeSettings: BRIDGES,
    BasebandSettings: (SimulatedBaseband, ZmqBaseband),
    ReceiverSettings: (SimulatedReceiver, ZmqReceiver, GnuRadioReceiver, ScpiReceiver, PythonReceiver),
}
"""The choices of `type` in each section that has one. The first is the default."""
