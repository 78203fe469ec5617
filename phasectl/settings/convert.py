"""Turn a tree of YAML text into typed settings, field by field. Errors are one line: key, value, remedy."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec
from msgspec import Meta

from phasectl.errors import InputError
from phasectl.files.yaml_tree import Node
from phasectl_drivers.settings import Settings

from .registry import Registry
from .scalars import parse_bool, parse_float, parse_int, parse_untyped


class Converter:
    """Builds settings from a tree of YAML text, guided by the type annotations of the settings classes.

    `kinds` holds, for each section that has a `type` key, the registry of the classes that it can name.
    """

    def __init__(self, kinds: Mapping[type, Registry[type[Settings]]]) -> None:
        self._kinds = kinds

    def convert(self, node: Node, hint: Any, key: str = "") -> Any:
        """Return the node's value as the type `hint`. `key` is the path to it, for errors."""
        origin, arguments = get_origin(hint), get_args(hint)
        if origin is Annotated:
            return _constrained(node, self.convert(node, arguments[0], key), arguments[1], key)
        if origin in (Union, UnionType):
            return self._one_of(node, arguments, key)
        if origin is tuple:
            return self._sequence(node, arguments, key)
        if origin is dict:
            return _options(node, key)
        if _shape(hint) is dict:
            return self._section(node, hint, key)
        return _scalar(node, hint, key)

    def _one_of(self, node: Node, options: tuple[Any, ...], key: str) -> Any:
        """Take the first option that has the node's shape: a list, a section, one value or nothing."""
        fitting = [option for option in options if isinstance(node.value, _shape(option))]
        hint = fitting[0] if fitting else options[0]
        return None if hint is NoneType else self.convert(node, hint, key)

    def _sequence(self, node: Node, hints: tuple[Any, ...], key: str) -> tuple[Any, ...]:
        is_any_length = hints[-1] is Ellipsis
        if not isinstance(node.value, list) or not (is_any_length or len(node.value) == len(hints)):
            wanted = "a list" if is_any_length else f"a list of {len(hints)}"
            raise _error(node, key, f"is not {wanted}; write it in brackets, as [a, b]")
        if is_any_length:
            hints = (hints[0],) * len(node.value)
        return tuple(self.convert(item, hints[index], f"{key}[{index}]") for index, item in enumerate(node.value))

    def _section(self, node: Node, kind: type[Settings], key: str) -> Settings:
        if node.value is not None and not isinstance(node.value, dict):
            raise _error(
                node, key or "the config", "is not a section; write key: value pairs, with a space after the colon"
            )
        given = dict(node.value or {})
        prefix = f"{key}." if key else ""
        registry = self._kinds.get(kind)
        if registry is not None and "type" in given:
            kind = registry[_choice(given.pop("type"), registry, f"{prefix}type")]
        elif registry is not None:
            kind = registry.default
        fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
        for name, value in given.items():
            if name not in fields:
                remedy = _remedy_for_unknown_key(name, list(fields), registry, prefix)
                raise InputError(f"{value.where}: unknown key {prefix}{name}; {remedy}")
        for name, field in fields.items():
            if field.required and name not in given:
                raise InputError(f"{node.where}: {prefix}{name} is missing; add it")
        values = {
            fields[name].name: self.convert(value, fields[name].type, prefix + name) for name, value in given.items()
        }
        return kind(**values)


def _options(node: Node, key: str) -> dict[str, Any]:
    if node.value is not None and not isinstance(node.value, dict):
        raise _error(node, key, "is not a section; write it as {name: value}")
    return {name: _untyped(value) for name, value in (node.value or {}).items()}


def _untyped(node: Node) -> Any:
    """Return a value for which there is no schema: a boolean or a number if it is plainly one, and otherwise text."""
    if isinstance(node.value, dict):
        return _options(node, "")
    if isinstance(node.value, list):
        return [_untyped(item) for item in node.value]
    if node.value is None or node.is_quoted:
        return node.value
    return parse_untyped(node.value)


def _shape(hint: Any) -> type:
    """Return what YAML gives for a value of this type: a list, a dict, a str or None."""
    if get_origin(hint) is Annotated:
        return _shape(get_args(hint)[0])
    if get_origin(hint) is tuple:
        return list
    if isinstance(hint, type) and issubclass(hint, Settings):
        return dict
    return NoneType if hint is NoneType else str


def _scalar(node: Node, hint: Any, key: str) -> Any:
    if not isinstance(node.value, str):
        raise _error(node, key, "is not a single value; write one")
    if get_origin(hint) is Literal:
        choices = {str(choice): choice for choice in get_args(hint)}
        return choices[_choice(node, choices, key)]
    try:
        if hint is float:
            return parse_float(node.value, re.sub(r"\[\d+\]$", "", key))
        if hint is int:
            return parse_int(node.value)
        if hint is bool:
            return parse_bool(node.value)
    except ValueError as error:
        raise _error(node, key, str(error)) from None
    return node.value


def _remedy_for_unknown_key(name: str, known: list[str], registry: Registry[type[Settings]] | None, prefix: str) -> str:
    if registry is None:
        return _suggest(name, known)
    if "options" in known and not difflib.get_close_matches(name, known, cutoff=0.8):
        return f"if it is meant for your own code, put it under {prefix}options"
    for type_name, kind in registry.items():
        if name in kind.__struct_encode_fields__:
            return f"it belongs to {prefix}type {type_name}"
    return _suggest(name, [*known, "type"])


def _choice(node: Node, names: Collection[str], key: str) -> str:
    if not isinstance(node.value, str) or node.value not in names:
        known = names.names() if isinstance(names, Registry) else names
        raise _error(node, key, f"is not a choice; {_suggest(str(node.value), known)}")
    return node.value


def _suggest(word: str, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, 1) or [name for name in names if word.lower() in name]
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}"


def _constrained(node: Node, value: Any, meta: Meta, key: str) -> Any:
    """Check a value against its annotation's bounds, pattern or `choices`, and make a `path` absolute."""
    extra = meta.extra or {}
    if extra.get("or_code") and (in_file := re.fullmatch(r"(.+\.py):([^:]*)", value)):
        return f"{_path(node, in_file[1], key)}:{in_file[2]}"
    if extra.get("or_code") and value.endswith(".py"):
        raise _error(node, key, f"names no function; write it as {value}:NAME")
    if "choices" in extra:
        return _choice(node, extra["choices"], key)
    if extra.get("or_command") and re.fullmatch(r"[\w.+-]+", value):
        return value
    if extra.get("path"):
        return value if value in extra.get("or", ()) else _path(node, value, key)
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
