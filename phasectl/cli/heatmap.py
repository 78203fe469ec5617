"""A sweep for a person: the beam grid as a heat map, and the winner."""

from rich.console import Console
from rich.text import Text

from ..bench.results import Result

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
    parts = ["latched" if result.beam is None else f"latched beam {result.beam}"]
    if result.az_deg is not None and result.el_deg is not None:
        parts[0] += f" at az {result.az_deg:+.1f}, el {result.el_deg:+.1f} deg"
    if result.power_db is not None:
        parts.append(f"{result.power_db:.1f} dB")
    if result.margin_db is not None:
        parts.append(f"margin {result.margin_db:.1f} dB")
    if result.probes:
        parts.append(f"{result.probes} probes in {1e3 * result.elapsed_s:.0f} ms")
    return "; ".join(parts)


def show_heat_map(result: Result) -> None:
    console = Console(soft_wrap=True)
    shade = (console.color_system is None or console.no_color) and console.encoding.startswith("utf")
    console.print(heat_map(result.beam_power_db, result.grid, result.beam, shade))
