"""A front end with stored beams, and models of meters that are slow to show its changes."""

from collections import deque

import numpy as np

from burst_lab import line_array_amplitudes
from phasectl import Bench, load_config


class SlowMeter:
    """The board and the receiver in one. `shown` turns the powers that were sent, and their ages, into a power."""

    def __init__(self, clock, powers, shown, late_readings=0, noise=0.0, seed=0):
        self._clock, self._powers, self._shown = clock, powers, shown
        self._sent, self._sent_s = [min(powers)], [-np.inf]
        self._buffer = deque([min(powers)] * late_readings)
        self._noise, self._rng = noise, np.random.default_rng(seed)

    def select_beam(self, index):
        self._sent.append(self._powers[index])
        self._sent_s.append(self._clock.time_s)

    def read(self):
        self._buffer.append(self._shown(np.array(self._sent), self._clock.time_s - np.array(self._sent_s)))
        return 20 * np.log10(abs(self._buffer.popleft() ** 0.5 + complex(*self._rng.normal(0, self._noise, 2))))


def _filtered(levels, step_response):
    return np.diff(levels, prepend=0) @ step_response


def smoothed(time_constant_s, delay_s=0.0):
    """A one-pole filter on the power, as in a thermal sensor."""
    return lambda powers, ages_s: _filtered(powers, 1 - np.exp(-np.maximum(ages_s - delay_s, 0) / time_constant_s))


def smoothed_in_db(time_constant_s):
    """A one-pole filter after a logarithmic detector, as an analyser's video filter is."""
    return lambda powers, ages_s: np.exp(_filtered(np.log(powers), 1 - np.exp(-ages_s / time_constant_s)))


def averaged(window_s):
    """The mean power over the last window."""
    return lambda powers, ages_s: _filtered(powers, np.minimum(ages_s / window_s, 1))


def delayed(delay_s):
    return lambda powers, ages_s: powers[ages_s >= delay_s][-1]


def bench_with(meter, beams):
    config = load_config(None, {"codebook": {"method": "stored", "beams": beams}})
    return Bench(config, board=meter, receiver=meter.read)


def powers_around(best, beams):
    """The best beam reads about 24 dB, the next 9 dB less, and the floor 0 dB."""
    return 1 + 1200 * line_array_amplitudes(best, beams) ** 2


def sweep_through(clock, shown, late_readings, noise, seed):
    """Return the best beam and a first sweep's result. The seed sets the beams, their pace and the pauses."""
    beams, clock.look_s = (8, 32)[seed % 2], (0.000075, 0.00025, 0.001)[seed % 3]
    best = int(np.random.default_rng(seed).integers(beams))
    clock.be_busy(seed)
    with bench_with(SlowMeter(clock, powers_around(best, beams), shown, late_readings, noise, seed), beams) as bench:
        return best, bench.sweep()
