"""The operation that settles a mirrored axis and the phase sense, with the receiver in a second direction."""

import msgspec

from phasectl.bench.config import Config
from phasectl.bench.runner import ProbeRunner
from phasectl.calibration.file import Calibration, Orientation
from phasectl.calibration.second_direction import SecondDirection, SecondLook, reoriented
from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.wiring import mirror_remedy, wiring_digest
from phasectl.model.array import Array, Azimuth, Elevation
from phasectl.model.probes import Outcome, Towards
from phasectl.model.reversal import Reversal
from phasectl_drivers.features import Feature

from .calibrate import SURVEY_SEED, adopt
from .operation import Completed, Operation

_MOST_SHORTFALL_DB = 2.0
_ANSWERED_CODES = {"reversed_phase", "orientation_untested", "beam_shortfall"}
_AXES = ("azimuth", "elevation")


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
        sighting = runner.run_strategy(test.sight(SURVEY_SEED))
        found = _settle(sighting, earlier.reversal, array, sense_key)
        finding = _describe(found, sense_key)
        if found == Reversal(sense=True):
            mirrors = (Reversal(azimuth=True), Reversal(elevation=True), Reversal(azimuth=True, elevation=True))
            if twin := next((each for each in mirrors if test.comes_to_the_same(found, each)), None):
                finding += f", or else {_describe(twin, sense_key)}, which comes to the same"

        # A reversed sense spoils the chain weights of the first calibration's proof, which then reads too weak.
        answered = _ANSWERED_CODES | ({"compression"} if found.sense and array.rf_chains > 1 else set())
        kept = [warning for warning in earlier.coded_warnings if warning.code not in answered]
        calibration = self._calibration_from(runner, earlier, found, finding, sighting).with_warnings(kept)
        outcome = Outcome(Towards(self.az_deg, self.el_deg))
        warnings = _warnings(sighting, sense_key)
        if "reversed_phase" in (earlier.warning_codes or ()) and not any(found):
            text = (
                "the beams point the right way, but the receiver's phase turns the other way from the words: either "
                "its I and Q are exchanged, or a reversed phase sense and a mirrored array cancel each other"
            )
            warnings.append(CodedWarning("reversed_phase", text))
        return adopt(runner, calibration, outcome, warnings)

    def _test_for(self, runner: ProbeRunner) -> SecondDirection:
        beams = runner.beams
        if beams.calibration is None or beams.calibration.errors is None:
            raise InputError("a second direction needs the errors that were measured from a first; calibrate first")
        gain_db = runner.own.end.gains.taper_db + (0 if beams.trim_db is None else beams.trim_db)
        aim = Towards(self.az_deg, self.el_deg)
        return SecondDirection(runner.config.array, beams.calibration, beams.states, gain_db, aim)

    def _calibration_from(
        self, runner: ProbeRunner, earlier: Calibration, found: Reversal, finding: str, sighting: SecondLook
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
            shortfall_db=round(sighting.shortfall_db, 2),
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


def _settle(sighting: SecondLook, before: Reversal, array: Array, sense_key: str) -> Reversal:
    """Return how the array is built. Raise an error if something is wrong that cannot be named, or cannot be mended."""
    found, *others = sighting.possible
    # On a bent array, two mistakes may differ only in how sharp the beams are. A warning is enough for that.
    if found != before and any(other.wrong_axes != found.wrong_axes for other in others):
        choices = "; or ".join(_describe(each, sense_key) for each in sighting.possible[:3])
        raise BenchError(
            f"the beams point the wrong way, but this direction cannot tell why: either {choices}. Move the receiver "
            "further from the first direction, in both azimuth and elevation, or correct the config and calibrate again"
        )
    if found.element_order(array) is None:
        remedies = [mirror_remedy(array, axis) for axis in (0, 1) if found[axis]]
        if found.sense:
            remedies.append(f"change board.{sense_key}")
        raise BenchError(
            f"{_describe(found, sense_key)}, and a calibration cannot mend that for this array ({array}); "
            f"{' and '.join(remedies)}, and calibrate again"
        )
    return found


def _describe(reversal: Reversal, sense_key: str) -> str:
    faults = []
    if axes := [name for axis, name in enumerate(_AXES) if reversal[axis]]:
        faults.append(f"the array is mirrored in {' and '.join(axes)}")
    if reversal.sense:
        faults.append(f"board.{sense_key} is the wrong way round")
    return " and ".join(faults) or "the beams point as the config says"


def _warnings(sighting: SecondLook, sense_key: str) -> list[CodedWarning]:
    found, *others = sighting.possible
    warnings = []
    if others:
        # The nearest of the other possibilities names what has not been tested.
        rival = min(others, key=lambda other: sum(own != theirs for own, theirs in zip(found, other, strict=True)))
        text = (
            f"this direction cannot rule out that {_describe(rival, sense_key)}; to test that, move the receiver "
            "further from the first direction, in both azimuth and elevation"
        )
        warnings.append(CodedWarning("orientation_untested", text))
    if sighting.shortfall_db > _MOST_SHORTFALL_DB:
        text = (
            f"in the second direction, the beam falls about {sighting.shortfall_db:.0f} dB short of the prediction. "
            "If the direction is exact, the signal strong and the room free of reflections, the elements' "
            "patterns differ; measure them, and give them as array.responses"
        )
        warnings.append(CodedWarning("beam_shortfall", text))
    return warnings
