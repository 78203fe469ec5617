"""Compare visits to one direction beam by beam, to tell a table that stands elsewhere from drift and from noise.

A visit is the amplitude of each beam, with NaN for an invalid reading. Drift scales all of them alike, and a turn
does not.
"""

import numpy as np

from phasectl.model.maths import Reals
from phasectl.model.receiver import ReceiverModel

_LEAST_MISMATCH = 0.05  # A turn by about a twentieth of a beamwidth gives this, whatever the array's size.
_FALSE_ALARMS = 1e-4
_FINE_POINTS = 16  # between two measured angles


def mismatch(one: Reals, other: Reals, allow_drift: bool) -> float:
    """Return the size of the difference between two visits, as a share of theirs."""
    size = np.linalg.norm(np.nan_to_num(one + other)) / 2
    return float(np.linalg.norm(_difference(one, other, allow_drift)) / size) if size else 0.0


def may_differ(one: Reals, other: Reals, allow_drift: bool, expected: float = 0.0) -> bool:
    """Return whether two visits differ enough to matter, beyond a mismatch that is `expected`."""
    return mismatch(one, other, allow_drift) > _LEAST_MISMATCH + expected


def is_beyond_noise(one: Reals, other: Reals, repeats: list[Reals], allow_drift: bool) -> bool:
    """`repeats` are visits with no move between them, so they differ only by noise."""
    receiver = ReceiverModel.fit(np.square(repeats).T)

    def differs_from(before: Reals) -> bool:
        chances = map(receiver.chance_of_difference, before**2, other**2, strict=True)
        return len(other) * min(chances) < _FALSE_ALARMS

    # The drift is only an estimate, so it may excuse a difference but must not make one.
    return differs_from(one) and differs_from(other + _difference(one, other, allow_drift))


def turn_between_deg(one: Reals, other: Reals, angles_deg: Reals, cut: Reals, near_deg: float) -> float:
    """Return how far apart two visits lie along a `cut` of [angle, beam], in which both are near `near_deg`."""
    fine_deg = np.linspace(angles_deg.min(), angles_deg.max(), _FINE_POINTS * len(angles_deg))
    order = np.argsort(angles_deg)
    sorted_deg, beams = angles_deg[order], np.nan_to_num(cut[order]).T
    fine_beams = [np.interp(fine_deg, sorted_deg, beam) for beam in beams]
    fine = np.array(fine_beams).T
    # A single beam reads the same on both of its flanks, so of two places that fit, the nearer is taken.
    penalty = _LEAST_MISMATCH * np.linalg.norm(fine, axis=1).max() * np.abs(fine_deg - near_deg) / np.ptp(fine_deg)
    places = [np.argmin(np.linalg.norm(np.nan_to_num(fine - visit), axis=1) + penalty) for visit in (one, other)]
    return float(np.ptp(fine_deg[places]))


def _difference(one: Reals, other: Reals, allow_drift: bool) -> Reals:
    is_valid = np.isfinite(one + other)
    one, other = np.where(is_valid, one, 0), np.where(is_valid, other, 0)
    if allow_drift and one.any():
        one = one * (np.linalg.norm(other) / np.linalg.norm(one))
    return np.asarray(one - other)
