"""A GNU Radio ZeroMQ stream as the receiver."""

import threading
import time
from typing import Annotated, Any, Literal

import numpy as np
import zmq
from msgspec import Meta
from numpy.typing import NDArray

from ..errors import BenchError, CodedWarning, InputError
from ..geometry import decibels
from ..link.client import connect
from ..link.endpoint import Endpoint
from ..link.messages import Message
from .gr_frames import split_frame
from .meter import Meter, ReceiverSettings, Sample, valid_db
from .stream import Stream

_MAX_FRAME_BYTES = 1 << 26
_POLL_S = 0.001


class GnuRadioReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="gnuradio"):
    endpoint: Endpoint
    sample_rate_hz: Annotated[float, Meta(ge=1, le=1e10)]
    sink: Literal["pub", "push"] = "pub"
    item: Literal["complex", "float", "power"] = "complex"
    key: str = ""
    tags: bool = False
    samples: Annotated[int, Meta(ge=1, le=1 << 22)] = 1024
    tone_hz: Annotated[float, Meta(ge=-1e10, le=1e10)] | None = None
    tone_span_hz: Annotated[float, Meta(ge=0, le=1e10)] = 0.0

    def __post_init__(self) -> None:
        if self.tone_hz is not None and (abs(self.tone_hz) > self.sample_rate_hz / 2 or self.item == "power"):
            raise InputError(
                f"receiver.tone_hz: {self.tone_hz:g} is not in this stream; give the tone's offset from the centre, "
                "within half the sample rate, on complex or float items"
            )

    def meter(self, frequency_hz: float) -> Meter:
        return GnuRadioMeter(self)


class GnuRadioMeter(Meter):
    """Reads all the time, on a thread: a stream that is read only on demand answers with its backlog."""

    def __init__(self, settings: GnuRadioReceiver) -> None:
        self._settings = settings
        self._stream = Stream(settings.sample_rate_hz, settings.samples)
        self._lock = threading.Lock()
        self._closing, self._hanging_up = threading.Event(), threading.Event()
        self._fault: BenchError | None = None
        self._thread: threading.Thread | None = None

    def measure(self, request: Message) -> Sample:
        settings, asked_s = self._settings, time.monotonic()
        if self._thread is None:
            kind, options = (
                (zmq.SUB, {zmq.SUBSCRIBE: settings.key.encode()}) if settings.sink == "pub" else (zmq.PULL, {})
            )
            socket = connect(kind, settings.endpoint, _MAX_FRAME_BYTES, dict(options.items()))
            self._hanging_up.clear()
            self._thread = threading.Thread(target=self._read, args=(socket,), name="GNU Radio stream", daemon=True)
            self._thread.start()
        wait_s = settings.timeout_s + settings.samples / settings.sample_rate_hz
        self._fault = None
        while not self._closing.wait(_POLL_S) and time.monotonic() < asked_s + wait_s and self._fault is None:
            with self._lock:
                if (samples := self._stream.taken_after(asked_s)) is None:
                    continue
                lost, self._stream.lost = self._stream.lost, 0
            warning = None
            if lost:
                text = f"the GNU Radio stream lost {lost} samples, none within a reading; lower its rate"
                warning = CodedWarning("lost_samples", text)
            return Sample(valid_db(float(decibels(self._power(samples)))), None, warning)
        raise self._fault or self._starved(asked_s + wait_s / 2)

    def close(self) -> None:
        self._closing.set()
        self._hang_up()

    def _hang_up(self) -> None:
        self._hanging_up.set()
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.join()

    def _read(self, socket: "zmq.Socket[bytes]") -> None:
        kind = np.dtype("<c8" if self._settings.item == "complex" else "<f4")
        with socket:
            while not (self._closing.is_set() or self._hanging_up.is_set()):
                try:
                    frame = socket.recv_multipart()[-1]  # after the key, if there is one
                    index, data = split_frame(frame, self._settings.tags, kind.itemsize, not self._stream.has_begun)
                except zmq.Again:
                    continue
                except BenchError as error:
                    self._fault = error
                    continue
                with self._lock:
                    self._stream.add(time.monotonic(), index, np.frombuffer(data, kind))

    def _power(self, samples: NDArray[Any]) -> float:
        settings = self._settings
        if not np.isfinite(samples).all():
            return np.nan
        if settings.item == "power":
            if samples.min() < 0:
                raise BenchError("the stream has negative items, so it is not linear power; check receiver.item")
            return float(samples.mean(dtype=np.float64))
        if settings.tone_hz is None:
            return float(np.mean(np.abs(samples.astype(np.complex128)) ** 2))
        window = np.hanning(len(samples) + 2)[1:-1]
        mixed = (
            samples
            * window
            * np.exp(-2j * np.pi * settings.tone_hz / settings.sample_rate_hz * np.arange(len(samples)))
        )
        near = np.abs(np.fft.fftfreq(4 * len(samples), 1 / settings.sample_rate_hz)) <= settings.tone_span_hz / 2
        peak = np.abs(np.fft.fft(mixed, 4 * len(samples))[near]).max() / window.sum()
        return float(peak**2 * (2 if settings.item == "float" else 1))

    def _starved(self, since_s: float) -> BenchError:
        settings = self._settings
        with self._lock:
            rate_hz = self._stream.measured_rate_hz(since_s)
        if not rate_hz:
            self._hang_up()  # the next reading dials again
            return BenchError(
                f"no samples came from {settings.endpoint} within {settings.timeout_s:g} s; check that the flowgraph "
                "runs, and check receiver.endpoint, receiver.sink and receiver.key"
            )
        return BenchError(
            f"no samples from {settings.endpoint} were surely fresh within {settings.timeout_s:g} s: {rate_hz:.3g} "
            f"come each second and receiver.sample_rate_hz is {settings.sample_rate_hz:g}; check that and "
            "receiver.item, throttle a simulated source, or raise receiver.timeout_s"
        )
