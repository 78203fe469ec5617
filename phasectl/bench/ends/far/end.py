"""The near bench's side: an end whose board is another daemon."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from phasectl.bench.config import Config, RxSettings
from phasectl.bench.ends.end import BoardFacts
from phasectl.bench.ends.gains import Gains
from phasectl.bench.ends.resolver import BeamResolver
from phasectl.bench.ends.state import UNKNOWN, Snapshot
from phasectl.calibration.file import Calibration
from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError
from phasectl.hardware.simulated.link import SimulatedEnd
from phasectl.link.daemon_link import DaemonLink
from phasectl.link.messages import Message
from phasectl.model.maths import Reals
from phasectl.model.probes import EndName, Probe
from phasectl_drivers.board import Board
from phasectl_drivers.clock import Clock
from phasectl_drivers.features import Feature
from phasectl_drivers.spi import Played, Words

from .description import FarSimulation, beams_of
from .messages import ATTEND_FEATURE, FEATURE, Description, Driven, FarBoard, SentBeam
from .presence import Presence

_LEASE_S = 15.0  # beyond the longest reading; a bench that is killed blocks the far daemon for this long
_RENEW_S = 3.0


class FarEnd:
    """An `End`, whose methods are described there. The far daemon does the work, and this only passes it on.

    It holds that daemon's lease during each operation, and learns its array anew whenever that changes.
    """

    def __init__(self, config: Config, settings: RxSettings, checkpoint: Callable[[], None], clock: Clock) -> None:
        """`checkpoint` is called while the far daemon is busy with somebody else, and may raise."""
        self.name: EndName = "rx"
        self.is_one_of_two = True
        self.config = config
        self.beams = self.accepted_beams = BeamResolver.of(config)
        # Until the far daemon has been reached, it offers nothing, and may well have amplifiers.
        self.board = BoardFacts(FarBoard(), Feature.NONE, "", True, Board.safe_state, [])
        self.gains = Gains(config.array, self.board.settings)
        self.state = UNKNOWN
        self.has_moved = False
        self._settings, self._checkpoint, self._clock = settings, checkpoint, clock
        self._link = self._new_link(settings.timeout_s)
        self._simulation: FarSimulation | None = None
        self._presence: Presence | None = None
        self._lease: str | None = None
        self._used_s = 0.0
        self._polled: tuple[Snapshot, Message | PhasectlError] | None = None
        self._described_as: tuple[object, ...] = ()

    @property
    def simulated(self) -> SimulatedEnd | None:
        return self._simulation

    def reserve(self, config: Config) -> None:
        reading_s = config.sounding.settle_s + 2 * config.receiver.timeout_s
        self._link.checkpoint = self._checkpoint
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
        if config.simulation.emulate and self._simulation is None:
            raise InputError("simulation.emulate asks for a rehearsal, but the far daemon drives a real board")
        self._take_state(began)

    def release(self) -> None:
        lease, self._lease = self._lease, None
        if lease is not None and self._settings.lease is None:
            with suppress(PhasectlError):  # It ends by itself soon.
                self._link.ask_quick("release", {"lease": lease})

    def keep_alive(self) -> None:
        if time.monotonic() > self._used_s + _RENEW_S:
            self._drive("wait")

    def set_trim(self, trim_db: Reals | None) -> None:
        driven = self._drive("trim", trim_db=None if trim_db is None else trim_db.tolist())
        self.gains = self.gains.trimmed(trim_db)
        if driven.state != "latched":
            self.state = UNKNOWN

    def open(self) -> None:
        self.board = self.board._replace(identity=self._drive("open").board)

    def load_table(self, beams: BeamResolver) -> None:
        """The far daemon has its own table, and selects any beam that it finds there."""

    def latch(self, probe: Probe, from_table: bool) -> None:
        self.state, self.has_moved = UNKNOWN, True
        self._drive("latch", beam=SentBeam.of(probe))
        if self._simulation is not None:
            self._simulation.changed_s = self._clock.now_s()

    def play_in_order(
        self, numbers: list[int], dwell_s: float, on_trigger: bool, checkpoint: Callable[[], None]
    ) -> Played | None:
        return None

    def read_back(self, words: Words) -> int:
        return int(self._drive("read_back").detail or 0)

    def verify(self, is_final: bool = False) -> None:
        self._drive("accept" if is_final else "verify")

    def accept(self, probe: Probe, beams: BeamResolver) -> None:
        self.accepted_beams, self.state = beams, Snapshot("latched", probe)

    def load_codebook(self, document: dict[str, Any]) -> None:
        self._have_loaded("load_codebook", codebook=document)

    def load_calibration(self, calibration: Calibration | None) -> None:
        self._have_loaded("load_calibration", calibration=calibration)

    def poll(self) -> None:
        asked_in = self.state
        if asked_in.name != "unknown":
            try:
                self._polled = asked_in, self._link.status()
            except PhasectlError as error:
                self._polled = asked_in, error

    def check_idle(self) -> None:
        """Others may use the far daemon between operations, so its state may have changed without any fault."""
        polled, self._polled = self._polled, None
        if polled is None or polled[0] is not self.state:  # An operation has come in between.
            return
        known, status = polled
        if isinstance(status, PhasectlError) or not self._is_still(known, status):
            self.state = UNKNOWN
        if isinstance(status, PhasectlError) and known.name == "latched":
            raise status

    def close(self) -> None:
        presence, self._presence = self._presence, None
        if presence is not None:
            presence.leave(keeps_beam=self.state.name == "latched")
        self._link.close()
        if self._simulation is not None:
            self._simulation.close()

    def switch_off(self, reset: bool) -> bool:
        self.state = UNKNOWN
        fields = {"reset": reset, "lease": self._lease or self._settings.lease}
        is_safe = self._link.ask_safe(fields, self._check_has_one_end)
        self.state = Snapshot("safe") if is_safe else UNKNOWN
        self.board = self.board._replace(safe_state=self._link.status()["safe_state"])
        return is_safe

    def make_safe(self) -> bool:
        """A far end that this bench has never reached may be in somebody else's use."""
        if self._described_as and self.board.has_safe_state:
            self.recover()
        return self.state.name == "safe"

    def recover(self) -> str:
        """The far daemon brings its own array to a known state. One that somebody else holds is not ours to touch."""
        self.state = UNKNOWN
        was_ours = self._lease is not None
        try:
            status = self._link.meet()
            self.board = self.board._replace(safe_state=status.get("safe_state", self.board.safe_state))
            if status["holder"] and not (was_ours or self._settings.lease):
                return f"it was left alone, because {status['holder']} holds it"
            self._take_lease(_LEASE_S)
            recovered = self._drive("recover")
        except PhasectlError as error:
            self._lease = None
            if self.board.has_safe_state:
                raise UnsafeError(f"any amplifiers there may still be on, because {error}") from None
            return "the beam's state is unknown"
        finally:
            if not was_ours:
                self.release()
        self._take_state(recovered)
        return str(recovered.detail)

    def _new_link(self, timeout_s: float) -> DaemonLink:
        assert self._settings.connect is not None
        return DaemonLink(self._settings.connect, self._settings.keys, timeout_s, "rx")

    def _have_loaded(self, op: str, **fields: object) -> None:
        """Outside an operation, learn the result at once. Within one, its end is near, and the next will learn it."""
        if self._lease is not None:
            self._ask(op, **fields)
            return
        self._link.meet()
        self._ask(op, **fields)
        try:
            self.reserve(self.config)
        finally:
            self.release()

    def _is_still(self, known: Snapshot, status: Message) -> bool:
        if known.latched is None:
            return bool(status["state"] == known.name)
        is_same_beam = (status["beam"], status["az_deg"], status["el_deg"]) == known.latched[1:]
        return bool(is_same_beam and status["state"] == "latched" and status["daemon"] == self._link.instance)

    def _promise_signs_of_life(self, far_status: Message) -> Message:
        """Return the fields that ask the far daemon to switch off if this bench dies, where it is able to."""
        if ATTEND_FEATURE not in far_status["features"] or not far_status["has_safe_state"]:
            return {}
        if self._presence is None:
            silence_s = min(self.config.safety.watchdog_s or _LEASE_S, _LEASE_S)
            self._presence = Presence(self._new_link(min(self._settings.timeout_s, silence_s)), silence_s)
        return self._presence.terms

    def _take_lease(self, lease_s: float) -> Message:
        """Return the far daemon's status."""
        status = self._link.meet()
        self._check_has_one_end(status)
        if FEATURE not in status.get("features", ()):
            raise BenchError(f"{self._link.quick.name} is too old to be a far end; upgrade phasectl there")
        fields = {"lease": self._lease, "lease_s": lease_s, "holder": "the bench at the other end of its link"}
        self._lease = self._settings.lease or self._link.ask_quick("hold", fields)
        return status

    def _check_has_one_end(self, far_status: Message) -> None:
        """Otherwise a request might come back to this bench, which would then wait for itself."""
        if "rx" in far_status:
            raise InputError(f"{self._link.quick.name} has two ends itself, or is this one; check rx.connect")

    def _ask(self, op: str, **fields: object) -> Any:
        try:
            return self._link.ask_slow(op, {"lease": self._lease or self._settings.lease, **fields})
        finally:
            self._used_s = time.monotonic()

    def _drive(self, step: str, **fields: object) -> Driven:
        return msgspec.convert(self._ask("drive", step=step, **fields), Driven)

    def _take_state(self, far: Driven) -> None:
        """The far daemon alone knows its board. A beam that cannot be made sense of here counts as unknown."""
        if far.state != "latched":
            self.state = Snapshot(far.state)
        elif far.latched is not None and self._described_as:
            self.state = Snapshot("latched", far.latched.probe_for(self.config.array))
        else:
            self.state = UNKNOWN

    def _adopt(self, described: Description) -> None:
        self.config, self.beams = beams_of(described, replace(self.config, board=described.board))
        self.accepted_beams = self.beams
        self.gains = Gains(described.array, described.board)
        offers, warnings = Feature(described.offers), described.warnings
        self.board = BoardFacts(described.board, offers, "", described.has_safe_state, described.safe_state, warnings)
        if self._simulation is not None:
            self._simulation.close()
        self._simulation = FarSimulation.of(described, self._new_link(self._settings.timeout_s))
