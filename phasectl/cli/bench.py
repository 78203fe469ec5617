"""Commands that drive the bench."""

from typing import TYPE_CHECKING, Annotated

import typer

from .common import AsJson, ConfigFile, Overrides, Verbose, configure, print_json, progress_bar, warn

if TYPE_CHECKING:
    from ..bench.results import Result

Azimuth = Annotated[float, typer.Option("--az", metavar="DEG", help="Azimuth, rising towards higher columns.")]
Elevation = Annotated[float, typer.Option("--el", metavar="DEG", help="Elevation, rising towards higher rows.")]


def sweep(
    repeat: Annotated[int, typer.Option(min=1, metavar="K", help="Sweep this many times.")] = 1,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Sound the beams, feed back the strongest and latch it."""
    from ..bench.bench import Bench

    with progress_bar() as progress, Bench(configure(config, overrides, verbose), progress=progress) as bench:
        for _ in range(repeat):
            _show(bench.sweep(), as_json, with_map=repeat == 1)


def steer(
    az_deg: Azimuth,
    el_deg: Elevation = 0.0,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Latch one full-gain beam."""
    from ..bench.bench import Bench

    with Bench(configure(config, overrides, verbose)) as bench:
        _show(bench.steer(az_deg, el_deg), as_json)


def _show(result: "Result", as_json: bool, with_map: bool = False) -> None:
    if as_json:
        print_json(result)
    else:
        from .heatmap import show_heat_map, summary

        if with_map and result.beam_power_db:
            show_heat_map(result)
        print(summary(result), flush=True)
    warn(result.warnings)
