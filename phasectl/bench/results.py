"""What a bench operation returns. With --json, a command prints exactly this. docs/python.md describes the fields."""

import math
from collections import Counter
from typing import Any, Literal, Protocol

from msgspec import UNSET, Struct, UnsetType, structs
lazy from matplotlib.figure import Figure

from phasectl.errors import CodedWarning
from phasectl.files.text import PathLike
from phasectl.model.readable import Overview, Readable, direction_text, latched_text
from phasectl.shaping.figures import Shaping
lazy from phasectl.runs.plot import report_figure

Direction = tuple[float, float]
"""An azimuth and an elevation."""

_STRONGEST_SHOWN = 3


class Report(Protocol):
    """What any operation returns: a Struct with a field for the number under which it was recorded."""

    run: int | None


def add_warning(report: Any, warning: CodedWarning) -> None:
    """Add a warning to any report that has the fields `warnings` and `warning_codes`."""
    if hasattr(report, "warnings") and hasattr(report, "warning_codes"):
        report.warnings = [*report.warnings, warning.text]
        report.warning_codes = [*(report.warning_codes or ()), warning.code]


class RxAim(Struct, gc=False):
    """Where the receiving end pointed for a reading."""

    beam: int | None
    az_deg: float | None
    el_deg: float | None


class ListedReading(Struct, gc=False, omit_defaults=True):
    """A reading as a result lists it. The run's record has the whole `Reading`, with its time and its words.

    `beam` is None for a beam outside the codebook, `power_db` for an invalid reading, and the angles for a beam that
    is aimed nowhere, such as a calibration's random words.
    """

    beam: int | None
    power_db: float | None
    stage: str
    az_deg: float | None = None
    el_deg: float | None = None
    rx: RxAim | None = None


class Timing(Struct):
    write_s: float = 0.0
    settle_s: float = 0.0
    measure_s: float = 0.0


class Lag(Struct, frozen=True):
    """How late a receiver was found to be: the readings to discard after each change of beam, and the time to wait."""

    readings: int
    settle_s: float


class Burst(Struct, kw_only=True):
    """How an operation's bursts went. The clock and the dwell are those of the one with the most beams."""

    clock: Literal["host", "bridge", "trigger"] = "host"
    dwell_s: float | None = None
    latency_s: float | None = None
    bursts: int = 0
    retries: int = 0


class Truth(Struct, kw_only=True):
    """What only a simulation knows: where the strongest path lies, and what the latched beam loses."""

    az_deg: float | None
    """It is None for a recording that does not say where the receiver was."""
    el_deg: float | None
    best_beam: int | None = None
    loss_db: float | None = None
    """Against `best_beam` on a flawless array. It is negative if the latched beam is better than the codebook."""
    loss_to_ideal_db: float | None
    """Against weights that match the channel exactly. A simulated front end has none to compare with."""
    rx_az_deg: float | UnsetType = UNSET
    rx_el_deg: float | UnsetType = UNSET


class EndBeam(Struct, kw_only=True):
    """One end's part of a result, with each field as in `Result`. By default nothing is known of it."""

    beam: int | None = None
    az_deg: float | None = None
    el_deg: float | None = None
    words: list[list[int]] | None = None
    baseband: list[tuple[float, float]] | None = None
    beam_power_db: list[float | None] = []
    beam_directions_deg: list[Direction | None] = []
    grid: tuple[int, int] | None = None
    codebook: str | None = None
    calibration: str | None = None


class Result(Readable, Struct, kw_only=True, omit_defaults=True):
    """The latched beam and how it was found. A field with a default may be missing from an older daemon's reply."""

    beam: int | None
    az_deg: float | None
    el_deg: float | None
    power_db: float | None
    margin_db: float | None
    runner_up: int | None = None
    confidence: float | None = math.nan  # Any default but None has a null written out, and not left out.
    shortfall_db: float | None = math.nan
    lag: Lag | None = None
    burst: Burst | None = None
    utc_s: float | None = None
    """When the beam had been latched, in seconds since 1970."""
    probes: int
    cycles: int
    elapsed_s: float
    timing: Timing
    words: list[list[int]] | None
    baseband: list[tuple[float, float]] | None
    readings: list[ListedReading]
    beam_power_db: list[float | None]
    beam_directions_deg: list[Direction | None] = []
    grid: tuple[int, int] | None
    codebook: str | None
    calibration: str | None
    simulated: bool
    rx: EndBeam | None = None
    pair_power_db: list[list[float | None]] | None = None
    truth: Truth | None = None
    shaping: Shaping | None = None
    warnings: list[str]
    warning_codes: list[str] | None = None
    run: int | None = None

    def __post_init__(self) -> None:
        if self.confidence is not None and math.isnan(self.confidence):
            self.confidence = None
        if self.shortfall_db is not None and math.isnan(self.shortfall_db):
            self.shortfall_db = None

    def plot(self, path: PathLike | None = None) -> Figure:
        """Return a matplotlib figure of what was measured and latched, and save it if a file is named."""
        return report_figure(self.to_dict(), path)

    def overview(self) -> Overview:
        facts = [latched_text(self.beam, self.az_deg, self.el_deg)]
        if self.rx is not None:
            is_tx_known = self.beam is not None or self.words is not None
            rx = latched_text(self.rx.beam, self.rx.az_deg, self.rx.el_deg)
            facts = [f"tx {facts[0]}"] * is_tx_known + [f"rx {rx}"]
        if self.power_db is not None:
            facts.append(f"{self.power_db:.1f} dB")
        if self.margin_db is not None:
            facts.append(f"margin {self.margin_db:.1f} dB")
        if self.confidence is not None:
            facts.append(f"{min(int(100 * self.confidence), 99)}% sure")
        if self.shortfall_db is not None:
            facts.append(f"{self.shortfall_db:.1f} dB short of the most")
        if self.probes:
            facts.append(f"{self.probes} probes in {1e3 * self.elapsed_s:.0f} ms")
        if self.burst is not None and self.burst.dwell_s is not None:
            facts.append(f"bursts of {1e3 * self.burst.dwell_s:.3g} ms a beam, timed by the {self.burst.clock}")
        if self.simulated:
            facts.append("simulated board")
        if self.run:
            facts.append(f"run {self.run}")
        return Overview(facts, self.warnings, self._strongest_beams())

    def _strongest_beams(self) -> list[tuple[object, ...]]:
        heard = {beam: power_db for beam, power_db in enumerate(self.beam_power_db) if power_db is not None}
        directions = dict(enumerate(self.beam_directions_deg))
        rows: list[tuple[object, ...]] = [("strongest tx beams" if self.rx else "strongest beams", "direction", "dB")]
        for beam in sorted(heard, key=lambda beam: -heard[beam])[:_STRONGEST_SHOWN]:
            direction = directions.get(beam)
            rows.append((beam, direction and direction_text(*direction), heard[beam]))
        return rows


class Finding(Struct):
    """The verdict on one step of a check."""

    step: str
    status: Literal["ok", "skipped", "warning", "failed"]
    detail: str
    """What was found and, after a semicolon, what to do about it."""


class Checkup(Readable, Struct, omit_defaults=True):
    """The findings of a check. It is `ok` if no step failed."""

    ok: bool
    findings: list[Finding]
    run: int | None = None
    dead: list[tuple[int, int]] | None = None
    """The chain and the element of each shifter that did nothing, if the elements could be tested."""

    def overview(self) -> Overview:
        counts = Counter(finding.status for finding in self.findings)
        steps = ", ".join(f"{count} {status}" for status, count in counts.items())
        facts = ["passed" if self.ok else "FAILED", f"steps: {steps or 'none'}"]
        doubts = [each for each in self.findings if each.status in ("failed", "warning")]
        warnings = [f"{each.step}{' failed' * (each.status == 'failed')}: {each.detail}" for each in doubts]
        rows = [("step", "status", "detail"), *map(structs.astuple, self.findings)]
        return Overview(facts + [f"run {self.run}"] * bool(self.run), warnings, rows)


class EndStatus(Struct, kw_only=True):
    """The state of one array, and what is latched on it."""

    state: Literal["unknown", "latched", "safe"] = "unknown"
    safe_state: str = "the amplifiers are pinched off"
    """What the state `safe` means for this board."""
    has_safe_state: bool | None = None
    """Whether phasectl can switch this board off. An older daemon does not say."""
    beam: int | None = None
    az_deg: float | None = None
    el_deg: float | None = None
    array: str = ""
    board: str = ""
    simulated: bool = False
    codebook: str | None = None
    calibration: str | None = None


class Status(Readable, EndStatus, kw_only=True):
    """What a bench is doing, the transmitter's state, and the powers of its latest sweep."""

    operation: str | None = None
    error: str | None = None
    beam_power_db: list[float | None] = []
    beam_directions_deg: list[Direction | None] = []
    grid: tuple[int, int] | None = None
    holder: str | None = None
    waiting: int = 0
    stops: int | None = None
    """How many times anybody has asked to abort or to make the bench safe. An older daemon does not say."""
    rx: EndStatus | UnsetType = UNSET

    def overview(self) -> Overview:
        facts = [f"{self.operation} under way" if self.operation else state_text(self)]
        facts += [f"tx: {_parts_of(self)}", f"rx: {_parts_of(self.rx)}"] if self.rx else [_parts_of(self)]
        if self.holder:
            facts.append(f"held by {self.holder}")
        if self.waiting:
            facts.append(f"{self.waiting} waiting")
        return Overview(facts, [f"last error: {self.error}"] if self.error else [])


def _state_of(end: EndStatus) -> str:
    if end.state == "latched":
        return latched_text(end.beam, end.az_deg, end.el_deg)
    if end.state == "safe":
        return f"safe: {end.safe_state}"
    return "the beam is unknown, and the transmitter may be on" if end.has_safe_state else "the beam is unknown"


def _parts_of(end: EndStatus) -> str:
    parts = f"{end.array}; board {end.board or 'not yet opened'}; codebook {end.codebook}"
    return f"{parts}; calibration {end.calibration}" if end.calibration else parts


def state_text(status: Status) -> str:
    return f"tx: {_state_of(status)}; rx: {_state_of(status.rx)}" if status.rx else _state_of(status)
