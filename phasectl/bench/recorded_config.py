"""The config as a run's record keeps it: with whatever has taken the place of one of its sections."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec

from phasectl.codebook.settings import CodebookSettings
from phasectl.hardware.own_board import OwnBoardSettings
from phasectl.hardware.receivers.meter import ReceiverSettings
from phasectl.model.codebook import Codebook
from phasectl.model.probes import EndName
from phasectl_drivers.board import BoardSettings

from .config import END_SECTIONS, Config
from .ends.resolver import BeamResolver
from .operations.operation import Operation

type Section = dict[str, Any]


class PassedDevices(NamedTuple):
    """What a program has passed to `Bench`. Each board is a lab's object or class, or None."""

    has_receiver: bool = False
    board: object = None
    rx_board: object = None


class RecordedConfig:
    """Remembers which sections of the config no longer describe the bench."""

    def __init__(self, passed: PassedDevices) -> None:
        self._has_own_receiver = passed.has_receiver
        self._boards: dict[EndName, object] = {"tx": passed.board, "rx": passed.rx_board}
        self.ends_with_loaded_codebook: set[EndName] = set()
        self.ends_with_loaded_calibration: set[EndName] = set()

    def of_run(self, config: Config, beams: Mapping[EndName, BeamResolver], operation: Operation | None) -> object:
        """Return what to record for a run with these beams. It is the config itself if nothing has been replaced."""
        changes = {end: self._changes_at(end, config, own, operation) for end, own in beams.items()}
        if not self._has_own_receiver and not any(changes.values()):
            return config
        recorded: Section = msgspec.to_builtins(config) | changes["tx"]
        if "rx" in changes:
            recorded["rx"] |= changes["rx"]
        if self._has_own_receiver:
            recorded["receiver"] = {"type": "function", **_keys_of(ReceiverSettings, config.receiver)}
        return recorded

    def _changes_at(self, end: EndName, config: Config, beams: BeamResolver, operation: Operation | None) -> Section:
        if end == "rx" and config.rx is not None and config.rx.connect:
            return _far_sections(beams)
        settings = config.rx if end == "rx" and config.rx is not None else config
        changes: Section = {}
        if end in self.ends_with_loaded_codebook:
            changes["codebook"] = _loaded_codebook(beams)
        is_passed = operation is not None and operation.end_name == end and operation.calibration is not None
        is_left_out = beams.calibration is None and settings.calibration.file
        if is_passed or is_left_out or end in self.ends_with_loaded_calibration:
            changes["calibration"] = msgspec.structs.asdict(settings.calibration) | _loaded_calibration(beams)
        if self._boards[end] is not None:
            changes["board"] = _passed_board(self._boards[end], settings.board)
        return changes


def _far_sections(beams: BeamResolver) -> Section:
    """Another daemon's config describes this end, so only what that daemon has told us is known."""
    sections: Section = dict.fromkeys((*END_SECTIONS, "simulation"))
    if beams.book.digest is not None:  # Otherwise it has not been asked yet.
        sections |= {"codebook": _loaded_codebook(beams), "calibration": _loaded_calibration(beams)}
        sections["array"] = beams.array if beams.book.has_words else None
    return sections


def _loaded_codebook(beams: BeamResolver) -> Section:
    """Return the usual keys with what the codebook says of itself, and None for the rest."""
    beam_set = beams.book.beam_set
    known: Section = {"method": "stored"}
    if isinstance(beam_set, Codebook):
        known = beam_set.design | {"sector": beam_set.sector, "file": None}
    section = {key: known.get(key) for key in CodebookSettings.__struct_fields__}
    return section | {"beams": beam_set.grid or len(beam_set), "loaded": beam_set.digest}


def _loaded_calibration(beams: BeamResolver) -> Section:
    return {"file": None, "loaded": beams.calibration_digest} if beams.calibration else {"file": None}


def _passed_board(board: object, settings: BoardSettings) -> Section:
    """Keep only those of the config's keys that apply to a lab's object."""
    kind = board if inspect.isclass(board) else type(board)
    keys = _keys_of(OwnBoardSettings if isinstance(settings, OwnBoardSettings) else BoardSettings, settings)
    if kind is not board and "options" in keys:
        keys["options"] = {}  # They serve only to build a class.
    return {"type": "object", "class": f"{kind.__module__}:{kind.__qualname__}", **keys}


def _keys_of(base: type[msgspec.Struct], settings: msgspec.Struct) -> Section:
    return {field.encode_name: getattr(settings, field.name) for field in msgspec.structs.fields(base)}
