"""What `measure` returns: the powers of beams that the caller has chosen."""

from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict
lazy from matplotlib.figure import Figure

from phasectl.files.text import PathLike
from phasectl.model.maths import Complexes, Reals
from phasectl.model.readable import Overview, Readable
lazy from phasectl.files.figure import figure_for_program, new_figure

from .results import Burst, Lag

_MOST_LABELS = 16


class _Common(Struct, kw_only=True, eq=False):
    """Each list has one entry for each beam, in the order in which they were given."""

    beam: list[int | None]
    az_deg: list[float | None]
    el_deg: list[float | None]
    probes: int
    elapsed_s: float
    utc_s: float
    lag: Lag | None
    burst: Burst | None
    codebook: str | None
    calibration: str | None
    simulated: bool
    warnings: list[str]
    warning_codes: list[str]
    run: int | None = None


class MeasureReport(_Common, kw_only=True):
    """A measurement as it is sent and stored. An invalid reading is None."""

    power_db: list[float | None]
    iq: list[tuple[float, float] | None] | None


class Measurement(Readable, _Common, kw_only=True):
    """The power of each beam that was asked for, in that order. An invalid reading is NaN."""

    power_db: Reals
    iq: Complexes | None
    """The complex values of a coherent receiver. They are as an SDR gives them, so their angles are leads."""

    @classmethod
    def of(cls, report: MeasureReport) -> Measurement:
        fields: dict[str, Any] = asdict(report) | {"power_db": np.array(report.power_db, np.float64)}
        if report.iq is not None:
            fields["iq"] = np.array([complex(*pair or (np.nan, np.nan)) for pair in report.iq])
        return cls(**fields)

    @property
    def names(self) -> list[str]:
        """What a table or a plot calls each beam."""
        return list(map(_name, self.beam, self.az_deg, self.el_deg, strict=True))

    def overview(self) -> Overview:
        count = len(self.beam)
        facts = [f"{count} beam{'s' * (count != 1)}"]
        if not np.isnan(self.power_db).all():
            place = int(np.nanargmax(self.power_db))
            facts.append(f"strongest {self.power_db[place]:.1f} dB, at index {place} ({self.names[place]})")
        facts.append(f"{self.probes} probes in {1e3 * self.elapsed_s:.0f} ms")
        if self.simulated:
            facts.append("simulated board")
        if self.run:
            facts.append(f"run {self.run}")
        return Overview(facts, self.warnings, [("beam", "dB"), *zip(self.names, self.power_db.tolist(), strict=True)])

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the powers in the order of the beams, and save the figure if a PNG, SVG or PDF file is named."""
        return figure_for_program(self._figure, path)

    def _figure(self) -> Figure:
        figure, count = new_figure(6.4, 4), len(self.beam)
        axes = figure.add_subplot()
        axes.plot(self.power_db, "o", markersize=6 if count <= _MOST_LABELS else 3)
        axes.set(ylabel="power (dB)", title=f"Measurement, run {self.run}" if self.run else "Measurement")
        if count <= _MOST_LABELS:
            axes.set_xticks(range(count), self.names, rotation=45, horizontalalignment="right", rotation_mode="anchor")
        else:
            axes.set_xlabel("beam" if self.beam == list(range(count)) else "index in the list of beams")
        axes.grid(alpha=0.3)
        return figure


def _name(beam: int | None, az_deg: float | None, el_deg: float | None) -> str:
    if beam is not None:
        return f"beam {beam}"
    return "own words" if az_deg is None else f"az {az_deg:+g}, el {el_deg:+g}"
