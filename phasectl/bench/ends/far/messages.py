"""What passes between a bench and the daemon that owns its far end. docs/daemon.md is the reference.

The far daemon describes its array once. The near bench then works out every beam itself, with the far end's own
codebook and calibration, and sends the words. So each operation runs on a far end just as it does on a near one.
"""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from phasectl.bench.requests import Request
from phasectl.calibration.file import Calibration
from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import Array, Sector
from phasectl.model.beam import Beam, pairs
from phasectl.model.probes import Probe
from phasectl_drivers.board import BoardSettings, Index, StoredBeam

FEATURE = "far_end"
ATTEND_FEATURE = "attend"

_Angles = Annotated[list[Annotated[float, Meta(ge=-360, le=360)]], Meta(max_length=4096)]


class FarBoard(BoardSettings, frozen=True, kw_only=True, tag="far"):
    """What calibration needs to know of a board whose settings and files are on another machine."""

    chip_bits: int = 16
    path: str = ""
    wiring: str = ""
    gain_db: float | tuple[float, ...] | None = None

    @property
    def bits(self) -> int:
        return self.chip_bits

    @property
    def signal_path(self) -> str:
        return self.path

    @property
    def taper_db(self) -> float | tuple[float, ...] | None:
        return self.gain_db

    @property
    def known_wiring(self) -> str:
        return self.wiring


class Description(Struct, kw_only=True):
    """Everything that a near bench needs to form this end's beams. It has either a `codebook` or `stored` beams."""

    array: Array
    sector: Sector
    codebook: dict[str, Any] | None
    stored: list[StoredBeam] | None
    calibration: Calibration | None
    trim_gain: bool
    board: FarBoard
    offers: int
    safe_state: str
    has_safe_state: bool
    simulated_sector: Sector | None
    """Where a simulated path may arrive from, if the board is simulated."""
    warnings: list[CodedWarning]


class SentBeam(Struct):
    """A `Probe` as JSON. Its words are [chain][slot], and both they and the weights are None for a stored beam."""

    number: Index | None
    az_deg: float | None
    el_deg: float | None
    words: list[list[Index]] | None
    baseband: list[tuple[float, float]] | None

    @classmethod
    def of(cls, probe: Probe) -> SentBeam:
        words, baseband = (probe.beam.words.tolist(), pairs(probe.beam.baseband)) if probe.beam else (None, None)
        return cls(probe.number, probe.az_deg, probe.el_deg, words, baseband)

    def probe_for(self, array: Array) -> Probe:
        if self.words is None or self.baseband is None:
            return Probe(None, self.number, self.az_deg, self.el_deg)
        chains, slots = array.feeds.shape
        fits = [len(own) for own in self.words] == [slots] * chains and len(self.baseband) == chains
        if not fits or max(map(max, self.words)) >> array.phase_bits:
            raise InputError(f"these words and weights are not those of a beam of {array}")
        beam = Beam(np.array(self.words, np.int64), np.array([complex(*pair) for pair in self.baseband]))
        return Probe(beam, self.number, self.az_deg, self.el_deg)


class Describe(Request, kw_only=True, tag="describe"):
    @property
    def respects_lease(self) -> bool:
        return False


class Drive(Request, kw_only=True, tag="drive"):
    """One step of another bench's operation on this end. It is not recorded here."""

    step: Literal["begin", "trim", "open", "latch", "read_back", "wait", "verify", "accept", "recover"]
    beam: SentBeam | None = None
    trim_db: list[Annotated[float, Meta(ge=-100, le=0)]] | None = None
    borrower: Annotated[str, Meta(max_length=100)] | None = None
    """With `begin`: the name under which the other bench will `attend`, at least once in each `silence_s`."""
    silence_s: Annotated[float, Meta(gt=0, le=86400)] = 15.0


class Driven(Struct):
    """The answer to any step."""

    state: Literal["unknown", "latched", "safe"]
    board: str
    latched: SentBeam | None = None
    detail: str | int | None = None


class SimulatedFields(Request, kw_only=True, tag="simulated_fields"):
    """Asks a simulated end what its emulated chips receive from these directions, for another bench's simulated air."""

    az_deg: _Angles
    el_deg: _Angles

    @property
    def respects_lease(self) -> bool:
        return False
