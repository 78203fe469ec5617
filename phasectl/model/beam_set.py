"""What any set of beams can be asked, whether phasectl knows their words or only the board does."""

from collections.abc import Sequence
from typing import Protocol

from phasectl.errors import InputError

from .codebook import Codebook
from .maths import Reals
from .probes import Towards


class BeamSet(Protocol):
    """The beams that a bench sweeps: a `Codebook`, or a board's own `StoredBeams`.

    A beam has a number, by which a user and the board know it, and a place, which is its index in `numbers`.
    """

    @property
    def numbers(self) -> Sequence[int]: ...

    @property
    def az_deg(self) -> Reals:
        """The azimuth of the beam at each place, with NaN where it is unknown."""

    @property
    def el_deg(self) -> Reals: ...

    @property
    def grid(self) -> tuple[int, int] | None:
        """The number of beams across and up, if they form a grid."""

    @property
    def digest(self) -> str: ...

    @property
    def has_words(self) -> bool:
        """Whether the array and the words are known, so that patterns can be predicted and other beams made."""

    @property
    def has_directions(self) -> bool:
        """Whether the direction of any beam is known."""

    def __len__(self) -> int: ...

    def direction_at(self, place: int) -> tuple[float, float] | tuple[None, None]: ...

    def angles_from_deg(self, az_deg: float, el_deg: float) -> Reals: ...

    def nearest(self, az_deg: float, el_deg: float) -> int:
        """Return the place of the beam that points closest to this direction."""

    def neighbours(self, place: int) -> list[int]:
        """Return the places of the beams around the one at this place."""

    def choice_towards(self, aim: Towards, *, asker: str = ..., instead: str = ...) -> int | Towards:
        """Return what to latch for a direction: the direction itself, or the number of the nearest stored beam.

        If no direction is known, the InputError says that `asker` needs them, and what to do `instead`.
        """


def codebook_of(beams: BeamSet) -> Codebook:
    """Return the beams with their words, or raise an InputError unless `has_words` is true."""
    if not isinstance(beams, Codebook):
        raise InputError("codebook.method is stored, so only the board knows the beams' words")
    return beams
