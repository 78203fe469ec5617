"""Commands that score codebooks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from ..errors import InputError
from .codebook import Source, chosen_codebook
from .common import AsJson, ConfigFile, Overrides, columns, configure, print_json

if TYPE_CHECKING:
    from ..evaluation.score import Score

Draws = Annotated[int, typer.Option(min=2, max=1_000_000, metavar="N", help="Monte Carlo draws.")]


def evaluate(
    file: Source = None,
    draws: Draws = 10_000,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Score a codebook: its gain over the sector, and its rate in the config's simulated channel."""
    from msgspec.structs import replace

    from ..evaluation.score import score
    from ..geometry import Sector

    settings = configure(config, overrides)
    codebook = chosen_codebook(file, settings)
    if settings.codebook.sector == Sector():
        settings = replace(settings, codebook=replace(settings.codebook, sector=codebook.sector))
    name = str(file or settings.codebook.file or settings.codebook.method)
    _show([score(name, codebook, settings, draws)], as_json)


def compare(
    entries: Annotated[
        list[str] | None, typer.Argument(metavar="[METHOD|FILE]...", help="[default: every method but optimized]")
    ] = None,
    draws: Draws = 10_000,
    config: ConfigFile = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Score methods or codebook files side by side, on the same channels."""
    from msgspec.structs import replace

    from ..codebook.settings import Method
    from ..evaluation.score import score

    settings, methods = configure(config, overrides), get_args(Method)
    entries = entries or [method for method in methods if method != "optimized"]
    for entry in entries:
        if entry not in methods and not Path(entry).exists():
            raise InputError(f"{entry} is neither a file nor a method; the methods are {', '.join(methods)}")
    scores = []
    for entry in entries:
        if entry in methods:
            paths = settings.codebook.paths if entry == "optimized" else None
            wanted = replace(settings.codebook, method=entry, file=None, paths=paths)
            codebook = chosen_codebook(None, replace(settings, codebook=wanted))
        else:
            codebook = chosen_codebook(Path(entry), settings)
        scores.append(score(entry, codebook, settings, draws))
    _show(scores, as_json)


def paper(
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the figures go.")],
    ending: Annotated[Literal["png", "svg", "pdf"], typer.Option("--format", help="The figures' format.")] = "png",
    draws: Draws = 10_000,
    as_json: AsJson = False,
) -> None:
    """Make the paper's mean gains, pattern figures and rate curves again."""
    from ..evaluation.paper import reproduce

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
    rows = [["codebook", "paper's mean", "mean", "5th pct", "worst"]]
    for gains in reproduce(folder, ending, draws):
        rows.append([gains["name"], *(f"{gains[key]:.3f}" for key in ("paper", "mean_gain", "p5_gain", "worst_gain"))])
        if as_json:
            print_json(gains)
    if not as_json:
        print(f"{columns(rows)}\nwrote the figures and rates.csv to {folder}")


def _show(scores: list["Score"], as_json: bool) -> None:
    if as_json:
        for score in scores:
            print_json(score)
        return
    rows = [["codebook", "array", "beams", "mean", "5th pct", "worst", "rate", "probes"]]
    for score in scores:
        gains = (f"{gain:.3f}" for gain in (score.mean_gain, score.p5_gain, score.worst_gain))
        rate = f"{score.rate:.2f} +- {score.rate_ci95:.2f}"
        rows.append([score.name, score.array, str(score.beams), *gains, rate, f"{score.probes:.1f}"])
    first = scores[0]
    print(columns(rows))
    print("gain: of the best beam, uniform in angle over the sector; 1 is the full array's")
    setting = f"{first.strategy}, {first.channel} channel, {first.snr_db:g} dB, {first.draws} draws"
    print(f"rate: bit/s/Hz on a flawless array, with its 95% interval; {setting}")
