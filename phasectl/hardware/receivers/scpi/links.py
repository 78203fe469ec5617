"""The connections that carry an instrument's bytes: raw TCP, a serial port, or another kind of VISA resource."""

import contextlib
import math
import re
import socket
import time
from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple

from phasectl.errors import BenchError
from phasectl_drivers.deadline import Deadline

Parity = Literal["none", "even", "odd"]
FlowControl = Literal["none", "rts_cts", "xon_xoff", "dtr_dsr"]

_SERIAL_POLL_S = 0.001
_MAX_MESSAGE_BYTES = 1 << 20
_SOCKET_RESOURCE = re.compile(r"TCPIP\d*::\[?(.+?)\]?::(\d+)::SOCKET", re.IGNORECASE)


class SerialLine(NamedTuple):
    """The settings of a serial port. None leaves one as the VISA library has it."""

    baud: int | None = None
    data_bits: int | None = None
    parity: Parity | None = None
    stop_bits: int | None = None
    flow_control: FlowControl | None = None

    @property
    def given(self) -> list[str]:
        """The names of the settings that have a value."""
        return [name for name, value in self._asdict().items() if value is not None]


class Link(ABC):
    """An open connection to an instrument."""

    is_stream = True
    """Whether bytes arrive by themselves. On GPIB, USB and VXI-11, reading when no reply is due is an error."""

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self, wait_s: float) -> bytes:
        """Return the next bytes to arrive, or no bytes if the wait ends first."""

    @abstractmethod
    def close(self) -> None: ...


class TcpLink(Link):
    """A raw TCP connection."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._timeout_s = timeout_s

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(data)

    def receive(self, wait_s: float) -> bytes:
        self._socket.settimeout(wait_s)
        try:
            data = self._socket.recv(65536)
        except TimeoutError, BlockingIOError:
            return b""
        if not data:
            raise OSError("it closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class _VisaLink(Link):
    """What the two kinds of PyVISA resource have in common."""

    def __init__(self, resource: Any) -> None:
        self._resource = resource

    def send(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def close(self) -> None:
        self._resource.close()


class _SerialLink(_VisaLink):
    """A serial port. It is polled, because a VISA read that times out loses the bytes that it had."""

    def receive(self, wait_s: float) -> bytes:
        deadline = Deadline(wait_s)
        while not (count := self._resource.bytes_in_buffer):
            if deadline.passed:
                return b""
            time.sleep(_SERIAL_POLL_S)
        return bytes(self._resource.read_bytes(count))


class _MessageLink(_VisaLink):
    """GPIB, USB, VXI-11 or HiSLIP, where the bus itself marks the end of a reply."""

    is_stream = False

    def receive(self, wait_s: float) -> bytes:
        import pyvisa

        write_timeout_ms = self._resource.timeout
        self._resource.timeout = max(1.0, 1e3 * wait_s)
        try:
            return bytes(self._resource.read_bytes(_MAX_MESSAGE_BYTES, break_on_termchar=True)) + b"\n"
        except pyvisa.VisaIOError as error:
            if error.error_code != pyvisa.constants.StatusCode.error_timeout:
                raise
            return b""
        finally:
            self._resource.timeout = write_timeout_ms


def open_visa(name: str, serial: SerialLine, read_termination: str, timeout_s: float) -> Link:
    """Open a VISA resource."""
    # A SOCKET is only raw TCP, and pyvisa-py does not notice that its peer has closed one.
    address = _SOCKET_RESOURCE.fullmatch(name)
    if address and not serial.given:
        return TcpLink(address[1], int(address[2]), timeout_s)
    try:
        import pyvisa
    except ImportError:
        raise BenchError("receiver.resource needs PyVISA; install phasectl[visa]") from None
    timeout_ms = math.ceil(1e3 * timeout_s)
    resource: Any = pyvisa.ResourceManager().open_resource(name, timeout=timeout_ms)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(resource.close)
        link: Link
        if isinstance(resource, pyvisa.resources.SerialInstrument):
            _configure_port(resource, serial)
            link = _SerialLink(resource)
        elif serial.given:
            raise BenchError(f"receiver.{serial.given[0]} is for a serial port, which {name} is not; remove it")
        else:
            resource.read_termination = read_termination[-1]
            link = _MessageLink(resource)
        # An alias can name a SOCKET too, and pyvisa-py's clear() never returns once the peer has closed that.
        if not isinstance(resource, pyvisa.resources.TCPIPSocket):
            with contextlib.suppress(pyvisa.Error, NotImplementedError):
                resource.clear()
        on_failure.pop_all()
    return link


def _configure_port(port: Any, serial: SerialLine) -> None:
    from pyvisa import constants

    if serial.baud is not None:
        port.baud_rate = serial.baud
    if serial.data_bits is not None:
        port.data_bits = serial.data_bits
    if serial.parity is not None:
        port.parity = constants.Parity[serial.parity]
    if serial.stop_bits is not None:
        port.stop_bits = constants.StopBits.two if serial.stop_bits == 2 else constants.StopBits.one
    if serial.flow_control is not None:
        port.flow_control = constants.ControlFlow[serial.flow_control]
