"""A board made of chips behind an SPI bridge."""

import logging
import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

from msgspec import Meta

from .board import Board, BoardSettings, Slot, Step, StoredBeam
from .errors import BenchError, BoardInUseError, InputError, PhasectlError, UnsafeError
from .features import Feature
from .spi import Bridge, BridgeSettings, Bus, Chips, Frame, Gains, Played, Words

log = logging.getLogger("phasectl.board")


class SpiBoardSettings(BoardSettings, frozen=True, kw_only=True):
    """The settings of any board whose chips sit behind an SPI bridge. A subclass supplies the `encoder`."""

    bridge: BridgeSettings | tuple[BridgeSettings, ...]
    clock_hz: Annotated[float, Meta(ge=1e3, le=1e8)] = 1e6

    @property
    def bridges(self) -> tuple[BridgeSettings, ...]:
        if not self.bridge:
            raise InputError("board.bridge: [] is empty; list one bridge for each board")
        bridges = self.bridge if isinstance(self.bridge, tuple) else (self.bridge,)
        devices = [device for bridge in bridges for device in bridge.device_names]
        if len(set(devices)) < len(devices):
            raise InputError(f"board.bridge: {', '.join(devices)} names a device twice; give each board its own")
        return bridges

    @property
    def boards(self) -> int:
        return len(self.bridges)

    def encoder(self, gain_db: Gains) -> Chips:
        raise NotImplementedError

    def build(self, slot: Slot) -> Board:
        chips, bridge = self.encoder(slot.gain_db), self.bridges[slot.board]
        bridge.limits().admit(chips.bus, f"a {bridge.__struct_config__.tag} bridge")
        return SpiBoard(chips, bridge.build(slot.device), slot.watchdog_s)


class BridgedBoard(Board):
    """A board behind an SPI bridge. This class opens the bridge, and opens it again after a fault.

    A subclass talks to its chips inside `with self._exchange`, so that any failure leaves the board unprepared.
    """

    unsafe_state = "the amplifiers could not be pinched off, so switch off their drain supply"
    """What the user is told when `make_safe` fails."""

    def __init__(self, bridge: Bridge, bus: Bus, watchdog_s: float | None = None) -> None:
        self._bridge = bridge
        self._bus = bus
        self._watchdog_s = watchdog_s
        self._exchange = _Exchange(self._forget, self._drop_bridge)
        self._identity: str | None = None
        self._is_ready = False
        self._open_error: PhasectlError | None = None
        """Why the bridge could not be opened just now, if it has never answered."""

    @abstractmethod
    def _set_up(self) -> None:
        """Find the chips and make them ready, from any state."""

    @abstractmethod
    def _check_still_set_up(self) -> None:
        """Raise BenchError if the chips are no longer as `_set_up` left them."""

    @abstractmethod
    def _switch_off(self) -> None:
        """Put the chips in the safe state, from any state. It is called only if the board `has_safe_state`."""

    @abstractmethod
    def _check_still_off(self) -> None:
        """Raise BenchError if the chips are no longer as `_switch_off` left them."""

    @abstractmethod
    def _blind_switch_off(self) -> list[Frame]:
        """Return frames that switch running chips off without any reads, so that a bridge can send them alone."""

    @property
    def identity(self) -> str:
        return self._identity or ""

    @property
    def is_ready(self) -> bool:
        return self._is_ready

    def prepare(self) -> None:
        if self._is_ready:
            try:
                self.verify()
                return
            except BenchError as error:
                log.info("reopening the board: %s", error)
        with self._exchange:
            self._connect()
            self._set_up()
            if self._watchdog_s is not None and self.has_safe_state:
                self._bridge.arm_watchdog(self._blind_switch_off(), self._watchdog_s)
        self._is_ready = True

    def verify(self) -> None:
        with self._exchange:
            self._bridge.ping()
            self._check_still_set_up()

    def make_safe(self) -> bool:
        open_error, self._open_error = self._open_error, None
        if not self.has_safe_state or isinstance(open_error, BoardInUseError):
            return False  # the amplifiers of a board in use are in the care of the program that has it
        try:
            if open_error is not None:  # it has just had its whole deadline
                raise BenchError("the bridge could not be opened")
            try:
                self._connect_and_switch_off()
            except PhasectlError:  # the failure closed the bridge, so this opens it again
                self._connect_and_switch_off()
        except PhasectlError as error:
            self._open_error = None
            raise UnsafeError(f"{self.unsafe_state}: {error}") from None
        return True

    def verify_safe(self) -> None:
        with self._exchange:
            self._bridge.ping()
            self._check_still_off()

    def close(self) -> None:
        try:
            if self._is_ready:
                self._bridge.disarm_watchdog()
        finally:
            self._drop_bridge()

    def _drop_bridge(self) -> None:
        self._forget()
        self._bridge.close()

    def _connect(self) -> None:
        try:
            self._bridge.open(self._bus)
        except PhasectlError as error:
            self._open_error = error if self._identity is None else None
            raise
        self._open_error = None
        if self._identity not in (None, self._bridge.identity):
            raise BenchError(
                f"the bridge is now {self._bridge.identity!r} where it was {self._identity!r}; "
                "plug the first one back in, or start phasectl again to accept this one"
            )
        self._identity = self._bridge.identity

    def _connect_and_switch_off(self) -> None:
        with self._exchange:
            if not self._is_ready:
                self._connect()
            self._forget()
            self._switch_off()
            self._bridge.disarm_watchdog()

    def _require_ready(self) -> None:
        if not self._is_ready:
            raise BenchError("the board's state is unknown; prepare it first")

    def _forget(self) -> None:
        self._is_ready = False


class SpiBoard(BridgedBoard):
    """Joins a chip encoder, which turns words into frames, to a bridge, which carries them."""

    def __init__(self, chips: Chips, bridge: Bridge, watchdog_s: float | None = None) -> None:
        super().__init__(bridge, chips.bus, watchdog_s)
        self._chips = chips
        self._is_enabled = False
        self._table: Sequence[Words] | None = None
        self._programs: list[list[Frame]] = []
        self._is_table_on_bridge = False

    @property
    def offers(self) -> Feature:
        return Feature.WORDS | Feature.STORED_BEAMS if self._chips.holds_beams else Feature.WORDS

    def load(self, table: Sequence[Words]) -> None:
        if table is self._table:
            return
        self._require_ready()
        self._table = None
        upload, self._programs = self._chips.table(table)
        with self._exchange:
            self._send(upload)
            self._is_table_on_bridge = self._bridge.store(self._programs)
        self._table = table

    def select(self, index: int) -> None:
        self._require_loaded(index)
        with self._exchange:
            if self._is_table_on_bridge:
                self._bridge.play(index)
            else:
                self._bridge.send(self._programs[index])
            self._enable()

    def play_in_order(
        self,
        indices: Sequence[int],
        dwell_s: float,
        *,
        on_trigger: bool = False,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> Played | None:
        if len(indices) == 0 or not 0 < dwell_s < math.inf:
            raise InputError(f"cannot play {len(indices)} beams for {dwell_s:g} s each; both must be more than 0")
        for index in indices:
            self._require_loaded(index)
        with self._exchange:
            if not self._is_table_on_bridge or not self._bridge.store_order(indices, dwell_s):
                return None
        if not self._is_enabled and self._chips.enable():
            self.select(indices[0])
        try:
            return self._bridge.play_order(dwell_s, on_trigger, checkpoint)
        except BaseException:
            self._forget()  # the port stays open, so that the safe state can follow an abort at once
            raise

    def apply(self, words: Words) -> None:
        self._require_ready()
        with self._exchange:
            self._bridge.send(self._chips.beam(words))
            self._enable()

    def select_stored(self, beam: StoredBeam) -> None:
        self._require_ready()
        frames = self._chips.select_stored(beam.number)
        with self._exchange:
            self._send(frames)
            self._enable()

    def read_back(self, words: Words) -> int:
        self._require_ready()
        frames = self._chips.read_back(words)
        with self._exchange:
            self._send(frames)
        return sum(bool(frame.expect) for frame in frames)

    @property
    def has_safe_state(self) -> bool:
        return bool(self._chips.disable())

    def reset(self) -> None:
        with self._exchange:
            self._connect()
            self._send(self._chips.reset())
        self._forget()
        self.prepare()

    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        upload, programs = self._chips.table(beams) if as_table else ([], list(map(self._chips.beam, beams)))
        stages: list[tuple[str, int | None, list[Frame]]] = [
            ("setup", None, self._chips.setup()),
            ("table", None, upload),
        ]
        stages += [("beam", index if as_table else None, frames) for index, frames in enumerate(programs)]
        stages.insert(3, ("enable", None, self._chips.enable()))  # it follows the first beam
        for stage, beam, frames in stages:
            for frame in frames:
                note = "latch" if frame.pulse_latch else ""
                if frame.expect:
                    note = f"expect {frame.expect.hex(' ')}"
                yield Step(stage, beam, frame.select, frame.data.hex(" "), note)

    def _set_up(self) -> None:
        self._send(self._chips.setup())
        self._is_enabled = False

    def _check_still_set_up(self) -> None:
        self._send(self._chips.still_set_up())

    def _switch_off(self) -> None:
        self._send(self._chips.disable())

    def _check_still_off(self) -> None:
        self._send(self._chips.still_disabled())

    def _blind_switch_off(self) -> list[Frame]:
        return self._chips.disable_blindly()

    def _require_loaded(self, index: int) -> None:
        if self._table is None:
            raise BenchError("the board holds no table; load one first")
        if not 0 <= index < len(self._programs):
            raise IndexError(f"beam {index} is not in a table of {len(self._programs)}")

    def _enable(self) -> None:
        if not self._is_enabled:
            self._send(self._chips.enable())
            self._is_enabled = True

    def _send(self, frames: list[Frame]) -> None:
        """Send in as few batches as the reads and waits allow. Nothing is sent after a read that fails."""
        start = 0
        for at, frame in enumerate(frames):
            if frame.expect:
                self._bridge.send(frames[start:at])
                if (found := self._bridge.read(frame)) != frame.expect:
                    raise BenchError(
                        f"{frame.about} read {found.hex()} instead of {frame.expect.hex()}; "
                        "check the chip's power, logic level, chip select, address pins and SDO wire"
                    )
                start = at + 1
            elif frame.wait_s:
                self._bridge.send(frames[start : at + 1])
                time.sleep(frame.wait_s)
                start = at + 1
        self._bridge.send(frames[start:])

    def _forget(self) -> None:
        super()._forget()
        self._table = None


class _Exchange:
    """Guards a `with` block that talks to the board. An exchange that is cut short leaves nothing to be trusted."""

    def __init__(self, forget: Callable[[], None], close: Callable[[], None]) -> None:
        self._forget = forget
        self._close = close

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt:
            self._forget()  # the port stays open: reopening would reset some bridges and delay the safe state
        elif kind is not None:
            self._close()
