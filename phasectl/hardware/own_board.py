"""A lab's own board: a plain Python class, which needs no base class and no import of phasectl.

docs/boards/own.md is the guide for its author.
"""

import contextlib
import inspect
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import msgspec
import numpy as np
from msgspec import Meta, field
from numpy.typing import NDArray

from phasectl.errors import BenchError, InputError, PhasectlError, UnsafeError, encodable
from phasectl.settings.user_code import CodeName, UserCode, check_options, check_source
from phasectl_drivers.board import Board, BoardSettings, Slot, StoredBeam, even_gain_levels_db
from phasectl_drivers.features import Feature
from phasectl_drivers.settings import FilePath, Options, Timeout
from phasectl_drivers.spi import Gains, Words
from phasectl_drivers.worker import Worker

Attenuation = Annotated[float, Meta(ge=-100, le=0)]

BEAM_METHODS = ("set_words", "select_beam", "set_angle")


class OwnDriver(NamedTuple):
    """The lab's class, and how to get an instance of it. If the lab has passed an instance, `kind` is that instance."""

    kind: Any
    make: Callable[[], Any]

    @classmethod
    def of_instance(cls, instance: object) -> Self:
        return cls(instance, lambda: instance)

    @property
    def name(self) -> str:
        return self.kind.__name__ if inspect.isclass(self.kind) else type(self.kind).__name__

    def has(self, method: str) -> bool:
        return callable(getattr(self.kind, method, None))


class OwnBoardSettings(BoardSettings, frozen=True, kw_only=True, tag="object"):
    """The keys of any board that a lab's class drives. Used as it is, it stands for an object passed to `Bench`."""

    emulator: ClassVar[str] = "phasectl.hardware.simulated.own_board:emulate"

    options: Options = field(default_factory=dict)
    word_bits: Annotated[int, Meta(ge=1, le=16)] | None = None
    gain_db: Attenuation | tuple[Attenuation, ...] | None = None
    gain_step_db: Annotated[float, Meta(ge=0.05, le=20)] | None = None
    gain_range_db: Annotated[float, Meta(ge=0, le=100)] | None = None
    timeout_s: Timeout = 5.0
    open_timeout_s: Timeout = 15.0

    def __post_init__(self) -> None:
        if (self.gain_step_db is None) != (self.gain_range_db is None):
            raise InputError("board: give both gain_step_db and gain_range_db, or neither")

    def with_phase_bits(self, phase_bits: int) -> Self:
        return self if self.word_bits else msgspec.structs.replace(self, word_bits=phase_bits)

    @property
    def bits(self) -> int:
        assert self.word_bits is not None
        return self.word_bits

    @property
    def signal_path(self) -> str:
        return f"a lab's own board, {self.bits}-bit"  # the same, however its class was named

    @property
    def taper_db(self) -> float | tuple[float, ...] | None:
        return self.gain_db

    @property
    def gain_levels_db(self) -> Gains | None:
        if self.gain_step_db is None or self.gain_range_db is None:
            return None
        return even_gain_levels_db(self.gain_step_db, self.gain_range_db)

    def channel_factor(self, words: Words, gain_db: Gains) -> NDArray[np.complex128]:
        """A taper or a trim may lie between the steps, and the class is taken to round it to the nearest."""
        if self.gain_step_db is not None and self.gain_range_db is not None:
            gain_db = np.maximum(np.round(gain_db / self.gain_step_db) * self.gain_step_db, -self.gain_range_db)
        return super().channel_factor(words, gain_db)

    def for_switching_off(self) -> Self:
        return msgspec.structs.replace(self, chips=1)

    def find_class(self, code: UserCode) -> Any:
        raise InputError("this config was made for a board object; pass that to Bench as board=")

    def load_driver(self, code: UserCode) -> OwnDriver:
        """Import the class, within the deadline for opening, but do not build it yet."""
        worker = Worker("the board's module", self.open_timeout_s, "board.open_timeout_s")
        with contextlib.closing(worker):
            kind = worker.call("its import", lambda: self.find_class(code))
        if not inspect.isclass(kind):
            raise InputError(f"board: {getattr(kind, '__name__', kind)} is not a class; name the board's class")
        return self.driver_for(kind)

    def driver_for(self, board: Any) -> OwnDriver:
        """Return the driver for a class, which will be built with the options, or for an instance."""
        if not inspect.isclass(board):
            return OwnDriver.of_instance(board)
        check_options("board.options", board, self.options)
        return OwnDriver(board, lambda: board(**self.options))

    def suited_to(self, driver: OwnDriver) -> Self:
        """Return these settings with what only the class can tell: whether the board has gains."""
        if not any(map(driver.has, BEAM_METHODS)):
            raise InputError(
                f"board: {driver.name} has no method set_words(words) and no method select_beam(index), so it cannot "
                "latch a beam; give it one of them"
            )
        for key in ("gain_db", "gain_step_db"):
            if getattr(self, key) is not None and not driver.has("set_gains"):
                raise InputError(f"board.{key} would be ignored, because {driver.name} has no method set_gains")
        if self.gain_db is None and driver.has("set_gains"):
            return msgspec.structs.replace(self, gain_db=0.0)
        return self

    def build(self, slot: Slot) -> Board:
        if np.isinf(slot.gain_db).any():
            raise InputError("board.chips: a lab's own board has one position for each shifter, and no spare ones")
        driver = slot.device if isinstance(slot.device, OwnDriver) else OwnDriver.of_instance(slot.device)
        return OwnBoard(driver, self, slot)


class PythonBoard(OwnBoardSettings, frozen=True, kw_only=True, tag="python"):
    """A class in a file or a module."""

    class_name: CodeName = field(name="class")
    file: FilePath | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_source("board.class", self.class_name, self.file)

    def find_class(self, code: UserCode) -> Any:
        return code.load("board.class", self.class_name, self.file)


class InstalledBoard(OwnBoardSettings, frozen=True, kw_only=True, tag="installed"):
    """A class that an installed package offers. The registry makes a subclass for each entry point."""

    entry_point: ClassVar[str]

    def find_class(self, code: UserCode) -> Any:
        return code.load(f"board.type {self.__struct_config__.tag}", self.entry_point, None)


class OwnBoard(Board):
    """Drives the lab's object as a board. Every call of its code has a deadline, and fails with one clear line."""

    safe_state = "the board's make_safe has switched it off"

    def __init__(self, driver: OwnDriver, settings: OwnBoardSettings, slot: Slot) -> None:
        self._driver = driver
        self._rf_chains = slot.rf_chains
        self._chain_sizes = slot.chain_sizes
        self._gain_db = slot.gain_db
        self._open_timeout = (settings.open_timeout_s, "board.open_timeout_s")
        self._worker = Worker(f"the board {driver.name}", settings.timeout_s, "board.timeout_s")
        # An object that was passed in may be transmitting already, so it can be made safe before it has been used.
        self._instance: Any = None if inspect.isclass(driver.kind) else driver.kind
        self._identity = ""
        self._is_ready = False

    @property
    def offers(self) -> Feature:
        features = Feature.WORDS if self._driver.has("set_words") else Feature.NONE
        if self._driver.has("select_beam") or self._driver.has("set_angle"):
            features |= Feature.STORED_BEAMS
        return features

    @property
    def identity(self) -> str:
        return self._identity

    @property
    def is_ready(self) -> bool:
        return self._is_ready

    @property
    def has_safe_state(self) -> bool:
        return self._driver.has("make_safe")

    @property
    def may_yet_act(self) -> bool:
        return self._worker.is_overdue

    def prepare(self) -> None:
        if self._is_ready:
            return
        self._discard_instance()
        self._worker.call("its constructor", self._make_instance, self._open_timeout)
        identity = self._worker.call("identity", self._read_identity)
        if self._identity not in ("", identity):
            raise BenchError(
                f"the board is now {identity!r} where it was {self._identity!r}; "
                "connect the first one again, or start phasectl again to accept this one"
            )
        self._identity = identity
        if self._driver.has("set_gains") and len(self._gain_db):
            self._call("set_gains", self._by_chain(self._gain_db))
        self._is_ready = True

    def apply(self, words: Words) -> None:
        self._send("set_words", self._by_chain(words))

    def select_stored(self, beam: StoredBeam) -> None:
        if self._driver.has("select_beam"):
            self._send("select_beam", beam.number)
        elif beam.az_deg is None or beam.el_deg is None:
            raise InputError(
                f"{self._driver.name} takes angles, but beam {beam.number} has none; list them in codebook.directions"
            )
        else:
            self._send("set_angle", beam.az_deg, beam.el_deg)

    def change_gains(self, gain_db: Gains) -> bool:
        self._gain_db = gain_db
        if self._is_ready:
            self._send("set_gains", self._by_chain(gain_db))
        return True

    def cut_wait_short(self) -> None:
        self._worker.cut_wait_short()

    def open_to_switch_off(self) -> None:
        """An instance that has failed is replaced by `make_safe`, and only if it fails at that too."""
        if self._instance is None:
            self._worker.call("its constructor", self._make_instance, self._open_timeout)

    def make_safe(self) -> bool:
        has_been_reached = self._instance is not None or bool(self._identity)
        if not (has_been_reached and self.has_safe_state):
            return False
        try:
            self._switch_off()
        except PhasectlError as error:
            self._is_ready = False
            if not self._switch_off_with_new_instance():
                raise UnsafeError(f"the board could not be made safe, and may still be on: {error}") from None
        return True

    def verify_safe(self) -> None:
        if self._driver.has("is_safe") and not self._worker.call("is_safe", lambda: self._instance.is_safe()):
            raise BenchError(f"{self._driver.name}.is_safe says that the board has been switched on again")

    def close(self) -> None:
        self._is_ready = False
        with contextlib.closing(self._worker):
            if not self._worker.is_stuck:
                self._close_instance()

    def _switch_off(self) -> None:
        self.open_to_switch_off()
        instance = self._instance
        self._worker.call_even_if_stuck("make_safe", lambda: _run_method(instance, "make_safe"))

    def _switch_off_with_new_instance(self) -> bool:
        """A board goes on transmitting when its connection drops, and it may well accept a new one."""
        if self._instance is None or not self._discard_instance():
            return False
        try:
            self._switch_off()
        except PhasectlError:
            return False
        return True

    def _discard_instance(self) -> bool:
        """Close the instance, whose connection may be what failed. Return False if it cannot be replaced."""
        if not inspect.isclass(self._driver.kind) or self._worker.is_stuck:
            return False
        with contextlib.suppress(PhasectlError):
            self._close_instance()
        return True

    def _by_chain(self, values: Words | Gains) -> object:
        """Return a copy, which the lab's code is free to change. Sub-arrays of unequal sizes make a list of arrays."""
        if len(set(self._chain_sizes)) > 1:
            return np.split(values.ravel().copy(), np.cumsum(self._chain_sizes)[:-1])
        return values.reshape(self._rf_chains, -1).copy()

    def _make_instance(self) -> None:
        self._instance = self._driver.make()  # set from the worker, so that one which comes late is still closed

    def _read_identity(self) -> str:
        identity = getattr(self._instance, "identity", None)
        if callable(identity):
            identity = identity()
        return encodable(" ".join(str(identity or self._driver.name).split())[:200])

    def _close_instance(self) -> None:
        instance, self._instance = self._instance, None
        if instance is not None and self._driver.has("close"):
            self._worker.call("close", instance.close)

    def _send(self, method: str, *arguments: object) -> None:
        if not self._is_ready:
            raise BenchError("the board's state is unknown; prepare it first")
        self._is_ready = False
        self._call(method, *arguments)
        self._is_ready = True

    def _call(self, method: str, *arguments: object) -> None:
        self._worker.call(method, lambda: _run_method(self._instance, method, *arguments))


def _run_method(instance: Any, method: str, *arguments: object) -> None:
    """Call it, and refuse the ways of returning that would leave the board as it was without a word."""
    value = getattr(instance, method)(*arguments)
    name = f"{type(instance).__name__}.{method}"
    if inspect.iscoroutine(value) or inspect.isgenerator(value):
        value.close()
        raise BenchError(f"{name} is async or a generator, so calling it does nothing; make it a plain method")
    if value is False:
        raise BenchError(f"{name} returned False, which is taken for a failure; return nothing, or raise")
