"""The `simulation` section of the config, and the simulated board."""

from typing import Annotated, Literal

from msgspec import Meta, field

from phasectl.errors import InputError
from phasectl.link.messages import Endpoint
from phasectl.model.array import Azimuth, Elevation
from phasectl.readers.sweep_layout import SweepLayout
from phasectl_drivers.board import Index
from phasectl_drivers.settings import FilePath, Settings

USUAL_MOTION_DEG = 0.5
KEYS_OF_THE_AIR = (
    *("snr_db", "channel", "paths", "patterns", "az_deg", "el_deg", "lag_readings", "lag_s"),
    *("motion_deg", "blockage", "wired", "impairments"),
)
"""The keys that describe what a recording takes the place of."""

Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
GainSpread = Annotated[float, Meta(ge=0, le=20)]
PhaseSpread = Annotated[float, Meta(ge=0, le=180)]


class TrueWiring(Settings, frozen=True, kw_only=True):
    """How the simulated array is really built, where that is not what `board` says."""

    phase_sense: Literal["lag", "lead"] | None = None
    flip_columns: bool | None = None
    flip_rows: bool | None = None
    grid: tuple[Index, Index] | None = None
    """The columns and rows that it really has, half a wavelength apart, where `array` holds only measurements of it."""


class Impairments(Settings, frozen=True, kw_only=True):
    """The simulated array's errors. Gains are standard deviations, and phases are uniform within plus and minus."""

    seed: Seed | None = None
    gain_db: GainSpread = 0.0
    phase_deg: PhaseSpread = 0.0
    chain_gain_db: GainSpread = 0.0
    chain_phase_deg: PhaseSpread = 0.0
    state_gain_db: GainSpread = 0.0
    state_phase_deg: PhaseSpread = 0.0
    states: FilePath | None = None
    element_exponent: Annotated[float, Meta(ge=0, le=20)] = 0.0
    coupling_db: Annotated[float, Meta(ge=-60, le=-3)] | None = None
    dead: tuple[Index, ...] = ()
    stuck: tuple[Index, ...] = ()


class Blockage(Settings, frozen=True, kw_only=True):
    """The strongest path is clear for `after` updates of tracking, then blocked for `updates`, and so on."""

    after: Annotated[int, Meta(ge=1, le=10**9)] = 50
    updates: Annotated[int, Meta(ge=1, le=10**9)] = 10
    loss_db: Annotated[float, Meta(ge=0, le=200)] = 30.0


class EndSimulation(Settings, frozen=True, kw_only=True):
    """What the receiving end has of its own in a simulation. The link and the noise belong to the whole bench."""

    patterns: FilePath | None = None
    wired: TrueWiring = field(default_factory=TrueWiring)
    impairments: Impairments = field(default_factory=Impairments)


class SimulationSettings(Settings, frozen=True, kw_only=True):
    """The simulated user, link and array, and the addresses at which `phasectl sim` serves them."""

    seed: Seed = 0
    snr_db: Annotated[float, Meta(ge=-100, le=200)] = 0.0
    channel: Literal["los", "nlos", "fixed", "paths"] = "los"
    paths: FilePath | None = None
    patterns: FilePath | None = None
    az_deg: Azimuth | None = None
    el_deg: Elevation | None = None
    rx_az_deg: Azimuth | None = None
    rx_el_deg: Elevation | None = None
    lag_readings: Annotated[int, Meta(ge=0, le=1000)] = 0
    lag_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    motion_deg: Annotated[float, Meta(ge=0, le=20)] | None = USUAL_MOTION_DEG
    """With None, a path list is followed as a walk."""
    blockage: Blockage | None = None
    emulate: bool = False
    wired: TrueWiring = field(default_factory=TrueWiring)
    impairments: Impairments = field(default_factory=Impairments)
    recording: FilePath | None = None
    layout: SweepLayout = field(default_factory=SweepLayout)
    gaps: Literal["refuse", "invalid", "skip"] = "refuse"
    noise_db: Annotated[float, Meta(ge=-300, le=200)] | None = None
    jitter_db: GainSpread = 0.0
    board_port: Annotated[int, Meta(ge=0, le=65535)] = 5573
    air: Endpoint = "tcp://127.0.0.1:5572"
    baseband: Endpoint = "tcp://127.0.0.1:5574"

    @property
    def fixed_arrival_deg(self) -> tuple[float, float]:
        return self.rx_az_deg or 0.0, self.rx_el_deg or 0.0

    def __post_init__(self) -> None:
        for key, default in {"layout": SweepLayout(), "gaps": "refuse", "noise_db": None, "jitter_db": 0}.items():
            if self.recording is None and getattr(self, key) != default:
                raise InputError(f"simulation.{key} would be ignored without simulation.recording; remove it")
        if self.channel == "paths" and self.paths is None:
            raise InputError("simulation.channel: paths needs a file; set simulation.paths to a CSV of paths")
        angles = dict.fromkeys(("az_deg", "el_deg", "rx_az_deg", "rx_el_deg"), "fixed")
        for key, channel in {"paths": "paths", **angles}.items():
            if getattr(self, key) is not None and self.channel != channel:
                raise InputError(
                    f"simulation.{key}: {getattr(self, key)} would be ignored with channel {self.channel}; "
                    f"set simulation.channel to {channel}, or {key} to null"
                )
