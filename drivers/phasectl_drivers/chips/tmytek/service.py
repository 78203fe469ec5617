"""The calls of tlkcore, each held to a deadline, with the failures that it returns turned into errors."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import BenchError, InputError
from ...worker import Worker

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
    """One TLKCoreService, which starts when it is first needed. `library` is an emulator to use in place of tlkcore."""

    def __init__(self, folder: Path, timeout_s: float, open_timeout_s: float, library: Any = None) -> None:
        self.folder = folder
        self.library = library
        self._open_timeout = (open_timeout_s, "board.open_timeout_s")
        self._worker = Worker("tlkcore", timeout_s, "board.timeout_s")
        self._service: Any = None
        self._connected: set[str] = set()

    @property
    def is_stuck(self) -> bool:
        """Whether a call has outlasted its deadline and has still not returned."""
        return self._worker.is_stuck

    @property
    def is_overdue(self) -> bool:
        return self._worker.is_overdue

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
        return str(self._worker.call("getDevTypeName", lambda: self._service.getDevTypeName(unit.serial)))

    def call(self, name: str, serial: str, *arguments: object, is_slow: bool = False) -> Any:
        """Return the data of the reply. Any code but OK raises, warnings included. A slow call has longer."""
        timeout = self._open_timeout if is_slow else None
        return self._worker.call(name, partial(self._checked_call, name, serial, *arguments), timeout)

    def call_each_even_if_stuck(self, name: str, serial: str, argument_lists: Sequence[Sequence[object]]) -> None:
        """Make the call once for each list of arguments, whatever fails, and then raise the first failure."""

        def call_each() -> None:
            failures = []
            for arguments in argument_lists:
                try:
                    self._checked_call(name, serial, *arguments)
                except Exception as error:
                    failures.append(error)
            if failures:
                raise failures[0]

        self._worker.call_even_if_stuck(name, call_each)

    def close(self) -> None:
        """Disconnect from every unit, which leaves each as it is."""
        for serial in sorted(self._connected):
            self._disconnect(serial)
        self._worker.close()

    def _start(self) -> None:
        if self._service is not None:
            return
        if not self.folder.is_dir():
            raise InputError(f"board.folder: {self.folder} is not a folder; name the one that holds the folder files")
        if self.library is None:
            self.library = self._slow_step("its import", _import_tlkcore)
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
    try:
        import tlkcore
    except ImportError as error:
        raise BenchError(
            f"cannot import tlkcore ({error}); install TMYTEK's library with `pip install tlkcore`, on Python 3.11 or "
            "3.12, or rehearse without it by setting simulation.emulate to true"
        ) from None
    return tlkcore
