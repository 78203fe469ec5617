"""Read a config and its overrides."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec
import numpy as np

from phasectl.codebook.formats.file import load_codebook
from phasectl.codebook.settings import CodebookSettings
from phasectl.errors import CodedWarning, InputError, expect
from phasectl.files.text import MIB, PathLike, read_text
from phasectl.files.yaml_tree import Node, parse_yaml
from phasectl.hardware.registry import KINDS
from phasectl.model.array import Array, known_part_of
from phasectl.settings.convert import Converter
from phasectl.warning_codes import WarningCode
from phasectl_drivers.board import BoardSettings

from . import END_SECTIONS, Config, RxSettings
from .array_section import GRID_KEYS, ArraySection, array_of
from .spacing import spacing_of, spacing_warnings, split_off_millimetres, without_replaced_spacing

MAX_CONFIG_BYTES = 4 * MIB

_SAME_BAND = 0.01


def load_config(path: PathLike | None = None, overrides: Mapping[str, object] | None = None) -> Config:
    """Return the config in a YAML file, or the defaults, with overrides such as {"simulation.snr_db": 20}."""
    expect(path, str | os.PathLike | None, "load_config takes a file's name first, and then overrides=")
    expect(overrides, Mapping | None, 'overrides are a dict, such as {"array.rows": 4}')
    config, warnings = load_with_nodes(path, [(key, _tree(value)) for key, value in (overrides or {}).items()])
    for warning in warnings:
        logging.getLogger("phasectl").warning(warning.text)
    return config


def load_with_flags(path: PathLike | None, flags: Iterable[str]) -> tuple[Config, list[CodedWarning]]:
    """Return the config and its warnings, with overrides as `--set` gives them: key.path=value, the value in YAML."""
    return load_with_nodes(path, parse_flags(flags))


def parse_flags(flags: Iterable[str]) -> list[tuple[str, Node]]:
    overrides = []
    for flag in flags:
        key, equals, value = flag.partition("=")
        if not equals:
            raise InputError(f"--set {flag}: no value; write --set key.path=value")
        overrides.append((key.strip(), parse_yaml(value, "--set", numbered=False)))
    return overrides


def overridden(root: Node, overrides: list[tuple[str, Node]]) -> Node:
    """Return the tree with each override set in turn."""
    for key, value in overrides:
        root = without_replaced_spacing(root, _with(root, key.split("."), value, key))
    return root


def config_from(root: Node) -> tuple[Config, list[CodedWarning]]:
    """Return the config, with the tables of its array read, and any doubts about it."""
    rx_node = None
    if isinstance(root.value, dict) and "rx" in root.value:
        sections = dict(root.value)
        rx_node, root = sections.pop("rx"), Node(sections, root.where)
    config, warnings = _with_array(root, Config, "")
    if config.simulation.paths and "motion_deg" not in _keys_of(root, "simulation"):
        config = msgspec.structs.replace(config, simulation=msgspec.structs.replace(config.simulation, motion_deg=None))
    if rx_node is None or rx_node.value is None:
        if any(config.simulation.fixed_arrival_deg):
            raise InputError("simulation.rx_az_deg and rx_el_deg would be ignored, because there is no rx section")
        return config, warnings
    try:
        rx, rx_warnings = _rx_from(rx_node, config.array.frequency_hz)
    except InputError as error:
        raise InputError(f"{error} (in the rx section)") from None
    return msgspec.structs.replace(config, rx=rx), warnings + [
        each._replace(text=f"rx: {each.text}") for each in rx_warnings
    ]


def _rx_from(node: Node, tx_frequency_hz: float) -> tuple[RxSettings, list[CodedWarning]]:
    given = [key for key, item in node.value.items() if item.value is not None] if isinstance(node.value, dict) else []
    wrong = (*END_SECTIONS, "simulation") if "connect" in given else ("keys", "lease", "timeout_s")
    if misplaced := [key for key in given if key in wrong]:
        reason = "the far daemon has its own config" if "connect" in given else "there is no rx.connect"
        raise InputError(f"{node.where}: rx.{misplaced[0]} would be ignored, because {reason}; remove it")
    node = _with_board_defaults(node, Converter(KINDS), "rx.")
    if isinstance(node.value, dict):
        node = _merged(_tree({"array": {"frequency_hz": tx_frequency_hz}}, node.where), node)
    rx, warnings = _with_array(node, RxSettings, "rx.")
    if abs(rx.array.frequency_hz / tx_frequency_hz - 1) > _SAME_BAND:
        text = (
            f"its array is for {rx.array.frequency_hz / 1e9:g} GHz, but the transmitter's for {tx_frequency_hz / 1e9:g}"
        )
        warnings.append(
            CodedWarning(WarningCode.FREQUENCY_MISMATCH, f"{text}; set frequency_hz in both to that of the link")
        )
    return rx, warnings


def _with_array[T: (Config, RxSettings)](root: Node, kind: type[T], prefix: str) -> tuple[T, list[CodedWarning]]:
    """Convert the sections that describe one array, and any beside them. `prefix` is the path to them, for errors."""
    converter = Converter(KINDS)
    root = _with_board_defaults(root, converter, prefix)
    given_keys = {key for key, value in _keys_of(root, "array").items() if value.value is not None}
    root, spacing_mm = split_off_millimetres(root)
    sections = dict(root.value) if isinstance(root.value, dict) else {}
    section = converter.convert(sections.pop("array", Node(None, root.where)), ArraySection, f"{prefix}array")
    rest = Node(sections, root.where) if isinstance(root.value, dict) else root
    settings: T = converter.convert(rest, kind, prefix.rstrip("."))
    if spacing_mm is not None:
        section = msgspec.structs.replace(section, spacing=spacing_of(section, spacing_mm, converter))
    array, warnings = array_of(section, given_keys)
    codebook, sector_warnings = _codebook_for(array, settings.codebook, set(_keys_of(root, "codebook")))
    return msgspec.structs.replace(settings, array=array, codebook=codebook), warnings + sector_warnings


def _codebook_for(
    array: Array, settings: CodebookSettings, given_keys: set[str]
) -> tuple[CodebookSettings, list[CodedWarning]]:
    """Choose a method that suits the array if the user named none, and keep the sector to the measured angles."""
    if "method" not in given_keys and not array.is_uniform:
        settings = msgspec.structs.replace(settings, method="optimized")
    if array.details.responses is None:
        return settings, []
    sector, warnings = known_part_of(settings.sector, array.model.span_deg), []
    if "sector" in given_keys and not np.allclose(sector.az_deg, settings.sector.az_deg):
        text = "codebook.sector was cut to the azimuths in array.responses, {:g} to {:g} degrees".format(*sector.az_deg)
        warnings.append(CodedWarning(WarningCode.UNMEASURED, text))
    return msgspec.structs.replace(settings, sector=sector), warnings


def _keys_of(root: Node, name: str) -> dict[str, Node]:
    section = root.value.get(name) if isinstance(root.value, dict) else None
    return section.value if section is not None and isinstance(section.value, dict) else {}


def _with_board_defaults(root: Node, converter: Converter, prefix: str) -> Node:
    """A commercial front end knows its own array, and perhaps its own beams, so its config need not repeat them."""
    if not isinstance(root.value, dict) or "board" not in root.value:
        return root
    board = converter.convert(root.value["board"], BoardSettings, f"{prefix}board")
    sections = dict(root.value)
    for name, keys in board.config_defaults.items():
        defaults, given = _tree(keys, "the board's defaults"), sections.get(name)
        if given is None or given.value is None:
            sections[name] = defaults
        elif name == "array" and isinstance(given.value, dict) and isinstance(defaults.value, dict):
            kept = dict(defaults.value)
            if given.value.keys() & {"spacing", "spacing_mm"}:
                kept = {key: value for key, value in kept.items() if not key.startswith("spacing")}
            if given.value.keys() & {"positions", "responses"}:
                kept = {key: value for key, value in kept.items() if key not in GRID_KEYS}
            sections[name] = Node(kept | given.value, given.where)
    return Node(sections, root.where)


def load_with_nodes(path: PathLike | None, overrides: list[tuple[str, Node]]) -> tuple[Config, list[CodedWarning]]:
    """Return the config and its warnings. Each override is parsed YAML, which knows the folder of its paths."""
    root, warnings = Node(None, "the defaults"), []
    if path is not None:
        root = parse_yaml(read_text(path, MAX_CONFIG_BYTES), str(path), str(Path(path).parent))
        if _sets_nothing(root):
            text = f"{path}: the config is empty, so the defaults apply, with a simulated board; was the file saved?"
            warnings.append(CodedWarning(WarningCode.EMPTY_CONFIG, text))
    root = overridden(root, overrides)
    config, config_warnings = config_from(root)
    if config.codebook.file and isinstance(root.value, dict) and not {"array", "board"} & root.value.keys():
        # Nothing here describes hardware, so a simulation may as well have the codebook's own array.
        config = msgspec.structs.replace(config, array=load_codebook(config.codebook.file).array)
    return config, warnings + config_warnings + spacing_warnings(root) + _sector_warnings(config)


def _sector_warnings(config: Config) -> list[CodedWarning]:
    """Edges within pi / 2 that are not round numbers are more likely radians than so narrow a sector."""
    sector = config.codebook.sector
    return [
        CodedWarning(
            WarningCode.RADIANS, f"codebook.sector.{key}: {list(edges)} is read as degrees, but it looks like radians"
        )
        for key, edges in (("az_deg", sector.az_deg), ("el_deg", sector.el_deg))
        if config.array.details.responses is None and max(map(abs, edges)) < 1.58 and any(edge % 0.5 for edge in edges)
    ]


def _sets_nothing(node: Node) -> bool:
    """Return whether the file holds at most comments and the names of sections."""
    if isinstance(node.value, dict):
        return all(section.value in (None, {}) for section in node.value.values())
    return node.value is None


def _with(node: Node, names: list[str], value: Node, key: str) -> Node:
    """Return the tree with the value set at the path `names`. `key` is the whole path, for errors."""
    if not names:
        return _merged(node, value)
    if len(names) > 8 or not (node.value is None or isinstance(node.value, dict)):
        raise InputError(f"{value.where}: cannot set {key}: what holds {names[0]} is not a section; set it whole")
    section = dict(node.value or {})
    section[names[0]] = _with(section.get(names[0], Node(None, value.where)), names[1:], value, key)
    return Node(section, node.where)


def _merged(old: Node, new: Node) -> Node:
    """Set a value over an old one. A section keeps the keys that are not named, unless it becomes another type."""
    if not (isinstance(old.value, dict) and isinstance(new.value, dict)):
        return new
    if "type" in new.value and new.value["type"].value != old.value.get("type", new.value["type"]).value:
        return new
    changed = {key: _merged(old.value.get(key, item), item) for key, item in new.value.items()}
    return Node(old.value | changed, old.where)


def _tree(value: object, where: str = "overrides") -> Node:
    if isinstance(value, Mapping):
        return Node({str(name): _tree(item, where) for name, item in value.items()}, where)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Node([_tree(item, where) for item in value], where)
    return Node(None if value is None else str(value), where, is_quoted=isinstance(value, str | os.PathLike))
