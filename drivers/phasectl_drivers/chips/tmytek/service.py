"""The calls of tlkcore, each held to a deadline, with the failures that it returns turned into errors."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import BenchError, InputError
from ...worker import Worker
from .child import ChildTlkcore
from .logs import keeping_our_logging

log = logging.getLogger("phasectl.wire")

_LOST_CONNECTION = ("NO_RESPONSE", "ERROR_DISCONNECT", "ERROR_SEND_CMD_TIMEOUT", "ERROR_DEV_NOT_INIT")
_CHECK_THE_LINK = "check its power and its cable, and close any other program that is connected to it"


class CallFailed(BenchError):
    """tlkcore returned something other than OK. `code` is the name of what it returned."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class Location(NamedTuple):
    """Where a unit is. Without an address it is found by a scan. `key` is its section of the config."""

    serial: str
    address: str | None
    device_type: int | None
    key: str


class Service:
    """One TLKCoreService, which starts when it is first needed.

    `library` is an emulator or a child process to use as tlkcore. Without one, tlkcore is imported here if it can be,
    and otherwise in a child process under whichever Python has it.
    """

    def __init__(self, folder: Path, timeout_s: float, open_timeout_s: float, library: Any = None) -> None:
        self.folder = folder
        self.library = library
        self._open_timeout = (open_timeout_s, "board.open_timeout_s")
        self._worker = Worker("tlkcore", timeout_s, "board.timeout_s")
        self._service: Any = None
        self._connected: set[str] = set()
        self._perhaps_in_fast_parallel_mode: set[str] = set()

    @property
    def is_stuck(self) -> bool:
        """Whether a call has outlasted its deadline and has still not returned."""
        return self._worker.is_stuck

    @property
    def is_overdue(self) -> bool:
        return self._worker.is_overdue

    def cut_wait_short(self) -> None:
        self._worker.cut_wait_short()

    def connect(self, unit: Location) -> str:
        """Connect to the unit afresh, and return what tlkcore calls its model."""
        self._start()
        self._disconnect(unit.serial)
        if unit.address is None:
            self._scan_for(unit)
        place = () if unit.address is None else (unit.address, unit.device_type)
        self._connected.add(unit.serial)  # first, since a call that fails or comes late may connect all the same
        try:
            self.call("initDev", unit.serial, *place, is_slow=True)
        except CallFailed as error:
            keys = f", and check {unit.key}.address and {unit.key}.device_type" if place else ""
            raise BenchError(f"cannot connect: {error}{keys}") from None
        name = str(self._worker.call("getDevTypeName", lambda: self._service.getDevTypeName(unit.serial)))
        if "bbox" in name.lower():
            self._perhaps_in_fast_parallel_mode.add(unit.serial)
            # A failure is raised later, so that it cannot keep anybody from trying to switch the channels off.
            with suppress(BenchError):
                self.leave_fast_parallel_mode(unit.serial)
        return name

    def leave_fast_parallel_mode(self, serial: str) -> None:
        """Take the beam back from a BBox's SPI connector, if that is still to be done. It may ignore us until then."""
        self._worker.call("setFastParallelMode", partial(self._leave_fast_parallel_mode, serial))

    def call(self, name: str, serial: str, *arguments: object, is_slow: bool = False) -> Any:
        """Return the data of the reply. Any code but OK raises, warnings included. A slow call has longer."""
        timeout = self._open_timeout if is_slow else None
        return self._worker.call(name, partial(self._checked_call, name, serial, *arguments), timeout)

    def call_each_even_if_stuck(self, name: str, serial: str, argument_lists: Sequence[Sequence[object]]) -> None:
        """Make the call once for each list of arguments, whatever fails, and then raise the first failure.

        It is a failure too if the unit cannot be taken out of fast parallel mode, since the calls may then do nothing.
        """
        steps = [partial(self._leave_fast_parallel_mode, serial)]
        steps += [partial(self._checked_call, name, serial, *arguments) for arguments in argument_lists]

        def call_each() -> None:
            failures = []
            for step in steps:
                try:
                    step()
                except Exception as error:
                    failures.append(error)
            if failures:
                raise failures[0]

        self._worker.call_even_if_stuck(name, call_each)

    def end_stuck_call(self) -> None:
        """End a child process in which a call hangs. The call can then never act, and `connect` starts another."""
        if self.is_stuck:
            self._end_child()

    def close(self) -> None:
        """Disconnect from every unit, which leaves each as it is."""
        for serial in sorted(self._connected):
            self._disconnect(serial)
        self._end_child()
        self._worker.close()

    def _end_child(self) -> None:
        if isinstance(self.library, ChildTlkcore):
            self.library.end()
            self._worker.allow_a_moment_more()

    def _start(self) -> None:
        if isinstance(self.library, ChildTlkcore) and self.library.has_ended:
            self._service = None
            self._connected.clear()
        if self._service is not None:
            return
        if not self.folder.is_dir():
            raise InputError(f"board.folder: {self.folder} is not a folder; name the one that holds the folder files")
        with keeping_our_logging():
            if self.library is None:
                self.library = self._slow_step("its import", _import_tlkcore) or ChildTlkcore(None)
            if isinstance(self.library, ChildTlkcore):
                self._slow_step("its import", self.library.load)
            service = self._slow_step("its start", lambda: self.library.TLKCoreService(working_root=str(self.folder)))
        if not service.running:
            raise BenchError(f"tlkcore's service did not start; see its logs under {self.folder}")
        self._service = service

    def _scan_for(self, unit: Location) -> None:
        """A scan can fail on one interface and find the unit on another, so its failure counts only if it does not."""

        def scan() -> tuple[Any, dict[str, Sequence[Any]]]:
            reply = self._service.scanDevices(interface=self.library.DevInterface.ALL)
            listing = self._service.getScanInfo()
            if listing.RetCode.name != "OK":
                return listing, {}
            return reply, dict(listing.RetData or {})

        reply, found = self._slow_step("scanDevices", scan)
        listed = ", ".join(f"{serial} (address {entry[0]}, device_type {entry[1]})" for serial, entry in found.items())
        summary = f"tlkcore's scan found {listed or 'no unit'}"
        if reply.RetCode.name != "OK":
            summary += f" and returned {_describe(reply)}"
        if unit.serial not in found:
            raise BenchError(
                f"{unit.serial} is not there: {summary}; check {unit.key}.serial, the unit's power and cable, and that "
                "this computer is on its subnet"
            )
        log.log(logging.DEBUG if reply.RetCode.name == "OK" else logging.WARNING, summary)
        if any(found[unit.serial][2:3]):  # older releases leave this field out
            raise BenchError(f"{unit.serial} is in firmware-update (DFU) mode; finish the update with TMYTEK's tools")

    def _leave_fast_parallel_mode(self, serial: str) -> None:
        if serial not in self._perhaps_in_fast_parallel_mode or not hasattr(self._service, "setFastParallelMode"):
            return
        try:
            self._checked_call("setFastParallelMode", serial, False)
        except CallFailed as error:
            if error.code != "ERROR_METHOD_NOT_SUPPORT" and not self._denies_fast_parallel_mode(serial):
                raise BenchError(
                    f"{serial} may still be in fast parallel mode, in which its SPI connector sets the beam; "
                    f"switch the unit off and on again: {error}"
                ) from None
        self._perhaps_in_fast_parallel_mode.discard(serial)

    def _denies_fast_parallel_mode(self, serial: str) -> bool:
        try:
            return self._checked_call("getFastParallelMode", serial) is False
        except CallFailed, AttributeError:
            return False

    def _disconnect(self, serial: str) -> None:
        if serial in self._connected and not self.is_stuck:
            self._connected.remove(serial)
            with suppress(BenchError):  # the connection may be what failed
                self.call("DeInitDev", serial)

    def _slow_step(self, name: str, function: Callable[[], Any]) -> Any:
        return self._worker.call(name, function, self._open_timeout)

    def _checked_call(self, name: str, serial: str, *arguments: object) -> Any:
        log.debug("%s > %s %s", serial, name, list(arguments))
        reply = getattr(self._service, name)(serial, *arguments)
        code = reply.RetCode.name  # a plain Enum, which is never equal to a number
        if code == "OK":
            return reply.RetData
        returned = f"tlkcore's {name} returned {_describe(reply)}"
        if name == "initDev":
            raise CallFailed(f"{returned} for {serial}; {_CHECK_THE_LINK}", code)
        if code in _LOST_CONNECTION:
            raise CallFailed(f"the connection to {serial} is lost: {returned}; {_CHECK_THE_LINK}", code)
        raise CallFailed(f"{returned} for {serial}; see its logs under {self.folder}", code)


def _describe(reply: Any) -> str:
    text = " ".join(str(reply.RetMsg or "").split())[:200]
    return f"{reply.RetCode.name} ({text})" if text else str(reply.RetCode.name)


def _import_tlkcore() -> Any:
    """Return the package, or None if our own Python does not have it."""
    try:
        import tlkcore
    except ImportError:
        return None
    return tlkcore if hasattr(tlkcore, "TLKCoreService") else None  # any folder of that name can be imported
