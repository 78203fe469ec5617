"""Where the chain weights v go."""

from collections.abc import Callable
from typing import Protocol

from phasectl.link.client import Requester
from phasectl.link.keys import Keys
from phasectl.link.messages import Endpoint
from phasectl.model.beam import pairs
from phasectl.model.maths import Complexes
from phasectl_drivers.settings import Settings, Timeout


class BasebandSink(Protocol):
    def apply(self, baseband: Complexes, meanwhile: Callable[[], None]) -> None:
        """Return once these weights, which are lags, are in force. `meanwhile` runs while they travel."""

    def close(self) -> None: ...


class BasebandSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    pass


class SimulatedBaseband(BasebandSettings, frozen=True, kw_only=True, tag="simulated"):
    pass


class ZmqBaseband(BasebandSettings, frozen=True, kw_only=True, tag="zmq"):
    endpoint: Endpoint = "tcp://127.0.0.1:5574"
    timeout_s: Timeout = 1.0
    keys: Keys | None = None


class ZmqSink:
    def __init__(self, settings: ZmqBaseband) -> None:
        remedy = "check that it runs, and check baseband.endpoint"
        self._link = Requester("the baseband", settings.endpoint, settings.timeout_s, remedy, settings.keys)

    def apply(self, baseband: Complexes, meanwhile: Callable[[], None]) -> None:
        # The far end multiplies IQ samples, whose angles are leads.
        self._link.ask_during(meanwhile, "weights", {"weights": pairs(baseband.conj())})

    def close(self) -> None:
        self._link.close()
