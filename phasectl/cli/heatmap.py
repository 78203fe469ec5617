"""A sweep's powers as a heat map in the terminal, once or live."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
from rich.text import Text
lazy from rich.console import Console

from phasectl.bench.results import Result, Status

from . import output
from .describe import status_text

_RANGE_DB = 30
_PAIR_STEP_DB = 4
_MARGIN = 8
_SHADES = " \u2591\u2591\u2592\u2592\u2593\u2593\u2588"  # for output without colour
_COLOURS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
_UNGRIDDED_COLUMNS = 8
_MOST_LABELLED_COLUMNS = 14
_MOST_ROWS_WITH_GAPS = 16

Directions = Sequence[Any]
"""For each beam's number, its azimuth and elevation, or None."""


def heat_map(
    power_db: list[float | None],
    directions_deg: Directions,
    grid: tuple[int, int] | None,
    winner: int | None,
    shade: bool,
) -> Text:
    """Lay the beams out with azimuth rising to the right and elevation upwards, or, without a grid, in their order."""
    layout = _grid_layout(grid, directions_deg) if grid else _angle_layout(directions_deg)
    unplaced = [beam for beam, direction in enumerate(directions_deg) if not direction and power_db[beam] is not None]
    if layout is None or unplaced:
        layout = _list_layout(power_db)
    top_db = max((value for value in power_db if value is not None), default=0.0)
    text = Text(f"{layout.title}\n")
    text.append(f"{layout.corner:>7}" + "".join(f"{label:>6}  " for label in layout.column_labels).rstrip(), "dim")
    for label, row in zip(layout.row_labels, layout.rows, strict=True):
        text.append(f"\n{label:>7}", "dim")
        for beam in row:
            text.append(" " * 8 if beam is None else _cell(power_db[beam], top_db, beam == winner, shade))
    return text


class _Layout(NamedTuple):
    """Which beam goes in each cell of a heat map, and the labels around them."""

    title: str
    corner: str
    column_labels: list[str]
    row_labels: list[str]
    rows: Sequence[Sequence[int | None]]


def _grid_layout(grid: tuple[int, int], directions_deg: Directions) -> _Layout:
    across, up = grid
    rows = [[column * up + row for column in range(across)] for row in reversed(range(up))]
    numbering = "beam 0 is at the bottom left, and beam 1 above it" if up > 1 else "beam 0 is on the left"
    if not directions_deg:  # an older release recorded none
        title = f"power in dB; azimuth rises to the right, elevation upwards; {numbering}"
        return _Layout(title, "", list(map(str, range(across))), [f"row {row[0]}" for row in rows], rows)
    # A column spreads outwards away from the horizontal, so it is labelled by its beam that is nearest to that.
    row_el_deg = [directions_deg[row[across // 2]][1] for row in rows]
    level_row = rows[min(range(up), key=lambda index: abs(row_el_deg[index]))]
    column_labels = [f"{directions_deg[beam][0]:+.0f}" for beam in level_row]
    title = f"power in dB, by azimuth and elevation in degrees; {numbering}"
    return _Layout(title, "el \\ az", column_labels, [f"{el_deg:+.0f} " for el_deg in row_el_deg], rows)


def _angle_layout(directions_deg: Directions) -> _Layout | None:
    """Place beams by their listed directions, if those fall into a few rows and columns."""
    known = [(beam, direction) for beam, direction in enumerate(directions_deg) if direction]
    beam_at = {(round(direction[0]), round(direction[1])): beam for beam, direction in known}
    azimuths, elevations = sorted({az for az, _ in beam_at}), sorted({el for _, el in beam_at}, reverse=True)
    if not known or len(beam_at) < len(known) or max(len(azimuths), len(elevations)) > _MOST_LABELLED_COLUMNS:
        return None
    rows = [[beam_at.get((az, el)) for az in azimuths] for el in elevations]
    title = "power in dB, by azimuth and elevation in degrees"
    return _Layout(title, "el \\ az", [f"{az:+}" for az in azimuths], [f"{el:+} " for el in elevations], rows)


def _list_layout(power_db: list[float | None]) -> _Layout:
    numbers = range(len(power_db))
    rows = [numbers[start : start + _UNGRIDDED_COLUMNS] for start in numbers[::_UNGRIDDED_COLUMNS]]
    column_labels = list(map(str, rows[0]))
    if len(rows) > _MOST_ROWS_WITH_GAPS:  # a board's own numbers may be far apart
        rows = [row for row in rows if any(power_db[beam] is not None for beam in row)]
    return _Layout("power in dB, in beam order", "", column_labels, [f"{row[0]}+" for row in rows], rows)


def _cell(power_db: float | None, top_db: float, is_winner: bool, shade: bool) -> Text:
    if power_db is None:
        return Text("    --  ")
    level = max(0, min(len(_SHADES) - 1, int(len(_SHADES) * (1 + (power_db - top_db) / _RANGE_DB))))
    style = f"{'black' if level > 3 else 'white'} on {_COLOURS[level]}"
    if is_winner:
        return Text(f"[{power_db:.1f}]".rjust(7) + " ", f"{style} bold")
    return Text(f"{power_db:6.1f}{_SHADES[level] if shade else ' '} ", style)


def show_heat_map(
    power_db: list[float | None], directions_deg: Directions, grid: tuple[int, int] | None, winner: int | None
) -> None:
    if not output.may_have_colour():  # Loading rich's console is a tenth of a whole sweep command.
        is_unicode = (output.results.stream.encoding or "utf-8").lower().startswith("utf")
        output.say(heat_map(power_db, directions_deg, grid, winner, is_unicode).plain)
        return
    console = output.console()
    output.show(console, heat_map(power_db, directions_deg, grid, winner, _needs_shading(console)))


def show_pair_map(result: Result) -> None:
    """Show one character for each pair: its level in steps of 4 dB, from 9 for the strongest down to a dot."""
    assert result.pair_power_db is not None and result.rx is not None
    rows = [(number, row) for number, row in enumerate(zip(*result.pair_power_db, strict=True)) if set(row) != {None}]
    columns = [number for number, row in enumerate(result.pair_power_db) if set(row) != {None}]
    top_db = max(power_db for _, row in rows for power_db in row if power_db is not None)
    console = output.console()
    text = Text(f"each pair's power, in steps of {_PAIR_STEP_DB} dB: 9 is {top_db:.1f} dB, and # is the winner")
    width = max((console.width - _MARGIN) // 8, 1) * 4
    for start in range(0, len(columns), width):
        shown = columns[start : start + width]
        text.append("\nrx \\ tx " + "".join(f"{number:<8}" for number in shown[::4]).rstrip(), "dim")
        for rx_number, row in rows:
            text.append(f"\n{rx_number:>7} ", "dim")
            for tx_number in shown:
                is_winner = (tx_number, rx_number) == (result.beam, result.rx.beam)
                text.append(_pair_cell(row[tx_number], top_db, is_winner))
    output.show(console, text)


def _pair_cell(power_db: float | None, top_db: float, is_winner: bool) -> Text:
    if power_db is None:
        return Text("- ")
    level = max(0, 9 - int((top_db - power_db) / _PAIR_STEP_DB))
    style = f"{'black' if level > 5 else 'white'} on {_COLOURS[max(level - 2, 0)]}"
    return Text(f"{'#' if is_winner else level or '.'} ", style)


def _needs_shading(console: Console) -> bool:
    return (console.color_system is None or console.no_color) and console.encoding.startswith("utf")


class WatchView:
    """The daemon's status, kept up to date from its events."""

    def __init__(self, console: Console) -> None:
        self._shade = _needs_shading(console)
        self._status = Status()

    def follow(self, event: dict[str, Any]) -> None:
        status, result = self._status, event.get("result", {})
        if event["event"] == "status":
            self._status = msgspec.convert(event["status"], Status)
        elif event["event"] == "started":
            status.operation, status.error = event["operation"], None
        elif event["event"] == "reading" and event["beam"] in range(len(status.beam_power_db)):
            status.beam_power_db[event["beam"]] = event["power_db"]
        elif event["event"] in ("failed", "lost"):
            status.operation, status.state, status.beam, status.error = None, "unknown", None, event["error"]
        elif event["event"] == "result" and "beam" not in result:
            status.operation = None
        elif "beam" in result:
            status.operation, status.state = None, "latched"
            status.beam, status.az_deg, status.el_deg = result["beam"], result["az_deg"], result["el_deg"]
            if status.rx and (rx := result.get("rx")):
                status.rx.state = "latched"
                status.rx.beam, status.rx.az_deg, status.rx.el_deg = rx["beam"], rx["az_deg"], rx["el_deg"]
            if result["beam_power_db"]:
                status.beam_power_db, status.grid = result["beam_power_db"], result["grid"]
                status.beam_directions_deg = result.get("beam_directions_deg", [])

    def picture(self) -> Text:
        status = self._status
        if not status.beam_power_db:
            return Text(status_text(status))
        winner = None if status.operation else status.beam
        powers = heat_map(status.beam_power_db, status.beam_directions_deg, status.grid, winner, self._shade)
        return powers + "\n" + status_text(status)
