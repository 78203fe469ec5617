"""What each operation does with the runner."""

import math

import numpy as np

from phasectl.bench.operations.check import Checker
from phasectl.calibration.file import Calibration
from phasectl.calibration.measure import errors_from, shifter_warnings
from phasectl.calibration.survey import LEAST_READINGS, MAX_SHIFTERS, check_size, survey
from phasectl.errors import CodedWarning, InputError, warning_fields
from phasectl.hardware.wiring import wiring_digest
from phasectl.model.array import Array
from phasectl.model.beam import Beam, pairs
from phasectl.model.maths import decibels
from phasectl.model.probes import Measure, Outcome, Towards
from phasectl.sounding.track import Tracker
from phasectl.sounding.warnings import grating_lobe, unsteerable

from .requests import Calibrate, Check, Mark, Operation, Select, Steer, Sweep, Track
from .resolver import BeamResolver
from .results import Checkup, Result
from .runner import ProbeRunner

_READINGS_A_SHIFTER = 10
_PROOF_SHORTFALL_DB = 2.0


def validate(request: Operation, runner: ProbeRunner) -> None:
    """Bad input is refused here, before anything is touched or recorded."""
    array = runner.config.array
    if isinstance(request, Sweep | Select | Track):
        count = len(runner.beams.codebook)
        if isinstance(request, Select) and request.beam >= count:
            raise InputError(f"beam {request.beam} is not in the codebook; use 0 to {count - 1}")
    if isinstance(request, Sweep | Track):
        runner.config.sounding.check_count(2 * len(runner.beams.codebook))
    if isinstance(request, Check) and request.elements:
        runner.config.sounding.check_count(_READINGS_A_SHIFTER * min(array.shifters, MAX_SHIFTERS))
    if isinstance(request, Mark) and (request.element >= array.elements or request.chain >= array.rf_chains):
        raise InputError(f"element {request.element} of chain {request.chain} is not in {array}; indices start at 0")
    if isinstance(request, Track | Calibrate) and runner.config.sounding.feedback == "index":
        raise InputError("sounding.feedback: index hides the powers that this needs; set it to power")
    if isinstance(request, Calibrate):
        check_size(array)
        if array.phase_bits < 2:
            raise InputError("array.phase_bits: with 1 bit, a phase and its negative read alike; calibration needs 2")
        count = array.shifters
        low, high = max(LEAST_READINGS, 5 * count), min(100_000, _READINGS_A_SHIFTER * MAX_SHIFTERS**2 // count)
        if request.readings is not None and not low <= request.readings <= high:
            raise InputError(f"readings: {request.readings} is out of range; use {low} to {high}")
        runner.config.sounding.check_count(request.readings or max(LEAST_READINGS, _READINGS_A_SHIFTER * count))


def perform(request: Operation, runner: ProbeRunner, tracker: Tracker | None) -> Result | Checkup:
    if isinstance(request, Check):
        return Checker(runner).run(
            None if request.az_deg is None else (request.az_deg, request.el_deg), request.elements
        )
    runner.prepare()
    if isinstance(request, Steer):
        aim = Towards(request.az_deg, request.el_deg)
        return _finish(runner, Outcome(aim, warnings=unsteerable(runner.config.array, *aim)))
    if isinstance(request, Select):
        return _finish(runner, Outcome(request.beam))
    if isinstance(request, Mark):
        return _finish(runner, Outcome(_marked(runner.config.array, request.chain, request.element)))
    if isinstance(request, Calibrate):
        return _calibrate(request, runner)
    sounding = runner.config.sounding
    if tracker is not None and tracker.has_begun:
        runner.notify_receiver("update")
    else:
        rule = {key: getattr(sounding, key) for key in ("feedback", "resound_ratio", "discard", "average", "confirm")}
        runner.notify_receiver(
            "begin", beams=len(runner.beams.codebook), coherent=runner.config.receiver.coherent, **rule
        )
    result = _finish(
        runner, runner.run_strategy(tracker.update() if tracker else runner.beams.book.planner.start(sounding))
    )
    runner.notify_receiver("winner", beam=result.beam)
    return result


def _marked(array: Array, chain: int, element: int) -> Beam:
    words = np.zeros((array.rf_chains, array.elements), np.int64)
    words[chain, element] = 1 << (array.phase_bits - 1)
    return Beam(words, np.eye(array.rf_chains, dtype=np.complex128)[chain], is_raw=True)


def _calibrate(request: Calibrate, runner: ProbeRunner) -> Result:
    """Leaves the new calibration in `runner.beams`, and a beam at the receiver latched."""
    config, devices, aim = runner.config, runner.devices, Towards(request.az_deg, request.el_deg)
    array, old = config.array, runner.beams.calibration
    readings = request.readings or max(LEAST_READINGS, _READINGS_A_SHIFTER * array.shifters)
    runner.notify_receiver("begin", **aim._asdict())
    found = runner.run_strategy(survey(array, runner.beams.states, readings - 1, config.simulation.seed))
    probes = runner.probes + config.sounding.discard + config.sounding.average  # with the proof, which is still to come
    errors = errors_from(found, array, aim, devices.taper_db, request.max_error_deg, probes)
    calibration = Calibration(
        board=devices.board.identity,
        wiring=wiring_digest(array, devices.board_settings),
        signal_path=devices.board_settings.signal_path,
        phase_sense=devices.board_settings.phase_sense,
        array=array,
        errors=errors,
        states=old.states if old else None,
    )
    warnings = shifter_warnings(found, array, devices.taper_db)
    untrimmed = BeamResolver(config, runner.beams.book, calibration, may_trim=False)
    beam = untrimmed.resolve(aim)
    measured = float(runner.measure(Measure([beam], "confirm")).power[0])
    expected = found.predicted(untrimmed.states.response[beam.words], beam.baseband)
    if not (shortfall_db := float(np.diff(decibels([measured, expected]))[0])) < _PROOF_SHORTFALL_DB:
        reading = "was invalid" if math.isnan(measured) else f"was {shortfall_db:.1f} dB weaker than the fit predicts"
        text = f"the reading of the corrected beam {reading}; check the receiver for compression"
        warnings.append(CodedWarning("compression", text))
    calibration.warnings.extend(warning.text for warning in (*warnings, *runner.receiver_warnings.values()))
    runner.beams = BeamResolver(config, runner.beams.book, calibration)
    if devices.trim(runner.beams.trim_db):
        runner.state.forget()
    devices.board.prepare()
    return _finish(runner, Outcome(aim, power=measured, warnings=warnings))


def _finish(runner: ProbeRunner, outcome: Outcome) -> Result:
    beam = runner.latch_final(outcome.choice)
    runner.devices.board.verify()
    index = outcome.choice if isinstance(outcome.choice, int) else None
    codebook = runner.beams.codebook if index is not None or outcome.cycles else None
    warnings = [*outcome.warnings, *runner.receiver_warnings.values(), *runner.devices.warnings, *runner.beams.warnings]
    if index is not None:
        warnings += runner.beams.book.warnings
    if beam.az_deg is not None and beam.el_deg is not None:
        warnings += grating_lobe(runner.config.array, runner.config.codebook.sector, beam.az_deg, beam.el_deg)
    coded = warning_fields(warnings)
    return Result(
        beam=index,
        az_deg=beam.az_deg,
        el_deg=beam.el_deg,
        power_db=_db(outcome.power),
        margin_db=_db(outcome.margin),
        probes=runner.probes,
        cycles=outcome.cycles,
        elapsed_s=runner.elapsed_s,
        timing=runner.timing,
        words=beam.words.tolist(),
        baseband=pairs(beam.baseband),
        readings=runner.readings,
        beam_power_db=[] if outcome.beam_power is None else [_db(power) for power in outcome.beam_power.tolist()],
        grid=codebook.grid if codebook else None,
        codebook=codebook.digest if codebook else None,
        calibration=runner.beams.calibration_digest,
        simulated=runner.devices.world is not None,
        warnings=coded["warnings"],
        warning_codes=coded["warning_codes"],
    )


def _db(ratio: float | None) -> float | None:
    return None if ratio is None or math.isnan(ratio) else 10 * math.log10(max(ratio, 1e-100))
