"""The test over the air of a board's own beams: that they differ, and that they point where their labels say."""

import numpy as np

from phasectl.model.beam_set import BeamSet
from phasectl.model.maths import Reals, decibels
from phasectl.model.orientation import diagnose
from phasectl.model.probes import Measure, Procedure, Readings, Towards
from phasectl.model.receiver import ReceiverModel
from phasectl.model.reversal import REVERSALS, Reversal

from .findings import Verdict
from .over_the_air import orientation_verdict

_PASSES = 2
_READINGS_A_VISIT, _SETTLED_READINGS = 4, 2  # the first of each visit may be a lagging receiver's
_NEAR_BEST_DB = 3.0


def read_every_beam(beams: BeamSet) -> Procedure[Reals]:
    """Return each beam's settled powers, as [reading, place]."""
    visits = [number for number in beams.numbers for _ in range(_READINGS_A_VISIT)]
    readings: Readings = yield Measure(visits * _PASSES, "beams")
    passes = list(readings.power.reshape(_PASSES, len(beams), -1)[..., -_SETTLED_READINGS:])
    return np.asarray(np.hstack(passes).T)


def judge_beams(beams: BeamSet, powers: Reals) -> Verdict:
    """Say whether selecting a beam changes anything."""
    if np.isnan(powers).any():
        return "warning", "some readings were invalid; lower the receiver's gain"
    if len(beams) == 1:
        return "ok", "there is only one"
    receiver, levels = ReceiverModel.fit(powers.T), powers.mean(axis=0)
    if (clipped := receiver.count_clipped(levels)) > 2:  # Two beams may simply tie.
        return "warning", f"{clipped} beams read alike at the top, as if {receiver.describe_ceiling()}"
    weak = float(np.quantile(levels, 0.25))
    peak_db = float(decibels(levels.max()) - decibels(weak))
    if not receiver.has_changed(weak, levels.max(), (len(powers), len(powers)), among=len(beams)):
        return "failed", (
            f"all {len(beams)} read alike, within the noise; check that the board is transmitting, that it changes "
            "its beam, and that the receiver hears it; if the receiver is slow, raise sounding.settle_s"
        )
    return "ok", f"beam {beams.numbers[int(levels.argmax())]} is the strongest, {peak_db:.1f} dB above the weaker ones"


def judge_directions(beams: BeamSet, readings: Reals, receiver: Towards) -> Verdict:
    """Say whether the beam that is labelled with the receiver's direction is about the strongest."""
    levels = np.where(np.isnan(beams.az_deg), 0, readings.mean(axis=0))
    has_spread = [np.nanmax(angles_deg) > np.nanmin(angles_deg) for angles_deg in (beams.az_deg, beams.el_deg)]

    def same_beams(one: Reversal, other: Reversal) -> bool:
        return not np.any(has_spread & np.not_equal(one.wrong_axes, other.wrong_axes))

    # The board makes these beams itself, so the config's phase sense plays no part.
    powers = {each: levels[beams.nearest(*each.aim_for(receiver))] for each in REVERSALS if not each.sense}
    best = int(levels.argmax())
    seen = (
        f"beam {beams.numbers[best]}, labelled az {beams.az_deg[best]:g}, el {beams.el_deg[best]:g}, is the strongest"
    )
    margin_db = _NEAR_BEST_DB - float(decibels(levels[best]) - decibels(max(powers.values())))
    if not margin_db > 0:
        return "failed", f"{seen}; check the receiver's direction, and the beams' numbers in codebook.directions"
    return orientation_verdict(seen, diagnose(powers, same_beams, margin_db=margin_db), None)
