"""A board and a receiver for phasectl, in a package of their own. They only pretend to be hardware.

pip install examples/acme_lab
phasectl sweep -c examples/acme_lab/bench.yaml
"""

import cmath
import math

_latched_words = []


class Board:
    """A row of 6-bit phase shifters, half a wavelength apart."""

    def __init__(self, port):
        self.identity = f"acme on {port}"

    def set_words(self, words):
        _latched_words[:] = words[0]


class Meter:
    """A power meter in this direction."""

    def __init__(self, az_deg):
        self._step_rad = math.pi * math.sin(math.radians(az_deg))

    def measure(self):
        lags_rad = [2 * math.pi * word / 64 - column * self._step_rad for column, word in enumerate(_latched_words)]
        return 20 * math.log10(abs(sum(cmath.exp(1j * lag) for lag in lags_rad)) + 0.01)
