"""What every receiver is to the rest of phasectl."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from phasectl.errors import BenchError, CodedWarning, received_warning
from phasectl.link.client import Requester
from phasectl.link.keys import Keys
from phasectl.link.messages import Endpoint, Message
from phasectl.model.probes import Readings
from phasectl.settings.user_code import UserCode
from phasectl_drivers.features import Feature
from phasectl_drivers.settings import Settings, Timeout

# Instruments report overload as 9.9e37, which is 380 dB even if it is taken for a linear power.
OVERLOAD_DB = 300.0
_LEAST_VALID_DB = -1000.0


class Sample(NamedTuple):
    """One reading. `power_db` is NaN if it is invalid. `iq` is as an SDR gives it, so its angle is a lead."""

    power_db: float
    iq: complex | None = None
    warning: CodedWarning | None = None


class Meter(ABC):
    """An instrument that measures what the array radiates towards it."""

    @abstractmethod
    def measure(self, request: Message) -> Sample:
        """Return a reading that was taken wholly after this call began."""

    def notify(self, request: Message) -> Message:
        """Hear of anything else that the controller says, such as the start of a sweep."""
        return {}

    def close(self) -> None:  # noqa: B027
        pass


class ReceiverSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    """The `receiver` section of the config. Each kind of receiver is a subclass, whose fields are its keys."""

    needs: ClassVar[Feature] = Feature.NONE

    coherent: bool = False
    timeout_s: Timeout = 1.0
    keys: Keys | None = None

    def meter(self, frequency_hz: float, code: UserCode | None = None) -> Meter | None:
        """Return the instrument, not yet opened, if this process reads it directly. `code` loads a lab's own."""
        return None


class SimulatedReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="simulated"):
    needs: ClassVar[Feature] = Feature.SIMULATED_AIR


class ZmqReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="zmq"):
    endpoint: Endpoint = "tcp://127.0.0.1:5571"


class RemoteMeter(Meter):
    """Another process that speaks the receiver protocol."""

    def __init__(self, link: Requester) -> None:
        self._link = link

    def measure(self, request: Message) -> Sample:
        return parse_sample(self._link.ask("measure", **_fields_of(request)), self._link.name)

    def notify(self, request: Message) -> Message:
        return self._link.exchange(request["op"], _fields_of(request))

    def close(self) -> None:
        self._link.close()


def _fields_of(request: Message) -> Message:
    return {key: value for key, value in request.items() if key not in ("id", "op")}


def valid_db(power_db: float) -> float:
    return float(power_db) if _LEAST_VALID_DB < power_db < OVERLOAD_DB else math.nan


def warning_reply(warning: CodedWarning | None) -> Message:
    return {"warning": warning.text, "warning_code": warning.code} if warning else {}


def parse_warning(reply: Message) -> CodedWarning | None:
    return received_warning(reply.get("warning_code"), reply["warning"]) if reply.get("warning") else None


def parse_sample(reply: Message, sender: str) -> Sample:
    power_db = reply.get("power_db", "nothing")
    if power_db is None:
        return Sample(math.nan, None, parse_warning(reply))
    if type(power_db) not in (int, float):
        raise BenchError(f"{sender} answered measure with {str(power_db)[:40]} for power_db; it must be a number")
    warning = parse_warning(reply)
    match reply.get("iq"):
        case [int() | float() as real, int() | float() as imaginary]:
            usable = abs(real) < 1e30 and abs(imaginary) < 1e30
            return Sample(valid_db(power_db), complex(real, imaginary) if usable else cmath.nan, warning)
    return Sample(valid_db(power_db), None, warning)


def as_readings(samples: Sequence[Sample], coherent: bool, average: int = 1) -> Readings:
    """Return one reading for each `average` samples in a row. One invalid sample spoils its reading."""
    power, field = _linear(samples, coherent)
    if average == 1:
        return Readings(power, field)
    power = power.reshape(-1, average).mean(axis=1)
    if field is None:
        return Readings(power)
    field = field.reshape(-1, average).mean(axis=1)
    return Readings(np.where(np.isnan(power), np.nan, np.abs(field) ** 2), field)


def _linear(samples: Sequence[Sample], coherent: bool) -> Readings:
    power = 10 ** (np.array([sample.power_db for sample in samples]) / 10)
    if not coherent:
        return Readings(power)
    if any(sample.iq is None and not math.isnan(sample.power_db) for sample in samples):
        raise BenchError("receiver.coherent is true but a reading came without iq; send iq or set it to false")
    # Only the angle comes from iq, so that its scale need not match power_db.
    lead = np.angle([sample.iq or 0j for sample in samples])
    return Readings(np.where(np.isnan(lead), np.nan, power), np.sqrt(power) * np.exp(-1j * np.nan_to_num(lead)))
