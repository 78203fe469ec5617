"""Read a table of sweeps in any of its forms, and see that its beams are the bench's."""

import contextlib
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from phasectl.codebook.formats.file import decode_codebook
from phasectl.errors import InputError
from phasectl.files.arrays import holds_arrays
from phasectl.files.tables.headed import MissingHeaderError
from phasectl.model.beam_set import BeamSet
from phasectl.model.codebook import Codebook
from phasectl.model.stored_beams import StoredBeams
from phasectl.model.sweep_table import SweepTable
from phasectl.readers.sweep_layout import SweepLayout
from phasectl.readers.sweep_matrix import read_sweep_array, read_sweep_grid
from phasectl.readers.sweep_rows import read_sweep_rows
from phasectl.runs.sweeps import beams_in, read_recorded_sweeps

_DATABASE = b"SQLite format 3\0"
_SAME_DIRECTION_DEG = 0.5
_SAME_WEIGHT = 1e-6


def read_sweeps(
    path: str, layout: SweepLayout, layout_key: str, beams: BeamSet | None = None, may_lack_beams: bool = False
) -> SweepTable:
    """Return the sweeps in a table, a pattern scan, an array or a run database. docs/tables.md describes each.

    `layout_key` is the config's key for the `layout`, for messages. With `beams`, the table gets exactly their
    columns and their directions. It is refused if it shows that it is of other beams, or if it lacks any of
    them. With `may_lack_beams`, those are gaps instead.
    """
    table = _read(path, layout, layout_key, beams)
    return table if beams is None else _of_beams(table, beams, may_lack_beams)


def _read(path: str, layout: SweepLayout, key: str, beams: BeamSet | None) -> SweepTable:
    start = b""
    with contextlib.suppress(OSError, ValueError):  # The reader of tables says what is wrong.
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.read(len(_DATABASE))
    if holds_arrays(start):
        return read_sweep_array(path, layout, key)
    if start == _DATABASE:
        table = read_recorded_sweeps(path, lambda document: beams is None or _are_same(beams, document, path))
    else:
        try:
            table = read_sweep_rows(path)
        except MissingHeaderError:
            return read_sweep_grid(path, layout, key)
    if layout != SweepLayout():
        raise InputError(f"{key} would be ignored, because {path} names its own beams and unit; remove it")
    return table


def _are_same(beams: BeamSet, document: bytes, source: str) -> bool:
    """Compare a codebook by its weights, since its digest changes with the last digit of a baseband weight."""
    if isinstance(beams, Codebook):
        if msgspec.json.decode(document).get("method") == "stored":
            return False
        recorded = decode_codebook(document, source, beams.array).weights
        return recorded.shape == beams.weights.shape and np.allclose(recorded, beams.weights, atol=_SAME_WEIGHT)
    listed = beams_in(document)
    _, own, theirs = np.intersect1d(beams.numbers, listed.numbers, return_indices=True)
    az_apart_deg, el_apart_deg = beams.az_deg[own] - listed.az_deg[theirs], beams.el_deg[own] - listed.el_deg[theirs]
    return len(own) == len(beams) and not np.any(np.hypot(az_apart_deg, el_apart_deg) > _SAME_DIRECTION_DEG)


def _of_beams(table: SweepTable, beams: BeamSet, may_lack_beams: bool) -> SweepTable:
    recorded = table.beams
    is_a_choice = not beams.has_words and beams.has_directions  # A list of stored beams may leave some out.
    is_lacking = ~np.isin(beams.numbers, recorded.numbers)
    has_others = not set(recorded.numbers) <= set(beams.numbers)
    if (is_lacking.any() and not may_lack_beams) or (has_others and not is_a_choice):
        raise InputError(
            f"{table.source} has {_described(recorded)}, but the config's codebook has {_described(beams)}; "
            "use the codebook that was recorded, or leave out the codebook section"
        )
    places = np.minimum(np.searchsorted(recorded.numbers, beams.numbers), len(recorded) - 1)
    is_aimed = ~np.isnan(beams.az_deg) | is_lacking
    az_deg = np.where(is_aimed, beams.az_deg, recorded.az_deg[places])
    el_deg = np.where(is_aimed, beams.el_deg, recorded.el_deg[places])
    power_db = table.power_db[:, places]
    power_db[:, is_lacking] = np.nan
    table = replace(table, beams=StoredBeams(beams.numbers, az_deg, el_deg, grid=beams.grid), power_db=power_db)
    return table.only(np.flatnonzero(~np.isnan(power_db).all(axis=1)), "has a power for any of the config's beams")


def _described(beams: BeamSet) -> str:
    return f"{len(beams)} beams numbered from {beams.numbers[0]} to {beams.numbers[-1]}"
