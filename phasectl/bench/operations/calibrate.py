"""The operation that measures each phase shifter's error, against a receiver in a known direction."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from phasectl.bench.config import Config
from phasectl.bench.resolver import BeamResolver
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.file import Calibration, table_alone
from phasectl.calibration.measure import errors_from, shifter_warnings
from phasectl.calibration.survey import LEAST_READINGS, MAX_SHIFTERS, Survey, check_size, equal_chain_weights, survey
from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.wiring import wiring_digest
from phasectl.model.array import Array, Azimuth, Elevation
from phasectl.model.beam import Beam
from phasectl.model.maths import Stream, decibels
from phasectl.model.probes import Measure, Outcome, Towards
from phasectl_drivers.features import Feature

from .operation import Completed, Operation, latch_and_report

SURVEY_SEED = 0
"""Every survey of an array uses the same random settings, so two surveys differ only by what was measured."""

_USUAL_READINGS_A_SHIFTER = 10
_LEAST_READINGS_A_SHIFTER = 5
_MOST_READINGS = 100_000
_MOST_SHORTFALL_DB = 2.0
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
        array = runner.config.array
        check_size(array)
        if array.phase_bits < 2:
            raise InputError("array.phase_bits: with 1 bit, a phase and its negative read alike; calibration needs 2")
        least = max(LEAST_READINGS, _LEAST_READINGS_A_SHIFTER * array.shifters)
        most = min(_MOST_READINGS, _USUAL_READINGS_A_SHIFTER * MAX_SHIFTERS**2 // array.shifters)
        if self.readings is not None and not least <= self.readings <= most:
            raise InputError(f"readings: {self.readings} is out of range; use {least} to {most}")
        runner.config.sounding.check_count(self._readings_for(array))

    def run(self, runner: ProbeRunner) -> Completed:
        array, aim = runner.config.array, Towards(self.az_deg, self.el_deg)
        runner.prepare()
        runner.notify_receiver("begin", az_deg=self.az_deg, el_deg=self.el_deg)
        # One of the readings is kept for the proof.
        found = runner.run_strategy(survey(array, runner.beams.states, self._readings_for(array) - 1, SURVEY_SEED))
        if doubt := explain_doubt(runner, found, self.max_error_deg):
            raise BenchError(f"no calibration was made: {doubt}")
        calibration = self._calibration_from(runner, found)
        power, proof_warnings = _prove(runner, found, calibration, aim)
        warnings = shifter_warnings(found, array, runner.devices.taper_db) + proof_warnings
        calibration.warnings.extend(warning.text for warning in (*warnings, *runner.receiver_warnings.values()))

        runner.use(BeamResolver(runner.config, runner.beams.book, calibration))
        runner.prepare()
        return Completed(latch_and_report(runner, Outcome(aim, power=power, warnings=warnings)), calibration)

    def _readings_for(self, array: Array) -> int:
        return self.readings or max(LEAST_READINGS, _USUAL_READINGS_A_SHIFTER * array.shifters)

    def _calibration_from(self, runner: ProbeRunner, found: Survey) -> Calibration:
        array, sounding, devices = runner.config.array, runner.config.sounding, runner.devices
        probes = runner.probes + sounding.discard + sounding.average  # with the proof, which is still to come
        earlier = runner.beams.calibration
        return Calibration(
            board=devices.board.identity,
            wiring=wiring_digest(array, devices.board_settings),
            signal_path=devices.board_settings.signal_path,
            phase_sense=devices.board_settings.phase_sense,
            array=array,
            errors=errors_from(found, array, (self.az_deg, self.el_deg), devices.taper_db, self.max_error_deg, probes),
            states=earlier.states if earlier else None,
        )


def explain_doubt(runner: ProbeRunner, found: Survey, limit_deg: float) -> str | None:
    """Return why a survey cannot be trusted, or None if it can. A few more readings show whether noise is the cause."""
    doubt = found.doubt(limit_deg)
    if doubt is None:
        return None
    if runner.devices.hears_simulation:
        snr_db = runner.config.simulation.snr_db
        remedy = f"raise simulation.snr_db from {snr_db:g} to {max(20, snr_db + 10):g}"
    else:
        remedy = "raise the source's power or move the receiver closer"
    noise_share = _share_of_noise(runner)
    if not noise_share > _NOISY_SHARE:
        return f"{doubt}; to raise the signal, {remedy}" if runner.devices.hears_simulation else doubt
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
    amplitudes = np.sqrt(powers.reshape(-1, _NOISE_TEST_SETTINGS)[1:])
    return float(amplitudes.var(axis=0, ddof=1).mean() / (amplitudes.var(ddof=1) + 1e-300))


def _prove(
    runner: ProbeRunner, found: Survey, calibration: Calibration, aim: Towards
) -> tuple[float, list[CodedWarning]]:
    """Measure a corrected beam at the receiver. Return its power, and a warning if the fit predicts much more."""
    untrimmed = BeamResolver(runner.config, runner.beams.book, calibration, may_trim=False)
    beam = untrimmed.beam_for(aim)
    measured = float(runner.measure(Measure([beam], "confirm")).power[0])
    expected = found.predicted(untrimmed.states.response[beam.words], beam.baseband)
    shortfall_db = float(decibels(expected) - decibels(measured))
    if shortfall_db < _MOST_SHORTFALL_DB:
        return measured, []
    reading = "was invalid" if math.isnan(measured) else f"was {shortfall_db:.1f} dB weaker than the fit predicts"
    text = f"the reading of the corrected beam {reading}; check the receiver for compression"
    return measured, [CodedWarning("compression", text)]
