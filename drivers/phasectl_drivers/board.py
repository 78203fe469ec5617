"""The board interface, and the settings that every board has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from msgspec import Meta

from .features import Feature
from .settings import Settings
from .spi import Gains, Words

Index = Annotated[int, Meta(ge=0, le=65535)]


class Step(NamedTuple):
    """One transfer of a dry run."""

    stage: str
    beam: int | None
    select: int
    data: str
    note: str = ""
    board: int = 0


class Board(ABC):
    """One board of phase shifters.

    A method that sends a beam returns only once the beam is latched. After any method has raised, the board's state
    is unknown until `prepare` has been called again.
    """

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
    def load(self, table: Sequence[Words]) -> None:
        """Make these beams selectable by index. This is cheap when the same table is loaded already."""

    @abstractmethod
    def select(self, index: int) -> None: ...

    @abstractmethod
    def apply(self, words: Words) -> None: ...

    @abstractmethod
    def read_back(self, words: Words) -> int:
        """Check that the chips hold the words last applied, and return how many values could be read."""

    @abstractmethod
    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        """Return what the chips would be sent for these beams, without opening anything."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the board, leaving its beam latched."""

    def verify(self) -> None:  # noqa: B027
        """Raise if the bridge has restarted or a chip has lost power since `prepare`, where that can be seen."""

    def make_safe(self) -> bool:
        """Stop transmitting and switch off any amplifiers, even after a fault. Return whether there were some."""
        return False

    @property
    def has_safe_state(self) -> bool:
        """Whether `make_safe` does anything. A board that overrides that method need not say so here."""
        return type(self).make_safe is not Board.make_safe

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

    offers: ClassVar[Feature] = Feature.WORDS
    channels: ClassVar[int] = 1
    """How many phase shifters one chip has."""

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
    def boards(self) -> int:
        """How many boards the array is spread over."""
        return 1

    @property
    def taper_db(self) -> float | tuple[float, ...] | None:
        """The gains that the user asked for, or None if the chips have no gain control."""
        return None

    def build(self, board: int, gain_db: Gains, emulator: Any = None) -> Board:
        """Return the driver for one of the `boards`, which has as many channels as there are gains."""
        raise NotImplementedError
