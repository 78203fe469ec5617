"""What a bench operation returns. With --json, a command prints exactly this."""

from typing import Literal

from msgspec import Struct

from phasectl.errors import CodedWarning


class Reading(Struct, gc=False):
    """`beam` is None for a beam outside the codebook, and `power_db` for an invalid reading."""

    beam: int | None
    power_db: float | None
    stage: str


class Timing(Struct):
    write_s: float = 0.0
    settle_s: float = 0.0
    measure_s: float = 0.0


class Result(Struct, kw_only=True, omit_defaults=True):
    """The latched beam and how it was found. docs/python.md describes the fields."""

    beam: int | None
    az_deg: float | None
    el_deg: float | None
    power_db: float | None
    margin_db: float | None
    probes: int
    cycles: int
    elapsed_s: float
    timing: Timing
    words: list[list[int]]
    baseband: list[tuple[float, float]]
    readings: list[Reading]
    beam_power_db: list[float | None]
    grid: tuple[int, int] | None
    codebook: str | None
    calibration: str | None
    simulated: bool
    warnings: list[str]
    warning_codes: list[str] | None = None
    """One for each warning. It is None only in a result that an older daemon has sent."""
    run: int | None = None

    def warn(self, warning: CodedWarning) -> None:
        self.warnings.append(warning.text)
        self.warning_codes = [*(self.warning_codes or ()), warning.code]


class Finding(Struct):
    step: str
    status: Literal["ok", "skipped", "warning", "failed"]
    detail: str
    """What was found and, after a semicolon, what to do about it."""


class Checkup(Struct, omit_defaults=True):
    ok: bool
    findings: list[Finding]
    run: int | None = None


class Status(Struct, kw_only=True):
    state: Literal["unknown", "latched", "safe"] = "unknown"
    operation: str | None = None
    beam: int | None = None
    az_deg: float | None = None
    el_deg: float | None = None
    error: str | None = None
    beam_power_db: list[float | None] = []
    grid: tuple[int, int] | None = None
    array: str = ""
    board: str = ""
    simulated: bool = False
    codebook: str | None = None
    calibration: str | None = None
    holder: str | None = None
    waiting: int = 0
