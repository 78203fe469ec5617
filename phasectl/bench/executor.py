"""Take one operation from its request to its record: check it, run it, and recover if it fails."""

import threading
from contextlib import ExitStack, nullcontext, suppress
from typing import Any

import msgspec

from phasectl.calibration.file import Calibration
from phasectl.errors import InputError, PhasectlError
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.tracking.tracker import Tracker
from phasectl_drivers.features import Feature

from .config import Config
from .ends.both import Ends
from .ends.end import End, Latcher
from .operations.operation import Completed, Operation, describe_end
from .receiver.link import ReceiverLink
from .recorder import Recorder
from .requests import explain_invalid
from .results import Report, Result
from .runner import ProbeRunner
from .safety.motor import Motor
from .safety.recovery import Recovery


class OperationExecutor:
    """Runs the controller's operations, and keeps what passes from one to the next."""

    def __init__(
        self, ends: Ends, receiver: ReceiverLink, recorder: Recorder, recovery: Recovery, motor: Motor
    ) -> None:
        self._ends, self._receiver, self._recorder, self._recovery = ends, receiver, recorder, recovery
        self._config, self._motor = ends.tx.config, motor
        self.tracker: Tracker | None = None

    def perform(self, operation: Operation, abort: threading.Event) -> Report | Calibration:
        """The caller holds the bench's lock."""
        config = msgspec.structs.replace(self._config, sounding=_overridden(self._config.sounding, operation.sounding))
        own = self._ends.named(operation.end_name)
        other = None if operation.other_end == "untouched" else self._ends.other_than(own)
        if operation.hold is not msgspec.UNSET and (other is None or operation.other_end != "held"):
            raise InputError(f"hold: {operation.op} holds no beam at another end of this bench")
        if own.name == "rx" and operation.other_end == "searched":
            raise InputError(f"end: {operation.op} works on both ends together")
        with ExitStack() as stack:
            for end in filter(None, (own, other)):
                stack.callback(end.disconnect)
                self._connect(end, config)
            return self._run_and_record(operation, self._runner_for(operation, own, other, config, abort), config)

    def _connect(self, end: End, config: Config) -> None:
        try:
            with end.naming_errors():
                end.connect(config)
        except InputError:
            raise
        except BaseException as error:
            failure = self._recovery.after(error)
            self._recorder.report_error(failure)
            raise failure from None

    def _runner_for(
        self, operation: Operation, own: End, other: End | None, config: Config, abort: threading.Event
    ) -> ProbeRunner:
        """Return the runner, or raise an InputError if the operation does not suit the bench."""
        own_config = msgspec.structs.replace(own.config, sounding=config.sounding)
        with own.naming_errors():
            own.devices.require(operation.needs(own_config), operation.describe(own_config), config.sounding)
            beams = own.beams_with(operation.calibration_to_use(own.beams.calibration))
        is_unchanged, other_latcher = beams is own.last_beams, None
        if other is not None:
            with other.naming_errors():
                other.devices.require(Feature.NONE, operation.op, config.sounding)
            is_unchanged &= other.beams is other.last_beams
            other_latcher = Latcher(other, other.beams)
        tracker = self.tracker if is_unchanged else None
        runner = ProbeRunner(
            own_config,
            Latcher(own, beams),
            other_latcher,
            self._receiver,
            self._motor.turntable,
            abort,
            self._recorder.add_reading,
            tracker,
        )
        with nullcontext() if operation.other_end == "searched" else own.naming_errors():
            operation.validate(runner)
        if other_latcher is not None and operation.other_end == "held":
            runner.held = operation.beam_to_hold(other_latcher)
        return runner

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
            self._recorder.fail(failure, runner.timing)
            if failure is error:
                raise
            raise failure from None

        if isinstance(completed.report, Result):
            for latcher in runner.latchers.values():
                latcher.accept()
        self.tracker = completed.tracker
        self._recorder.announce(completed.report)
        return completed.calibration or completed.report

    def _run(self, operation: Operation, runner: ProbeRunner) -> Completed:
        self.tracker = None
        for latcher in runner.latchers.values():
            latcher.end.last_beams = latcher.beams
            latcher.use(latcher.beams)
        completed = operation.run(runner)
        if not isinstance(completed.report, Result):
            self._ends.recover()  # it chose no beam, so whatever it sent last must not stay on the air
        elif runner.other is None and (untouched := self._ends.other_than(runner.own.end)):
            _add_untouched_end(completed.report, untouched)
        if completed.calibration is not None:
            runner.own.end.keep_calibration(completed.calibration)
        self._recorder.store(completed.report, completed.calibration, runner.own.end.name)
        return completed


def _add_untouched_end(result: Result, end: End) -> None:
    """Say what the other end still holds, if that is known."""
    if end.state.now.name != "latched":
        return
    with suppress(PhasectlError):
        end.poll()
        end.check_idle()
        latcher = Latcher(end, end.accepted_beams)
        latcher.probe = end.state.now.latched
        if latcher.probe is not None and end.name == "rx":
            result.rx = describe_end(latcher)
        elif latcher.probe is not None:
            for name, value in msgspec.structs.asdict(describe_end(latcher)).items():
                setattr(result, name, value)


def _overridden(sounding: SoundingSettings, changes: dict[str, Any]) -> SoundingSettings:
    unknown = [key for key in changes if key not in sounding.__struct_fields__]
    if unknown:
        raise InputError(f"unknown key sounding.{unknown[0]}; use one of {', '.join(sounding.__struct_fields__)}")
    try:
        return msgspec.convert(msgspec.structs.asdict(sounding) | changes, SoundingSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"sounding.{explain_invalid(error)}") from None
