"""Score a strategy on a recording, by real sweeps of a bench that plays it."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from phasectl.bench.bench import Bench
from phasectl.bench.config import Config, RunsSettings
from phasectl.errors import InputError, warning_fields
from phasectl.model.sweep_table import SweepTable

WRONG_DB = 3.0


class ReplayScore(Struct, kw_only=True):
    """How one strategy did. docs/replay.md describes the fields."""

    strategy: str
    recording: str
    beams: int
    sweeps: int
    probes: float
    best_share: float
    mean_loss_db: float
    worst_loss_db: float
    silent_errors: int
    silent_error_share: float
    warned_share: float
    warnings: list[str]
    warning_codes: list[str]


def score_on_recording(
    config: Config, table: SweepTable, most_sweeps: int, progress: Callable[[float], None]
) -> ReplayScore:
    """Play the first sweeps of `table`, which is the config's recording, once each. No run is recorded."""
    sweeps = min(most_sweeps, len(table))
    probes, loss_db, is_warned = np.zeros(sweeps), np.zeros(sweeps), np.zeros(sweeps, np.bool_)
    # Every result repeats the doubts about the file, which would excuse any wrong beam.
    of_file = {warning.text for warning in table.warnings}
    with Bench(replace(config, runs=RunsSettings())) as bench:
        for sweep in range(sweeps):
            result = bench.sweep()
            assert result.truth is not None
            lost_db = result.truth.loss_db
            if lost_db is None:
                raise InputError(
                    f"strategy {config.sounding.strategy} chose beam {result.beam}, which was not recorded in sweep "
                    f"{table.names[sweep]}, so its loss is unknown; set simulation.gaps to skip"
                )
            probes[sweep], loss_db[sweep] = result.probes, lost_db
            is_warned[sweep] = not of_file.issuperset(result.warnings)
            progress((sweep + 1) / sweeps)
    silent_errors = int(np.count_nonzero((loss_db > WRONG_DB) & ~is_warned))
    return ReplayScore(
        strategy=config.sounding.strategy,
        recording=table.source,
        beams=len(table.beams),
        sweeps=sweeps,
        probes=float(probes.mean()),
        best_share=float(np.mean(loss_db == 0)),
        mean_loss_db=float(loss_db.mean()),
        worst_loss_db=float(loss_db.max()),
        silent_errors=silent_errors,
        silent_error_share=silent_errors / sweeps,
        warned_share=float(is_warned.mean()),
        **warning_fields(table.warnings),
    )
