"""What a shaped beam is predicted to reach, and the reasons to doubt it."""

import math

import numpy as np

from phasectl.errors import CodedWarning
from phasectl.model.beam import Beam
from phasectl.model.maths import decibels, power
from phasectl.model.probes import Towards
from phasectl.warning_codes import WarningCode

from .design import ShapedBeam
from .figures import Null, Shaping
from .goal import Goal, describe
from .shifters import Shifters

_DEEPEST_REPORTED_DB = -120.0
_SHALLOW_NULL_DB = -40.0
_SIDELOBE_TOLERANCE_DB = 0.05
_COSTLY_DB = 3.0
_OFF_PEAK_DB = 1.0
_FILLED_IN_DB = 3.0
_RAISED_DB = 1.0
_SIGMAS = 1.5  # Many lobes stand at the level, so the highest of them gets more than an average error.

_REMEDIES = {
    "gains": "the chips' gain range, the phase bits and the array's size limit it",
    "chains": "the chains, the phase bits and the array's size limit it",
    "phase": "with one chain and no gains to lower, only the phases can shape the beam",
}


def figures_of(goal: Goal, shifters: Shifters, shaped: ShapedBeam, plain: Beam, error_deg: float | None) -> Shaping:
    """Describe the beam beside the `plain` one. `error_deg` is the RMS error of the shifters' phases, if it is known.

    A calibration finds gains as well as it finds phases, so each shifter's error has twice the phase's variance.
    """
    plain_weights = shifters.radiated_at_ordinary_gains(plain.words, plain.baseband)
    aim_power, plain_power = (abs(np.vdot(goal.aim_response, each)) ** 2 for each in (shaped.weights, plain_weights))
    scatter = 2 * math.radians(error_deg or 0) ** 2 * shaped.contributions / aim_power

    nulls = []
    depths_db = np.maximum(shaped.nulls_db, _DEEPEST_REPORTED_DB).tolist()
    for (az_deg, el_deg), response, depth_db in zip(goal.nulls, goal.null_responses, depths_db, strict=True):
        expected_db = None if error_deg is None else float(decibels(10 ** (depth_db / 10) + power(response) @ scatter))
        nulls.append(Null(az_deg=az_deg, el_deg=el_deg, depth_db=depth_db, expected_depth_db=expected_db))
    expected_sidelobe_db = None
    if shaped.sidelobe_db is not None and error_deg is not None:
        spread = math.sqrt(power(goal.aim_response) @ scatter)
        expected_sidelobe_db = 20 * math.log10(10 ** (shaped.sidelobe_db / 20) + _SIGMAS * spread)

    has_set_gains = shifters.means == "gains"
    attenuation_db = float(decibels(power(plain_weights).sum() / power(shaped.weights).sum()))
    return Shaping(
        means=shifters.means,
        nulls=nulls,
        wanted_sidelobe_db=goal.sidelobes_db,
        sidelobe_db=shaped.sidelobe_db,
        expected_sidelobe_db=expected_sidelobe_db,
        gain_loss_db=float(decibels(plain_power / aim_power)),
        attenuation_db=attenuation_db if has_set_gains else 0.0,
        peak_az_deg=shaped.peak.az_deg,
        peak_el_deg=shaped.peak.el_deg,
        gain_db=goal.array.listed(shaped.gain_db) if has_set_gains else None,
    )


def shortfalls(figures: Shaping, shaped: ShapedBeam) -> list[CodedWarning]:
    """Warn of whatever the beam misses, even on an array that is exactly as the bench believes."""
    warnings = []
    for null in figures.nulls:
        if null.depth_db > _SHALLOW_NULL_DB:
            text = (
                f"the null at {describe(Towards(null.az_deg, null.el_deg))} reaches only {null.depth_db:.1f} dB; "
                "ask for fewer nulls or a milder sidelobe level, or use more phase bits"
            )
            warnings.append(CodedWarning(WarningCode.SHALLOW_NULL, text))
    wanted_db, reached_db = figures.wanted_sidelobe_db, figures.sidelobe_db
    if wanted_db is not None and reached_db is not None and reached_db > wanted_db + _SIDELOBE_TOLERANCE_DB:
        reason = "that is a grating lobe, which no weights can lower" if reached_db > -3 else _REMEDIES[figures.means]
        text = f"the highest sidelobe is at {reached_db:.1f} dB, and not the {wanted_db:g} that was asked for; {reason}"
        warnings.append(CodedWarning(WarningCode.SIDELOBES_MISSED, text))
    if figures.gain_loss_db - figures.attenuation_db > _COSTLY_DB:
        text = f"shaping costs {figures.gain_loss_db:.1f} dB towards the aim; ask for less if the link needs that gain"
        warnings.append(CodedWarning(WarningCode.COSTLY_SHAPING, text))
    if shaped.peak_db > _OFF_PEAK_DB:
        text = f"the beam's peak is at {describe(shaped.peak)}, and is {shaped.peak_db:.1f} dB stronger than its aim"
        warnings.append(CodedWarning(WarningCode.PEAK_MOVED, text))
    return warnings


def beyond_calibration(figures: Shaping, error_deg: float) -> list[CodedWarning]:
    """Warn of predictions that errors as large as the calibration's uncertainty would spoil."""
    limits = [
        f"about {null.expected_depth_db:.0f} dB in the null at {describe(Towards(null.az_deg, null.el_deg))}"
        for null in figures.nulls
        if null.expected_depth_db is not None and null.expected_depth_db > null.depth_db + _FILLED_IN_DB
    ]
    wanted_db, expected_db = figures.wanted_sidelobe_db, figures.expected_sidelobe_db
    if wanted_db and expected_db and expected_db > max(wanted_db, figures.sidelobe_db or wanted_db) + _RAISED_DB:
        limits.append(f"sidelobes of about {expected_db:.0f} dB")
    if not limits:
        return []
    text = (
        f"the calibration's phases are good to about {error_deg:.2g} deg RMS, so expect only {', and '.join(limits)}; "
        "calibrate with more signal or more readings to come closer to the prediction"
    )
    return [CodedWarning(WarningCode.BEYOND_CALIBRATION, text)]
