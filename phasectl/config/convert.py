"""Turn a tree of YAML text into typed settings, field by field. Errors are one line: key, value, remedy."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec
from msgspec import Meta

from phasectl_drivers.settings import Settings

from ..errors import InputError
from ..files.yaml_tree import Node
from .scalars import parse_bool, parse_float, parse_int
from .schema import KINDS


def convert(node: Node, hint: Any, key: str = "") -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _constrained(node, convert(node, arguments[0], key), arguments[1], key)
    if origin in (Union, UnionType):
        return _one_of(node, arguments, key)
    if origin is tuple:
        return _sequence(node, arguments, key)
    if _shape(hint) is dict:
        return _section(node, hint, key)
    if not isinstance(node.value, str):
        raise _error(node, key, "is not a single value; write one")
    if origin is Literal:
        return _choice(node, [str(choice) for choice in arguments], key, arguments)
    try:
        if hint is float:
            return parse_float(node.value, re.sub(r"\[\d+\]$", "", key))
        return parse_int(node.value) if hint is int else parse_bool(node.value) if hint is bool else node.value
    except ValueError as error:
        raise _error(node, key, str(error)) from None


def _shape(hint: Any) -> type:
    if get_origin(hint) is Annotated:
        return _shape(get_args(hint)[0])
    if get_origin(hint) is tuple:
        return list
    if isinstance(hint, type) and issubclass(hint, Settings):
        return dict
    return NoneType if hint is NoneType else str


def _one_of(node: Node, options: tuple[Any, ...], key: str) -> Any:
    hint = next((option for option in options if isinstance(node.value, _shape(option))), options[0])
    return None if hint is NoneType else convert(node, hint, key)


def _sequence(node: Node, hints: tuple[Any, ...], key: str) -> tuple[Any, ...]:
    any_length = hints[-1] is Ellipsis
    if not isinstance(node.value, list) or not (any_length or len(node.value) == len(hints)):
        wanted = "a list" if any_length else f"a list of {len(hints)}"
        raise _error(node, key, f"is not {wanted}; write it in brackets, as [a, b]")
    return tuple(
        convert(item, hints[0 if any_length else index], f"{key}[{index}]") for index, item in enumerate(node.value)
    )


def _section(node: Node, kind: type[Settings], key: str) -> Settings:
    if node.value is not None and not isinstance(node.value, dict):
        raise _error(
            node, key or "the config", "is not a section; write key: value pairs, with a space after the colon"
        )
    given = dict(node.value or {})
    prefix = f"{key}." if key else ""
    others = KINDS.get(kind, ())
    if others:
        tags = [str(other.__struct_config__.tag) for other in others]
        kind = _choice(given.pop("type"), tags, f"{prefix}type", others) if "type" in given else others[0]
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    for name, value in given.items():
        if name not in fields:
            owner = next((other for other in others if name in other.__struct_fields__), None)
            known = [*fields, "type"] if others else fields
            remedy = f"it belongs to {prefix}type {owner.__struct_config__.tag}" if owner else _suggest(name, known)
            raise InputError(f"{value.where}: unknown key {prefix}{name}; {remedy}")
    for name, field in fields.items():
        if field.required and name not in given:
            raise InputError(f"{node.where}: {prefix}{name} is missing; add it")
    return kind(**{name: convert(value, fields[name].type, prefix + name) for name, value in given.items()})


def _choice(node: Node, names: list[str], key: str, values: tuple[Any, ...]) -> Any:
    if not isinstance(node.value, str) or node.value not in names:
        raise _error(node, key, f"is not a choice; {_suggest(str(node.value), names)}")
    return values[names.index(node.value)]


def _suggest(word: str, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, 1) or [name for name in names if word.lower() in name]
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}"


def _constrained(node: Node, value: Any, meta: Meta, key: str) -> Any:
    if meta.extra and meta.extra.get("path"):
        return value if value in meta.extra.get("or", ()) else _path(node, value, key)
    if meta.pattern and not re.search(meta.pattern, value):
        raise _error(node, key, f"is malformed; {meta.description}")
    too_low = (meta.ge is not None and value < meta.ge) or (meta.gt is not None and value <= meta.gt)
    if too_low or (meta.le is not None and value > meta.le):
        low = f"{meta.ge:g}" if meta.ge is not None else f"above {meta.gt:g}, up"
        note = f" ({meta.description})" if meta.description else ""
        raise _error(node, key, f"is out of range; use {low} to {meta.le:g}{note}")
    return value


def _path(node: Node, text: str, key: str) -> str:
    if not text:
        raise _error(node, key, "is empty; name a file")
    if re.match(r"[A-Za-z]:[\\/]|\\\\", text) and not Path(text).is_absolute():
        raise _error(node, key, "is a Windows path, which this machine cannot open; give a path on this machine")
    try:
        return str((Path(node.folder) / Path(text.replace("\\", "/")).expanduser()).absolute())
    except RuntimeError:
        raise _error(node, key, "starts with the home folder of an unknown user; give the full path") from None


def _error(node: Node, key: str, problem: str) -> InputError:
    return InputError(f"{node.where}: {key}: {_shown(node)[:80]} {problem}")


def _shown(node: Node) -> str:
    if isinstance(node.value, list):
        return f"[{', '.join(map(_shown, node.value[:8]))}]"
    if isinstance(node.value, dict):
        return "{" + ", ".join(f"{name}: ..." for name in node.value) + "}"
    if node.value is None:
        return "an empty value"
    return node.value if re.fullmatch(r"[\w.+-]+", node.value) else repr(node.value)
