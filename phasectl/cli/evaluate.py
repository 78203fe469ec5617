"""Commands that score codebooks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from phasectl.errors import CodedWarning, InputError, warning_fields

from .codebook import Source, chosen_codebook
from .common import AsJson, ConfigFile, Overrides, configure_with_warnings
from .output import columns, columns_used, print_json, say, warn_coded

if TYPE_CHECKING:
    from phasectl.bench.config import Config
    from phasectl.evaluation.score import Score
    from phasectl.model.codebook import Codebook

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

    from phasectl.model.array import Sector

    settings, config_warnings = configure_with_warnings(config, overrides)
    codebook, warnings = chosen_codebook(file, settings)
    if settings.codebook.sector == Sector():
        settings = replace(settings, codebook=replace(settings.codebook, sector=codebook.sector))
    name = str(file or settings.codebook.file or settings.codebook.method)
    _show([_scored(name, codebook, settings, draws, config_warnings + warnings, set())], as_json)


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

    from phasectl.codebook.settings import Method

    settings, config_warnings = configure_with_warnings(config, overrides)
    methods = get_args(Method)
    entries = entries or [method for method in methods if method != "optimized"]
    for entry in entries:
        if entry not in methods and not Path(entry).exists():
            raise InputError(f"{entry} is neither a file nor a method; the methods are {', '.join(methods)}")
    scores = []
    printed: set[CodedWarning] = set()
    for entry in entries:
        if entry in methods:
            paths = settings.codebook.paths if entry == "optimized" else None
            wanted = replace(settings.codebook, method=entry, file=None, paths=paths)
            codebook, warnings = chosen_codebook(None, replace(settings, codebook=wanted))
        else:
            codebook, warnings = chosen_codebook(Path(entry), settings)
        scores.append(_scored(entry, codebook, settings, draws, config_warnings + warnings, printed))
    _show(scores, as_json)


def paper(
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the figures go.")],
    ending: Annotated[Literal["png", "svg", "pdf"], typer.Option("--format", help="The figures' format.")] = "png",
    draws: Draws = 10_000,
    as_json: AsJson = False,
) -> None:
    """Make the paper's mean gains, pattern figures and rate curves again."""
    from phasectl.evaluation.paper import reproduce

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
        say(f"{columns(rows)}\nwrote the figures and rates.csv to {folder}")


def _scored(
    name: str,
    codebook: "Codebook",
    config: "Config",
    draws: int,
    earlier: list[CodedWarning],
    printed: set[CodedWarning],
) -> "Score":
    """The score, carrying the `earlier` warnings too. Its own are printed, unless another score's were the same."""
    from msgspec.structs import replace

    from phasectl.evaluation.score import score

    found = score(name, codebook, config, draws)
    own = [warning for warning in map(CodedWarning, found.warning_codes, found.warnings) if warning not in earlier]
    warn_coded(warning for warning in own if warning not in printed)
    printed.update(own)
    return replace(found, **warning_fields(earlier + own))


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
    say(columns(rows))
    say("gain: of the best beam, uniform in angle over the sector; 1 is the full array's")
    setting = f"{first.strategy}, {first.channel} channel, {first.snr_db:g} dB, {first.draws} draws"
    say(f"rate: bit/s/Hz on a flawless array, with its 95% interval; {setting}")
    if first.columns:
        say(f"paths: {columns_used(first.columns)}")
