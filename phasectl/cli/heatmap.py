"""A sweep for a person: the beam grid as a heat map, and the winner."""

from typing import Any

import msgspec
from rich.console import Console
from rich.text import Text

from phasectl.bench.results import Result, Status

from . import output

_RANGE_DB = 30
_SHADES = " \u2591\u2591\u2592\u2592\u2593\u2593\u2588"  # for output without colour
_COLOURS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
_UNGRIDDED_COLUMNS = 8


def heat_map(power_db: list[float | None], grid: tuple[int, int] | None, winner: int | None, shade: bool) -> Text:
    """Azimuth rises to the right and elevation upwards. Without a grid, the beams are in index order."""
    if grid:
        across, up = grid
        rows = [[q * up + p for q in range(across)] for p in reversed(range(up))]
        text = Text(f"power in dB; azimuth rises to the right, elevation upwards; beam = {up} * column + row\n")
        labels = [f"row {p}" for p in reversed(range(up))]
    else:
        starts = range(0, len(power_db), _UNGRIDDED_COLUMNS)
        rows = [list(range(len(power_db))[start : start + _UNGRIDDED_COLUMNS]) for start in starts]
        text = Text("power in dB, in beam order\n")
        labels = [f"{start}+" for start in starts]
    top_db = max((value for value in power_db if value is not None), default=0.0)
    text.append(" " * 6 + "".join(f"{column:>6}  " for column in range(len(rows[0]))).rstrip(), "dim")
    for label, row in zip(labels, rows, strict=True):
        text.append(f"\n{label:>6}", "dim")
        for beam in row:
            text.append(_cell(power_db[beam], top_db, beam == winner, shade))
    return text


def _cell(power_db: float | None, top_db: float, is_winner: bool, shade: bool) -> Text:
    if power_db is None:
        return Text("    --  ")
    level = max(0, min(len(_SHADES) - 1, int(len(_SHADES) * (1 + (power_db - top_db) / _RANGE_DB))))
    if is_winner:
        cell = f"[{power_db:.1f}]".rjust(7) + " "
    else:
        cell = f"{power_db:6.1f}" + (_SHADES[level] if shade else " ") + " "
    return Text(cell, f"{'black' if level > 3 else 'white'} on {_COLOURS[level]}{' bold' * is_winner}")


def summary(result: Result) -> str:
    parts = [_latched(result.beam, result.az_deg, result.el_deg)]
    if result.power_db is not None:
        parts.append(f"{result.power_db:.1f} dB")
    if result.margin_db is not None:
        parts.append(f"margin {result.margin_db:.1f} dB")
    if result.probes:
        parts.append(f"{result.probes} probes in {1e3 * result.elapsed_s:.0f} ms")
    return "; ".join(parts + ["simulated board"] * result.simulated + [f"run {result.run}"] * bool(result.run))


def state_text(status: Status) -> str:
    if status.state == "latched":
        return _latched(status.beam, status.az_deg, status.el_deg)
    return "safe: the amplifiers are pinched off" if status.state == "safe" else "the beam is unknown"


def status_text(status: Status) -> str:
    lines = [
        f"{status.operation} under way" if status.operation else state_text(status),
        f"{status.array}; board {status.board or 'not yet opened'}; codebook {status.codebook}"
        + f"; calibration {status.calibration}" * bool(status.calibration),
    ]
    lines += [f"held by {status.holder}"] * bool(status.holder) + [f"{status.waiting} waiting"] * bool(status.waiting)
    return "\n".join(lines + [f"last error: {status.error}"] * bool(status.error))


def _latched(beam: int | None, az_deg: float | None, el_deg: float | None) -> str:
    text = "latched" if beam is None else f"latched beam {beam}"
    return text if az_deg is None or el_deg is None else f"{text} at az {az_deg:+.1f}, el {el_deg:+.1f} deg"


def show_heat_map(power_db: list[float | None], grid: tuple[int, int] | None, winner: int | None) -> None:
    console = output.console()
    output.show(console, heat_map(power_db, grid, winner, _needs_shading(console)))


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
            status.operation, status.beam, status.error = event["operation"], None, None
        elif event["event"] == "reading" and event["beam"] in range(len(status.beam_power_db)):
            status.beam_power_db[event["beam"]] = event["power_db"]
        elif event["event"] in ("failed", "lost"):
            status.operation, status.state, status.beam, status.error = None, "unknown", None, event["error"]
        elif "beam" in result:
            status.operation, status.state = None, "latched"
            status.beam, status.az_deg, status.el_deg = result["beam"], result["az_deg"], result["el_deg"]
            if result["beam_power_db"]:
                status.beam_power_db, status.grid = result["beam_power_db"], result["grid"]

    def picture(self) -> Text:
        status = self._status
        if not status.beam_power_db:
            return Text(status_text(status))
        return heat_map(status.beam_power_db, status.grid, status.beam, self._shade) + "\n" + status_text(status)
