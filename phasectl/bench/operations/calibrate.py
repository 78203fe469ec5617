"""The operation that measures each phase shifter's error, against a receiver in a known direction."""

import cmath
import math
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from phasectl.bench.config import Config
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.bench.requests import Aborted
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.coherent import coherent_survey
from phasectl.calibration.file import Calibration, table_alone
from phasectl.calibration.measure import errors_from, shifter_warnings
from phasectl.calibration.survey import LEAST_READINGS, MAX_SHIFTERS, Survey, check_size, equal_chain_weights, survey
from phasectl.errors import BenchError, CodedWarning, InputError, PhasectlError
from phasectl.hardware.wiring import wiring_digest
from phasectl.model.array import Array, Azimuth, Elevation
from phasectl.model.beam import Beam
from phasectl.model.maths import Stream, decibels
from phasectl.model.probes import Measure, Outcome, Towards
from phasectl.model.receiver import ReceiverModel
from phasectl.model.reversal import Reversal
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature

from .operation import Completed, Operation, latch_and_report

SURVEY_SEED = 0
"""Every survey of an array uses the same random settings, so two surveys differ only by what was measured."""

_USUAL_READINGS_A_SHIFTER = 10
_LEAST_READINGS_A_SHIFTER = 5
_COHERENT_READINGS_A_SHIFTER = 2
_LEAST_COHERENT_READINGS = 16
_MOST_READINGS = 100_000
_MOST_SHORTFALL_DB = 2.0
_MOST_PHASE_MISS_DEG = 15.0
_PHASE_TEST_READINGS = 12
_UNSTABLE_RATIO = 3.0
_NOISE_TEST_SETTINGS, _NOISE_TEST_REPEATS = 16, 4
_NOISY_SHARE = 0.2  # of the variance of the readings


class Calibrate(Operation, kw_only=True, tag="calibrate"):
    """Survey the array with random words, fit each shifter's error, and latch a corrected beam at the receiver."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0
    readings: int | None = None
    max_error_deg: Annotated[float, Meta(gt=0, le=30)] = 5.0

    def needs(self, config: Config) -> Feature:
        return Feature.WORDS | Feature.POWERS

    def calibration_to_use(self, of_bench: Calibration | None) -> Calibration | None:
        """The old errors are about to be measured again, so only a table of states carries over."""
        return table_alone(self.calibration or of_bench)

    def validate(self, runner: ProbeRunner) -> None:
        array, is_coherent = runner.config.array, runner.config.receiver.coherent
        check_size(array)
        if array.phase_bits < 2 and not is_coherent:
            raise InputError(
                "array.phase_bits: with 1 bit, a phase and its negative read alike; calibration needs 2, or a "
                "receiver that reads phase, with receiver.coherent: true"
            )
        least = _coherent_readings(array) if is_coherent else _least_power_readings(array)
        most = min(_MOST_READINGS, _USUAL_READINGS_A_SHIFTER * MAX_SHIFTERS**2 // array.shifters)
        if self.readings is not None and not least <= self.readings <= most:
            raise InputError(f"readings: {self.readings} is out of range; use {least} to {most}")
        runner.config.sounding.check_count(self._power_readings(array))

    def run(self, runner: ProbeRunner) -> Completed:
        array, aim = runner.config.array, Towards(self.az_deg, self.el_deg)
        runner.prepare()
        runner.begin_towards(self.az_deg, self.el_deg)
        found, survey_warnings = None, list[CodedWarning]()
        if runner.config.receiver.coherent:
            found, survey_warnings = self._survey_fields(runner)
        has_phase = found is not None and not found.is_conjugate
        if found is None:
            found = self._survey_powers(runner)
        calibration = self._calibration_from(runner, found)
        assert calibration.errors is not None
        power, proof_warnings = _prove(runner, found, calibration, aim, has_phase)
        warnings = shifter_warnings(found, calibration.errors, array, runner.own.end.gains.taper_db)
        return adopt(runner, calibration, Outcome(aim, power=power), warnings + survey_warnings + proof_warnings)

    def _survey_powers(self, runner: ProbeRunner) -> Survey:
        array = runner.config.array
        # One of the readings is kept for the proof.
        found = runner.run_strategy(survey(array, runner.beams.states, self._power_readings(array) - 1, SURVEY_SEED))
        if doubt := explain_doubt(runner, found, self.max_error_deg):
            raise BenchError(f"no calibration was made: {doubt}")
        return found

    def _survey_fields(self, runner: ProbeRunner) -> tuple[Survey | None, list[CodedWarning]]:
        """Survey with the receiver's phase. If that cannot be trusted, return None and say why, so powers are used."""
        array = runner.config.array
        readings = self.readings or _coherent_readings(array)
        found = runner.run_strategy(coherent_survey(array, runner.beams.states, readings - 1, SURVEY_SEED))
        doubt = found.doubt(self.max_error_deg)
        if doubt is None:
            wrong_sense = Reversal(sense=True).describe(runner.own.end.board.settings.sense_key)
            text = (
                f"the receiver's phase turns the other way from the words: either {wrong_sense}, which mirrors every "
                "beam, or the receiver's I and Q are exchanged; settle it from a second direction, with "
                "`calibrate --orient`"
            )
            return found, [CodedWarning(WarningCode.REVERSED_PHASE, text)] if found.is_conjugate else []
        code = WarningCode.MORE_READINGS
        if wander_deg := _phase_wander_deg(runner, found):
            code = WarningCode.UNSTABLE_PHASE
            doubt = (
                f"the receiver's phase is not stable: it wanders by {wander_deg:.0f} degrees RMS on one beam; lock "
                "the receiver to the source, or set receiver.coherent to false"
            )
        if array.phase_bits < 2:
            raise BenchError(f"no calibration was made: {doubt}")
        text = f"{readings} readings with phase were not enough, so more were taken, of power alone: {doubt}"
        return None, [CodedWarning(code, text)]

    def _power_readings(self, array: Array) -> int:
        if self.readings is not None and self.readings >= _least_power_readings(array):
            return self.readings
        return max(LEAST_READINGS, _USUAL_READINGS_A_SHIFTER * array.shifters)

    def _calibration_from(self, runner: ProbeRunner, found: Survey) -> Calibration:
        array, sounding, end = runner.config.array, runner.config.sounding, runner.own.end
        probes_of_proof = (
            1 if sounding.timing == "burst" else sounding.discard + sounding.average
        )  # It is still to come.
        probes = runner.log.probes + probes_of_proof
        earlier = runner.beams.calibration
        return Calibration(
            board=end.board.identity,
            wiring=wiring_digest(array, end.board.settings),
            signal_path=end.board.settings.signal_path,
            phase_sense=end.board.settings.phase_sense,
            array=array,
            errors=errors_from(
                found, array, (self.az_deg, self.el_deg), end.gains.taper_db, self.max_error_deg, probes
            ),
            states=earlier.states if earlier else None,
            shifter_states=earlier.shifter_states if earlier else msgspec.UNSET,
        )


def _coherent_readings(array: Array) -> int:
    return max(_LEAST_COHERENT_READINGS, _COHERENT_READINGS_A_SHIFTER * array.shifters)


def _least_power_readings(array: Array) -> int:
    return max(LEAST_READINGS, _LEAST_READINGS_A_SHIFTER * array.shifters)


def adopt(runner: ProbeRunner, calibration: Calibration, outcome: Outcome, warnings: list[CodedWarning]) -> Completed:
    """Give the board a new calibration's gains, latch the outcome's beam with it, and add the warnings to both.

    If the board refuses the gains, the calibration is marked so that it corrects only the phases, here and later.
    """
    beams = BeamResolver(runner.config, runner.beams.book, calibration)
    try:
        runner.own.use(beams)
        runner.prepare()
    except PhasectlError as error:
        if beams.trim_db is None or isinstance(error, Aborted):
            raise
        text = f"the gains are not evened out, and only the phases are corrected, because the board refused: {error}"
        warnings = [*warnings, CodedWarning(WarningCode.UNTRIMMED, text)]
        calibration = msgspec.structs.replace(calibration, trim_gain=False)
        runner.own.use(BeamResolver(runner.config, runner.beams.book, calibration))
        runner.prepare()
    outcome.warnings = warnings
    all_warnings = [*calibration.coded_warnings, *warnings, *runner.log.warnings.values()]
    return Completed(latch_and_report(runner, outcome), calibration.with_warnings(dict.fromkeys(all_warnings)))


def _phase_wander_deg(runner: ProbeRunner, found: Survey) -> float | None:
    """Read one setting many times. Return the scatter of its phase, or None if noise alone would give as much.

    Noise moves a reading as much in amplitude as in phase, but a receiver that is not locked moves only its phase.
    """
    array = runner.config.array
    beam = Beam(runner.beams.states.nearest(found.response.conj()), equal_chain_weights(array), is_raw=True)
    readings = runner.measure(Measure([beam] * (1 + _PHASE_TEST_READINGS), "noise"))
    assert readings.field is not None
    fields, powers = readings.field[1:], readings.power[1:]  # The first may be a lagging receiver's.
    wander_rad = np.std(np.angle(fields * fields.mean().conj()))
    noise_rad = ReceiverModel.fit([powers]).spread(powers.mean()) / (np.abs(fields).mean() + 1e-300)
    return math.degrees(wander_rad) if wander_rad > max(_UNSTABLE_RATIO * noise_rad, math.radians(1)) else None


def explain_doubt(runner: ProbeRunner, found: Survey, limit_deg: float) -> str | None:
    """Return why a survey cannot be trusted, or None if it can. A few more readings show whether noise is the cause."""
    doubt = found.doubt(limit_deg)
    if doubt is None or found.saturation:
        return doubt
    if runner.receiver.hears_simulation:
        snr_db = runner.config.simulation.snr_db
        remedy = f"raise simulation.snr_db from {snr_db:g} to {max(20, snr_db + 10):g}"
    else:
        remedy = "raise the source's power or move the receiver closer"
    noise_share = _share_of_noise(runner)
    if not noise_share > _NOISY_SHARE:
        return f"{doubt}; to raise the signal, {remedy}" if runner.receiver.hears_simulation else doubt
    array_gain_db = float(decibels(runner.config.array.elements))
    return (
        f"the fit explains only {max(found.explained, 0):.0%} of the readings, because they are too noisy or the "
        f"source is not steady: {min(noise_share, 1):.0%} of their scatter remains when one setting is read again. "
        f"Random settings form no beam, so they read about {array_gain_db:.0f} dB below one; to raise the signal, "
        f"{remedy}, or average more with sounding.average"
    )


def _share_of_noise(runner: ProbeRunner) -> float:
    """Return how much of the scatter between random settings is also there when one setting is read again."""
    array, rng = runner.config.array, Stream.SURVEY.generator(SURVEY_SEED)
    baseband = equal_chain_weights(array)
    settings = rng.choice(runner.beams.states.words, (_NOISE_TEST_SETTINGS, *array.feeds.shape))
    beams = [Beam(words, baseband, is_raw=True) for words in settings]
    # Each pass keeps the same order, so that a lagging receiver repeats itself too and is not taken for noise.
    powers = runner.measure(Measure(beams * (1 + _NOISE_TEST_REPEATS), "noise")).power
    repeats = powers.reshape(-1, _NOISE_TEST_SETTINGS)[1:].T
    receiver = ReceiverModel.fit(repeats)
    return receiver.spread(repeats.mean()) ** 2 / float(np.sqrt(repeats).var(ddof=1) + 1e-300) + receiver.outlier_share


def _prove(
    runner: ProbeRunner, found: Survey, calibration: Calibration, aim: Towards, has_phase: bool
) -> tuple[float, list[CodedWarning]]:
    """Measure a corrected beam at the receiver. Return its power, and a warning if the fit predicts another reading."""
    untrimmed = BeamResolver(runner.config, runner.beams.book, calibration, may_trim=False)
    beam = untrimmed.beam_for(aim)
    readings = runner.measure(Measure([beam], "confirm"))
    measured = float(readings.power[0])
    expected = found.predicted(untrimmed.states.outputs(beam.words), beam.baseband, calibration.is_stuck)
    shortfall_db = float(decibels(abs(expected) ** 2) - decibels(measured))
    if not shortfall_db < _MOST_SHORTFALL_DB:
        reading = "was invalid" if math.isnan(measured) else f"was {shortfall_db:.1f} dB weaker than the fit predicts"
        text = f"the reading of the corrected beam {reading}; check the receiver for compression"
        return measured, [CodedWarning(WarningCode.COMPRESSION, text)]
    if has_phase and readings.field is not None:
        miss_deg = abs(math.degrees(cmath.phase(readings.field[0] * expected.conjugate())))
        if miss_deg > _MOST_PHASE_MISS_DEG:
            text = (
                f"the receiver's phase is not stable: the last reading was {miss_deg:.0f} degrees from what the fit "
                "predicts; lock the receiver to the source, or set receiver.coherent to false"
            )
            return measured, [CodedWarning(WarningCode.UNSTABLE_PHASE, text)]
    return measured, []
