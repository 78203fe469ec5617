"""The UD Box, which converts between a radio's IF and the array's frequency."""

import time
from typing import Annotated

from msgspec import Meta

from ...deadline import Deadline
from ...errors import BenchError, InputError
from ...settings import Settings, Timeout
from .service import CallFailed, Location, Service

Serial = Annotated[str, Meta(pattern=r"^[\w-]+$", description="copy it from the unit's label, as in D2252E058-28")]
Address = Annotated[str, Meta(pattern=r"^\S+$", description="write the unit's IP address")]
DeviceType = Annotated[int, Meta(ge=0, le=65535)]

_IN_HZ = "it is in Hz, not in tlkcore's kHz; write a unit, as in 4 GHz"
_LOCK_POLL_S = 0.02


class UdBoxSettings(Settings, frozen=True, kw_only=True):
    """The settings of `board.ud_box`. Its RF is the array's frequency."""

    serial: Serial
    if_hz: Annotated[float, Meta(ge=1e7, le=1e11, description=_IN_HZ)]
    lo_hz: Annotated[float, Meta(ge=1e9, le=1e11, description=_IN_HZ)] | None = None
    bandwidth_hz: Annotated[float, Meta(ge=1e3, le=1e10, description=_IN_HZ)] = 100e6
    allow_harmonics: bool = False
    lock_timeout_s: Timeout = 2.0
    address: Address | None = None
    device_type: DeviceType | None = None

    def __post_init__(self) -> None:
        if (self.address is None) != (self.device_type is None):
            raise InputError("board.ud_box: give both address and device_type, or neither; a scan with -v shows both")


class UdBox:
    """Sets the frequencies and watches the oscillator's lock. The box's switches are left as they are."""

    def __init__(self, service: Service, settings: UdBoxSettings, rf_hz: float) -> None:
        self._service = service
        self._settings = settings
        self._rf_khz, self._if_khz = _khz(rf_hz), _khz(settings.if_hz)
        self._lo_khz = self._rf_khz - self._if_khz if settings.lo_hz is None else _khz(settings.lo_hz)
        if self._if_khz >= self._rf_khz:
            raise InputError("board.ud_box.if_hz is not below array.frequency_hz; give the radio's own frequency")
        if abs(self._rf_khz - self._lo_khz) != self._if_khz:
            raise InputError(
                f"board.ud_box: an LO of {self._lo_khz / 1e6:.9g} GHz and an IF of {self._if_khz / 1e6:.9g} GHz do not "
                f"mix to array.frequency_hz, {self._rf_khz / 1e6:.9g} GHz; correct one, or leave lo_hz out"
            )

    def open(self) -> None:
        """Connect, set the frequencies, and wait for the oscillator to lock."""
        settings = self._settings
        name = self._service.connect(Location(settings.serial, settings.address, settings.device_type, "board.ud_box"))
        # A UDM reports its lock the other way round, so an unlocked one would pass for locked.
        if "udbox" not in name.lower().replace(" ", ""):
            raise InputError(f"board.ud_box.serial: {settings.serial} is a {name}; phasectl drives only the UD Box")
        self._set_frequencies()
        deadline = Deadline(settings.lock_timeout_s)
        while not self._is_locked():
            if deadline.passed:
                raise self._unlocked()
            time.sleep(_LOCK_POLL_S)

    def verify(self) -> None:
        if not self._is_locked():
            raise self._unlocked()

    def _set_frequencies(self) -> None:
        settings = self._settings
        plan_khz = (self._lo_khz, self._rf_khz, self._if_khz, _khz(settings.bandwidth_hz))
        try:
            self._service.call("setUDFreq", settings.serial, *plan_khz, is_slow=True)
        except CallFailed as error:
            if error.code == "ERROR_PLO_UNLOCK":
                raise self._unlocked() from None
            if error.code != "WARNING_HARMONIC":
                raise
            if not settings.allow_harmonics:
                raise InputError(
                    f"the UD Box {settings.serial} warns that a harmonic falls in the band (WARNING_HARMONIC); choose "
                    "another board.ud_box.if_hz, or set board.ud_box.allow_harmonics to true"
                ) from None

    def _is_locked(self) -> bool:
        return bool(
            self._service.call("getUDState", self._settings.serial, self._service.library.UDState.PLO_LOCK) == 1
        )

    def _unlocked(self) -> BenchError:
        return BenchError(
            f"the oscillator (PLO) of the UD Box {self._settings.serial} is not locked at "
            f"{self._lo_khz / 1e6:.9g} GHz; check its reference clock, and that it covers this LO"
        )


def _khz(frequency_hz: float) -> int:
    return round(frequency_hz / 1e3)
