"""The `codebook` section of the config."""

from typing import Annotated, Literal

from msgspec import Meta, field

from phasectl.errors import InputError
from phasectl.model.array import Sector
from phasectl_drivers.settings import FilePath, Settings

from .registry import METHODS

MAX_BEAMS = 4096
MAX_AXIS_CANDIDATES = 20_000

BeamCount = Annotated[int, Meta(ge=1, le=MAX_BEAMS)]
_METHOD_CHOICES = (*METHODS, "stored")


class CodebookSettings(Settings, frozen=True, kw_only=True):
    """How to design the codebook, or the file to load it from. docs/config.md describes each key."""

    method: Annotated[str, Meta(extra={"choices": _METHOD_CHOICES})] = "song"
    file: FilePath | None = None
    beams: BeamCount | tuple[BeamCount, BeamCount] | None = None
    sector: Sector = field(default_factory=Sector)
    guard_band: Annotated[float, Meta(ge=0, le=1, description="it is a fraction of a cell")] = 0.0
    target_points: Annotated[int, Meta(ge=1, le=64)] = 8
    target_phases: Annotated[int, Meta(ge=1, le=64)] = 3
    shortlist: Annotated[int, Meta(ge=1, le=10_000_000)] | None = None
    objective: Literal["rate", "worst"] = "rate"
    paths: FilePath | None = None
    directions: FilePath | None = None

    @property
    def is_stored(self) -> bool:
        """Whether the beams are those that the board holds itself."""
        return self.method == "stored"

    def __post_init__(self) -> None:
        if self.is_stored:
            self._check_stored()
        elif self.method not in METHODS:
            raise InputError(
                f"codebook.method: {self.method!r:.60} is not a choice; use one of {', '.join(_METHOD_CHOICES)}"
            )
        elif self.directions:
            raise InputError(f"codebook.directions would be ignored by method {self.method}; set method to stored")
        if self.paths and not self.file:
            self._check_paths_are_read()
        if isinstance(self.beams, tuple) and self.beams[0] * self.beams[1] > MAX_BEAMS:
            raise InputError(f"codebook.beams: {list(self.beams)} is past the limit of {MAX_BEAMS} beams")
        if self.target_phases ** (self.target_points - 1) > MAX_AXIS_CANDIDATES:
            raise InputError(
                f"codebook.target_points: {self.target_points} points of {self.target_phases} phases are "
                f"{self.target_phases}^{self.target_points - 1} candidates an axis, past the limit of "
                f"{MAX_AXIS_CANDIDATES}; lower target_points or target_phases"
            )

    def _check_paths_are_read(self) -> None:
        readers = [name for name, method in METHODS.items() if method.reads_paths]
        if self.method not in readers:
            raise InputError(
                f"codebook.paths would be ignored by method {self.method}; set method to {' or '.join(readers)}"
            )

    def _check_stored(self) -> None:
        if self.file:
            raise InputError("codebook.file holds words, but method stored uses the board's own beams; remove one")
        if self.beams is None and self.directions is None:
            raise InputError(
                "codebook.method: stored needs to know the board's beams; set codebook.beams to their number, "
                "or codebook.directions to a CSV with the columns beam, az_deg and el_deg"
            )
        if isinstance(self.beams, tuple):
            raise InputError(f"codebook.beams: for stored beams write their number, and not {list(self.beams)}")
