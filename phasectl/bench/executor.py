"""Take one operation from its request to its record: check it, run it, and recover if it fails."""

import threading
from contextlib import ExitStack, nullcontext, suppress
from typing import Any

import msgspec

from phasectl.calibration.file import Calibration
from phasectl.errors import InputError, PhasectlError
from phasectl.model.probes import EndName
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.tracking.tracker import Tracker
from phasectl_drivers.clock import Clock
from phasectl_drivers.features import Feature
lazy from phasectl.sounding.own.messages import Partner, with_partner

from .clock import OperationClock
from .config import Config
from .ends.both import Ends
from .ends.end import End, naming_errors
from .ends.latcher import Latcher, LinkLatcher
from .ends.needs import require
from .ends.resolver import BeamResolver
from .operations.operation import Completed, Operation, describe_end
from .receiver.conversation import Conversation
from .receiver.link import ReceiverLink
from .receiver.readings import ReadingLog
from .recorder import Recorder
from .requests import explain_invalid
from .results import Report, Result
from .runner import ProbeRunner
from .safety.motor import Motor
from .safety.recovery import Recovery


class OperationExecutor:
    """Runs the controller's operations, and keeps what passes from one to the next."""

    def __init__(
        self, ends: Ends, receiver: ReceiverLink, recorder: Recorder, recovery: Recovery, motor: Motor, clock: Clock
    ) -> None:
        self._ends, self._receiver, self._recorder, self._recovery = ends, receiver, recorder, recovery
        self._config, self._motor, self._clock = ends.tx.config, motor, clock
        self._tracker: Tracker | None = None
        self._last_beams: dict[EndName, BeamResolver] = {}
        """Those that each end used in its latest operation, which may have brought its own calibration."""

    def forget_tracking(self) -> None:
        """Make the next update search, because something other than an operation has moved the beam."""
        self._tracker = None

    def perform(
        self, operation: Operation, abort: threading.Event, partner: Partner | None = None
    ) -> Report | Calibration:
        """The caller has the turn to use the devices. `partner` runs the lab's function, if the strategy is one."""
        config = msgspec.structs.replace(self._config, sounding=_overridden(self._config.sounding, operation.sounding))
        own = self._ends.named(operation.end_name)
        other = None if operation.other_end == "untouched" else self._ends.other_than(own)
        if operation.hold is not msgspec.UNSET and (other is None or operation.other_end != "held"):
            raise InputError(f"hold: {operation.op} holds no beam at another end of this bench")
        if own.name == "rx" and operation.other_end == "searched":
            raise InputError(f"end: {operation.op} works on both ends together")
        with ExitStack() as stack:
            for end in filter(None, (own, other)):
                stack.callback(end.release)
                self._reserve(end, config)
            sounding = config.sounding
            if partner is not None:
                sounding = with_partner(sounding, partner)
            return self._run_and_record(operation, self._runner_for(operation, own, other, sounding, abort), config)

    def _reserve(self, end: End, config: Config) -> None:
        try:
            with naming_errors(end):
                end.reserve(config)
        except InputError:
            raise
        except BaseException as error:
            failure = self._recovery.after(error)
            self._recorder.report_error(failure)
            raise failure from None

    def _runner_for(
        self, operation: Operation, own: End, other: End | None, sounding: SoundingSettings, abort: threading.Event
    ) -> ProbeRunner:
        """Return the runner, or raise an InputError if the operation does not suit the bench."""
        own_config = msgspec.structs.replace(own.config, sounding=sounding)
        with naming_errors(own):
            require(own, operation.needs(own_config), operation.describe(own_config), sounding)
            own_latcher = Latcher(own, self._beams_with(own, operation.calibration_to_use(own.beams.calibration)))
        other_latcher, held = None, None
        if other is not None:
            with naming_errors(other):
                require(other, Feature.NONE, operation.op, sounding)
            other_latcher = Latcher(other, other.beams)
            held = operation.beam_to_hold(other_latcher) if operation.other_end == "held" else None

        clock, log = OperationClock(self._clock, abort), ReadingLog(self._recorder.add_reading)
        latcher = LinkLatcher(own_latcher, other_latcher, held, clock, log.timing)
        has_same_beams = all(each.beams is self._last_beams.get(name) for name, each in latcher.by_name.items())
        tracker = self._tracker if has_same_beams else None
        conversation = Conversation(self._receiver, log, clock)
        runner = ProbeRunner(own_config, clock, self._motor.turntable, tracker, latcher, conversation)
        with nullcontext() if operation.other_end == "searched" else naming_errors(own):
            operation.validate(runner)
        return runner

    def _beams_with(self, end: End, calibration: Calibration | None) -> BeamResolver:
        """Correcting a codebook and loading it into the board take time, so a resolver is used again if it fits."""
        for known in (end.beams, self._last_beams.get(end.name, end.beams)):
            if known.book is end.beams.book and known.calibration == calibration:
                return known
        return BeamResolver(end.config, end.beams.book, calibration)

    def _run_and_record(self, operation: Operation, runner: ProbeRunner, config: Config) -> Report | Calibration:
        has_begun = False
        try:
            beams = {end.name: end.beams for end in self._ends}
            self._recorder.begin(
                operation, config, beams | {name: each.beams for name, each in runner.latchers.items()}
            )
            has_begun = True
            completed = self._run(operation, runner)
        except BaseException as error:
            if isinstance(error, InputError) and not has_begun:
                raise  # bad input that is found this early has touched nothing
            failure = self._recovery.after(error)
            self._recorder.fail(failure, runner.log.timing)
            if failure is error:
                raise
            raise failure from None

        if isinstance(completed.report, Result):
            for latcher in runner.latchers.values():
                latcher.accept()
        self._tracker = completed.tracker
        self._recorder.announce(completed.report)
        return completed.calibration or completed.report

    def _run(self, operation: Operation, runner: ProbeRunner) -> Completed:
        self._tracker = None
        for name, latcher in runner.latchers.items():
            self._last_beams[name] = latcher.beams
            latcher.use(latcher.beams)
        completed = operation.run(runner)
        if not isinstance(completed.report, Result):
            self._ends.recover()  # it chose no beam, so whatever it sent last must not stay on the air
        elif runner.other is None and (untouched := self._ends.other_than(runner.own.end)):
            _add_untouched_end(completed.report, untouched)
        if completed.calibration is not None:
            with naming_errors(runner.own.end):
                runner.own.end.load_calibration(completed.calibration)
        self._recorder.store(completed.report, completed.calibration, runner.own.end.name)
        return completed


def _add_untouched_end(result: Result, end: End) -> None:
    """Say what the other end still holds, if that is known."""
    if end.state.name != "latched":
        return
    with suppress(PhasectlError):
        end.poll()
        end.check_idle()
        latcher = Latcher(end, end.accepted_beams)
        latcher.probe = end.state.latched
        if latcher.probe is not None and end.name == "rx":
            result.rx = describe_end(latcher)
        elif latcher.probe is not None:
            for name, value in msgspec.structs.asdict(describe_end(latcher)).items():
                setattr(result, name, value)


def _overridden(sounding: SoundingSettings, changes: dict[str, Any]) -> SoundingSettings:
    if changes.get("strategy", sounding.strategy) != sounding.strategy:
        changes = {"options": None} | changes  # The config's options were meant for its own strategy.
    unknown = [key for key in changes if key not in sounding.__struct_fields__]
    if unknown:
        raise InputError(f"unknown key sounding.{unknown[0]}; use one of {', '.join(sounding.__struct_fields__)}")
    try:
        return msgspec.convert(msgspec.structs.asdict(sounding) | changes, SoundingSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"sounding.{explain_invalid(error)}") from None
