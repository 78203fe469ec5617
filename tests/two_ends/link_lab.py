"""A lab with two arrays of its own and the air between them, written from the conventions alone."""

import numpy as np

from support import response, weights_of

SMALL = {
    "array": {"columns": 8, "rows": 2, "rf_chains": 1},
    "codebook": {"method": "steering", "beams": [8, 2]},
    "rx": {"array": {"columns": 4, "rows": 2, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [4, 2]}},
}
PATHS = [(1.0, (25, 10), (-35, -12)), (0.4j, (-40, -5), (20, 15))]


def matrix(paths=PATHS):
    """H as [receiver's element, transmitter's element], so that the field is z^T H c."""
    unscaled = sum(
        np.conj(alpha) * np.outer(response(4, 2, *arrival).conj(), response(8, 2, *departure).conj())
        for alpha, departure, arrival in paths
    )
    return unscaled * np.sqrt(unscaled.size) / np.linalg.norm(unscaled)


def gain_of(result, paths=PATHS):
    """The power gain of a result as JSON gives it."""
    return abs(weights_of(result["rx"], 6) @ matrix(paths) @ weights_of(result, 6)) ** 2


class Array:
    """A board with an amplifier, which comes on with any beam."""

    def __init__(self, errors=1.0):
        self.errors, self.weights, self.is_on, self.fails_after = errors, None, False, np.inf

    def set_words(self, words):
        self.fails_after -= 1
        if self.fails_after < 0:
            raise OSError("the cable is out")
        self.weights = self.errors * np.exp(2j * np.pi * words[0] / 64) / np.sqrt(words.shape[1])
        self.is_on = True

    def make_safe(self):
        self.is_on = False


class Lab:
    def __init__(self, paths=PATHS, snr_db=20, rx_errors=1.0):
        self.tx, self.rx, self.channel = Array(), Array(rx_errors), matrix(paths)
        self._amplitude, self._rng = 10 ** (snr_db / 20), np.random.default_rng(0)
        self.readings, self.on_reading = 0, lambda: None

    def gain(self):
        return abs(self.rx.weights @ self.channel @ self.tx.weights) ** 2

    def loss_db(self):
        return 10 * np.log10(np.linalg.norm(self.channel, 2) ** 2 / self.gain())

    def read(self):
        self.readings += 1
        self.on_reading()
        noise = complex(*self._rng.normal(0, np.sqrt(0.5), 2))
        return 20 * np.log10(abs(self._amplitude * self.gain() ** 0.5 + noise))
