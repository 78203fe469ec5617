"""Stand-ins for two public sets of measured sweeps. They come from antenna physics, and share no code with phasectl.

Each sweep holds what a noise-free reading of every beam would give in dB. The receiver's jitter comes on top of that.
"""

from typing import NamedTuple

import numpy as np


class Set(NamedTuple):
    library_db: np.ndarray
    users_db: np.ndarray
    jitter_db: float
    az_deg: np.ndarray
    """What a list of the beams' directions would say."""


def router(seed, users):
    """36 many-lobed sectors from 32 irregular elements of two bits. The library is a scan of 121 angles.

    A user stands between those angles, at another distance, and hears a reflection that the scan did not.
    """
    rng = np.random.default_rng([seed, 1])
    x_wavelengths = np.sort(rng.uniform(-1.9, 1.9, 32))
    errors = 10 ** (rng.normal(0, 2, 32) / 20) * np.exp(1j * rng.normal(0, 0.9, 32))
    aims = np.sin(rng.uniform(-1.3, 1.3, (36, 1)))
    lags = np.round(4 * aims * x_wavelengths + rng.normal(0, 0.6, (36, 32))) * np.pi / 2
    weights = errors * np.exp(1j * lags) * (rng.random((36, 32)) < 0.6)

    def fields(az_deg):
        az_rad = np.radians(az_deg)[:, None]
        return np.exp(-2j * np.pi * np.sin(az_rad) * x_wavelengths) @ weights.T * (0.6 + 0.4 * np.cos(az_rad))

    def in_db(heard):
        return 10 * np.log10(abs(heard) ** 2 + 2.5)

    scan_deg = np.linspace(-90, 90, 121)
    library_db = in_db(fields(scan_deg)) + rng.normal(0, 0.4, (121, 36))
    reflections = fields(rng.uniform(-90, 90, users)) * 0.05 * np.exp(2j * np.pi * rng.random((users, 1)))
    users_db = in_db(fields(rng.choice(scan_deg[:-1], users) + 0.75) + reflections) + rng.normal(0, 0.3, (users, 36))
    return Set(library_db, users_db + rng.uniform(-30, -20, (users, 1)), 0.8, scan_deg[library_db.argmax(axis=0)])


def rough(stand_in, seed):
    """The same set, with each sweep bent by some dB in a way of its own, as by a passing car or a warm amplifier."""
    rng = np.random.default_rng([seed, 4])

    def bent(sweeps_db):
        wander = rng.standard_t(4, (len(sweeps_db), sweeps_db.shape[1] + 2))
        smooth = (wander[:, 2:] + wander[:, 1:-1] + wander[:, :-2]) / 3**0.5
        height_db = sweeps_db - np.quantile(sweeps_db, 0.2, axis=1, keepdims=True)
        return sweeps_db + smooth * (0.25 + 0.06 * np.clip(height_db, 0, 7))

    return stand_in._replace(library_db=bent(stand_in.library_db), users_db=bent(stand_in.users_db))


def street(seed, users, library=600, in_order=False):
    """64 beams over 90 degrees from a row of 16, whose peak is about 7 dB over a steady floor.

    Cars drive through in two lanes, and the ground and a wall reflect. Between two drives the user jumps.
    """
    rng = np.random.default_rng([seed, 2])
    az_deg, columns = np.linspace(-45, 45, 64), np.arange(16)
    errors = 10 ** (rng.normal(0, 1.5, 16) / 20) * np.exp(1j * rng.normal(0, 0.45, 16))
    weights = errors * np.exp(1j * np.pi * np.sin(np.radians(az_deg))[:, None] * columns)
    weights *= 10 ** (rng.normal(0, 0.4, (64, 1)) / 20) / abs(errors).sum()
    floor = 10 ** (rng.normal(0, 0.15, 64) / 10)

    def fields(az_rad):
        return np.exp(-1j * np.pi * np.sin(az_rad)[:, None] * columns) @ weights.T

    def drives(count):
        sweeps = []
        while sum(map(len, sweeps)) < count:
            steps, lane_m = rng.integers(45, 90), rng.choice([9.0, 13.0])
            az_rad = np.arctan(np.linspace(-rng.uniform(0.5, 1), rng.uniform(0.5, 1), steps) * rng.choice([-1, 1]))
            gain_db = 7.5 + rng.normal(0, 1) + 20 * np.log10(np.cos(az_rad) * 11 / lane_m) + rng.normal(0, 0.5, steps)
            wall = 0.15 * np.exp(2j * np.pi * rng.random((steps, 1))) * fields(0.3 - 0.7 * az_rad)
            sweeps.append(10 * np.log10(floor + 10 ** (gain_db[:, None] / 10) * abs(fields(az_rad) + wall) ** 2) - 17)
        return np.concatenate(sweeps)[:count]

    users_db = drives(users) if in_order else rng.permutation(drives(max(users, 1500)))[:users]
    return Set(drives(library) + rng.normal(0, 0.25, (library, 64)), users_db, 0.25, az_deg)
