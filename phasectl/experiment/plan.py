"""Read an experiment's plan: its config, the keys that it varies, and how often each point is measured."""

import difflib
import itertools
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from phasectl.bench.config.loading import MAX_CONFIG_BYTES
from phasectl.errors import InputError
from phasectl.files.text import read_text
from phasectl.files.yaml_tree import Node, parse_yaml
from phasectl.hardware.simulated.settings import Seed
from phasectl.settings.convert import Converter
from phasectl.settings.scalars import parse_float, parse_untyped
from phasectl_drivers.settings import FilePath

MOST_POINTS = 10_000
MOST_SWEEPS = 100_000

_KEYS = ("config", "vary", "repeat", "shuffle")
_EXAMPLE = "vary: {simulation.snr_db: [0, 10]}"
_Repeat = Annotated[int, Meta(ge=1, le=MOST_SWEEPS)]


@dataclass(frozen=True)
class Value:
    """One of the values that a key takes. Its node keeps the plan's folder, for a relative path."""

    key: str
    node: Node

    @cached_property
    def text(self) -> str:
        return written(self.node)

    @cached_property
    def cell(self) -> bool | int | float | str:
        """The value as the table has it, which is as it was written unless it is plainly a number or a boolean."""
        return parse_untyped(self.text)

    @cached_property
    def number(self) -> float | None:
        """The value in the key's own unit, if it is a number, even one written as `28 GHz`."""
        with suppress(ValueError):
            return parse_float(self.text, self.key)
        return None


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Value, ...]
    where: str

    @property
    def section(self) -> str:
        return self.key.partition(".")[0]


@dataclass(frozen=True)
class Plan:
    config: Path | None
    axes: tuple[Axis, ...]
    repeat: int
    shuffle_seed: int | None

    @property
    def sweeps(self) -> int:
        return self.repeat * math.prod(len(axis.values) for axis in self.axes)

    @cached_property
    def grid(self) -> list[tuple[Value, ...]]:
        """Each point's values. The last key changes fastest."""
        return list(itertools.product(*(axis.values for axis in self.axes)))


def read_plan(path: Path) -> Plan:
    root = parse_yaml(read_text(path, MAX_CONFIG_BYTES), str(path), str(path.parent))
    if not isinstance(root.value, dict) or not root.value:
        raise InputError(f"{path}: not a plan; write its keys config, vary and repeat, as in {_EXAMPLE}")
    for key, node in root.value.items():
        if key not in _KEYS:
            close = difflib.get_close_matches(key.lower(), _KEYS, 1)
            remedy = f"did you mean {close[0]}?" if close else f"a plan has only {', '.join(_KEYS)}"
            raise InputError(f"{node.where}: unknown key {key}; {remedy}")
    given, convert = root.value, Converter({}).convert
    plan = Plan(
        config=Path(convert(given["config"], FilePath, "config")) if "config" in given else None,
        axes=_axes(given["vary"]) if "vary" in given else (),
        repeat=convert(given["repeat"], _Repeat, "repeat") if "repeat" in given else 1,
        shuffle_seed=_shuffle_seed(given["shuffle"]) if "shuffle" in given else None,
    )
    points = plan.sweeps // plan.repeat
    if points > MOST_POINTS or plan.sweeps > MOST_SWEEPS:
        raise InputError(
            f"{path}: {points:,} points with {plan.sweeps:,} sweeps are past the limit of {MOST_POINTS:,} points "
            f"and {MOST_SWEEPS:,} sweeps; split the plan"
        )
    return plan


def written(node: Node) -> str:
    """Return a value on one line, as YAML has it but for the quotes."""
    if isinstance(node.value, list):
        return f"[{', '.join(map(written, node.value))}]"
    if isinstance(node.value, dict):
        return "{" + ", ".join(f"{key}: {written(item)}" for key, item in node.value.items()) + "}"
    return "null" if node.value is None else node.value


def describe(values: tuple[Value, ...]) -> str:
    return ", ".join(f"{value.key}={value.text}" for value in values)


def sets(key: str, node: Node, other_key: str) -> bool:
    """Return whether setting `key` to this value also sets `other_key`."""
    if key == other_key:
        return True
    inner = node.value if isinstance(node.value, dict) else {}
    return any(sets(f"{key}.{name}", item, other_key) for name, item in inner.items())


def _shuffle_seed(node: Node) -> int | None:
    word = written(node).lower()
    if word in ("true", "false"):
        return 0 if word == "true" else None
    try:
        return int(Converter({}).convert(node, Seed, "shuffle"))
    except InputError:
        raise InputError(f"{node.where}: shuffle: write true, false, or a whole number as the seed") from None


def _axes(vary: Node) -> tuple[Axis, ...]:
    if not isinstance(vary.value, dict):
        raise InputError(f"{vary.where}: vary must give each key a list of values, as in {_EXAMPLE}")
    axes = tuple(itertools.starmap(_axis, vary.value.items()))
    for outer, inner in itertools.permutations(axes, 2):
        if any(sets(outer.key, value.node, inner.key) for value in outer.values):
            raise InputError(f"{inner.where}: {inner.key} is varied, and {outer.key} sets it too; keep one of them")
    return axes


def _axis(key: str, node: Node) -> Axis:
    if not re.fullmatch(r"[^.\s]+(\.[^.]+)*", key):
        raise InputError(f"{node.where}: vary: {key!r:.60} is not a key; write one such as simulation.snr_db")
    if isinstance(node.value, dict) and node.value:
        inner = next(iter(node.value))
        raise InputError(f"{node.where}: vary: {key} needs a list of values; to vary one key, write {key}.{inner}")
    if not isinstance(node.value, list) or not node.value:
        raise InputError(f"{node.where}: vary: {key} needs a list of values; write them in brackets, as [a, b]")
    values = tuple(Value(key, item) for item in node.value)
    seen: set[float | str] = set()
    for value in values:
        if (meaning := value.text if value.number is None else value.number) in seen:
            raise InputError(f"{value.node.where}: vary: {key} has {value.text:.60} twice; raise repeat instead")
        seen.add(meaning)
    return Axis(key, values, node.where)
