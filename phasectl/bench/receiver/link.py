"""The bench's link to whatever takes its readings."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property

from phasectl.bench.ends.both import Ends
from phasectl.errors import InputError
from phasectl.hardware.baseband import ZmqSink
from phasectl.hardware.receivers.meter import Meter, ZmqReceiver
from phasectl.hardware.simulated.link import LinkWorld, SimulatedEnd
from phasectl.hardware.simulated.stored import StoredBeamWorld
from phasectl.hardware.simulated.world import World
from phasectl.link.client import Requester
from phasectl.link.messages import ANY_LOOPBACK_PORT
from phasectl.link.server import Responder
from phasectl.model.probes import EndName, Probe
from phasectl.settings.user_code import UserCode
from phasectl_drivers.clock import Clock
from phasectl_drivers.features import Feature

from .lag_memory import LagMemory
from .service import ReceiverService

_CANNOT_HEAR = (
    "receiver.type: simulated cannot hear a real board, so its winner would be meaningless; "
    "set receiver.type to zmq, gnuradio, scpi or python"
)


class ReceiverLink:
    """It opens when it is first used.

    `meter` replaces the config's receiver. `checkpoint` is called while waiting for the receiver, and may raise.
    """

    def __init__(
        self, ends: Ends, code: UserCode, meter: Meter | None, checkpoint: Callable[[], None], clock: Clock
    ) -> None:
        self._ends, self._code, self._meter, self._checkpoint = ends, code, meter, checkpoint
        self._config, self._clock = ends.tx.config, clock
        self.settings = self._config.receiver
        self._cleanup = ExitStack()
        self.playback = ends.tx.devices.playback
        """What answers in the place of a receiver, if the bench plays a recording."""
        if self.playback is not None and meter is not None:
            raise InputError("simulation.recording takes the place of the receiver that was passed in; remove one")
        self.lag = LagMemory()
        self.lag.is_verified = self.playback is not None  # It cannot lag, and a test of that would depend on timing.
        self.has_begun = False
        """Whether the receiver has answered a `begin`, and so has said what it wants."""
        self.wants_words = False
        """Whether the receiver has asked to be told the words of each beam."""
        self.takes_any_beam = False
        """Whether it has said that it can measure a beam that has no number."""
        self.hears_the_air: bool | None = None
        """Whether it has been found to measure what is latched, and not to go by the beam's number."""
        self.stand_ins: dict[EndName, Probe] = {}
        """For each end, the beam whose number is sent in the place of one that has none."""
        self.checks = 0
        """How many results have been checked. It seeds the next check, so that each has new beams."""
        if self.hears_simulation and any(isinstance(end.devices.sink, ZmqSink) for end in ends.near):
            raise InputError("baseband.type: zmq would leave the simulated air without chain weights; remove it")

    @property
    def name(self) -> str:
        """What the readings call their receiver: its type, or `function` for one that a program has passed in."""
        if self._meter is not None:
            return "function"
        if self.playback is not None:
            return "recording"
        return "simulated" if self.hears_simulation else str(self.settings.__struct_config__.tag)

    @property
    def is_present(self) -> bool:
        """Whether anything can hear the array. A simulated receiver cannot hear a real board."""
        is_simulated = Feature.SIMULATED_AIR in self._config.receiver.needs
        return not is_simulated or self.hears_simulation or self._meter is not None

    @property
    def hears_simulation(self) -> bool:
        """Whether the readings come from the simulated air in this process."""
        is_wanted = Feature.SIMULATED_AIR in self._config.receiver.needs or self._config.simulation.emulate
        return is_wanted and self._meter is None and all(end.simulated is not None for end in self._ends)

    @cached_property
    def world(self) -> World | StoredBeamWorld | LinkWorld:
        """The simulation that the readings come from. There is one only with `hears_simulation` and no `playback`."""
        if self._ends.rx is not None:
            return LinkWorld(self._simulated_ends, self._config.simulation, self._clock)
        world = self._ends.tx.devices.world
        assert isinstance(world, World | StoredBeamWorld)
        return world

    @cached_property
    def requester(self) -> Requester:
        """An instrument in this process is served over loopback, like any other."""
        settings = self._config.receiver
        meter = self._own_meter()
        if meter is not None:
            self._cleanup.callback(meter.close)
            responder = Responder(ANY_LOOPBACK_PORT, ReceiverService(meter))
            self._cleanup.callback(responder.close)
            timeout_s = 2 * settings.timeout_s + 3  # longer than the instrument's own deadlines, whose errors say more
            if self.hears_simulation and self._config.rx and self._config.rx.connect:
                timeout_s += self._config.rx.timeout_s
            remedy = "check the instrument, and raise receiver.timeout_s if it is slow"
            link = Requester(
                "the receiver", responder.endpoint, timeout_s, remedy, checkpoint=self._checkpoint, is_in_process=True
            )
        elif isinstance(settings, ZmqReceiver):
            remedy = "check that it runs, check receiver.endpoint, and raise receiver.timeout_s if it is slow"
            link = Requester(
                "the receiver",
                settings.endpoint,
                settings.timeout_s,
                remedy,
                settings.keys,
                checkpoint=self._checkpoint,
            )
        else:
            raise InputError(_CANNOT_HEAR)
        self._cleanup.callback(link.close)
        return link

    def observe_simulation(self) -> None:
        """Have a simulated receiver look at the chips. A real one streams without being told of a change of beam."""
        if self.hears_simulation and self.playback is None:
            self.world.air.observe()

    def close(self) -> None:
        self._cleanup.close()
        self.__dict__.pop("requester", None)  # so that a bench which is used again connects again

    def _own_meter(self) -> Meter | None:
        if self.hears_simulation:
            return self.playback or self.world.air
        return self._meter or self._config.receiver.meter(self._config.array.frequency_hz, self._code)

    def _simulated_ends(self) -> tuple[SimulatedEnd, SimulatedEnd]:
        tx, rx = (end.simulated for end in self._ends)
        if tx is None or rx is None:  # A far daemon has come back with a real board.
            raise InputError(_CANNOT_HEAR)
        return tx, rx
