"""Shape a beam for one bench, with its calibration, its taper, and the gains that its chips can really give."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from phasectl.bench.ends.devices import Devices
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.errors import CodedWarning
from phasectl.hardware.simulated.settings import Impairments
from phasectl.hardware.simulated_board import SimulatedBoard
from phasectl.hardware.wiring import word_scale
from phasectl.model.beam import Beam
from phasectl.model.maths import Complexes, Integers, Reals
from phasectl.model.reversal import Reversal
from phasectl.shaping.design import check_freedom, design
from phasectl.shaping.figures import Shaping
from phasectl.shaping.goal import Goal
from phasectl.shaping.report import beyond_calibration, figures_of, shortfalls
from phasectl.shaping.shifters import GainControl, Shifters
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import USUAL_GAIN_RANGE_DB, USUAL_GAIN_STEP_DB, even_gain_levels_db

_ASSUMED_GAINS = CodedWarning(
    WarningCode.ASSUMED_GAINS,
    f"the board does not say which gains it has, so steps of {USUAL_GAIN_STEP_DB:g} dB down to "
    f"-{USUAL_GAIN_RANGE_DB:g} dB were assumed; set board.gain_step_db and board.gain_range_db",
)
_UNCALIBRATED = CodedWarning(
    WarningCode.UNCALIBRATED_SHAPING,
    "no calibration says how large this array's errors are, so its nulls and sidelobes may be far worse than "
    "predicted; run `phasectl calibrate`, and measure the beam before you rely on it",
)


class Shaped(NamedTuple):
    """A shaped beam, the trim to give `Devices` before it is sent, and what to tell the user."""

    beam: Beam
    trim_db: Reals | None
    figures: Shaping
    warnings: list[CodedWarning]


def check_shape(goal: Goal, devices: Devices, beams: BeamResolver) -> None:
    """Refuse more nulls than this bench's working shifters can make."""
    check_freedom(goal, _shifters(devices, beams))


def shape(goal: Goal, devices: Devices, beams: BeamResolver) -> Shaped:
    """Design the beam. This sends nothing."""
    shifters = _shifters(devices, beams)
    # If the calibration has found the array mirrored, the config's elements must be aimed at the mirror image.
    mirrored = _reversal(beams).mirrored
    as_wired = replace(goal, aim=mirrored(goal.aim), nulls=tuple(map(mirrored, goal.nulls)))
    shaped = design(as_wired, shifters)
    errors = beams.calibration.errors if beams.calibration else None
    error_deg = errors.phase_error_deg if errors and errors.phase_error_deg else None
    figures = figures_of(as_wired, shifters, shaped, beams.beam_for(goal.aim), error_deg)
    figures.peak_az_deg, figures.peak_el_deg = mirrored(shaped.peak)
    for null, direction in zip(figures.nulls, goal.nulls, strict=True):
        null.az_deg, null.el_deg = direction
    shaped = replace(shaped, beam=replace(shaped.beam, az_deg=goal.aim.az_deg, el_deg=goal.aim.el_deg))

    warnings = goal.warnings() + shortfalls(figures, shaped)
    if error_deg is not None:
        warnings += beyond_calibration(figures, error_deg)
    elif not _is_flawless(devices):
        warnings.append(_UNCALIBRATED)
    if shifters.means != "gains":
        return Shaped(shaped.beam, beams.trim_db, figures, warnings)
    if devices.board_settings.gain_levels_db is None:
        warnings.append(_ASSUMED_GAINS)
    return Shaped(shaped.beam, shaped.gain_db.ravel() - devices.gains.taper_db, figures, warnings)


def _reversal(beams: BeamResolver) -> Reversal:
    return beams.calibration.reversal if beams.calibration else Reversal()


def _is_flawless(devices: Devices) -> bool:
    """Only the simulated board can be. A rehearsal of a real one gets the warning that the real one would."""
    impairments = msgspec.structs.replace(devices.config.simulation.impairments, seed=None)
    return isinstance(devices.config.board, SimulatedBoard) and impairments == Impairments()


def _shifters(devices: Devices, beams: BeamResolver) -> Shifters:
    return Shifters(devices.config.array, beams.states.words, beams.outputs, _gain_control(devices, beams))


def _gain_control(devices: Devices, beams: BeamResolver) -> GainControl | None:
    array, board = devices.config.array, devices.board_settings
    if board.taper_db is None:
        return None
    levels_db = board.gain_levels_db
    if levels_db is None:
        levels_db = even_gain_levels_db(USUAL_GAIN_STEP_DB, USUAL_GAIN_RANGE_DB)
    if (lowest_db := devices.board.lowest_gain_db) is not None:
        levels_db = levels_db[levels_db >= lowest_db]
    trim_db = np.zeros(array.feeds.shape) if beams.trim_db is None else beams.trim_db.reshape(array.feeds.shape)
    has_state_table = bool(beams.calibration and beams.calibration.states)
    is_lead = (board.phase_sense == "lead") != _reversal(beams).sense

    def factor(words: Integers, gain_db: Reals) -> Complexes:
        chip_words, gain_db = np.broadcast_arrays(words * word_scale(array, board) % (1 << board.bits), gain_db)
        given = board.channel_factor(chip_words, gain_db)
        if has_state_table:  # The table already holds the rounding that the chip does at full gain.
            given = given / board.channel_factor(chip_words, np.zeros(gain_db.shape))
        # The calibration's outputs include its trim, which is also a part of these gains.
        return np.asarray((given.conj() if is_lead else given) / 10 ** (trim_db / 20))

    return GainControl(levels_db, devices.gains.taper_db.reshape(trim_db.shape) + trim_db, factor)
