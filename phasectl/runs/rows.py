"""Readings and their settings on their way into the run database, and out of it again.

Until it is in a file, a setting is known by its digest and not by a number. So it fits into any file, and the writer
need not remember what a file holds.
"""

import cmath
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from msgspec import Struct

from phasectl.model.reading import Reading

from .packing import PackedSetting, Vector, Vectors

type SettingFinder = Callable[[int | None], PackedSetting | None]

VALUE_COLUMNS = (
    *("position", "utc_s", "receiver", "stage", "power_db", "iq_real", "iq_imag"),
    *("beam", "az_deg", "el_deg", "rx_beam", "rx_az_deg", "rx_el_deg"),
)

_SETTING_COLUMNS = "digest, phase_bits, words, chain_sizes, baseband, gain_db, word_pairs"
_DIGESTS_A_QUERY = 512  # Older versions of SQLite take 999 parameters at most.
KEPT_WHILE_READING = 256
"""How many settings a reader remembers, since every sweep sets the same beams again."""


class ReadingRow(Struct, frozen=True, gc=False):
    values: Sequence[Any]
    """One for each of `VALUE_COLUMNS`."""
    tx: PackedSetting | None
    rx: PackedSetting | None


def values_of(reading: Reading, position: int) -> tuple[object, ...]:
    """Return the reading's `VALUE_COLUMNS`."""
    iq, tx, rx = reading.iq, reading.tx, reading.rx
    iq_parts = (None, None) if iq is None or cmath.isnan(iq) else (iq.real, iq.imag)
    rx_aim = (None, None, None) if rx is None else (rx.number, rx.az_deg, rx.el_deg)
    own = (position, reading.utc_s, reading.receiver, reading.stage, reading.power_db)
    return (*own, *iq_parts, tx.number, tx.az_deg, tx.el_deg, *rx_aim)


def insert_readings(db: sqlite3.Connection, run: int, rows: Sequence[ReadingRow], with_new_settings: bool) -> None:
    """Add the readings, and perhaps those of their settings that the file lacks. Any others are recorded as null."""
    settings = {setting.digest: setting for row in rows for setting in (row.tx, row.rx) if setting}
    numbers = _numbers_of(db, "setting", list(settings))
    if with_new_settings and (new := [setting for digest, setting in settings.items() if digest not in numbers]):
        numbers |= _insert_settings(db, new)
    db.executemany(
        f"INSERT OR IGNORE INTO readings (run, {', '.join(VALUE_COLUMNS)}, setting, rx_setting) "
        f"VALUES (?, {'?, ' * len(VALUE_COLUMNS)}?, ?)",
        (
            (run, *row.values, row.tx and numbers.get(row.tx.digest), row.rx and numbers.get(row.rx.digest))
            for row in rows
        ),
    )


def _insert_settings(db: sqlite3.Connection, settings: Sequence[PackedSetting]) -> dict[bytes, int]:
    """Return the number that each has been given, by its digest."""
    groups = {setting.vectors for setting in settings}  # A survey's settings have only a few between them.
    vectors = {vector for group in groups for vector in group if vector}
    db.executemany("INSERT OR IGNORE INTO vectors (digest, data) VALUES (?, ?)", sorted(vectors))
    numbers = _numbers_of(db, "vector", [vector.digest for vector in vectors])
    references = {group: [vector and numbers[vector.digest] for vector in group] for group in groups}
    (first,) = db.execute("SELECT coalesce(max(setting), 0) + 1 FROM settings").fetchone()
    db.executemany(
        f"INSERT INTO settings (setting, {_SETTING_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (
            (number, setting.digest, setting.phase_bits, setting.words, *references[setting.vectors])
            for number, setting in enumerate(settings, first)
        ),
    )
    return {setting.digest: number for number, setting in enumerate(settings, first)}


def _numbers_of(db: sqlite3.Connection, kind: str, digests: Sequence[bytes]) -> dict[bytes, int]:
    """Return the number of each `setting`, or each `vector`, that the file holds."""
    numbers: dict[bytes, int] = {}
    for start in range(0, len(digests), _DIGESTS_A_QUERY):
        some = digests[start : start + _DIGESTS_A_QUERY]
        marks = ", ".join("?" * len(some))
        numbers.update(db.execute(f"SELECT digest, {kind} FROM {kind}s WHERE digest IN ({marks})", some))
    return numbers


def setting_finder(db: sqlite3.Connection) -> SettingFinder:
    """Return a function that looks a setting up by its number in this file."""

    @lru_cache(KEPT_WHILE_READING)
    def vector(number: int | None) -> Any:
        query = "SELECT digest, data FROM vectors WHERE vector = ?"
        return None if number is None else Vector(*_referred_row(db, query, number))

    @lru_cache(KEPT_WHILE_READING)
    def setting(number: int | None) -> PackedSetting | None:
        if number is None:
            return None
        query = f"SELECT {_SETTING_COLUMNS} FROM settings WHERE setting = ?"
        digest, phase_bits, words, *vectors = _referred_row(db, query, number)
        return PackedSetting(digest, phase_bits, words, Vectors(*map(vector, vectors)))

    return setting


def select_readings(
    db: sqlite3.Connection, run: int, first: int = 0, finder: SettingFinder | None = None
) -> Iterator[ReadingRow]:
    """Yield a run's readings from that position on. What a file of an older version lacks is None."""
    setting, present = finder or setting_finder(db), columns_of_readings(db)
    columns = ", ".join(name if name in present else "NULL" for name in (*VALUE_COLUMNS, "setting", "rx_setting"))
    query = f"SELECT {columns} FROM readings WHERE run = ? AND position >= ? ORDER BY position"
    for *values, tx, rx in db.execute(query, [run, first]):
        yield ReadingRow(values, setting(tx), setting(rx))


def columns_of_readings(db: sqlite3.Connection) -> set[str]:
    """Return the columns that this file's version has."""
    return {column[0] for column in db.execute("SELECT * FROM readings LIMIT 0").description}


def _referred_row(db: sqlite3.Connection, query: str, number: int) -> Any:
    row = db.execute(query, [number]).fetchone()
    if row is None:
        raise ValueError("a reading's setting is missing")
    return row
