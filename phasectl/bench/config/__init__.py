"""The sections of bench.yaml. docs/config.md describes every key."""

from typing import Annotated

from msgspec import Meta, field, structs

from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import InputError, expect
from phasectl.hardware.baseband import BasebandSettings
from phasectl.hardware.positioners.positioner import PositionerSettings
from phasectl.hardware.receivers.meter import ReceiverSettings, SimulatedReceiver
from phasectl.hardware.simulated.settings import EndSimulation, SimulationSettings
from phasectl.hardware.simulated_board import SimulatedBoard
from phasectl.link.keys import Keys, is_local, refuse_exposed
from phasectl.link.messages import PORT_OR_ANY, Endpoint
from phasectl.model.array import Array
from phasectl.sounding.settings import SoundingSettings
from phasectl_drivers.board import BoardSettings
from phasectl_drivers.settings import FilePath, Settings, Timeout

ONLY_ONE_END = "this bench has only one end; describe the receiving array in the config's rx section"


WebAddress = Annotated[
    str, Meta(pattern=rf"^([\w.-]+|\*|\[[0-9a-fA-F:]+\]):({PORT_OR_ANY})$", description="write it as 127.0.0.1:8570")
]
USUAL_WEB_ADDRESS = "127.0.0.1:8570"


class WebAccess(Settings, frozen=True, kw_only=True):
    """The files with which the page can be served beyond this machine."""

    token_file: FilePath
    certificate: FilePath
    private_key: FilePath


class DaemonSettings(Settings, frozen=True, kw_only=True):
    """Where the daemon listens, and how its clients reach it."""

    bind: Endpoint = "tcp://127.0.0.1:5570"
    events: Endpoint | None = None
    keys: Keys | None = None
    timeout_s: Timeout = 3.0
    web: WebAddress | None = None
    web_access: WebAccess | None = None

    def __post_init__(self) -> None:
        is_guarded = self.keys is not None and bool(self.keys.allow or self.keys.server)
        for endpoint in (self.bind, self.events or self.bind):
            refuse_exposed(endpoint, "daemon.keys", is_guarded)
        if self.web is not None and self.web_access is None and not is_local(f"tcp://{self.web}"):
            raise InputError(
                f"daemon.web: {self.web} is open to the network, so it needs a token and TLS; set daemon.web_access to "
                f"{{token_file: ..., certificate: ..., private_key: ...}}, or listen on {USUAL_WEB_ADDRESS}"
            )


class CalibrationSettings(Settings, frozen=True, kw_only=True):
    """The calibration that corrects every beam."""

    file: FilePath | None = None
    trim_gain: bool = True


class RunsSettings(Settings, frozen=True, kw_only=True):
    """Where runs are recorded."""

    file: FilePath | None = None


class SafetySettings(Settings, frozen=True, kw_only=True):
    """When a transmitter goes off by itself. Each is off unless it is set."""

    watchdog_s: Annotated[float, Meta(ge=0.1, le=3600)] | None = None
    idle_s: Annotated[float, Meta(gt=0, le=7 * 86400)] | None = None


class EndSettings(Settings, frozen=True, kw_only=True):
    """The sections that describe one array."""

    array: Array = field(default_factory=Array)
    codebook: CodebookSettings = field(default_factory=CodebookSettings)
    board: BoardSettings = field(default_factory=SimulatedBoard)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    baseband: BasebandSettings | None = None


END_SECTIONS = EndSettings.__struct_fields__


class RxSettings(EndSettings, frozen=True, kw_only=True):
    """The array at the receiving end, or else the daemon that owns it."""

    simulation: EndSimulation = field(default_factory=EndSimulation)
    connect: Endpoint | None = None
    keys: Keys | None = None
    lease: str | None = None
    timeout_s: Timeout = 3.0


class Config(EndSettings, frozen=True, kw_only=True):
    """A whole bench. Make one with `load_config`, which checks it."""

    receiver: ReceiverSettings = field(default_factory=SimulatedReceiver)
    sounding: SoundingSettings = field(default_factory=SoundingSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    daemon: DaemonSettings = field(default_factory=DaemonSettings)
    runs: RunsSettings = field(default_factory=RunsSettings)
    safety: SafetySettings = field(default_factory=SafetySettings)
    rx: RxSettings | None = None
    positioner: PositionerSettings | None = None

    def of_rx(self) -> Config:
        """Return the config with the receiving end's sections in the place of the transmitter's."""
        if self.rx is None:
            raise InputError(ONLY_ONE_END)
        own = structs.asdict(self.rx.simulation)
        if own["impairments"].seed is None:  # Two arrays of one size must not get the same errors.
            own["impairments"] = structs.replace(own["impairments"], seed=self.simulation.seed ^ 1)
        own["paths"], own["channel"] = None, "los"  # Its own scene is never heard, so it need read no path list.
        own |= dict.fromkeys(("az_deg", "el_deg", "rx_az_deg", "rx_el_deg"))
        sections = {name: getattr(self.rx, name) for name in END_SECTIONS}
        return structs.replace(self, **sections, simulation=structs.replace(self.simulation, **own), rx=None)


def or_defaults(config: Config | None) -> Config:
    expect(config, Config | None, "make a Config with phasectl.load_config")
    return config or Config()
