"""The near bench's side: an end whose board is another daemon."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from phasectl.bench.config import CalibrationSettings, Config, RxSettings
from phasectl.bench.ends.end import End
from phasectl.bench.ends.resolver import BeamResolver, LazyCodebook
from phasectl.bench.ends.state import Snapshot
from phasectl.bench.results import EndStatus
from phasectl.calibration.file import Calibration
from phasectl.codebook.formats.file import decode_codebook
from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError
from phasectl.hardware.simulated.link import SimulatedEnd
from phasectl.link.daemon_link import DaemonLink
from phasectl.link.messages import Message
from phasectl.model.array import Sector
from phasectl.model.maths import Complexes, Reals
from phasectl.model.stored_beams import BeamSet, StoredBeams

from .devices import FarDevices
from .messages import ATTEND_FEATURE, FEATURE, Description, Driven
from .presence import Presence

_LEASE_S = 15.0  # beyond the longest reading; a bench that is killed blocks the far daemon for this long
_RENEW_S = 3.0
_DIRECTIONS_A_REQUEST = 4096


class FarEnd(End):
    """Holds the far daemon's lease during each operation, and learns its array anew whenever that changes."""

    def __init__(self, config: Config, settings: RxSettings, checkpoint: Callable[[], None]) -> None:
        assert settings.connect is not None
        self._link = DaemonLink(settings.connect, settings.keys, settings.timeout_s, "rx")
        self._air_link = DaemonLink(settings.connect, settings.keys, settings.timeout_s, "rx")
        """For the simulated air, which runs on another thread."""
        self._settings = settings
        self._presence: Presence | None = None
        self._checkpoint = checkpoint
        self._users_lease = settings.lease
        self._lease: str | None = None
        self._used_s = 0.0
        self._polled: tuple[Snapshot, Message | PhasectlError] | None = None
        self._described_as: tuple[object, ...] = ()
        self._description: Description | None = None
        super().__init__("rx", FarDevices(config, self._drive, None), BeamResolver.of(config))

    @property
    def has_safe_state(self) -> bool:
        return self._description is None or self._description.has_safe_state

    @property
    def simulated(self) -> SimulatedEnd | None:
        described = self._description
        if described is None or described.simulated_sector is None:
            return None
        return _FarSimulation(self._air_link, described, described.simulated_sector, self.devices)

    def connect(self, config: Config) -> None:
        reading_s = config.sounding.settle_s + 2 * config.receiver.timeout_s
        self._link.checkpoint = self._checkpoint  # The far daemon may first finish somebody else's long operation.
        try:
            far = self._take_lease(_LEASE_S + reading_s)
            began = self._drive("begin", **self._promise_signs_of_life(far))
        finally:
            self._link.checkpoint = lambda: None
        status = self._link.status()  # Only now can nobody else change it.
        described_as = (status["daemon"], status["codebook"], status["calibration"])
        if described_as != self._described_as:
            self._adopt(msgspec.convert(self._ask("describe"), Description))
            self._described_as = described_as
        if config.simulation.emulate and self.simulated is None:
            raise InputError("simulation.emulate asks for a rehearsal, but the far daemon drives a real board")
        self._mirror(began)

    def disconnect(self) -> None:
        lease, self._lease = self._lease, None
        if lease is not None and self._users_lease is None:
            with suppress(PhasectlError):  # It ends by itself soon.
                self._link.ask_quick("release", {"lease": lease})

    def keep_alive(self) -> None:
        if time.monotonic() > self._used_s + _RENEW_S:
            with self.naming_errors():
                self._drive("wait")

    def verify(self, is_final: bool = False) -> None:
        with self.naming_errors():
            self._drive("accept" if is_final else "verify")

    def poll(self) -> None:
        asked_in = self.state.now
        if asked_in.name != "unknown":
            try:
                self._polled = asked_in, self._link.status()
            except PhasectlError as error:
                self._polled = asked_in, error

    def check_idle(self) -> None:
        """Others may use the far daemon between operations, so what was latched there may have been replaced."""
        polled, self._polled = self._polled, None
        if polled is None or polled[0] is not self.state.now:  # An operation has come in between.
            return
        status, latched = polled[1], self.state.now.latched
        if self.state.now.name == "safe":
            if isinstance(status, PhasectlError) or status["state"] != "safe":
                self.state.forget()
            return
        if isinstance(status, PhasectlError):
            raise status
        is_same = latched is not None and (status["beam"], status["az_deg"], status["el_deg"]) == latched[1:]
        if not (is_same and status["state"] == "latched" and status["daemon"] == self._link.instance):
            self.state.forget()

    def status(self) -> EndStatus:
        status = super().status()
        return status if self._description else replace(status, array="not yet reached")

    def load_codebook(self, document: dict[str, Any]) -> None:
        self._link.meet()
        self._ask("load_codebook", codebook=document)
        self.refresh()

    def load_calibration(self, calibration: Calibration | None) -> None:
        self._link.meet()
        self._ask("load_calibration", calibration=calibration)
        self.refresh()

    def keep_calibration(self, calibration: Calibration) -> None:
        with self.naming_errors():
            self._ask("load_calibration", calibration=calibration)

    def switch_off(self, reset: bool) -> bool:
        self.state.forget()
        is_safe = self._link.ask_safe({"reset": reset, "lease": self._lease or self._users_lease})
        self.state.take_over("safe" if is_safe else "unknown", None)
        self.devices.board.safe_state = self._link.status()["safe_state"]
        return is_safe

    def make_safe(self) -> bool:
        """A far end that this bench has never reached may be in somebody else's use."""
        if self._description is not None and self.has_safe_state:
            self.recover()
        return self.state.now.name == "safe"

    def recover(self, may_open: bool = False) -> str:
        """The far daemon brings its own array to a known state. One that somebody else holds is not ours to touch."""
        self.state.forget()
        was_ours = self._lease is not None
        try:
            status = self._link.meet()
            self.devices.board.safe_state = status.get("safe_state", self.devices.board.safe_state)
            if status["holder"] and not (was_ours or self._users_lease):
                return f"it was left alone, because {status['holder']} holds it"
            self._take_lease(_LEASE_S)
            recovered = self._drive("recover")
        except PhasectlError as error:
            self._lease = None
            if self.has_safe_state:
                said = error.detail if isinstance(error, UnsafeError) else str(error)
                cause = said.partition("; ")[0]  # The remedy has been given already.
                raise UnsafeError(f"any amplifiers there may still be on, because {cause}") from None
            return "the beam's state is unknown"
        finally:
            if not was_ours:
                self.disconnect()
        self._mirror(recovered)
        return str(recovered.detail)

    def close(self) -> None:
        presence, self._presence = self._presence, None
        if presence is not None:
            presence.leave(keeps_beam=self.state.now.name == "latched")
        self._link.close()
        self._air_link.close()

    def _promise_signs_of_life(self, far_status: Message) -> Message:
        """Return the fields that ask the far daemon to switch off if this bench dies, where it is able to."""
        if ATTEND_FEATURE not in far_status["features"] or not far_status["has_safe_state"]:
            return {}
        if self._presence is None:
            far, silence_s = self._settings, min(self.config.safety.watchdog_s or _LEASE_S, _LEASE_S)
            assert far.connect is not None
            self._presence = Presence(DaemonLink(far.connect, far.keys, min(far.timeout_s, silence_s), "rx"), silence_s)
        return self._presence.terms

    def _take_lease(self, lease_s: float) -> Message:
        """Return the far daemon's status."""
        status = self._link.meet()
        if "rx" in status:
            raise InputError(f"{self._link.quick.name} has two ends itself, or is this one; check rx.connect")
        if FEATURE not in status.get("features", ()):
            raise BenchError(f"{self._link.quick.name} is too old to be a far end; upgrade phasectl there")
        fields = {"lease": self._lease, "lease_s": lease_s, "holder": "the bench at the other end of its link"}
        self._lease = self._users_lease or self._link.ask_quick("hold", fields)
        return status

    def _ask(self, op: str, **fields: object) -> Any:
        try:
            return self._link.ask_slow(op, {"lease": self._lease or self._users_lease, **fields})
        finally:
            self._used_s = time.monotonic()

    def _drive(self, step: str, **fields: object) -> Driven:
        return msgspec.convert(self._ask("drive", step=step, **fields), Driven)

    def _mirror(self, far: Driven) -> None:
        is_known = far.latched is not None and self._description is not None
        self.state.take_over(far.state, far.latched.probe_for(self.config.array) if far.latched and is_known else None)

    def _adopt(self, described: Description) -> None:
        beam_set: BeamSet
        if described.stored is None:
            beam_set = decode_codebook(msgspec.json.encode(described.codebook), "the far codebook", described.array)
            codebook = CodebookSettings(sector=described.sector)
        else:
            numbers, az_deg, el_deg = zip(*described.stored, strict=True)
            beam_set = StoredBeams(numbers, np.array(az_deg, np.float64), np.array(el_deg, np.float64))
            codebook = CodebookSettings(method="stored", beams=len(numbers), sector=described.sector)
        calibration = CalibrationSettings(trim_gain=described.trim_gain)
        config = replace(self.config, array=described.array, codebook=codebook, calibration=calibration)
        devices = FarDevices(replace(config, board=described.board), self._drive, described)
        self.use_devices(devices, BeamResolver(devices.config, LazyCodebook.holding(beam_set), described.calibration))
        self._description = described


class _FarSimulation:
    """The far daemon's emulated array, as this bench's simulated air sees it."""

    def __init__(self, link: DaemonLink, described: Description, sector: Sector, devices: Any) -> None:
        self._link = link
        self.known_array = None if described.stored else described.array
        self.sector = sector
        self.changed_s: float = devices.changed_s

    def fields_towards(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        fields: list[list[float]] = []
        try:
            if self._link.instance is None:
                self._link.meet()
            for start in range(0, len(az_deg), _DIRECTIONS_A_REQUEST):
                some = slice(start, start + _DIRECTIONS_A_REQUEST)
                angles = {"az_deg": az_deg[some].tolist(), "el_deg": el_deg[some].tolist()}
                fields += self._link.ask_slow("simulated_fields", angles)
        except PhasectlError as error:
            self._link.instance = None
            raise BenchError(f"the receiving end (rx): {error}") from None
        return np.array([complex(*pair) for pair in fields])
