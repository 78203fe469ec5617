"""The test over the air of a board's own beams: that they differ, and that they point where their labels say."""

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.maths import Reals, decibels
from phasectl.model.probes import Measure, Procedure, Readings, Towards

from .findings import Verdict

_PASSES = 2
_READINGS_A_VISIT, _SETTLED_READINGS = 4, 2  # the first of each visit may be a lagging receiver's
_CLEAR_SIGMAS = 6.0
_LEAST_PEAK_DB = 1.0
_NEAR_BEST_DB = 3.0


def read_every_beam(beams: BeamSet) -> Procedure[Reals]:
    """Return the amplitude of each beam, as [pass, place]."""
    visits = [number for number in beams.numbers for _ in range(_READINGS_A_VISIT)]
    readings: Readings = yield Measure(visits * _PASSES, "beams")
    return np.asarray(np.sqrt(readings.power.reshape(_PASSES, len(beams), -1)[..., -_SETTLED_READINGS:].mean(axis=2)))


def judge_beams(beams: BeamSet, amplitudes: Reals) -> Verdict:
    """Say whether selecting a beam changes anything."""
    if np.isnan(amplitudes).any():
        return "warning", "some readings were invalid; lower the receiver's gain"
    if len(beams) == 1:
        return "ok", "there is only one"
    levels = amplitudes.mean(axis=0)
    noise = float(np.sqrt(np.mean((amplitudes[0] - amplitudes[1]) ** 2))) / 2  # of a mean of two
    weak = float(np.quantile(levels, 0.25))
    peak_db = 2 * float(decibels(levels.max()) - decibels(weak))
    if peak_db < _LEAST_PEAK_DB or levels.max() - weak < _CLEAR_SIGMAS * noise:
        return "failed", (
            f"all {len(beams)} read alike, within the noise; check that the board is transmitting, that it changes "
            "its beam, and that the receiver hears it; if the receiver is slow, raise sounding.settle_s"
        )
    return "ok", f"beam {beams.numbers[int(levels.argmax())]} is the strongest, {peak_db:.1f} dB above the weaker ones"


def judge_directions(beams: BeamSet, amplitudes: Reals, receiver: Towards) -> Verdict:
    """Say whether the beam that is labelled with the receiver's direction is about the strongest."""
    levels_db = 2 * decibels(np.where(np.isnan(beams.az_deg), 0, amplitudes.mean(axis=0)))

    def is_strong(az_sign: int, el_sign: int) -> bool:
        place = beams.nearest(az_sign * receiver.az_deg, el_sign * receiver.el_deg)
        return bool(levels_db[place] > levels_db.max() - _NEAR_BEST_DB)

    best = int(levels_db.argmax())
    found = (
        f"beam {beams.numbers[best]}, labelled az {beams.az_deg[best]:g}, el {beams.el_deg[best]:g}, is the strongest"
    )
    if is_strong(1, 1):
        if np.nanmax(beams.az_deg) > np.nanmin(beams.az_deg) and is_strong(-1, 1):
            return "warning", f"{found}, but a mirror image would be too; move the receiver further off broadside"
        if np.nanmax(beams.el_deg) > np.nanmin(beams.el_deg) and is_strong(1, -1):
            return "warning", f"{found}, but elevation is untested; move the receiver off that axis too"
        return "ok", found
    for signs, columns in (((-1, 1), "az_deg"), ((1, -1), "el_deg"), ((-1, -1), "az_deg and el_deg")):
        if is_strong(*signs):
            return "failed", f"{found}, which is a mirror image; change the sign of {columns} in codebook.directions"
    return "failed", f"{found}; check the receiver's direction, and the beams' numbers in codebook.directions"
