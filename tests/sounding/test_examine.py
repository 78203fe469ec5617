"""The examination of a receiver, against arrays and meters that share no code with the simulator."""

from collections import Counter

import numpy as np
import pytest

from phasectl.model.probes import Readings, drive
from phasectl.model.receiver import ReceiverModel
from phasectl.sounding.trust.examine import examine_receiver

COLUMN, ROW = np.divmod(np.arange(64), 8)


def wave(u, v):
    return np.exp(1j * np.pi * (u * COLUMN + v * ROW)) / 8


BEAMS = [wave(u, v) for u in np.linspace(-0.76, 0.76, 8) for v in np.linspace(-0.37, 0.37, 4)]


class Lab:
    """An 8x8 array and one user. A perfect beam reads 0 dB, and `meter(lab, level_db)` spoils each reading."""

    def __init__(self, seed, meter=None, snr_db=30, error_deg=0, echo=0, averages=1, is_stored=False):
        self.rng = rng = np.random.default_rng(seed)
        self.meter, self.sigma, self.averages, self.is_stored = meter, 10 ** (-snr_db / 20), averages, is_stored
        paths = [wave(rng.uniform(-0.8, 0.8), rng.uniform(-0.4, 0.4)) for _ in range(2)]
        self.channel = (paths[0] + echo * paths[1]) * np.exp(1j * np.radians(error_deg) * rng.standard_normal(64))
        self.beams, self.count, self.state, self.sign = dict(enumerate(BEAMS)), 0, 0.0, rng.choice([-1, 1])
        self.start = rng.integers(1, 25)

    def read(self, beam):
        self.count += 1
        noise = self.sigma * (self.rng.standard_normal((self.averages, 2)) @ [1, 1j]) / 2**0.5
        level_db = 10 * np.log10(np.mean(np.abs(np.vdot(self.channel, self.beams[beam]) + noise) ** 2))
        return 10 ** ((self.meter(self, level_db) if self.meter else level_db) / 10)

    def examine(self):
        earlier = {beam: [self.read(beam)] for beam in range(32)}
        ranked = sorted(earlier, key=earlier.get)
        for beam in ranked[:-4:-1] * 2:
            earlier[beam].append(self.read(beam))
        strong = max(ranked[-3:], key=lambda beam: np.median(earlier[beam]))
        self.beams["weakened"] = self.beams[strong] * np.where((COLUMN + 2 * ROW) % 4 == 0, -1, 1)
        procedure = examine_receiver(strong, ranked[0], None if self.is_stored else "weakened", earlier)
        return drive(procedure, lambda request: Readings(np.array([self.read(beam) for beam in request.beams])))


def automatic_gain(speed):
    def meter(lab, level_db):
        shown_db = level_db + lab.state
        lab.state -= speed * (shown_db + 18)
        return shown_db

    return meter


def late(lab, level_db):
    """The meter falls one reading behind after the sweep, so that the strong beam is still the right one."""
    previous_db, lab.state = lab.state, level_db
    return previous_db if lab.count > 38 else level_db


def packets(lab, level_db):
    return lab.rng.uniform(2, 10) if lab.rng.random() < 0.1 else level_db


SOUND = {
    **{f"{snr_db} dB": {"snr_db": snr_db} for snr_db in (0, 10, 20, 30, 60)},
    "whole dB": {"meter": lambda lab, level_db: round(level_db)},
    "jitter": {"meter": lambda lab, level_db: level_db + lab.rng.normal(0, 0.5), "snr_db": 45},
    "scrambled": {"error_deg": 180, "snr_db": 40},
    "partly scrambled": {"error_deg": 70},
    "two paths": {"echo": 0.8},
    "averaging": {"averages": 200, "snr_db": 15},
    "averaging in whole dB": {"averages": 200, "snr_db": 15, "meter": lambda lab, level_db: round(level_db)},
    "stored": {"is_stored": True},
    "passer-by": {"meter": lambda lab, level_db: level_db - 20 * (0 <= lab.count - lab.start < 8)},
    "lag": {"meter": late},
}
FAULTY = {
    "hard clip": ("saturated", {"meter": lambda lab, level_db: min(level_db, -10)}),
    "jittering clip": ("saturated", {"meter": lambda lab, level_db: min(level_db, lab.rng.normal(-10, 0.05))}),
    "stored clip": ("saturated", {"meter": lambda lab, level_db: min(level_db, -10), "is_stored": True}),
    "soft": ("saturated", {"meter": lambda lab, level_db: level_db - 10 * np.log10(1 + 10 ** (level_db / 10 + 1.2))}),
    "slow gain": ("automatic_gain", {"meter": automatic_gain(0.05)}),
    "quick gain": ("automatic_gain", {"meter": automatic_gain(0.5)}),
    "stored gain": ("automatic_gain", {"meter": automatic_gain(0.1), "is_stored": True}),
    "drift": ("level_drift", {"meter": lambda lab, level_db: level_db + lab.sign * 0.12 * lab.count}),
    "past drift": ("level_drift", {"meter": lambda lab, db: db + lab.sign * 0.2 * min(lab.count, 38), "snr_db": 40}),
    "clamp": ("receiver_floor", {"meter": lambda lab, level_db: max(level_db, -18)}),
    "packets": ("outliers", {"meter": packets}),
}


def verdicts(runs, **lab):
    return Counter(" ".join(each.code for each in Lab(seed, **lab).examine().warnings) for seed in range(runs))


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_receiver_is_not_blamed(name):
    assert verdicts(50, **SOUND[name])[""] >= 49


@pytest.mark.parametrize("name", FAULTY)
def test_each_fault_gets_its_own_code(name):
    code, lab = FAULTY[name]
    assert verdicts(20, **lab)[code] >= 17


def test_it_takes_twenty_readings_and_survives_invalid_ones():
    requests = []

    def answer(request):
        requests.append(request)
        return Readings(np.full(len(request.beams), np.nan))

    assert drive(examine_receiver(0, 1, None, {}), answer).warnings == []
    assert [(len(request.beams), request.stage) for request in requests] == [(20, "examine")]


def share_with_ceiling(runs, **lab):
    labs = (Lab(seed, **lab) for seed in range(runs))
    return np.mean([ReceiverModel.fit([each.read(beam)] for beam in range(32)).ceiling is not None for each in labs])


@pytest.mark.parametrize("name", ["0 dB", "30 dB", "60 dB", "whole dB", "scrambled"])
def test_a_sound_sweep_shows_no_ceiling(name):
    assert share_with_ceiling(100, **SOUND[name]) <= 0.01


def test_a_clipped_sweep_shows_its_ceiling():
    assert share_with_ceiling(40, meter=lambda lab, level_db: min(level_db, -15)) >= 0.9


def test_many_repeats_of_mere_noise_are_not_taken_for_jitter():
    fields = (
        np.random.default_rng(0).standard_normal((256, 2, 2)) @ [1, 1j] / 2**0.5 + 20 * (np.arange(256) < 4)[:, None]
    )
    assert ReceiverModel.fit(np.abs(fields) ** 2).jitter_db < 0.5
