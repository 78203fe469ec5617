"""A power sensor or spectrum analyzer that speaks SCPI, over raw TCP or VISA."""

import contextlib
import math
import socket
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta

from phasectl_drivers.deadline import Deadline

from ..errors import BenchError, InputError
from ..link.messages import Message
from .meter import Meter, ReceiverSettings, Sample, valid_db

Command = Annotated[str, Meta(pattern=r"^[ -~]+\Z", description="write one line of ASCII")]
Unit = Literal["dBm", "W", "mW"]

_MAX_LINE_BYTES = 1 << 20
_MOST_STALE_LINES = 20
_SENTINEL = 9e37
_FLOOR_MW = 1e-20


class _Preset(NamedTuple):
    setup: tuple[str, ...]
    query: str
    unit: Unit


# Each stops free running and moving averages or max hold, which would mix one beam's reading with the last.
_PRESETS = {
    "nrp": _Preset(
        ("INIT:CONT OFF", 'SENS:FUNC "POW:AVG"', "SENS:FREQ {frequency_hz}", "SENS:AVER:TCON REP"),
        "INIT:IMM;*WAI;:FETCH?",
        "W",
    ),
    "rs_analyzer": _Preset(
        ("INIT:CONT OFF", "FREQ:CENT {frequency_hz}", "DISP:TRAC:MODE WRIT", "CALC:MARK:STAT ON"),
        "INIT;*WAI;:CALC:MARK:MAX;:CALC:MARK:Y?",
        "dBm",
    ),
}


class ScpiReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="scpi"):
    host: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 5025
    resource: str | None = None
    preset: Literal["nrp", "rs_analyzer"] | None = None
    setup: tuple[Command, ...] = ()
    query: Command | None = None
    unit: Unit | None = None
    error_query: Command | None = "SYST:ERR?"

    def __post_init__(self) -> None:
        if bool(self.host) == bool(self.resource):
            raise InputError("receiver: scpi needs either host, for raw TCP, or resource, for VISA")
        if not self.preset and not (self.query and self.unit):
            raise InputError("receiver: scpi needs a preset, or else both query and unit")
        if self.query and self.query.count("?") != 1:
            raise InputError(f"receiver.query: {self.query!r} must hold exactly one query, whose answer is the power")
        for command in self.setup:
            if "?" in command:
                raise InputError(
                    f"receiver.setup: {command!r} is a query, whose answer would pass for a reading; remove it"
                )

    def meter(self, frequency_hz: float) -> Meter:
        return ScpiMeter(self, frequency_hz)


class _TcpLine:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._timeout_s = timeout_s
        self._buffer = b""

    def write(self, command: str) -> None:
        self._socket.sendall(command.encode() + b"\n")

    def read(self) -> str:
        deadline = Deadline(self._timeout_s)
        while b"\n" not in self._buffer:
            self._socket.settimeout(max(deadline.remaining_s, 1e-3))
            data = self._socket.recv(65536)
            if not data or deadline.passed or len(self._buffer) > _MAX_LINE_BYTES:
                raise OSError("its reply did not end" if data else "it closed the connection")
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        return line.decode("latin-1")

    def close(self) -> None:
        self._socket.close()


def _visa_line(resource: str, timeout_s: float) -> Any:
    try:
        import pyvisa
    except ImportError:
        raise BenchError("receiver.resource needs PyVISA; install phasectl[visa]") from None
    ends: dict[str, Any] = {"read_termination": "\n", "write_termination": "\n", "timeout": 1e3 * timeout_s}
    line = pyvisa.ResourceManager().open_resource(resource, **ends)
    with contextlib.suppress(pyvisa.Error, NotImplementedError):
        line.clear()
    return line


class ScpiMeter(Meter):
    def __init__(self, settings: ScpiReceiver, frequency_hz: float) -> None:
        preset = _PRESETS.get(settings.preset or "", _Preset((), "", "dBm"))
        self._settings = settings
        self._setup = [line.replace("{frequency_hz}", f"{frequency_hz:.0f}") for line in preset.setup + settings.setup]
        self._query, self._unit = settings.query or preset.query, settings.unit or preset.unit
        self._name = f"the instrument at {settings.resource or f'{settings.host}:{settings.port}'}"
        self._line: Any = None

    def notify(self, request: Message) -> Message:
        if request["op"] == "begin" and self._line is not None:
            try:
                self._get_in_step()
            except Exception:  # it restarted since the last sweep, so the first reading connects again
                self.close()
        return {}

    def measure(self, request: Message) -> Sample:
        try:
            if self._line is None:
                self._connect()
            return Sample(self._decibels(self._ask(self._query)))
        except Exception as error:  # VISA back ends have no common root for their errors
            self.close()  # or a late reply would answer the next query
            if isinstance(error, BenchError):
                raise
            raise BenchError(
                f"{self._name} failed: {error}; check its address and receiver.query, and raise receiver.timeout_s "
                f"({self._settings.timeout_s:g}) if it averages for long"
            ) from None

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with contextlib.suppress(Exception):
                line.close()

    def _ask(self, query: str) -> str:
        self._line.write(query)
        return str(self._line.read()).strip()

    def _connect(self) -> None:
        settings = self._settings
        if settings.resource:
            self._line = _visa_line(settings.resource, settings.timeout_s)
        else:
            self._line = _TcpLine(settings.host or "", settings.port, settings.timeout_s)
        self._line.write("*CLS")
        self._get_in_step()
        for command in self._setup:
            self._line.write(command)
            problem = self._ask(settings.error_query) if settings.error_query else "0"
            if _number(problem) != 0:
                raise BenchError(
                    f"{self._name} refused {command!r}: {problem[:200]}; correct receiver.setup or the preset"
                )

    def _get_in_step(self) -> None:
        """Some instruments keep a late reply even across connections. An identity cannot be mistaken for one."""
        reply = self._ask("*IDN?")
        for _ in range(_MOST_STALE_LINES):
            if reply and _number(reply) is None:
                return
            reply = str(self._line.read()).strip()
        raise OSError("it sends readings that were not asked for")

    def _decibels(self, reply: str) -> float:
        value = _number(reply)
        if value is None:
            raise BenchError(
                f"{self._name} answered {self._query} with {reply[:60]!r}; receiver.query must give a number"
            )
        if not abs(value) < _SENTINEL:
            return math.nan
        if self._unit == "dBm":
            return valid_db(value)
        milliwatts = value * (1e3 if self._unit == "W" else 1)
        if milliwatts < -1:  # a sensor's zero drifts a little below 0 W, but not this far
            raise BenchError(
                f"{self._name} read {reply[:30]}, which cannot be in {self._unit}; set receiver.unit to dBm"
            )
        return 10 * math.log10(max(milliwatts, _FLOOR_MW))


def _number(reply: str) -> float | None:
    """The first of a list."""
    try:
        return float(reply.split(",")[0])
    except ValueError:
        return None
