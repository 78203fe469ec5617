"""How far a phase shifter's measured states are from those of an ideal one."""

from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Reals
from phasectl.readers.state_folder import State


class StateErrors(NamedTuple):
    """The RMS errors of a table of states. Words that the table lacks are left out."""

    step_deg: float
    """The ideal step from one word to the next."""
    rms_phase_error_deg: float
    """Each state's phase against its word's ideal phase, with the mean offset removed, as datasheets give it."""
    rms_gain_error_db: float | None
    """Each state's gain against the mean gain, or None if the table has no gains."""
    rms_nearest_error_deg: float
    """The nearest state's phase against a wanted phase that is uniform over the circle, so rounding is included."""
    ideal_nearest_error_deg: float
    """The same for an ideal shifter with as many bits, which has only the rounding."""


def state_errors(states: list[State], bits: int, *, has_gains: bool) -> StateErrors:
    """Return the errors of one shifter's states."""
    phase_deg = np.array([[state.phase_deg for state in states]])
    gain_db = np.array([[state.gain_db for state in states]]) if has_gains else None
    return pooled_state_errors([state.word for state in states], phase_deg, gain_db, bits)


def pooled_state_errors(words: list[int], phase_deg: Reals, gain_db: Reals | None, bits: int) -> StateErrors:
    """Return the errors over several shifters, whose values are [shifter, state]. Each has its own mean removed."""
    step_deg = 360 / (1 << bits)
    ideal_deg = step_deg * np.array(words)
    # Rising words delay the signal in some chips and advance it in others, and neither is an error.
    phase_error_deg = min(_spread_deg(phase_deg - ideal_deg), _spread_deg(phase_deg + ideal_deg))

    # A wanted phase falls in a gap with probability gap / 360, and its mean square error there is gap^2 / 12.
    around_deg = np.sort(phase_deg % 360)
    gaps_deg = np.diff(around_deg, append=around_deg[:, :1] + 360)
    return StateErrors(
        step_deg=step_deg,
        rms_phase_error_deg=phase_error_deg,
        rms_gain_error_db=None if gain_db is None else float(np.sqrt(gain_db.var(axis=1).mean())),
        rms_nearest_error_deg=float(np.sqrt(np.sum(gaps_deg**3, axis=1).mean() / (12 * 360))),
        ideal_nearest_error_deg=step_deg / 12**0.5,
    )


def _spread_deg(angles_deg: Reals) -> float:
    """Return the RMS of the angles about the mean of their own row, taking no account of whole turns."""
    centre_deg = np.angle(np.exp(1j * np.radians(angles_deg)).sum(axis=1, keepdims=True), deg=True)
    return float(np.sqrt(np.var((angles_deg - centre_deg + 180) % 360 - 180, axis=1).mean()))
