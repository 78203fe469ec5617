"""The receiver of the simulated bench."""

import math
import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from phasectl.errors import BenchError
from phasectl.hardware.receivers.meter import Sample
from phasectl.hardware.receivers.streaming import MOST_BINS, MOST_BINS_A_REPLY, Bins, StreamingMeter
from phasectl.link.messages import Message
from phasectl.model.maths import Complexes, Stream
from phasectl_drivers.clock import Clock

from .scene import Direction, Scene
from .settings import SimulationSettings


class Air(StreamingMeter):
    """The simulated receiver. It reads y = sqrt(rho) h^H c + n, where `heard` gives h^H c as it is now."""

    def __init__(
        self,
        settings: SimulationSettings,
        scene: Scene,
        heard: Callable[[], complex],
        changed_s: Callable[[], float],
        clock: Clock,
    ) -> None:
        self.scene = scene
        self._heard, self._now_s = heard, clock.now_s
        self._amplitude = 10 ** (settings.snr_db / 20)
        self._noise = Stream.NOISE.generator(settings.seed)
        self._drawn_noise: deque[complex] = deque()
        self._pipeline: deque[complex] = deque([0j] * settings.lag_readings)
        self._lag_s, self._changed_s = settings.lag_s, changed_s
        self._history: deque[tuple[float, complex]] = deque([(0.0, 0j)])
        self._changes: list[tuple[float, complex]] = []
        """During a capture, when the field changed and to what."""
        self._looked_ahead: complex | None = None
        self._lock = threading.RLock()
        self._capture_began_s, self._bin_s, self._fetched_bins = 0.0, 1.0, 0

    def notify(self, request: Message) -> Message:
        if request["op"] == "begin":
            directions = _direction_in(request), _direction_in(request.get("rx") or {})
            self.change(lambda: self.scene.begin(*directions, "turned" in request))
        elif request["op"] == "update":
            self.change(self.scene.update)
        return super().notify(request)

    def change[T](self, action: Callable[[], T]) -> T:
        """Do something that may change the field. With `look_ahead` in use, every change must come through here."""
        with self._lock:
            self._looked_ahead = None
            return action()

    def look_ahead(self) -> None:
        """Work out the field while the controller is still on its way to ask for it."""
        with self._lock:
            self._looked_ahead = self._heard()

    def measure(self, request: Message) -> Sample:
        with self._lock:
            field = self._amplitude * (self._heard() if self._looked_ahead is None else self._looked_ahead)
        self._pipeline.append(self._delayed(field) if self._lag_s else field)
        field = self._pipeline.popleft() + self._next_noise()
        return Sample(20 * math.log10(abs(field)), field.conjugate())

    def observe(self) -> None:
        """Note what the chips radiate now. During a capture, this must be called after each change of beam."""
        if not self._changes:
            return
        with self._lock:
            if 0 < len(self._changes) < MOST_BINS:
                self._changes.append((max(self._changed_s(), self._changes[-1][0]), self._heard()))

    def start_capture(self, bin_s: float) -> float:
        with self._lock:
            self._changes = [(-math.inf, self._heard())]
        self._capture_began_s, self._bin_s, self._fetched_bins = self._now_s(), bin_s, 0
        return bin_s

    def fetch_bins(self) -> Bins:
        """Each bin is one sample, with the noise of one reading."""
        ended_bins = int((self._now_s() - self._capture_began_s) / self._bin_s)
        bins = np.arange(self._fetched_bins, min(ended_bins, self._fetched_bins + MOST_BINS_A_REPLY))
        self._fetched_bins += len(bins)
        with self._lock:
            times_s, fields = map(np.array, zip(*self._changes, strict=True))
        sent_s = self._capture_began_s + (bins + 0.5) * self._bin_s - self._lag_s
        heard = self._amplitude * fields[np.searchsorted(times_s, sent_s) - 1] + self._draw_noise(len(bins))
        return Bins(np.abs(heard) ** 2, 0.0, self._bin_s)

    def end_capture(self) -> None:
        with self._lock:
            self._changes = []

    def _next_noise(self) -> complex:
        if not self._drawn_noise:  # Drawing many costs little more than drawing one.
            self._drawn_noise += self._draw_noise(256).tolist()
        return self._drawn_noise.popleft()

    def _draw_noise(self, count: int) -> Complexes:
        return self._noise.normal(0, math.sqrt(0.5), 2 * count).view(np.complex128)

    def _delayed(self, field: complex) -> complex:
        """Return the field as it was `lag_s` ago."""
        self._history.append((self._changed_s(), field))
        while len(self._history) > 1 and self._history[1][0] <= self._now_s() - self._lag_s:
            self._history.popleft()
        return self._history[0][1]


def _direction_in(fields: Message) -> Direction | None:
    if "az_deg" not in fields:
        return None
    az_deg, el_deg = fields["az_deg"], fields.get("el_deg", "nothing")
    if not all(type(angle) in (int, float) and abs(angle) <= 360 for angle in (az_deg, el_deg)):
        raise BenchError(f"begin needs az_deg and el_deg in degrees, not {az_deg!s:.20} and {el_deg!s:.20}")
    return float(az_deg), float(el_deg)
