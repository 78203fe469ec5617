"""The operation that settles a mirrored axis and the phase sense, with the receiver in a second direction."""

import msgspec

from phasectl.bench.config import Config
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.file import Calibration, Orientation
from phasectl.calibration.second_direction import SecondDirection, reoriented
from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.wiring import wiring_digest
from phasectl.model.array import Array, Azimuth, Elevation
from phasectl.model.orientation import Diagnosis, Explanation, explain
from phasectl.model.probes import Outcome, Towards
from phasectl.model.reversal import Reversal
from phasectl.warning_codes import WarningCode
from phasectl_drivers.features import Feature

from .calibrate import SURVEY_SEED, adopt
from .operation import Completed, Operation

_MOST_SHORTFALL_DB = 2.0
_ANSWERED_CODES = {WarningCode.REVERSED_PHASE, WarningCode.ORIENTATION_UNTESTED, WarningCode.BEAM_SHORTFALL}
_MOVE_FURTHER = "the receiver further from the first direction, in both azimuth and elevation"


class Orient(Operation, kw_only=True, tag="orient"):
    """Test a calibration from a second direction, mend it if the array is mirrored, and latch a beam there."""

    az_deg: Azimuth
    el_deg: Elevation = 0.0

    def needs(self, config: Config) -> Feature:
        return Feature.WORDS | Feature.POWERS

    def validate(self, runner: ProbeRunner) -> None:
        self._test_for(runner).validate()

    def run(self, runner: ProbeRunner) -> Completed:
        array, sense_key = runner.config.array, runner.own.end.board.settings.sense_key
        earlier, test = runner.beams.calibration, self._test_for(runner)
        assert earlier is not None
        runner.prepare()
        runner.begin_towards(self.az_deg, self.el_deg)
        diagnosis, shortfall_db = runner.run_strategy(test.read_and_diagnose(SURVEY_SEED))
        found, explanation = diagnosis.found, explain(diagnosis, array, sense_key)
        _refuse_unless_mendable(diagnosis, explanation, array)

        # A reversed sense spoils the chain weights of the first calibration's proof, which then reads too weak.
        answered = _ANSWERED_CODES | ({WarningCode.COMPRESSION} if found.sense and array.rf_chains > 1 else set())
        kept = [warning for warning in earlier.coded_warnings if warning.code not in answered]
        calibration = self._calibration_from(runner, earlier, found, explanation.finding, shortfall_db).with_warnings(
            kept
        )
        outcome = Outcome(Towards(self.az_deg, self.el_deg))
        warnings = _warnings(explanation.doubt, shortfall_db)
        if WarningCode.REVERSED_PHASE in (earlier.warning_codes or ()) and not any(found):
            text = (
                "the beams point the right way, but the receiver's phase turns the other way from the words: either "
                "its I and Q are exchanged, or a reversed phase sense and a mirrored array cancel each other"
            )
            warnings.append(CodedWarning(WarningCode.REVERSED_PHASE, text))
        return adopt(runner, calibration, outcome, warnings)

    def _test_for(self, runner: ProbeRunner) -> SecondDirection:
        beams = runner.beams
        if beams.calibration is None or beams.calibration.errors is None:
            raise InputError("a second direction needs the errors that were measured from a first; calibrate first")
        gain_db = runner.own.end.gains.taper_db + (0 if beams.trim_db is None else beams.trim_db)
        aim = Towards(self.az_deg, self.el_deg)
        return SecondDirection(runner.config.array, beams.calibration, beams.states, gain_db, aim)

    def _calibration_from(
        self, runner: ProbeRunner, earlier: Calibration, found: Reversal, finding: str, shortfall_db: float
    ) -> Calibration:
        array, board = runner.config.array, runner.own.end.board.settings
        orientation = Orientation(
            mirrored_azimuth=found.azimuth,
            mirrored_elevation=found.elevation,
            reversed_sense=found.sense,
            finding=finding,
            az_deg=self.az_deg,
            el_deg=self.el_deg,
            probes=runner.log.probes,
            shortfall_db=round(shortfall_db, 2),
        )
        # A lab's table names no board, but what has now been found holds only for this one.
        return msgspec.structs.replace(
            earlier,
            version=1,
            board=runner.own.end.board.identity,
            wiring=wiring_digest(array, board),
            signal_path=board.signal_path,
            phase_sense=board.phase_sense,
            errors=reoriented(found, earlier, array),
            orientation=orientation,
        )


def _refuse_unless_mendable(diagnosis: Diagnosis, explanation: Explanation, array: Array) -> None:
    """Raise an error if something is wrong that cannot be named, or that a calibration cannot mend."""
    finding, remedy, _ = explanation
    # On a bent array, two mistakes may differ only in how sharp the beams are. A warning is enough for that.
    if diagnosis.is_unexpected and diagnosis.untested_axes:
        raise BenchError(
            f"the beams point the wrong way, but this direction cannot tell why. It may be that {finding}. "
            f"Move {_MOVE_FURTHER}, or correct the config and calibrate again" + (f": {remedy}" if remedy else "")
        )
    if diagnosis.found.element_order(array) is None:
        raise BenchError(
            f"{finding}, and a calibration cannot mend that for this array ({array}); {remedy}, and calibrate again"
        )


def _warnings(doubt: str, shortfall_db: float) -> list[CodedWarning]:
    warnings = []
    if doubt:
        text = f"{doubt}; to test that, move {_MOVE_FURTHER}"
        warnings.append(CodedWarning(WarningCode.ORIENTATION_UNTESTED, text))
    if shortfall_db > _MOST_SHORTFALL_DB:
        text = (
            f"in the second direction, the beam falls about {shortfall_db:.0f} dB short of the prediction. "
            "If the direction is exact, the signal strong and the room free of reflections, the elements' "
            "patterns differ; measure them, and give them as array.responses"
        )
        warnings.append(CodedWarning(WarningCode.BEAM_SHORTFALL, text))
    return warnings
