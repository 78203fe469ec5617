"""Give a search the library that `sounding.library` names. Each is read once for each set of beams."""

import contextlib
from pathlib import Path

import numpy as np

from phasectl.errors import InputError
from phasectl.model.beam_set import BeamSet
from phasectl.readers.sweep_layout import SweepLayout
from phasectl.runs.sweeps import NoSweepsError
from phasectl.sounding.context import SweepContext
from phasectl.sounding.library.library import Library
from phasectl.sounding.settings import OWN_RUNS, SoundingSettings

from .sweep_tables import read_sweeps

_LAYOUT_KEY = "sounding.library_layout"
_MOST_KEPT = 4


def library_for(context: SweepContext, sounding: SoundingSettings, runs_file: str | None) -> Library:
    assert sounding.library is not None
    key = OWN_RUNS if sounding.library == OWN_RUNS else (sounding.library, sounding.library_layout)
    if key not in context.libraries:
        if len(context.libraries) >= _MOST_KEPT:
            del context.libraries[next(iter(context.libraries))]
        if key == OWN_RUNS:
            context.libraries[key] = _of_own_runs(context.beam_set, runs_file)
        else:
            context.libraries[key] = _of_file(context.beam_set, sounding.library, sounding.library_layout)
    return context.libraries[key]


def _of_file(beams: BeamSet, path: str, layout: SweepLayout | None) -> Library:
    table = read_sweeps(path, layout or SweepLayout(), _LAYOUT_KEY, beams, may_lack_beams=True)
    library = Library(path, table.power_db, learns=False, warnings=table.warnings)
    if library.guesses is None:
        raise InputError(
            f"sounding.library: no sweep in {path} has read a quarter of the {len(beams)} beams, and at least three; "
            "record some with strategy exhaustive"
        )
    return library


def _of_own_runs(beams: BeamSet, runs_file: str | None) -> Library:
    """A bench that has recorded no sweep of these beams starts with an empty library."""
    sweeps_db = np.empty((0, len(beams)))
    if runs_file is not None and Path(runs_file).exists():
        with contextlib.suppress(NoSweepsError):
            sweeps_db = read_sweeps(runs_file, SweepLayout(), _LAYOUT_KEY, beams, may_lack_beams=True).power_db
    return Library("the bench's own runs", sweeps_db, learns=True)
