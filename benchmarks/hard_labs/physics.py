"""Arrays, rooms and receivers, worked out from path lengths. Nothing here may import phasectl.

Lengths are in wavelengths. Every phase is a lag, so a longer path and a higher word turn a field the same way.
A receiver's levels are in dB over what the best words would deliver.
"""

import math
from typing import NamedTuple

import numpy as np

SNR_DB = 30


def lag(turns):
    return np.exp(2j * np.pi * np.asarray(turns))


def level_db(field):
    return 20 * math.log10(max(abs(field), 1e-12))


class Ray(NamedTuple):
    """A path, with its azimuth and elevation at each end. A finite range curves its wave at the transmitter."""

    tx_deg: tuple[float, float]
    rx_deg: tuple[float, float] = (0, 0)
    gain: complex = 1
    range_wavelengths: float = math.inf


class Panel:
    """A grid of elements behind phase shifters. It is also the board that phasectl drives."""

    def __init__(self, columns, rows, bits=6, spacing=0.5, chains=1):
        self.size, self.steps = columns * rows, 2**bits
        grid = [(column - (columns - 1) / 2, row - (rows - 1) / 2, 0) for column, row in np.ndindex(columns, rows)]
        self.places = spacing * np.array(grid)
        self.gains = np.ones(self.size, complex)  # what each element does to its signal, whatever its word
        self.stuck_words = np.full(self.size, -1)  # -1 for a shifter that obeys
        self.words = np.zeros((chains, self.size), int)
        self.chain_weights = np.ones(chains, complex)

    def set_words(self, words):
        self.words = np.array(words)

    def paths_to(self, az_deg, el_deg, range_wavelengths=math.inf):
        """Return how much further each element is from a point than the panel's centre is."""
        az, el = math.radians(az_deg), math.radians(el_deg)
        heading = np.array([math.sin(az) * math.cos(el), math.sin(el), math.cos(az) * math.cos(el)])
        if math.isinf(range_wavelengths):
            return -self.places @ heading
        return np.linalg.norm(range_wavelengths * heading - self.places, axis=1) - range_wavelengths

    def coupling(self, az_deg, el_deg, range_wavelengths=math.inf):
        further = self.paths_to(az_deg, el_deg, range_wavelengths)
        return lag(further) / (1 + further / range_wavelengths)

    def words_towards(self, az_deg, el_deg):
        return np.rint(-self.paths_to(az_deg, el_deg) * self.steps).astype(int) % self.steps

    def excitation(self, words, chain_weights=(1,)):
        """Return what the elements radiate for words [..., chain, element] and chain weights [..., chain]."""
        obeyed = np.where(self.stuck_words < 0, words, self.stuck_words)
        return self.gains * (np.asarray(chain_weights)[..., None] * lag(obeyed / self.steps)).sum(axis=-2)

    def latched(self):
        return self.excitation(self.words, self.chain_weights)

    def best_excitation(self, coupling):
        """Return the excitation of the best words, which bring every element into phase with any that are stuck."""
        arriving = coupling * self.gains
        stuck_field = (arriving * lag(self.stuck_words / self.steps))[self.stuck_words >= 0].sum()
        exact_words = (np.angle(stuck_field) - np.angle(arriving)) / (2 * np.pi) * self.steps
        # A phase that all elements share changes how the words round, which matters when there are few bits.
        candidates = self.excitation(np.rint(exact_words + np.linspace(-0.5, 0.5, 33)[:, None, None]))
        return candidates[np.abs(candidates @ coupling).argmax()]


class StoredBeams:
    """A board that holds a table of beams, and can do nothing but select one."""

    def __init__(self, panel, words):
        self._panel, self._words = panel, words

    def select_beam(self, index):
        self._panel.set_words(self._words[index])


class Link:
    """Two panels and the rays between them. A plain antenna is a panel of one element."""

    def __init__(self, tx, rx, rays):
        self.tx, self.rx = tx, rx
        leaving = np.array([ray.gain * tx.coupling(*ray.tx_deg, ray.range_wavelengths) for ray in rays])
        arriving = np.array([rx.coupling(*ray.rx_deg) for ray in rays])
        self._matrix = leaving.T @ arriving
        self._best = max(self._align(rx.best_excitation(coupling)) for coupling in arriving)

    def _align(self, rx_excitation):
        """Give each end in turn its best words for the other's, and return the amplitude that they reach."""
        for _ in range(3):
            at_rx = self.tx.best_excitation(self._matrix @ rx_excitation) @ self._matrix
            rx_excitation = self.rx.best_excitation(at_rx)
        return abs(at_rx @ rx_excitation)

    def field(self):
        """Return the field of the latched beams, where that of the best words has an amplitude of 1."""
        return complex(self.tx.latched() @ self._matrix @ self.rx.latched()) / self._best

    def best_pair_db(self, tx_excitations, rx_excitations):
        return level_db(np.abs(tx_excitations @ self._matrix @ rx_excitations.T).max() / self._best)


class Receiver:
    """A power meter with thermal noise. Each subclass spoils the field that arrives or the level that is shown."""

    def __init__(self, rng):
        self.rng = rng
        self.readings = 0

    def read_db(self, field):
        noise = complex(*self.rng.normal(scale=10 ** (-SNR_DB / 20) / math.sqrt(2), size=2))
        shown_db = self.shown_db(level_db(self.arriving(field) + noise))
        self.readings += 1
        return float(shown_db)

    def arriving(self, field):
        return field

    def shown_db(self, true_db):
        return true_db


class WholeDb(Receiver):
    def __init__(self, rng):
        super().__init__(rng)
        self.offset_db = rng.random()  # The peak does not fall on a whole number.

    def shown_db(self, true_db):
        return round(true_db + self.offset_db)


class Jittering(Receiver):
    def shown_db(self, true_db):
        return true_db + self.rng.normal(scale=0.5)


class Saturating(Receiver):
    """It shows nothing above -10 dB. Its display flickers a little, so saturated readings are not exactly equal."""

    def shown_db(self, true_db):
        return min(true_db, -10) + self.rng.normal(scale=0.05)


class JitteringAtCeiling(Receiver):
    def shown_db(self, true_db):
        return min(true_db, -10) + self.rng.normal(scale=0.3)


class Clipping(Receiver):
    """Every reading above -10 dB is exactly the same."""

    def shown_db(self, true_db):
        return min(true_db, -10)


class Compressing(Receiver):
    """Its output power p / (1 + p / limit) nears a limit of -10 dB smoothly, and flickers as a saturated one does."""

    def shown_db(self, true_db):
        return true_db - 10 * math.log10(1 + 10 ** ((true_db + 10) / 10)) + self.rng.normal(scale=0.05)


class AutomaticGain(Receiver):
    """After each reading, its gain takes out an eighth of the difference between that reading and -15 dB."""

    gain_db = 0.0

    def shown_db(self, true_db):
        shown_db = true_db + self.gain_db
        self.gain_db -= (shown_db + 15) / 8
        return shown_db


class Drifting(Receiver):
    """Its gain rises or falls by 0.1 dB a reading, until it has moved by 6 dB."""

    def __init__(self, rng):
        super().__init__(rng)
        self.sign = rng.choice([-1, 1])

    def shown_db(self, true_db):
        return true_db + self.sign * min(0.1 * self.readings, 6)


class ClampedFloor(Receiver):
    """It shows nothing below -15 dB, which hides most sidelobes and most random words."""

    def shown_db(self, true_db):
        return max(true_db, -15)


class PasserBy(Receiver):
    """Somebody takes 20 dB off the signal for 8 readings, starting at any of the first 32."""

    loss_db, blocked_readings = 20, 8

    def __init__(self, rng):
        super().__init__(rng)
        self.first_blocked = rng.integers(32)

    def arriving(self, field):
        is_blocked = 0 <= self.readings - self.first_blocked < self.blocked_readings
        return field * 10 ** (-self.loss_db / 20) if is_blocked else field


class LightShadow(PasserBy):
    loss_db, blocked_readings = 8, 16


class Interfered(Receiver):
    """One reading in twenty meets another transmitter, which is 0 to 10 dB stronger than the best words."""

    def arriving(self, field):
        if self.rng.random() >= 0.05:
            return field
        return field + 10 ** (self.rng.uniform(0, 10) / 20) * lag(self.rng.random())
