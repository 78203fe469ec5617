"""Turn each point of a plan's grid into a whole config."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from phasectl.bench.config import Config
from phasectl.bench.config.loading import MAX_CONFIG_BYTES, load_with_nodes, overridden
from phasectl.errors import CodedWarning, InputError, PhasectlError
from phasectl.files.text import read_text
from phasectl.files.yaml_tree import Node, parse_yaml
from phasectl.sounding.settings import SoundingSettings

from .inputs import files_read
from .plan import Plan, Value, describe, sets
from .position import Position, position_of

type Overrides = list[tuple[str, Node]]


@dataclass(frozen=True)
class Point:
    number: int
    values: tuple[Value, ...]
    config: Config
    warnings: list[CodedWarning]
    sounding: dict[str, Any]
    """The `sounding` keys to send with each sweep, to a bench that was not opened with this point's config."""
    position: Position | None
    files: dict[str, str]
    """The digest of each file that its config names."""

    @property
    def hardware(self) -> tuple[str, ...]:
        """Points that agree in this can be measured on one open bench."""
        return tuple(each.text for each in self.values if each.key.partition(".")[0] not in ("sounding", "position"))


def config_tree(plan: Plan, flags: Overrides) -> Node:
    """Return what every point starts from: the config's file, with what `--set` changes."""
    root = Node(None, "the defaults")
    if plan.config is not None:
        root = parse_yaml(read_text(plan.config, MAX_CONFIG_BYTES), str(plan.config), str(plan.config.parent))
    return overridden(root, flags)


def points_of(plan: Plan, flags: Overrides, has_daemon: bool) -> list[Point]:
    """`flags` are the command's `--set`."""
    _check_axes(plan, flags, has_daemon)
    base, points = config_tree(plan, flags), []
    for number, values in enumerate(plan.grid):
        with naming_point(values):
            varied = [(each.key, each.node) for each in values if each.key.partition(".")[0] != "position"]
            varied.sort(key=lambda each: each[0].count("."))  # A section must not undo one of its own keys.
            overrides = flags + _dropping_options(base, varied) + varied
            config, warnings = load_with_nodes(plan.config, overrides)
            sounding = _sounding_for_daemon(config.sounding, overrides) if has_daemon else asdict(config.sounding)
            points.append(Point(number, values, config, warnings, sounding, position_of(values), files_read(config)))
    return points


@contextmanager
def naming_point(values: tuple[Value, ...]) -> Iterator[None]:
    try:
        yield
    except PhasectlError as error:
        if values:
            error.args = (f"{error} (at the point {describe(values)})",)
        raise


def _check_axes(plan: Plan, flags: Overrides, has_daemon: bool) -> None:
    for axis in plan.axes:
        if has_daemon and axis.section not in ("sounding", "position"):
            raise InputError(
                f"{axis.where}: cannot vary {axis.key}, because the daemon has its own config; "
                "with --connect, vary only sounding.* and the position"
            )
        for key, node in flags:
            if sets(key, node, axis.key) or any(sets(axis.key, value.node, key) for value in axis.values):
                raise InputError(f"--set {key} would be ignored, because {axis.where} varies {axis.key}; remove one")


def _dropping_options(base: Node, varied: Overrides) -> Overrides:
    """The config's options were meant for its own strategy, and do not pass to another."""
    own = _strategy_in(base)
    if own is None or own == _strategy_in(overridden(base, varied)):
        return []
    return [("sounding.options", Node(None, base.where))]


def _strategy_in(root: Node) -> str | None:
    """Return the strategy's name. Two files may spell the path to one function differently, so that is resolved."""
    node: Node | None = root
    for key in ("sounding", "strategy"):
        node = node.value.get(key) if node and isinstance(node.value, dict) else None
    if node is None or not isinstance(node.value, str):
        return None
    file, _, function = node.value.rpartition(":")
    if not file.endswith(".py"):
        return node.value
    return f"{Path(node.folder, file.replace('\\', '/')).resolve()}:{function}"


def _sounding_for_daemon(sounding: SoundingSettings, overrides: Overrides) -> dict[str, Any]:
    """The daemon keeps its own value of any key that has not been set here."""
    defaults = asdict(SoundingSettings())
    return {
        name: value
        for name, value in asdict(sounding).items()
        if value != defaults[name] or any(sets(key, node, f"sounding.{name}") for key, node in overrides)
    }
