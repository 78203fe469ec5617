"""What `codebook evaluate` prints for a recording."""

from pathlib import Path

from msgspec.structs import replace

from phasectl.bench.config import Config
from phasectl.bench.ends.replay import read_recording
from phasectl.errors import CodedWarning, warning_fields
from phasectl.evaluation.replay import WRONG_DB, ReplayScore, score_on_recording

from .common import progress_bar
from .output import columns, print_json, say, warn_coded


def show_replay_scores(
    config: Config, strategies: list[str], most_sweeps: int, config_warnings: list[CodedWarning], as_json: bool
) -> None:
    """Score each strategy on the same sweeps. Every name is checked before the first is scored."""
    configs = [replace(config, sounding=config.sounding.with_strategy(name)) for name in strategies]
    table = read_recording(config)
    warn_coded(table.warnings)
    scores = []
    for name, own in zip(strategies, configs, strict=True):
        with progress_bar(f"scoring {name}") as progress:
            score = score_on_recording(own, table, most_sweeps, progress)
        scores.append(replace(score, **warning_fields(config_warnings + table.warnings)))
        if as_json:
            print_json(scores[-1])
    if as_json:
        return
    say(columns([["strategy", "probes", "best beam", "mean loss", "silent errors", "warned"], *map(_row, scores)]))
    played = f"all {len(table)}" if most_sweeps >= len(table) else f"the first {most_sweeps} of the {len(table)}"
    say(f"on {played} sweeps of {len(table.beams)} beams in {Path(table.source).name}")
    say(f"loss: against each sweep's strongest beam; a silent error is over {WRONG_DB:g} dB down with no warning")


def _row(score: ReplayScore) -> list[str]:
    return [
        score.strategy,
        f"{score.probes:.1f}",
        f"{score.best_share:.1%}",
        f"{score.mean_loss_db:.2f} dB",
        f"{score.silent_errors} ({score.silent_error_share:.1%})",
        f"{score.warned_share:.1%}",
    ]
