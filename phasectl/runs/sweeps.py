"""Read a run database of any version as a table of sweeps."""

import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from phasectl.errors import CodedWarning, InputError
from phasectl.model.maths import Integers, Reals
from phasectl.model.stored_beams import StoredBeams
from phasectl.model.sweep_table import SweepTable, check_size, gathered_db
from phasectl.warning_codes import WarningCode

from .database import explaining, is_empty, open_to_read
from .rows import columns_of_readings

_SWEEPS = """
    SELECT run, config, codebook, calibration, result FROM runs
    WHERE operation = 'sweep' AND state = 'done' AND codebook IS NOT NULL ORDER BY run
"""
_READINGS = """
    SELECT run, beam, power_db, coalesce({rx_beam}, -1) FROM readings
    WHERE run BETWEEN ? AND ? AND beam IS NOT NULL AND power_db IS NOT NULL AND stage NOT IN ('discard', 'lag')
"""
_READING = np.dtype([("run", np.int64), ("beam", np.int64), ("power_db", np.float64), ("rx_beam", np.int64)])
_UNDER_LAG = {WarningCode.LAG, WarningCode.LAG_CORRECTED}


class NoSweepsError(InputError):
    """The database is sound, but holds no sweep that can be used."""


class _Beam(msgspec.Struct):
    beam: int | None = None
    az_deg: float | None = None
    el_deg: float | None = None


class _Result(msgspec.Struct):
    codebook: str | None = None
    warning_codes: list[str] | None = None
    rx: _Beam | None = None


class _Beams(msgspec.Struct):
    beams: list[_Beam]
    grid: tuple[int, int] | None = None


class _Sweep(NamedTuple):
    run: int
    config: dict[str, Any]
    codebook: str
    """The digest under which the database keeps the codebook's document."""
    beams_key: tuple[object, ...]
    """Two sweeps mean the same beam by the same number only if this is the same for both."""
    has_lagged: bool
    rx: _Beam | None
    """The beam that won at the receiving end, if there was an array."""


def read_recorded_sweeps(source: str, suits: Callable[[bytes], bool]) -> SweepTable:
    """Return the finished sweeps of one set of beams, which is the latest whose codebook's document `suits`."""
    path = Path(source).resolve()
    with explaining(path), open_to_read(path) as db:
        db.execute("BEGIN")
        try:
            return _table_of(source, db, [] if is_empty(db, path) else _finished_sweeps(db), suits)
        except ValueError, TypeError, AttributeError:
            raise InputError(f"{source}: a stored run is damaged; restore the file from a backup") from None


def beams_in(document: bytes) -> StoredBeams:
    """Return the numbers and directions in the document of a codebook, or of a board's stored beams."""
    beams, grid = msgspec.structs.astuple(msgspec.json.decode(document, type=_Beams))
    numbers = [place if each.beam is None else each.beam for place, each in enumerate(beams)]
    az_deg, el_deg = np.array([(each.az_deg, each.el_deg) for each in beams], np.float64).T
    return StoredBeams(numbers, az_deg, el_deg, grid=grid)


def _finished_sweeps(db: sqlite3.Connection) -> list[_Sweep]:
    configs: dict[str, dict[str, Any]] = {}
    sweeps = []
    for run, config_digest, codebook, calibration, stored in db.execute(_SWEEPS):
        if config_digest not in configs:
            configs[config_digest] = msgspec.json.decode(_document(db, config_digest))
        config, result = configs[config_digest], msgspec.json.decode(stored, type=_Result)
        has_lagged = not _UNDER_LAG.isdisjoint(result.warning_codes or ())
        beams_key = (result.codebook or codebook, calibration, config.get("board", {}).get("type"), bool(result.rx))
        sweeps.append(_Sweep(run, config, codebook, beams_key, has_lagged, result.rx))
    # A replay that is recorded in its own recording must not add copies to it.
    return [each for each in sweeps if not each.config.get("simulation", {}).get("recording")] or sweeps


def _table_of(source: str, db: sqlite3.Connection, sweeps: list[_Sweep], suits: Callable[[bytes], bool]) -> SweepTable:
    sound = [each for each in sweeps if not each.has_lagged]
    if not sound:
        cause = "its sweeps were made with a lagging receiver" if sweeps else "it holds no finished sweep"
        raise NoSweepsError(f"{source}: {cause}, so it is no table of sweeps; record some with `phasectl sweep`")
    latest_first = {each.beams_key: each.codebook for each in reversed(sound)}
    key = next((key for key, codebook in latest_first.items() if suits(_document(db, codebook))), None)
    if key is None:
        raise NoSweepsError(
            f"{source}: its sweeps were made with another codebook, so their numbers mean other beams; use the config "
            "that recorded them, or leave out the codebook section"
        )
    chosen = [each for each in sound if each.beams_key == key]
    document = _document(db, chosen[-1].codebook)
    beams = beams_in(document)
    check_size(source, len(chosen), len(beams))
    runs, power_db = _powers_db(source, db, chosen, beams)

    warnings = []
    if chosen[0].rx is not None:
        text = f"{source}: it had an array at each end, so each sweep has only the readings of the rx beam that won it"
        warnings.append(CodedWarning(WarningCode.RUNS_LEFT_OUT, text))
    if left_out := [each for each in sweeps if each.has_lagged or each.beams_key != key]:
        other = "had another codebook, calibration, board or number of ends"
        causes = dict.fromkeys("found the receiver to lag" if each.has_lagged else other for each in left_out)
        text = f"{source}: {len(left_out)} of its sweeps, from run {left_out[0].run} on, are left out because they "
        warnings.append(CodedWarning(WarningCode.RUNS_LEFT_OUT, text + " or ".join(causes)))
    configs = list({id(each.config): each.config for each in chosen}.values())
    return SweepTable(source, beams, power_db, runs.tolist(), None, warnings, document, configs)


def _powers_db(source: str, db: sqlite3.Connection, sweeps: list[_Sweep], beams: StoredBeams) -> tuple[Integers, Reals]:
    """Return those of the runs that have read numbered beams, and their powers."""
    runs = np.array([each.run for each in sweeps])
    query = _READINGS.format(rx_beam="rx_beam" if "rx_beam" in columns_of_readings(db) else "NULL")
    readings = np.fromiter(db.execute(query, [sweeps[0].run, sweeps[-1].run]), _READING)
    readings = readings[np.isin(readings["run"], runs) & np.isin(readings["beam"], beams.numbers)]
    if sweeps[0].rx is not None:
        winners = np.array([each.rx.beam if each.rx else None for each in sweeps], np.float64)
        readings = readings[readings["rx_beam"] == winners[np.searchsorted(runs, readings["run"])]]
    if not len(readings):
        raise NoSweepsError(
            f"{source}: its sweeps hold no powers of numbered beams; record some with strategy exhaustive and "
            "feedback power"
        )
    runs, sweep = np.unique(readings["run"], return_inverse=True)
    place = np.searchsorted(beams.numbers, readings["beam"])
    return runs, gathered_db(source, sweep, place, readings["power_db"], (len(runs), len(beams)))


def _document(db: sqlite3.Connection, digest: str) -> bytes:
    (document,) = db.execute("SELECT CAST(json AS BLOB) FROM documents WHERE digest = ?", [digest]).fetchone()
    return bytes(document)
