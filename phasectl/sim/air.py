"""The channel and receiver of the simulated bench."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..channels import Paths, random_paths, read_links, single_path
from ..config.schema import Config
from ..geometry import Complexes
from ..link.messages import Message
from ..receivers.meter import Meter, Sample


class Air(Meter):
    """y = sqrt(rho) h^H c + n, where c is whatever the array radiates at the moment."""

    def __init__(self, config: Config, radiated: Callable[[], Complexes], changed_s: Callable[[], float]) -> None:
        settings = config.simulation
        self._array = config.array
        self._radiated = radiated
        self._amplitude = 10 ** (settings.snr_db / 20)
        # Separate streams, so that the nth channel does not depend on how many readings came before it.
        self._noise = np.random.default_rng([settings.seed, 1])
        self._channels = _channels(config, np.random.default_rng([settings.seed, 0]))
        self._pipeline: deque[complex] = deque([0j] * settings.lag_readings)
        self._lag_s, self._changed_s = settings.lag_s, changed_s
        self._history: deque[tuple[float, complex]] = deque([(0.0, 0j)])
        self._is_first = True
        # An operator who names the receiver's direction has put it there, unless the config holds it elsewhere.
        self._follows = settings.channel != "fixed"
        self._place(next(self._channels))

    def notify(self, request: Message) -> Message:
        if request["op"] != "begin":
            return {}
        if request.get("az_deg") is not None and self._follows:
            self._place(single_path(float(request["az_deg"]), float(request["el_deg"])))
            self._is_first = False
        else:
            if not self._is_first:
                self._place(next(self._channels))
            self._is_first = False
        return {}

    def measure(self, request: Message) -> Sample:
        field = self._amplitude * complex(np.vdot(self._channel, self._radiated()))
        self._pipeline.append(self._delayed(field) if self._lag_s else field)
        field = self._pipeline.popleft() + complex(*self._noise.normal(0, math.sqrt(0.5), 2))
        return Sample(20 * math.log10(abs(field)), field.conjugate())

    def _delayed(self, field: complex) -> complex:
        """The field as it was `lag_s` ago."""
        self._history.append((self._changed_s(), field))
        while len(self._history) > 1 and self._history[1][0] <= time.monotonic() - self._lag_s:
            self._history.popleft()
        return self._history[0][1]

    def _place(self, paths: Paths) -> None:
        self._channel = paths.channel(self._array)


def _channels(config: Config, rng: np.random.Generator) -> Iterator[Paths]:
    settings = config.simulation
    if settings.paths is not None:
        return itertools.cycle(read_links(settings.paths).values())
    if settings.channel == "fixed":
        return itertools.repeat(single_path(settings.az_deg or 0.0, settings.el_deg or 0.0))
    return (random_paths(rng, config.codebook.sector, settings.channel == "los") for _ in itertools.count())
