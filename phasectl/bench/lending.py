"""Serve another bench, which uses this one's array as its far end."""

from phasectl.errors import InputError

from .ends.both import Ends
from .ends.far.messages import Describe, Drive, SimulatedFields
from .ends.far.service import EndService
from .recorder import Recorder
from .requests import Request
from .safety.safety import Safety


class Lender(EndService):
    """Adds what the whole bench must do around each step: the record, the watchdog and the recovery."""

    def __init__(self, ends: Ends, recorder: Recorder, safety: Safety) -> None:
        if ends.rx is not None:
            raise InputError("this daemon has two ends itself, so it cannot be the far end of another")
        super().__init__(ends.tx)
        self._recorder, self._safety = recorder, safety

    def answer(self, request: Request) -> object:
        match request:
            case Describe():
                described = self.describe()
                described.warnings += self._recorder.warnings_for_other_bench(self._end.beams)
                return described
            case SimulatedFields():
                return self.simulated_fields(request)
            case Drive():
                return self._drive_or_recover(request)
        raise InputError(f"{request.op}: only a daemon answers this")

    def _drive_or_recover(self, request: Drive) -> object:
        try:
            if request.step == "begin":
                self._safety.arm_watchdog()
                self._recorder.note_use_as_far_end(self._end.config, self._end.beams)
            return self.drive(request)
        except BaseException as error:
            self.interrupt()
            failure = error if request.step == "recover" else self._safety.recovery.after(error)
            self._recorder.report_error(failure)
            raise failure from None
