"""What passes between the bench and a lab's function, which may run in another process.

The two take turns. The bench sends a prompt, and the function's side answers each with one move.
"""

from typing import Annotated, Any, Protocol

from msgspec import Meta, Struct
from msgspec.structs import asdict

from phasectl.sounding.settings import SoundingSettings


class _Move(Struct, kw_only=True, tag_field="kind", forbid_unknown_fields=True):
    pass


class _Prompt(Struct, kw_only=True, tag_field="kind"):
    """A client ignores the fields that it does not know, so a later daemon may add some."""


class Search(_Prompt, tag="search"):
    """Call the function. One sweep may search several times, such as once for each end of a link."""

    beams: list[int]
    az_deg: list[float | None]
    el_deg: list[float | None]
    phase_bits: int | None
    """It is None for a board's stored beams."""
    has_weights: bool
    """A recording of a codebook has weights, though it takes no words."""


class Powers(_Prompt, tag="powers"):
    power_db: list[float | None]


class Weights(_Prompt, tag="weights"):
    """Each beam's words as little-endian uint16, and its element weights as little-endian complex128."""

    chain_sizes: list[int]
    """Shorter chains are filled up to the longest."""
    words: bytes
    weights: bytes


class Read(_Move, tag="measure"):
    beams: list[Any]


class AskWeights(_Move, tag="weights"):
    """The weights may take megabytes, so they are sent only to a function that looks at them."""


class Latch(_Move, tag="latch"):
    beam: Any


class Fail(_Move, tag="fail"):
    error: Annotated[str, Meta(max_length=2000)]


type Prompt = Search | Powers | Weights
type Move = Read | AskWeights | Latch | Fail


class Partner(Protocol):
    """The function's side, as the bench sees it during one sweep."""

    def tell(self, prompt: Prompt) -> None:
        """Pass the prompt on, without waiting."""

    def listen(self, wait_s: float) -> Move | None:
        """Return the next move, or None if it has not come in this time."""


class SettingsWithPartner(SoundingSettings, frozen=True, kw_only=True):
    """The settings of one sweep, with the running function that their `strategy` names."""

    partner: Partner


def with_partner(settings: SoundingSettings, partner: Partner) -> SoundingSettings:
    return SettingsWithPartner(**asdict(settings), partner=partner)
