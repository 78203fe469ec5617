"""Read a table of sweeps that has one row for each reading. In a pattern scan's table, each direction is a sweep."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation

import numpy as np

from phasectl.errors import InputError
from phasectl.files.tables.beam_lists import BEAM, POWER, SCAN_AZIMUTH, read_angles_deg, read_powers_db
from phasectl.files.tables.headed import read_table
from phasectl.files.tables.header import NUMBERING, Column
from phasectl.files.tables.table import Table
from phasectl.model.maths import Integers, Reals
from phasectl.model.stored_beams import MAX_BEAM_NUMBER, StoredBeams
from phasectl.model.sweep_table import MAX_SWEEP_POWERS, SweepTable, gathered_db

_SWEEP = Column("sweep", (rf"sweep{NUMBERING}", rf"(sample|snapshot|frame){NUMBERING}"), is_text=True)


def read_sweep_rows(path: str) -> SweepTable:
    """Raise a MissingHeaderError if no header names a beam and a power."""
    table = read_table(path, [BEAM, POWER], MAX_SWEEP_POWERS, "sweep and beam")
    sweep_column = table.find(_SWEEP)
    if sweep_column is None and {"run", "stage"} <= set(table.columns):
        raise InputError(f"{path}: an export of runs mixes operations and codebooks; give the run database itself")
    if sweep_column is None and table.find(SCAN_AZIMUTH) is None:
        raise InputError(f"{path}: the column sweep is missing; add it, or az_deg if this is a pattern scan")
    power_db = read_powers_db(table)
    numbers, place = _distinct(table.integers(table.need(BEAM), 0, MAX_BEAM_NUMBER))
    angles_deg = _angles_deg(table, are_needed=sweep_column is None)
    if sweep_column is not None:
        names, sweep = _named_sweeps(table, sweep_column)
    else:
        assert angles_deg is not None
        directions, sweep = np.unique(angles_deg[:, 0] + 1j * angles_deg[:, 1], return_inverse=True)
        names = [f"at az {each.real:g}, el {each.imag:g}" for each in directions.tolist()]
    table_db = gathered_db(path, sweep, place, power_db, (len(names), len(numbers)))
    if np.count_nonzero(~np.isnan(table_db)) < len(power_db):
        table.assume("the rows of one sweep and beam are averaged", table.columns)

    # Beside a column of sweeps, the angles may be those of the beams or those of the receiver.
    beams_deg = receiver_deg = None
    if angles_deg is not None:
        receiver_deg = _shared_by_rows(angles_deg, sweep, len(names))
        beams_deg = _shared_by_rows(angles_deg, place, len(numbers)) if receiver_deg is None else None
    if receiver_deg is not None and sweep_column is None:
        beams_deg = _peaks_deg(table_db, receiver_deg)
    if beams_deg is None:
        beams_deg = np.full((len(numbers), 2), np.nan)
    beams = StoredBeams(numbers.tolist(), beams_deg[:, 0], beams_deg[:, 1])
    return SweepTable(path, beams, table_db, names, receiver_deg, table.warnings)


def _distinct(numbers: Integers) -> tuple[Integers, Integers]:
    """Return the different beam numbers, and each row's place among them. Counting is much quicker than sorting."""
    is_used = np.bincount(numbers) > 0
    places = np.cumsum(is_used) - 1
    return np.flatnonzero(is_used), places[numbers]


def _angles_deg(table: Table, are_needed: bool) -> Reals | None:
    azimuth = table.find(SCAN_AZIMUTH)
    if not are_needed and (azimuth is None or table.blank_cells(azimuth).any()):
        return None
    return np.column_stack(read_angles_deg(table))


def _named_sweeps(table: Table, column: str) -> tuple[Sequence[object], Integers]:
    """Return the sweeps' names, and each row's place among them. Numbers are put in order, and words keep theirs."""
    places: dict[str, int] = {}
    blocks = []
    for cells in table.text_blocks(column):
        for name in dict.fromkeys(cells):
            places.setdefault(name, len(places))
        blocks.append(np.fromiter(map(places.__getitem__, cells), np.int64, len(cells)))
    names, sweep = list(places), np.concatenate(blocks)
    try:
        values = [Decimal(name.replace(",", ".")) for name in names]  # A time in nanoseconds is too long for a float.
        in_order = {value: place for place, value in enumerate(sorted(set(values)))}
    except InvalidOperation, TypeError:
        return names, sweep
    return list(in_order), np.array([in_order[value] for value in values])[sweep]


def _shared_by_rows(angles_deg: Reals, group: Integers, groups: int) -> Reals | None:
    """Return each group's direction, or None if the rows of some group differ."""
    shared_deg = np.empty((groups, 2))
    shared_deg[group] = angles_deg
    return shared_deg if np.array_equal(shared_deg[group], angles_deg) else None


def _peaks_deg(power_db: Reals, receiver_deg: Reals) -> Reals:
    """Return where each beam is strongest, or NaN if that is at the scan's edge, since it may then point beyond."""
    peaks_deg = receiver_deg[np.nanargmax(power_db, axis=0)]
    low_deg, high_deg = receiver_deg.min(axis=0), receiver_deg.max(axis=0)
    is_at_edge = (peaks_deg == low_deg) | (peaks_deg == high_deg)
    is_scanned = high_deg > low_deg
    peaks_deg[is_at_edge[:, is_scanned].any(axis=1) | (not is_scanned.any())] = np.nan
    return peaks_deg
