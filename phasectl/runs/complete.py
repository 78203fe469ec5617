"""Recorded readings with all that was set for them: as NumPy arrays, and as JSON."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import Struct
from numpy.typing import NDArray

from phasectl.model.beam import pairs

from .packing import PackedSetting, RecordedSetting, unpack
from .rows import KEPT_WHILE_READING, ReadingRow

READING_TIMES = "readings_utc_s"
"""The field of a whole run that has each reading's time, for the tables. A complete reading has its own."""

_CHUNK_BYTES = 1 << 16
_NO_SETTING = {"phase_bits": None, "words": None, "baseband": None, "gain_db": None}


class RecordedEnd(Struct, frozen=True, gc=False):
    """What one array had latched for a reading."""

    beam: int | None
    """The beam's number in the codebook or on the board, or None for any other beam."""
    az_deg: float | None
    el_deg: float | None
    setting: RecordedSetting | None
    """It is None for a beam that the board holds, and in a run from before settings were recorded."""


class RecordedReading(Struct, frozen=True, gc=False):
    """A `Reading` as the database gives it back. What an older run lacks is None."""

    position: int
    utc_s: float | None
    receiver: str | None
    stage: str
    power_db: float | None
    iq: complex | None
    tx: RecordedEnd
    rx: RecordedEnd | None


def recorded_reading(row: ReadingRow) -> RecordedReading:
    position, utc_s, receiver, stage, power_db, real, imaginary, beam, az_deg, el_deg, *rx_aim = row.values
    iq = None if real is None else complex(real, imaginary)
    tx, rx = RecordedEnd(beam, az_deg, el_deg, unpack(row.tx) if row.tx else None), None
    if row.rx or any(value is not None for value in rx_aim):
        rx = RecordedEnd(rx_aim[0], rx_aim[1], rx_aim[2], unpack(row.rx) if row.rx else None)
    return RecordedReading(position, utc_s, receiver, stage, power_db, iq, tx, rx)


def json_fields(row: ReadingRow) -> dict[str, Any]:
    """Return the fields that a result lists for a reading, and then all the others. Do not change their lists."""
    reading = recorded_reading(ReadingRow(row.values, None, None))
    tx, rx, iq = reading.tx, reading.rx, reading.iq
    fields: dict[str, Any] = {"beam": tx.beam, "power_db": reading.power_db, "stage": reading.stage}
    if tx.az_deg is not None:
        fields |= {"az_deg": tx.az_deg, "el_deg": tx.el_deg}
    fields |= {"utc_s": reading.utc_s, "receiver": reading.receiver, "iq": None if iq is None else (iq.real, iq.imag)}
    fields |= _setting_fields(row.tx)
    if rx is not None or row.rx:
        rx = rx or RecordedEnd(None, None, None, None)
        fields["rx"] = {"beam": rx.beam, "az_deg": rx.az_deg, "el_deg": rx.el_deg, **_setting_fields(row.rx)}
    return fields


def padded_with_nulls(listed: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `json_fields` gives for a reading of an older run, of which only the listed fields are known."""
    fields = {**listed, "utc_s": None, "receiver": None, "iq": None, **_NO_SETTING}
    if "rx" in listed:
        fields["rx"] = listed["rx"] | _NO_SETTING
    return fields


def json_chunks(run: Mapping[str, Any]) -> Iterator[bytes]:
    """Yield a run as one JSON object. Its readings are taken one by one, since their words may not fit in memory."""
    head = msgspec.json.encode({key: value for key, value in run.items() if key not in ("readings", READING_TIMES)})
    chunk = bytearray(head[:-1] + b',"readings":[')
    for index, reading in enumerate(run["readings"]):
        chunk += (b"," if index else b"") + msgspec.json.encode(reading)
        if len(chunk) > _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk) + b"]}"


@lru_cache(KEPT_WHILE_READING)
def _setting_fields(packed: PackedSetting | None) -> Mapping[str, Any]:
    if packed is None:
        return _NO_SETTING
    setting = unpack(packed)

    def listed(values: NDArray[Any]) -> list[list[Any]]:
        return [row[:size] for row, size in zip(values.tolist(), setting.chain_sizes, strict=True)]

    return {
        "phase_bits": setting.phase_bits,
        "words": listed(setting.words),
        "baseband": pairs(setting.baseband),
        "gain_db": None if setting.gain_db is None else listed(setting.gain_db),
    }
