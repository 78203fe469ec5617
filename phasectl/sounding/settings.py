"""The `sounding` section of the config."""

from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from phasectl.errors import InputError
from phasectl.readers.sweep_layout import SweepLayout
from phasectl_drivers.features import Feature
from phasectl_drivers.settings import Options, Settings

from .options import typed_options
from .registry import STRATEGIES, is_own, requirements_of

ResoundRatio = Annotated[float, Meta(ge=1, le=1e12, description="it is a ratio of powers; 1 never sounds again")]
Discard = Annotated[int, Meta(ge=0, le=1000)]
Average = Annotated[int, Meta(ge=1, le=10_000)]
Confirm = Annotated[int, Meta(ge=1, le=32)]

MAX_READINGS = 8_000_000
USUAL_MAX_PROBES = 64
OWN_RUNS = "runs"
"""As `sounding.library`, it stands for the bench's own sweeps."""


class SoundingSettings(Settings, frozen=True, kw_only=True):
    """How a sweep measures its beams and chooses among them."""

    strategy: Annotated[str, Meta(extra={"choices": STRATEGIES, "or_code": True})] = "exhaustive"
    feedback: Literal["power", "index"] = "power"
    resound_ratio: ResoundRatio = 2.0
    settle_s: Annotated[float, Meta(ge=0, le=60)] = 0.0
    discard: Discard = 0
    average: Average = 1
    confirm: Confirm = 1
    verify: bool = True
    paths: Annotated[int, Meta(ge=1, le=8)] = 1
    max_probes: Annotated[int, Meta(ge=6, le=4096)] | None = None
    library: Annotated[str, Meta(extra={"path": True, "or": (OWN_RUNS,)})] | None = None
    library_layout: SweepLayout | None = None
    timing: Literal["step", "burst"] = "step"
    dwell_s: Annotated[float, Meta(ge=1e-5, le=1)] = 0.005
    clock: Literal["auto", "host", "bridge", "trigger"] = "auto"
    options: Options | None = None
    think_s: Annotated[float, Meta(gt=0, le=3600)] = 300.0

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            raise InputError(
                f"sounding.strategy: {self.strategy!r:.60} is not a choice; use one of "
                f"{', '.join(STRATEGIES.names())}, or a function of your own, as in mine.py:pick"
            )
        required = requirements_of(self.strategy)
        if required.options is not None:
            self.options_as(required.options)
        elif self.options and not is_own(self.strategy):  # A function's options are checked when it is loaded.
            raise InputError(
                f"sounding.options.{next(iter(self.options))} would be ignored, because strategy {self.strategy} "
                "has no options; remove it"
            )
        if self.feedback == "index" and Feature.POWERS in required.needs:
            raise InputError(f"sounding.strategy: {self.strategy} needs the powers; set sounding.feedback to power")
        if self.feedback == "index" and self.timing == "burst":
            raise InputError("sounding.timing: a burst is aligned by its powers; set sounding.feedback to power")
        if self.library is not None and self.paths > 1:
            raise InputError("sounding.paths would be ignored, because sounding.library finds one numbered beam")
        if self.library_layout is not None and self.library in (None, OWN_RUNS):
            raise InputError("sounding.library_layout would be ignored, because sounding.library names no file")
        if self.clock != "auto" and self.timing != "burst":
            raise InputError(f"sounding.clock: {self.clock} would be ignored; set sounding.timing to burst")

    def options_as[OptionsT: Struct](self, kind: type[OptionsT]) -> OptionsT:
        """Return `sounding.options` as the class that the strategy has declared for them."""
        return typed_options(self.options or {}, kind, self.strategy)

    def with_strategy(self, name: str) -> SoundingSettings:
        """Return these settings for another strategy, to which this one's options do not pass."""
        return self if name == self.strategy else replace(self, strategy=name, options=None)

    def check_count(self, beams: int) -> None:
        """Refuse to measure so many beams if their readings, which are all kept, would not fit in memory."""
        readings = beams * (self.discard + self.average)
        if readings > MAX_READINGS:
            raise InputError(
                f"sounding.average: with sounding.discard, this could take {readings:,} readings, past the limit of "
                f"{MAX_READINGS:,} for one operation; lower them, and let the receiver do the averaging"
            )
