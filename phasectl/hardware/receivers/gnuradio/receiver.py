"""A GNU Radio ZeroMQ stream as the receiver."""

import math
import threading
import time
from typing import Annotated, Any, Literal

import numpy as np
import zmq
from msgspec import Meta
from numpy.typing import NDArray

from phasectl.errors import BenchError, InputError
from phasectl.hardware.receivers.meter import Meter, ReceiverSettings, Sample, valid_db
from phasectl.hardware.receivers.streaming import MOST_BINS_A_REPLY, Bins, StreamingMeter
from phasectl.hardware.receivers.warning_queue import WarningQueue
from phasectl.link.client import connect
from phasectl.link.messages import Endpoint, Message
from phasectl.model.maths import Reals, decibels
from phasectl.settings.user_code import UserCode
from phasectl.warning_codes import WarningCode

from .checks import SampleChecker
from .envelope import Envelope
from .frames import ItemSize, split_frame
from .items import FORMATS, Item, tone_power, total_power
from .stream import LONGEST_GAP_S, Stream

_MAX_FRAME_BYTES = 1 << 26
_POLL_S = 0.001
_MIN_SHARE_OF_SAMPLE_RATE = 0.75
_NOTABLE_DRIFT = 0.004
_LOBE_WIDTH = 2  # of a Hann window, in units of the sample rate over its length

# A reading may wait this many gaps between bursts beyond the timeout, but not so long that the controller,
# which waits twice the timeout and 3 s more, gives up first.
_GAPS_IN_A_READING = 4
_BURST_ALLOWANCE_S = 2.5


class GnuRadioReceiver(ReceiverSettings, frozen=True, kw_only=True, tag="gnuradio"):
    """The settings of `receiver.type: gnuradio`."""

    endpoint: Endpoint
    sample_rate_hz: Annotated[float, Meta(ge=1, le=1e10)]
    sink: Literal["pub", "push"] = "pub"
    item: Item = "complex"
    key: str = ""
    tags: bool = False
    samples: Annotated[int, Meta(ge=1, le=1 << 22)] = 1024
    tone_hz: Annotated[float, Meta(ge=-1e10, le=1e10)] | None = None
    tone_span_hz: Annotated[float, Meta(ge=0, le=1e10)] = 0.0

    def __post_init__(self) -> None:
        if self.tone_hz is not None and (abs(self.tone_hz) > self.sample_rate_hz / 2 or FORMATS[self.item].is_level):
            raise InputError(
                f"receiver.tone_hz: {self.tone_hz:g} is not in this stream; give the tone's offset from the centre, "
                "within half the sample rate, on complex or float items"
            )

    def meter(self, frequency_hz: float, code: UserCode | None = None) -> Meter:
        return GnuRadioMeter(self)


class GnuRadioMeter(StreamingMeter):
    """Measures the power in a stream of samples.

    A thread reads the stream all the time, because reading it only on demand would give old samples from its backlog.
    """

    def __init__(self, settings: GnuRadioReceiver) -> None:
        self._settings = settings
        self._format = FORMATS[settings.item]
        self._warnings = WarningQueue()
        self._checker = SampleChecker(settings.item, settings.tone_hz is not None, self._warnings)
        self._stream = self._new_stream()
        self._stream_lock = threading.Lock()
        self._closing = threading.Event()
        self._disconnecting = threading.Event()
        self._fault: BenchError | None = None
        self._thread: threading.Thread | None = None
        self._envelope: Envelope | None = None
        self._bin_samples = 1
        self._capture_began_s = 0.0

    def measure(self, request: Message) -> Sample:
        asked_s = time.monotonic()
        if self._thread is None:
            self._connect()
        raw = self._wait_for_samples(asked_s)
        self._warn_of_missing_samples()
        self._check(raw)
        power = float(self._powers(raw[None])[0])
        power_db = valid_db(float(decibels(power))) if math.isfinite(power) else math.nan
        return Sample(power_db, None, self._warnings.take())

    def start_capture(self, bin_s: float) -> float:
        settings = self._settings
        self._fault = None
        self._bin_samples = max(round(bin_s * settings.sample_rate_hz), 1)
        if self._thread is None:
            self._connect()
            self._wait_for_stream()
        with self._stream_lock:
            self._envelope = Envelope(settings.sample_rate_hz, self._bin_samples, self._powers)
        self._capture_began_s = time.monotonic()
        if settings.tone_hz and abs(settings.tone_hz) < _LOBE_WIDTH * settings.sample_rate_hz / self._bin_samples:
            self._warnings.add(
                WarningCode.BURST_TONE,
                "the dwell is too short to tell the tone from the SDR's own spur at its centre frequency, so weak "
                "beams may read too high; raise sounding.dwell_s or the tone's offset",
            )
        return self._bin_samples / settings.sample_rate_hz

    def fetch_bins(self) -> Bins:
        envelope, nominal_hz = self._envelope, self._settings.sample_rate_hz
        assert envelope is not None
        if self._fault is not None:
            raise self._fault
        with self._stream_lock:
            power, clock = envelope.take(MOST_BINS_A_REPLY), envelope.clock()
            loudest, envelope.loudest = envelope.loudest, None
            self._stream.lost = 0  # The burst answers for these.
        if clock is None and time.monotonic() > self._capture_began_s + self._settings.timeout_s:
            raise self._no_fresh_samples(since_s=self._capture_began_s)
        if loudest is not None:
            self._check(loudest)
        first_sample_s, rate_hz = clock or (self._capture_began_s, nominal_hz)
        if abs(rate_hz / nominal_hz - 1) > _NOTABLE_DRIFT:
            self._warnings.add(
                WarningCode.CLOCK_DRIFT,
                f"{rate_hz:.5g} samples come each second where receiver.sample_rate_hz is {nominal_hz:g}, and the "
                "burst was cut at the measured rate; check that setting, and that the flowgraph loses no samples",
            )
        start_s, bin_s = first_sample_s - self._capture_began_s, self._bin_samples / rate_hz
        return Bins(power, start_s, bin_s, envelope.lost_samples, self._warnings.take())

    def end_capture(self) -> None:
        with self._stream_lock:
            self._envelope = None

    def close(self) -> None:
        self._closing.set()
        self._disconnect()

    def _new_stream(self) -> Stream:
        settings = self._settings
        return Stream(settings.sample_rate_hz, settings.samples, max(LONGEST_GAP_S, settings.timeout_s))

    def _connect(self) -> None:
        settings = self._settings
        if settings.sink == "pub":
            socket = connect(zmq.SUB, settings.endpoint, _MAX_FRAME_BYTES, {zmq.SUBSCRIBE: settings.key.encode()})
        else:
            socket = connect(zmq.PULL, settings.endpoint, _MAX_FRAME_BYTES, {})
        self._stream.messages = 0
        self._disconnecting.clear()
        self._thread = threading.Thread(target=self._read, args=(socket,), name="GNU Radio stream", daemon=True)
        self._thread.start()

    def _disconnect(self) -> None:
        self._disconnecting.set()
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.join()

    def _read(self, socket: zmq.Socket[bytes]) -> None:
        sample_bytes = self._format.sample_bytes
        # GNU Radio sends integer I and Q either as a vector of two, or as an item each.
        item_size = ItemSize(self._format.number_bytes if self._format.is_integer else sample_bytes)
        with socket:
            while not (self._closing.is_set() or self._disconnecting.is_set()):
                try:
                    frame = socket.recv_multipart()[-1]  # after the key, if there is one
                    arrival_s = time.monotonic()
                    index, data = split_frame(frame, self._settings.tags, sample_bytes, not self._stream.has_begun)
                except zmq.Again:
                    continue
                except BenchError as error:
                    self._fault = error
                    continue
                with self._stream_lock:
                    if index is not None:
                        if item_size.learn(index, len(data)):
                            self._stream = self._new_stream()  # its count so far was in the wrong unit
                        index = index * item_size.bytes // sample_bytes
                    samples = self._format.unpack(data)
                    self._stream.add(arrival_s, index, samples)
                    if self._envelope is not None:
                        self._envelope.add(arrival_s, index, samples)

    def _wait_for_stream(self) -> None:
        """Wait for two new messages. Only the second shows how many samples a header's index counts as one item."""
        asked_s = time.monotonic()
        while self._stream.messages < 2 and not self._closing.wait(_POLL_S):
            if self._fault is not None:
                raise self._fault
            if time.monotonic() > asked_s + 2 * self._settings.timeout_s:
                raise self._no_fresh_samples(since_s=asked_s)

    def _wait_for_samples(self, asked_s: float) -> NDArray[Any]:
        settings = self._settings
        usual_wait_s = settings.timeout_s + settings.samples / settings.sample_rate_hz
        burst_wait_s = 0.0
        had_begun = self._stream.has_begun
        self._fault = None
        while not self._closing.wait(_POLL_S) and self._fault is None:
            with self._stream_lock:
                raw = self._stream.taken_after(asked_s)
                gap_s = self._stream.gap_s
                has_begun = self._stream.has_begun
            if raw is not None:
                return raw
            if has_begun and not had_begun:  # the gap between its bursts is not known before the second one
                burst_wait_s = max(burst_wait_s, settings.timeout_s)
            burst_wait_s = max(burst_wait_s, _GAPS_IN_A_READING * gap_s)
            burst_wait_s = min(burst_wait_s, settings.timeout_s + _BURST_ALLOWANCE_S)
            if time.monotonic() > asked_s + usual_wait_s + burst_wait_s:
                break
        if self._fault is not None:
            raise self._fault
        raise self._no_fresh_samples(since_s=asked_s + usual_wait_s / 2)

    def _check(self, raw: NDArray[Any]) -> None:
        with np.errstate(invalid="ignore", over="ignore"):  # misread bytes hold signalling NaNs and huge numbers
            self._checker.check(raw, self._format.scale(raw))

    def _powers(self, raw: NDArray[Any]) -> Reals:
        """Return the power of each run of samples, given as [run, sample, I or Q]."""
        settings = self._settings
        with np.errstate(invalid="ignore", over="ignore"):
            numbers = self._format.scale(raw)
            if settings.tone_hz is None:
                return total_power(numbers, settings.item)
            return tone_power(numbers, settings.sample_rate_hz, settings.tone_hz, settings.tone_span_hz)

    def _warn_of_missing_samples(self) -> None:
        with self._stream_lock:
            lost = self._stream.lost
            self._stream.lost = 0
            rate_hz = self._stream.steady_rate_hz
        if lost:
            text = f"the GNU Radio stream lost {lost} samples, none within a reading; lower its rate"
            self._warnings.add(WarningCode.LOST_SAMPLES, text)
        if rate_hz is not None and rate_hz < _MIN_SHARE_OF_SAMPLE_RATE * self._settings.sample_rate_hz:
            self._warnings.add(
                WarningCode.SAMPLE_RATE,
                f"only {rate_hz:.3g} samples come each second, but receiver.sample_rate_hz is "
                f"{self._settings.sample_rate_hz:g}; check that and receiver.item, and that the flowgraph keeps up",
            )

    def _no_fresh_samples(self, since_s: float) -> BenchError:
        settings = self._settings
        with self._stream_lock:
            rate_hz = self._stream.measured_rate_hz(since_s)
        if not rate_hz:
            self._disconnect()  # the next reading connects again
            return BenchError(
                f"no samples came from {settings.endpoint} within {settings.timeout_s:g} s; check that the flowgraph "
                "runs, check receiver.endpoint, receiver.sink and receiver.key, and raise receiver.timeout_s if the "
                "SDR's buffers are further apart"
            )
        return BenchError(
            f"no samples from {settings.endpoint} were surely fresh within {settings.timeout_s:g} s: {rate_hz:.3g} "
            f"come each second and receiver.sample_rate_hz is {settings.sample_rate_hz:g}; check that and "
            "receiver.item, throttle a simulated source, or raise receiver.timeout_s"
        )
