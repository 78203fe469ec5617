"""Commands that score codebooks."""

from pathlib import Path
from typing import Annotated, Literal

import typer
lazy from msgspec.structs import replace

from phasectl.errors import CodedWarning, InputError, warning_fields
lazy from phasectl.bench.config import Config
lazy from phasectl.codebook.figures import figure_text, gain_text
lazy from phasectl.codebook.plot import comparison_figure
lazy from phasectl.codebook.registry import METHODS, methods_for
lazy from phasectl.codebook.settings import CodebookSettings
lazy from phasectl.evaluation.paper import reproduce
lazy from phasectl.evaluation.score import Score
lazy from phasectl.evaluation.score import score as score_codebook
lazy from phasectl.files.figure import figure_format, save_figure
lazy from phasectl.model.array import Sector
lazy from phasectl.model.codebook import Codebook
lazy from phasectl.model.patterns import sector_gain

from .codebook import Bandwidth, Source, chosen_codebook
from .codebook_text import SHAPE_NOTE, SHAPES_LEFT_OUT
from .common import AsJson, ConfigFile, Overrides, configure_with_warnings
from .output import columns, columns_used, print_json, say, warn_coded
lazy from .replay import show_replay_scores

Draws = Annotated[int, typer.Option(min=2, max=1_000_000, metavar="N", help="Monte Carlo draws.")]
Grid = Annotated[
    Literal["angle", "psi"],
    typer.Option(help="Whether the directions of the printed gains are uniform in angle or psi."),
]


def evaluate(
    file: Source = None,
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="NAME", help="Score this strategy on the recording. Repeat it for more."),
    ] = None,
    draws: Draws = 10_000,
    grid: Grid = "angle",
    bandwidth_hz: Bandwidth = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Score a codebook: its gain over the sector, and its rate in the config's simulated channel.

    With simulation.recording, score strategies on the recorded sweeps instead, of which --draws limits the number.
    """
    settings, config_warnings = configure_with_warnings(config, overrides)
    if settings.simulation.recording:
        if bandwidth_hz is not None or grid != "angle":
            raise InputError("--bandwidth and --grid would be ignored, because a recording has no patterns")
        if file:
            settings = replace(settings, codebook=CodebookSettings(file=str(file)))
        show_replay_scores(settings, strategies or [settings.sounding.strategy], draws, config_warnings, as_json)
        return
    if strategies:
        raise InputError("--strategy needs simulation.recording; for a simulated channel, set sounding.strategy")
    codebook, warnings = chosen_codebook(file, settings)
    if settings.codebook.sector == Sector():  # The config names no sector of its own, so the codebook's is used.
        settings = replace(settings, codebook=replace(settings.codebook, sector=codebook.sector))
    name = str(file or settings.codebook.file or settings.codebook.method)
    _show([_scored(name, codebook, settings, draws, bandwidth_hz, config_warnings + warnings, set())], grid, as_json)


def compare(
    entries: Annotated[
        list[str] | None, typer.Argument(metavar="[METHOD|FILE]...", help="[default: the quick methods]")
    ] = None,
    draws: Draws = 10_000,
    grid: Grid = "angle",
    bandwidth_hz: Bandwidth = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the CDF of each one's gain, as PNG, SVG or PDF.")
    ] = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Score methods or codebook files side by side, on the same channels."""
    if plot:
        figure_format(plot)  # A bad name is refused before the designs are made.
    settings, config_warnings = configure_with_warnings(config, overrides)
    if settings.simulation.recording:
        raise InputError(
            "simulation.recording holds the beams of one codebook; to compare strategies on it, give "
            "`phasectl codebook evaluate` a --strategy for each"
        )
    if not entries:
        entries = [
            name for name in methods_for(settings.array) if not (METHODS[name].is_slow and settings.array.is_uniform)
        ]
    for entry in entries:
        if entry not in METHODS and not Path(entry).exists():
            raise InputError(f"{entry} is neither a file nor a method; the methods are {', '.join(METHODS)}")
    scores = []
    gains = []
    printed: set[CodedWarning] = set()
    for entry in entries:
        if entry in METHODS:
            paths = settings.codebook.paths if METHODS[entry].reads_paths else None
            wanted = replace(settings.codebook, method=entry, file=None, paths=paths)
            codebook, warnings = chosen_codebook(None, replace(settings, codebook=wanted))
        else:
            codebook, warnings = chosen_codebook(Path(entry), settings)
        scores.append(_scored(entry, codebook, settings, draws, bandwidth_hz, config_warnings + warnings, printed))
        if plot:
            gains.append((entry, sector_gain(codebook, settings.codebook.sector, in_psi=grid == "psi")))
    _show(scores, grid, as_json)
    if plot:
        save_figure(comparison_figure(gains, f"Directions {_directions(settings.codebook.sector, grid)}"), plot)
        if not as_json:
            say(f"wrote {plot}")


def paper(
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the figures go.")],
    ending: Annotated[Literal["png", "svg", "pdf"], typer.Option("--format", help="The figures' format.")] = "png",
    draws: Draws = 10_000,
    as_json: AsJson = False,
) -> None:
    """Make the paper's mean gains, pattern figures and rate curves again."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
    rows = [["codebook", "paper's mean", "mean", "5th pct", "worst"]]
    for gains in reproduce(folder, ending, draws):
        rows.append(
            [gains["name"], *(gain_text(gains[key]) for key in ("paper", "mean_gain", "p5_gain", "worst_gain"))]
        )
        if as_json:
            print_json(gains)
    if not as_json:
        say(columns(rows))
        say("gain: of the best beam, relative to the full array's, uniform in angle over the sector")
        say(f"wrote the figures and rates.csv to {folder}")


def _scored(
    name: str,
    codebook: Codebook,
    config: Config,
    draws: int,
    bandwidth_hz: float | None,
    earlier: list[CodedWarning],
    printed: set[CodedWarning],
) -> Score:
    """Score a codebook, and add the `earlier` warnings to the score. Print its own unless they are in `printed`."""
    found = score_codebook(name, codebook, config, draws, bandwidth_hz)
    coded = map(CodedWarning, found.warning_codes, found.warnings, strict=True)
    own = [warning for warning in coded if warning not in earlier]
    warn_coded(warning for warning in own if warning not in printed)
    printed.update(own)
    return replace(found, **warning_fields(earlier + own))


def _show(scores: list[Score], grid: str, as_json: bool) -> None:
    """Print the scores. JSON holds the gains on both grids, whichever one the table would show."""
    if as_json:
        for score in scores:
            print_json(score)
        return
    first = scores[0]
    say(_gain_table(scores, grid))
    say(f"gain: of the best beam, relative to the full array's, {_directions(first.sector, grid)}")
    setting = f"{first.strategy}, {first.channel} channel, {first.snr_db:g} dB, {first.draws} draws"
    say(f"rate: bit/s/Hz on a flawless array, with its 95% interval; {setting}")
    if first.rx:
        say(
            f"rx: {first.rx.array}, {first.rx.beams} beams; the rate and the probes are of both ends together, and "
            f"perfect knowledge of the channel gives {first.rx.ideal_rate:.2f}"
        )
    if first.columns:
        say(f"paths: {columns_used(first.columns)}")
    for score in scores:
        if score.objective:
            say(f"{score.name}: designed for codebook.objective {score.objective}")
    say("")
    say(_shape_table(scores))
    if first.squint is not None:
        say(
            f"\n{_squint_table(scores)}\nsquint: at the worse edge of a band of {first.squint.bandwidth_hz / 1e9:g} GHz"
        )


def _squint_table(scores: list[Score]) -> str:
    rows = [["codebook", "median squint", "largest squint", "largest loss", "mean gain", "worst gain"]]
    for score in scores:
        if edge := score.squint:
            moves = [figure_text(move_deg, "deg") for move_deg in (edge.median_squint_deg, edge.max_squint_deg)]
            gains = map(gain_text, (edge.mean_gain, edge.worst_gain))
            rows.append([score.name, *moves, figure_text(edge.max_loss_db, "dB"), *gains])
    return columns(rows)


def _directions(sector: Sector, grid: str) -> str:
    """Say which directions the gains were taken over."""
    angles = "az {:g} to {:g}, el {:g} to {:g} deg".format(*sector.az_deg, *sector.el_deg)
    if grid == "psi":
        return f"uniform in psi over the box around {angles}"
    return f"uniform in angle over {angles}"


def _gain_table(scores: list[Score], grid: str) -> str:
    rows = [["codebook", "array", "beams", "mean", "5th pct", "worst", "rate", "probes"]]
    for score in scores:
        if grid == "psi":
            gains = [score.in_psi["mean"], score.in_psi["p5"], score.in_psi["worst"]]
        else:
            gains = [score.mean_gain, score.p5_gain, score.worst_gain]
        rate = f"{score.rate:.2f} +- {score.rate_ci95:.2f}"
        rows.append([score.name, score.array, str(score.beams), *map(gain_text, gains), rate, f"{score.probes:.1f}"])
    return columns(rows)


def _shape_table(scores: list[Score]) -> str:
    rows = [["codebook", "az beamwidth", "el beamwidth", "sidelobe", "worst sidelobe", "directivity"]]
    left_out = []
    for score in scores:
        if score.shape is None:
            left_out.append(f"beamwidths and sidelobes of {score.name}: {SHAPES_LEFT_OUT}")
            continue
        rows.append(
            [
                score.name,
                figure_text(score.shape.median_az_beamwidth_deg, "deg"),
                figure_text(score.shape.median_el_beamwidth_deg, "deg"),
                figure_text(score.shape.median_sidelobe_db, "dB"),
                figure_text(score.shape.worst_sidelobe_db, "dB"),
                figure_text(score.shape.median_directivity_dbi, "dBi"),
            ]
        )
    if len(left_out) == len(scores):
        return "\n".join(left_out)
    notes = [
        "medians over the beams, except the worst; beamwidths are at half power, sidelobes relative to the beam's peak",
        f"directivity: {SHAPE_NOTE}",
    ]
    return "\n".join([columns(rows), *notes, *left_out])
