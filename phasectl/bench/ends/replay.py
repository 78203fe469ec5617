"""Put a recording in the place of a config's hardware. To the rest of the bench, it is a board with stored beams."""

from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np

from phasectl.bench.config import CalibrationSettings, Config
from phasectl.bench.sweep_tables import read_sweeps
from phasectl.codebook.formats.file import decode_codebook
from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import CodedWarning, InputError
from phasectl.hardware.receivers.meter import SimulatedReceiver
from phasectl.hardware.simulated.settings import KEYS_OF_THE_AIR, SimulationSettings
from phasectl.hardware.simulated_board import SimulatedBoard
from phasectl.model.codebook import Codebook
from phasectl.model.probes import Towards
from phasectl.model.stored_beams import StoredBeams
from phasectl.model.sweep_table import SweepTable
from phasectl.warning_codes import WarningCode

from .book import BeamBook, StoredBook, book_of


@dataclass(frozen=True, eq=False)
class _RecordedBeams(StoredBeams):
    def __str__(self) -> str:
        return f"{len(self)} recorded beams"

    def choice_towards(self, aim: Towards, *, asker: str = "steer", instead: str = "use select or sweep") -> int:
        """The nearest beam would be a plausible answer to another question."""
        raise InputError(
            f"{asker}: az {aim.az_deg:g}, el {aim.el_deg:g} was not recorded, since simulation.recording holds only "
            f"numbered beams; {instead}"
        )


class RecordedBook(StoredBook):
    """The beams of a recording."""

    def __init__(self, table: SweepTable) -> None:
        beams = table.beams
        super().__init__(
            _RecordedBeams(
                beams.numbers, beams.az_deg, beams.el_deg, grid=beams.grid, recorded_weights=beams.recorded_weights
            )
        )
        self._recorded_json = table.codebook_json

    @cached_property
    def encoded(self) -> bytes:
        """A daemon that keeps its runs in the recording must not find that the codebook has changed."""
        recorded = self._recorded_json
        is_whole = recorded is not None and len(msgspec.json.decode(recorded)["beams"]) == len(self.beam_set)
        return recorded if recorded is not None and is_whole else super().encoded


def read_recording(config: Config) -> SweepTable:
    """Return the sweeps that this config plays, in order."""
    simulation = config.simulation
    assert simulation.recording is not None
    if config.rx is not None:
        raise InputError("simulation.recording plays the beams of one array; remove the rx section")
    book = None if config.codebook == CodebookSettings() else book_of(config)
    table = read_sweeps(simulation.recording, simulation.layout, "simulation.layout", book.beam_set if book else None)
    table = replace(table, warnings=[*table.warnings, *_check_unused_keys(config, table)])
    if book is not None:
        table.warnings.extend(book.warnings)
    if (codebook := _recorded_codebook(config, book, table)) is not None:
        table = replace(table, beams=replace(table.beams, recorded_weights=codebook.weights[list(table.beams.numbers)]))
    if simulation.gaps == "skip":
        is_complete = ~np.isnan(table.power_db).any(axis=1)
        return table.only(np.flatnonzero(is_complete), "has every beam; set simulation.gaps to invalid")
    return table


def _recorded_codebook(config: Config, book: BeamBook | None, table: SweepTable) -> Codebook | None:
    """Return the codebook whose beams were recorded, if the config or a run database has it."""
    if book is not None and isinstance(book.beam_set, Codebook):
        return book.beam_set
    document = table.codebook_json
    if document is None or msgspec.json.decode(document).get("method") == "stored":
        return None
    return decode_codebook(document, table.source, config.array)


def as_played(config: Config, table: SweepTable) -> Config:
    """Return the config with no real device in it, and with nothing to wait for."""
    return msgspec.structs.replace(
        config,
        codebook=CodebookSettings(method="stored", beams=len(table.beams), sector=config.codebook.sector),
        board=SimulatedBoard(),
        receiver=SimulatedReceiver(),
        baseband=None,
        positioner=None,
        calibration=CalibrationSettings(),
        sounding=msgspec.structs.replace(config.sounding, timing="step", clock="auto", settle_s=0.0),
    )


def _check_unused_keys(config: Config, table: SweepTable) -> list[CodedWarning]:
    """Refuse a key that cannot change a recording, unless the recording was made with it."""
    defaults = {"simulation": SimulationSettings(), "calibration": CalibrationSettings()}
    unused = []
    for section, key in [*(("simulation", key) for key in KEYS_OF_THE_AIR), ("calibration", "file")]:
        value = getattr(getattr(config, section), key)
        as_recorded = msgspec.json.decode(msgspec.json.encode(value))
        is_set = value not in (None, getattr(defaults[section], key))
        if is_set and not any(made.get(section, {}).get(key) == as_recorded for made in table.configs):
            unused.append(f"{section}.{key}")
    if not unused:
        return []
    text = f"{unused[0]} cannot change the powers in simulation.recording; remove it"
    if unused[0] == "simulation.snr_db":
        text += ". To add noise, set simulation.noise_db or simulation.jitter_db"
    if table.receiver_deg is None:
        raise InputError(text)
    return [CodedWarning(WarningCode.UNUSED_KEY, text)]  # A scan does not say which config made it.
