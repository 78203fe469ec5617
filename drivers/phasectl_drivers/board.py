"""The board interface, and the settings that every board has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from .errors import InputError
from .features import Feature
from .settings import Settings
from .spi import Gains, Words
from .spi import Played as Played

Index = Annotated[int, Meta(ge=0, le=65535)]

USUAL_GAIN_STEP_DB, USUAL_GAIN_RANGE_DB = 0.5, 30.0
"""What a board that has gains is taken to offer, if it does not say."""


def even_gain_levels_db(step_db: float, range_db: float) -> Gains:
    """Return the gains of a control with equal steps, falling from 0."""
    return np.round(0.0 - step_db * np.arange(int(range_db / step_db + 1e-9) + 1, dtype=np.float64), 6)


class Step(NamedTuple):
    """One transfer of a dry run."""

    stage: str
    beam: int | None
    select: int
    data: str
    note: str = ""
    board: int = 0


class StoredBeam(NamedTuple):
    """A beam that the board holds itself: the board's own number for it, and its direction if that is known."""

    number: int
    az_deg: float | None
    el_deg: float | None


class Slot(NamedTuple):
    """One board's place in the array, which is all that its driver needs to know of the rest of the bench."""

    board: int
    """Which of the config's boards this is."""
    gain_db: Gains
    """One gain for each of the board's channels. It is empty if only the board's own beams will be used."""
    rf_chains: int
    frequency_hz: float
    device: Any = None
    """An emulator, or a lab's own object, to drive in place of what the settings name."""
    chain_sizes: tuple[int, ...] = ()
    """How many elements each chain feeds, which may differ between sub-arrays."""
    watchdog_s: float | None = None
    """If this computer falls silent for so long, a board that is able to should switch itself off."""


class Board(ABC):
    """One board of phase shifters, or one front end that holds its own beams.

    A method that sends a beam returns only once the beam is latched. After any method has raised, the board's state
    is unknown until `prepare` has been called again.
    """

    safe_state = "the amplifiers are pinched off"
    """What `make_safe` achieves, in the words that the user is told."""
    _loaded_beams: Sequence[Words] = ()

    @property
    def offers(self) -> Feature:
        """Whether the board takes words, holds beams of its own, or both."""
        return Feature.WORDS

    @property
    @abstractmethod
    def identity(self) -> str:
        """What tells this board from others, such as a serial number. It is empty until the board has answered."""

    @property
    @abstractmethod
    def is_ready(self) -> bool:
        """Whether the board has been prepared, with no fault since."""

    @abstractmethod
    def prepare(self) -> None:
        """Open the board, or reopen it if it was lost. This is cheap when all is well."""

    @abstractmethod
    def apply(self, words: Words) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Let go of the board, leaving its beam latched."""

    def load(self, table: Sequence[Words]) -> None:
        """Make these beams selectable by index. This is cheap when the same table is loaded already."""
        self._loaded_beams = table

    def select(self, index: int) -> None:
        """Latch a beam of the loaded table. A board with no memory for tables is sent its words."""
        self.apply(self._loaded_beams[index])

    def play_in_order(
        self,
        indices: Sequence[int],
        dwell_s: float,
        *,
        on_trigger: bool = False,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> Played | None:
        """Latch beams of the loaded table in this order, one each `dwell_s` on the bridge's own timer.

        With `on_trigger`, each rising edge of the trigger input latches one, and `dwell_s` is the expected period.
        This returns once the last beam is latched, and raises if a step was late or missed. It returns None, with
        nothing changed, if the board cannot do it. `checkpoint` is called about every 20 ms, and stops the sequence
        by raising. A transmitter that is still off is first turned on with the first beam, as `select` does it.
        """
        return None

    def load_stored(self, beams: Sequence[StoredBeam]) -> None:  # noqa: B027
        """Raise unless the board holds all of these beams. It is called after `prepare`, and before any is selected."""

    def select_stored(self, beam: StoredBeam) -> None:
        """Latch one of the board's own beams."""
        raise InputError("this board holds no beams of its own")

    def change_gains(self, gain_db: Gains) -> bool:
        """Use these gains from now on. Return False if the driver must be built anew to do that."""
        return False

    @property
    def lowest_gain_db(self) -> float | None:
        """How far any channel may be turned down from its present gains, for a unit that reports its own range.

        It is a guess until the board has been prepared, and None if the settings' `gain_levels_db` say it all.
        """
        return None

    def read_back(self, words: Words) -> int:
        """Check that the chips hold the words last applied, and return how many values could be read."""
        return 0

    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        """Return what the board would be sent for these beams, without opening anything."""
        for index, words in enumerate(beams):
            yield Step("beam", index if as_table else None, 0, " ".join(map(str, words.tolist())), "words")

    def plan_stored(self, beams: Sequence[StoredBeam]) -> Iterator[Step]:
        """Do as `plan` does, for the board's own beams."""
        for beam in beams:
            yield Step("beam", beam.number, 0, str(beam.number), "its index")

    def verify(self) -> None:  # noqa: B027
        """Raise if the bridge has restarted or a chip has lost power since `prepare`, where that can be seen."""

    def cut_wait_short(self) -> None:  # noqa: B027
        """Give up soon on a call that hangs, because the board is about to be made safe. Any thread may call this."""

    def open_to_switch_off(self) -> None:
        """Open the board as far as `make_safe` needs. A board whose set-up can be refused does less than `prepare`."""
        self.prepare()

    def make_safe(self) -> bool:
        """Stop transmitting and switch off any amplifiers, even after a fault. Return whether there were some.

        It raises UnsafeError if it cannot confirm that they are off.
        """
        return False

    def verify_safe(self) -> None:  # noqa: B027
        """Raise unless the board is still as `make_safe` left it, where that can be seen."""

    @property
    def has_safe_state(self) -> bool:
        """Whether `make_safe` does anything. A board that overrides that method need not say so here."""
        return type(self).make_safe is not Board.make_safe

    @property
    def may_yet_act(self) -> bool:
        """Whether a call that hung is still under way, and so could key the transmitter until it is made safe again."""
        return False

    def reset(self) -> None:  # noqa: B027
        """Reset the chips and set them up again. This is done only at the user's request."""


class Connection(Settings, frozen=True, kw_only=True):
    """One row of a wiring map."""

    element: Index
    chip: Index
    chain: Index = 0
    board: Index = 0
    channel: Index = 0


class BoardSettings(Settings, frozen=True, kw_only=True, tag_field="type"):
    """The `board` section of the config. Each kind of board is a subclass, whose fields are its keys."""

    emulator: ClassVar[str] = ""
    """The function that builds this board's emulator, as "module:name". docs/extending.md describes it."""
    channels: ClassVar[int] = 1
    """How many phase shifters one chip has."""
    sense_key: ClassVar[str] = "phase_sense"
    """The key that `check` tells the user to change when every phase has the wrong sign."""

    phase_sense: Literal["lag", "lead"] = "lag"
    map: Annotated[str, Meta(extra={"path": True, "or": ("phaser", "stingray")})] | tuple[Connection, ...] | None = None
    chips: Annotated[int, Meta(ge=1, le=65536)] | None = None
    flip_columns: bool = False
    flip_rows: bool = False

    @property
    def bits(self) -> int:
        """The number of bits in the chip's phase word."""
        raise NotImplementedError

    @property
    def signal_path(self) -> str:
        """What the signal passes through. A calibration holds for one such path."""
        return f"{self.__struct_config__.tag}, {self.bits}-bit"

    @property
    def known_wiring(self) -> str | None:
        """The wiring's digest, for a board whose map is on another machine."""
        return None

    @property
    def boards(self) -> int:
        """How many boards the array is spread over."""
        return 1

    @property
    def chips_switched_together(self) -> int:
        """How many chips one write can switch off, however many of them are really there."""
        return 1

    def for_switching_off(self) -> Self:
        """Return settings for a board that is only to be switched off, with `chips` set if no wiring need tell it."""
        return self

    @property
    def taper_db(self) -> float | tuple[float, ...] | None:
        """The gains that the user asked for, or None if the chips have no gain control."""
        return None

    @property
    def gain_levels_db(self) -> Gains | None:
        """The gains that a shaped beam may use, falling from 0, or None if they are not known."""
        return None

    def channel_factor(self, words: Words, gain_db: Gains) -> NDArray[np.complex128]:
        """Return what channels with these chip words and gains give, relative to the words' ideal phasors.

        A board whose driver rounds the gain or the phase overrides this. The angle has the same sense as the words.
        """
        return np.asarray(10 ** (gain_db / 20), np.complex128)

    @property
    def config_defaults(self) -> Mapping[str, Mapping[str, object]]:
        """What a config with this board need not say: keys of `array`, and a whole `codebook` if it has none."""
        return {}

    def with_phase_bits(self, phase_bits: int) -> Self:
        """Return these settings for an array with so many bits. Only a board that has no width of its own changes."""
        return self

    def check_array(self, grid: tuple[int, int] | None, rf_chains: int) -> None:
        """Raise InputError if the board's antennas are fixed, and are not arranged as the config's `array` says.

        `grid` is its columns and rows, or None if the config lists its elements.
        """

    def build(self, slot: Slot) -> Board:
        """Return the driver for one of the `boards`. This opens nothing."""
        raise NotImplementedError
