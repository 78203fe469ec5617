"""Read recorded runs, also while they are being written."""

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from phasectl.errors import InputError

from .database import explaining, is_alive, is_empty, open_to_read

Run: TypeAlias = dict[str, Any]

_OWN_FIELDS = ("run", "started_utc", "operation", "label", "state", "error", "software")
_SUMMARY_FIELDS = ("beam", "az_deg", "el_deg", "power_db", "probes", "elapsed_s", "warnings")
_DOCUMENTS = {"config": "config", "codebook": "codebook_file", "calibration": "calibration_file"}


def summaries(path: Path) -> Iterator[Run]:
    for _, row, run in _rows(path, ()):
        result = _json(path, row["result"]) or {}
        yield run | {key: result.get(key) for key in _SUMMARY_FIELDS}


def whole_runs(path: Path, wanted: Sequence[int], with_files: bool) -> Iterator[Run]:
    """The runs named, or all: each with its result and readings, and perhaps its files as raw JSON."""
    for db, row, run in _rows(path, wanted):
        with explaining(path):
            query = "SELECT beam, power_db, stage FROM readings WHERE run = ? ORDER BY position"
            run |= (_json(path, row["result"]) or {}) | {"readings": list(map(dict, db.execute(query, [row["run"]])))}
            for column, name in _DOCUMENTS.items() if with_files else ():
                found = db.execute("SELECT json FROM documents WHERE digest = ?", [row[column]]).fetchone()
                run[name] = _json(path, found and found[0].replace("\n", ""), msgspec.Raw)  # a run is one line
        yield run


def _rows(path: Path, wanted: Sequence[int]) -> Iterator[tuple[sqlite3.Connection, sqlite3.Row, Run]]:
    if not path.exists():
        raise InputError(f"{path}: no runs have been recorded there; set runs.file, or start `phasectl daemon`")
    path = path.resolve()
    with explaining(path), open_to_read(path) as db:
        db.execute("BEGIN")  # one snapshot for all that is read
        has_runs = not is_empty(db, path)
        db.row_factory = sqlite3.Row
        numbers: Sequence[int | None] = wanted or [None] * has_runs
        for number in numbers:
            query = "SELECT * FROM runs " + ("ORDER BY run" if number is None else "WHERE run = ?")
            rows = (
                db.execute(query, [] if number is None else [number]) if has_runs and abs(number or 0) < 2**63 else []
            )
            row = None
            for row in rows:
                run = {key: row[key] for key in _OWN_FIELDS}
                if run["state"] == "running" and not is_alive(path, row["writer"]):
                    run["state"] = "interrupted"
                yield db, row, run
            if row is None and number is not None:
                raise InputError(f"{path} has no run {number}; `phasectl runs list` shows those that it has")


def _json(path: Path, text: str | None, kind: Any = Any) -> Any:
    try:
        return text and msgspec.json.decode(text, type=kind)
    except msgspec.DecodeError:
        raise InputError(f"{path}: a stored run is damaged; restore the file from a backup") from None
