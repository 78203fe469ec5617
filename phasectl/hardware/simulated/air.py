"""The receiver of the simulated bench."""

import math
import time
from collections import deque
from collections.abc import Callable

from phasectl.hardware.receivers.meter import Meter, Sample
from phasectl.link.messages import Message
from phasectl.model.maths import Stream

from .scene import Direction, Scene
from .settings import SimulationSettings


class Air(Meter):
    """The simulated receiver. It reads y = sqrt(rho) h^H c + n, where `heard` gives h^H c as it is now."""

    def __init__(
        self, settings: SimulationSettings, scene: Scene, heard: Callable[[], complex], changed_s: Callable[[], float]
    ) -> None:
        self.scene = scene
        self._heard = heard
        self._amplitude = 10 ** (settings.snr_db / 20)
        self._noise = Stream.NOISE.generator(settings.seed)
        self._pipeline: deque[complex] = deque([0j] * settings.lag_readings)
        self._lag_s, self._changed_s = settings.lag_s, changed_s
        self._history: deque[tuple[float, complex]] = deque([(0.0, 0j)])

    def notify(self, request: Message) -> Message:
        if request["op"] == "begin":
            self.scene.begin(_direction_in(request), _direction_in(request.get("rx") or {}), "turned" in request)
        elif request["op"] == "update":
            self.scene.update()
        return {}

    def measure(self, request: Message) -> Sample:
        field = self._amplitude * self._heard()
        self._pipeline.append(self._delayed(field) if self._lag_s else field)
        field = self._pipeline.popleft() + complex(*self._noise.normal(0, math.sqrt(0.5), 2))
        return Sample(20 * math.log10(abs(field)), field.conjugate())

    def _delayed(self, field: complex) -> complex:
        """Return the field as it was `lag_s` ago."""
        self._history.append((self._changed_s(), field))
        while len(self._history) > 1 and self._history[1][0] <= time.monotonic() - self._lag_s:
            self._history.popleft()
        return self._history[0][1]


def _direction_in(fields: Message) -> Direction | None:
    return (float(fields["az_deg"]), float(fields["el_deg"])) if "az_deg" in fields else None
