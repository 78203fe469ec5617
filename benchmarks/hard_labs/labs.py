"""The labs. Each differs from the clean one in one way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import physics
from .physics import Panel, Ray, lag


def anywhere_deg(rng):
    """Draw a direction a little inside the sector of 60 by 30 degrees to either side."""
    return rng.uniform(-55, 55), rng.uniform(-25, 25)


def line_of_sight(rng):
    return [Ray(anywhere_deg(rng), anywhere_deg(rng))]


def with_second_path(gain_db):
    def room(rng):
        gain = 10 ** (gain_db / 20) * lag(rng.random())
        return [*line_of_sight(rng), Ray(anywhere_deg(rng), anywhere_deg(rng), gain)]

    return room


def beyond_30_degrees(rng):
    return [Ray((rng.choice([-1, 1]) * rng.uniform(40, 65), rng.uniform(-25, 25)), anywhere_deg(rng))]


def close_by(rng):
    """The far field of an 8x8 array begins at about 50 wavelengths."""
    return [Ray(anywhere_deg(rng), anywhere_deg(rng), range_wavelengths=rng.uniform(2, 5))]


def flawless(panel, rng):
    """Leave the panel as the config describes it."""


def phase_errors(rms_deg):
    def spoil(panel, rng):
        panel.gains *= lag(rng.normal(scale=rms_deg / 360, size=panel.size))

    return spoil


def wider_spacing(panel, rng):
    panel.places *= 0.7 / 0.5


def late_tile(panel, rng):
    panel.gains[: panel.size // 2] *= lag(rng.uniform(1 / 3, 2 / 3))


def half_dead(panel, rng):
    panel.gains[rng.permutation(panel.size) < panel.size // 2] = 0


def half_stuck(panel, rng):
    is_stuck = rng.permutation(panel.size) < panel.size // 2
    panel.stuck_words = np.where(is_stuck, rng.integers(panel.steps, size=panel.size), -1)


@dataclass(frozen=True)
class Lab:
    name: str
    summary: str
    causes: tuple[str, ...] = ()
    """The warning codes that would be a right diagnosis."""
    receiver: type[physics.Receiver] = physics.Receiver
    room: Callable[[np.random.Generator], list[Ray]] = line_of_sight
    flaw: Callable[[Panel, np.random.Generator], None] = flawless
    """What is wrong with the transmitting array."""

    elements: tuple[int, int] = (8, 8)
    bits: int = 6
    chains: int = 1
    beams: tuple[int, int] = (8, 4)
    sector_deg: tuple[float, float] = (60, 30)
    """The sector's reach to either side, in azimuth and in elevation."""
    has_default_codebook: bool = False

    is_sound: bool = False
    """Nothing is wrong enough to deserve a warning."""
    is_passing: bool = False
    """The fault passes, so a sweep should still find the right beam."""
    is_outside: bool = False
    is_broken: bool = False
    needs_words: bool = False
    """Stored beams cannot tell this fault from a user who stands between two beams."""


WRONG_ARRAY = ("no_plane_wave",)
SHADOW = ("searched_again", "intermittent")
SMALL = {"elements": (4, 4), "beams": (4, 2)}

_LABS = [
    Lab("clean", "one path, a flawless array and thermal noise", is_sound=True),
    Lab("whole-db", "readings in whole dB", receiver=physics.WholeDb, is_sound=True),
    Lab("phase-error", "20 degrees RMS of phase error", flaw=phase_errors(20), is_sound=True),
    Lab("wide-lobes", "a 4x4 array under 16x6 beams", elements=(4, 4), beams=(16, 6), is_sound=True),
    Lab("jitter", "0.5 dB RMS of jitter", receiver=physics.Jittering, is_sound=True),
    Lab("reflection", "a second path 12 dB weaker", room=with_second_path(-12), is_sound=True),
    Lab("two-bits", "phase shifters of 2 bits", bits=2, is_sound=True),
    Lab("four-chains", "4 chains and the default codebook", chains=4, has_default_codebook=True, is_sound=True),
    Lab("line", "a row of 8 elements under 9 beams", elements=(8, 1), beams=(9, 1), is_sound=True),
    Lab("holes", "1 chain and the default codebook", ("codebook_hole",), has_default_codebook=True),
    Lab("saturation", "a ceiling 10 dB under the peak", ("saturated",), physics.Saturating),
    Lab("clipping", "the same ceiling, with no flicker", ("saturated",), physics.Clipping),
    Lab(
        "jittery-ceiling",
        "the same ceiling, with 0.3 dB of jitter",
        ("saturated",),
        physics.JitteringAtCeiling,
        needs_words=True,
    ),
    Lab("compression", "a soft limit 10 dB under the peak", ("saturated",), physics.Compressing),
    Lab("automatic-gain", "a gain that settles in 8 readings", ("automatic_gain",), physics.AutomaticGain),
    Lab("level-drift", "0.1 dB a reading, up to 6 dB", ("level_drift",), physics.Drifting),
    Lab("floor", "no reading below 15 dB under the peak", ("receiver_floor",), physics.ClampedFloor),
    Lab("passer-by", "20 dB of loss for 8 readings", SHADOW, physics.PasserBy, is_passing=True),
    Lab("light-shadow", "8 dB of loss for 16 readings", SHADOW, physics.LightShadow, is_passing=True),
    Lab("outliers", "5% of readings are too strong", ("outliers",), physics.Interfered, is_passing=True),
    Lab(
        "outside",
        "the user is 10 to 35 degrees outside the sector",
        ("outside_sector",),
        room=beyond_30_degrees,
        sector_deg=(30, 30),
        is_outside=True,
    ),
    Lab("near", "a receiver 2 to 5 wavelengths away", WRONG_ARRAY, room=close_by),
    Lab("two-paths", "two equal paths", ("several_paths",), room=with_second_path(0)),
    Lab("phase-drift", "80 degrees RMS of phase error", WRONG_ARRAY, flaw=phase_errors(80), is_broken=True),
    # No reading can tell a wrong spacing from a user in another direction, so this array does not count as broken.
    Lab("spacing", "0.7 wavelengths where the config says 0.5", ("outside_sector", *WRONG_ARRAY), flaw=wider_spacing),
    # Nor can one tell a split panel from two paths.
    Lab("tiles", "half of the panel is 120 to 240 degrees late", ("several_paths", *WRONG_ARRAY), flaw=late_tile),
    Lab("uncalibrated", "a 4x4 array with any phases", WRONG_ARRAY, flaw=phase_errors(180), **SMALL, is_broken=True),
    Lab("half-dead", "half of the elements radiate nothing", WRONG_ARRAY, flaw=half_dead, is_broken=True),
    Lab("half-stuck", "half of the shifters ignore their words", WRONG_ARRAY, flaw=half_stuck, is_broken=True),
]
LABS = {lab.name: lab for lab in _LABS}
