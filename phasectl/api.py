"""Gathers what `phasectl` exports."""

import os
from collections.abc import Iterable
from pathlib import Path

from phasectl.bench.bench import Bench as Bench
from phasectl.bench.check.conformance import check_driver as check_driver
from phasectl.bench.config import Config as Config
from phasectl.bench.config import or_defaults
from phasectl.bench.config.loading import load_config as load_config
from phasectl.bench.results import Checkup as Checkup
from phasectl.bench.results import Result as Result
from phasectl.bench.results import Status as Status
from phasectl.calibration.error_table import read_calibration
from phasectl.calibration.file import Calibration as Calibration
from phasectl.calibration.file import save_calibration as save_calibration
from phasectl.codebook.design import load_or_design
from phasectl.codebook.formats.file import load_codebook as load_codebook
from phasectl.codebook.formats.file import save_codebook as save_codebook
from phasectl.daemon.client import Client as Client
from phasectl.daemon.client import RemoteRuns
from phasectl.errors import InputError
from phasectl.files.text import PathLike
from phasectl.model.codebook import Codebook as Codebook
lazy from phasectl.runs.reader import StoredRuns
lazy from phasectl.runs.tables import RunTables, read_tables


def load_calibration(path: PathLike, config: Config | None = None) -> Calibration:
    """Read a calibration file, or a CSV of the errors that were measured on the array of this config."""
    return read_calibration(path, or_defaults(config).array)


def design_codebook(config: Config | None = None) -> Codebook:
    """Return the codebook that a bench with this config would use."""
    config = or_defaults(config)
    return load_or_design(config.array, config.codebook)


def read_runs(
    source: PathLike | Client, runs: int | Iterable[int] | None = None, *, last: int | None = None, words: bool = False
) -> RunTables:
    """Read a run database, or the runs of a client's daemon, as the two dicts of columns `runs` and `readings`.

    It reads every run, unless `runs` gives their numbers or `last` asks for the newest few. With `words`, each
    reading also has the words, chain weights and gains that were set for it.
    """
    if isinstance(source, Client):
        return read_tables(RemoteRuns(source), runs, last, bool(words))
    if not isinstance(source, str | os.PathLike) or "://" in str(source):
        raise InputError(f"read_runs takes the name of a run database, or a phasectl.Client, and not {source!r:.60}")
    return read_tables(StoredRuns(Path(source)), runs, last, bool(words))
